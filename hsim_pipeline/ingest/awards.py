"""An auction's awards: PJM's `Results` sheet, or the same columns as a plain table."""

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.common.faults import Findings
from hsim_pipeline.ingest.market_names import AUCTION_FIELDS, refuse_other_auctions
from hsim_pipeline.ingest.source import PLACE, places, stacked
from hsim_pipeline.ingest.tables.body import read_rows
from hsim_pipeline.ingest.tables.cells import as_text
from hsim_pipeline.ingest.tables.finder import Field, Guard, Layout, Table
from hsim_pipeline.ingest.tables.numbers import plain_wholes
from hsim_pipeline.ingest.tables.rows import Rows
from hsim_pipeline.ingest.term_dates import DATE_FIELDS, refuse_other_dates
from hsim_pipeline.ingest.vocabulary import (
    CLASS_TYPES,
    COUNTED,
    HEDGE_TYPES,
    IN_DOLLARS,
    PER_MW,
    TRADE_TYPES,
    period_names,
)
from hsim_pipeline.market.auctions import Auction

RESULTS = Layout(
    "table of awards",
    Field("Class Type"),
    Field("Period Type", ("period",)),
    Field("Participant", ("member",)),
    Field("Source PNODEID"),
    Field("Sink PNODEID"),
    Field("Trade Type"),
    Field("Hedge Type"),
    Field("Cleared MW", numeric=True),
    Field("Obligation MCP", numeric=True, may_be_empty=True),
    Field("Option MCP", required=False, numeric=True),
    Field("FTRID", required=False),
    Guard("status", values=COUNTED),
    *(*AUCTION_FIELDS, *DATE_FIELDS, IN_DOLLARS, PER_MW),
    is_often_empty=True,  # which is how an auction says that it has none
)
AWARDS = {
    "ftr_id": "str",
    "member": "str",
    "source_id": "int64",
    "sink_id": "int64",
    "class_type": "str",
    "period": "str",
    "trade_type": "str",
    "hedge_type": "str",
    "signed_mw": "float64",
    "price_usd_per_mw": "float64",
}
_AS_READ = AWARDS | {"option_usd_per_mw": "float64"} | PLACE
_NO_ID = r"\W*(null|nan|none|n/?a|new|tb[ad]|pending)?\W*|\\N|#.*[!?]|0|-\d+|\d([.,]\d{1,5})?e\+\d\d"


def signed_mw(rows: Rows, name: str, trades: NDArray[np.object_]) -> Floats:
    mw = rows.numbers(name)
    rows.refuse((trades != "Sell") & (mw < 0) & rows.sound(), name, "only a sale may be negative")
    return np.where(trades == "Sell", -np.abs(mw), mw)


def _option_usd(rows: Rows) -> Floats:
    """A spreadsheet shows a dash where an obligation has none."""
    is_given = rows.parsed("Option MCP", lambda cell: bool(as_text(cell).strip("-\u2013\u2014")), bool, False)
    option_usd = np.full(len(rows), np.nan)
    option_usd[is_given] = rows.where(is_given).numbers("Option MCP", required=False)
    return option_usd


def read_awards(table: Table, auction: Auction, findings: Findings) -> pd.DataFrame:
    parts = []
    delivered = [name for name, months in auction.periods.items() if months.stop <= auction.start]
    for rows in read_rows(table, findings):
        refuse_other_auctions(rows, auction)
        trades = rows.choices("Trade Type", TRADE_TYPES)
        terms = {
            "signed_mw": signed_mw(rows, "Cleared MW", trades),
            "class_type": rows.choices("Class Type", CLASS_TYPES),
            "period": rows.choices("Period Type", period_names(auction)),
            "trade_type": trades,
            "hedge_type": rows.choices("Hedge Type", HEDGE_TYPES),
        }
        part = pd.DataFrame(terms | places(rows))
        refuse_other_dates(rows, part["period"], auction.periods, auction)
        rows.refuse(part["period"].isin(delivered).to_numpy(), "Period Type", f"was over before {auction}")
        is_option = (part["hedge_type"] == "Option").to_numpy()
        price_usd = np.zeros(len(rows))
        price_usd[~is_option] = rows.where(~is_option).numbers("Obligation MCP")
        option_usd = _option_usd(rows)
        rows.refuse(is_option & np.isnan(option_usd), "Option MCP", "an option needs its price")
        rows.refuse(is_option & (option_usd < 0), "Option MCP", "an option's price cannot be negative")
        parts.append(
            part.assign(
                ftr_id=ftr_ids(rows),
                member=rows.names("Participant"),
                source_id=rows.ids("Source PNODEID"),
                sink_id=rows.ids("Sink PNODEID"),
                price_usd_per_mw=np.where(is_option, option_usd, price_usd),
                option_usd_per_mw=option_usd,
            )
        )
    return stacked(parts, _AS_READ)


def ftr_ids(rows: Rows, name: str = "FTRID") -> "pd.Series[str]":
    """Text, since only PJM's are sure to be numbers. A placeholder (`NA`, `new`, 0, -1) or a rounded one is none."""
    wholes = plain_wholes(rows.columns[name]) if name in rows else None
    if wholes is not None and wholes.all():
        return pd.Series(pa.array(wholes).cast(pa.string()), dtype="str")
    ids = pd.Series(rows.texts(name, required=False), dtype="str").str.replace(r"^0*(\d+)(\.0+)?$", r"\1", regex=True)
    return ids.mask(ids.str.fullmatch(_NO_ID, case=False), "")
