"""A user's file of positions, as rows for the calculator's grid."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, Findings
from hsim_pipeline.desk.account import Account
from hsim_pipeline.desk.bids import periods_on_sale
from hsim_pipeline.desk.positions import whose_they_are
from hsim_pipeline.ingest.position_periods import PeriodNames, usual_auctions
from hsim_pipeline.ingest.positions import AT_THE_MARK, position_sheet, read_positions, why_they_are_bids
from hsim_pipeline.ingest.source import Source
from hsim_pipeline.ingest.tables.cells import as_text
from hsim_pipeline.market.auctions import Kind as AuctionKind
from hsim_pipeline.market.months import planning_year, planning_year_of
from hsim_pipeline.web import models
from hsim_pipeline.web.answers import Kind, records


def _period(name: str, months: range) -> str:
    """In words that mean the same as of any auction."""
    return f"PY{planning_year_of(months.start)}" if months == planning_year(planning_year_of(months.start)) else name


def positions_in(account: Account, kind: Kind, name: str, content: bytes) -> models.Positions:
    """Read as the commands read it, except that nodes stay as written, to be mended in their cells."""
    calendar, findings, written = account.engine.history.calendar, Findings(), dict[str, int]()
    with TemporaryDirectory(prefix="hsim-") as folder:
        (path := Path(folder, "upload")).write_bytes(content)
        with position_sheet(Source(path, name, account.inputs.settings.columns), findings, models.MOST_ROWS) as sheet:
            are_bids = kind == "bids" or bool(why_they_are_bids(sheet))
            as_trades = PeriodNames(usual_auctions(calendar, account.as_of), account.months_on_offer)
            periods = periods_on_sale(account) if are_bids else as_trades
            rows = read_positions(
                sheet,
                periods,
                lambda cell: written.setdefault(as_text(cell), len(written)),
                findings,
                are_bids=are_bids,
            )
    if len(rows) > models.MOST_ROWS:
        raise BadInputError(Finding(name, f"has {len(rows):,} rows; the limit here is {models.MOST_ROWS:,}"))
    names, auctions = list(written), rows["auction"].tolist()
    if are_bids:  # the grid writes a year as PY2024, which could be bid for in a long-term or an annual round
        pairs = zip(rows["sold_in"], auctions, strict=True)
        auctions = [sold_in if sold_in.kind is AuctionKind.ANNUAL else named for sold_in, named in pairs]
    columns = {
        "source": [names[at] for at in rows["source_id"]],
        "sink": [names[at] for at in rows["sink_id"]],
        "class_type": rows["class_type"],
        "period": [_period(span, periods.months[span]) for span in rows["period"]],
        "hedge_type": rows["hedge_type"],
        "trade_type": rows["trade_type"],
        "mw": rows["signed_mw"].abs(),
        "price_usd_per_mw": rows["price_usd_per_mw"],
        "auction": [auction.key if auction else "" for auction in auctions],
    }
    notes = [*map(str, (*findings.warnings, *findings.notes)), *whose_they_are(account, rows)]
    found = [
        row | {"price_usd_per_mw": AT_THE_MARK} if row["price_usd_per_mw"] is None else row
        for row in records(pd.DataFrame(columns))
    ]
    return models.Positions(positions=found, warnings=notes, are_bids=are_bids)
