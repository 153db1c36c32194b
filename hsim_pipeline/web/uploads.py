"""A user's file of positions, as rows for the calculator's grid."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, Findings
from hsim_pipeline.desk.account import Account
from hsim_pipeline.desk.bids import auctions_bid_in
from hsim_pipeline.desk.positions import whose_they_are
from hsim_pipeline.ingest.position_periods import PeriodNames, usual_auctions
from hsim_pipeline.ingest.positions import AT_THE_MARK, position_sheet, read_positions
from hsim_pipeline.ingest.source import Source
from hsim_pipeline.ingest.tables.sheet import as_text
from hsim_pipeline.market.months import planning_year, planning_year_of
from hsim_pipeline.web import models
from hsim_pipeline.web.answers import Kind, records


def _period(name: str, months: range) -> str:
    """In words that mean the same as of any auction."""
    return f"PY{planning_year_of(months.start)}" if months == planning_year(planning_year_of(months.start)) else name


def positions_in(account: Account, kind: Kind, name: str, content: bytes) -> models.Positions:
    """Read as the commands read it, except that nodes stay as written, to be mended in their cells."""
    calendar, findings, written = account.engine.history.calendar, Findings(), dict[str, int]()
    auctions = auctions_bid_in(account) if kind == "bids" else usual_auctions(calendar, account.as_of)
    periods = PeriodNames(auctions, account.months_on_offer)
    with TemporaryDirectory(prefix="hsim-") as folder:
        (path := Path(folder, "upload")).write_bytes(content)
        with position_sheet(Source(path, name, account.inputs.settings.columns), findings) as sheet:
            rows = read_positions(
                sheet,
                periods,
                lambda cell: written.setdefault(as_text(cell), len(written)),
                findings,
                are_bids=kind == "bids",
            )
    if len(rows) > models.MOST_ROWS:
        raise BadInputError(Finding(name, f"has {len(rows):,} rows; the limit here is {models.MOST_ROWS:,}"))
    names = list(written)
    columns = {
        "source": [names[at] for at in rows["source_id"]],
        "sink": [names[at] for at in rows["sink_id"]],
        "class_type": rows["class_type"],
        "period": [_period(span, periods.months[span]) for span in rows["period"]],
        "hedge_type": rows["hedge_type"],
        "trade_type": rows["trade_type"],
        "mw": rows["signed_mw"].abs(),
        "price_usd_per_mw": rows["price_usd_per_mw"],
        "auction": [auction.key if auction else "" for auction in rows["auction"]],
    }
    notes = [*map(str, (*findings.warnings, *findings.notes)), *whose_they_are(account, rows)]
    found = [
        row | {"price_usd_per_mw": AT_THE_MARK} if row["price_usd_per_mw"] is None else row
        for row in records(pd.DataFrame(columns))
    ]
    return models.Positions(positions=found, warnings=notes)
