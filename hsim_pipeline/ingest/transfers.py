"""Bilateral trades, as a user lists them. Names and periods stay text here, since their meaning lies in other files."""

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import Findings, counted
from hsim_pipeline.ingest.awards import ftr_ids
from hsim_pipeline.ingest.position_repeats import FTR_ID_FIELD
from hsim_pipeline.ingest.source import PLACE, finding_at, places, stacked
from hsim_pipeline.ingest.tables.cells import as_member, is_null_word
from hsim_pipeline.ingest.tables.finder import Field, Guard, Layout, how_to_map
from hsim_pipeline.ingest.tables.rows import Rows
from hsim_pipeline.ingest.term_dates import START_AND_END
from hsim_pipeline.ingest.vocabulary import CLASS_TYPES, HEDGE_TYPES, IN_DOLLARS, PER_MW
from hsim_pipeline.market.members import folded

TRANSFERS = Layout(
    "table of transfers",
    Field("date", ("trade_date", "transfer_date")),
    *(Field(side, may_be_empty=True) for side in ("seller", "buyer")),
    *(Field(end, (f"{end}_id", f"{end} PNODEID", f"{end} Node")) for end in ("source", "sink")),
    Field("class_type", ("class",)),
    Field("period", ("Period Type",)),
    Field("hedge_type", ("hedge",)),
    Field("mw", numeric=True),
    Field("price_usd_per_mw", ("price",), numeric=True),
    Field("trade_id", ("transfer_id", "Trade Number", "Trade No"), required=False),
    FTR_ID_FIELD,
    Guard("status", values=("confirmed", "approved", "accepted", "completed", "active", "final")),
    Guard("trade_type", ("Buy/Sell", "side", "direction")),
    Guard("planning_year", ("Market Name", "auction")),
    *(IN_DOLLARS, PER_MW, *START_AND_END),
)
_TEXTS = ("date", "seller", "buyer", "source", "sink", "class_type", "period", "hedge_type")
_TEXTS_TO_CHECK = tuple(field.name for field in START_AND_END)
IDS = ("trade_id", "ftr_id")
TRADES = dict.fromkeys(_TEXTS + _TEXTS_TO_CHECK + IDS, "str") | {"mw": "float64", "price_usd_per_mw": "float64"}


def _ids(rows: Rows, name: str) -> list[str]:
    """A word such as `manual` is none."""
    return [text.upper() if any(map(str.isdigit, text)) else "" for text in ftr_ids(rows, name)]


def read_transfers(rows: Rows) -> pd.DataFrame:
    seller, buyer = (rows.parsed(side, as_member, object, "") for side in ("seller", "buyer"))
    is_own = np.array(
        [
            bool(one) and not is_null_word(one) and folded(one) == folded(other)
            for one, other in zip(seller, buyer, strict=True)
        ]
    )
    rows.refuse(is_own, "buyer", "is also the seller")
    mw, price_usd, hedges = (
        rows.numbers("mw"),
        rows.numbers("price_usd_per_mw"),
        rows.choices("hedge_type", HEDGE_TYPES),
    )
    rows.refuse(mw <= 0, "mw", "expected a number above 0; the seller and the buyer give the direction")
    rows.refuse((hedges == "Option") & (price_usd < 0), "price_usd_per_mw", "an option's price cannot be negative")
    columns = {
        **{name: rows.texts(name) for name in ("source", "sink", "period")},
        **{name: rows.texts(name, required=False) for name in _TEXTS_TO_CHECK},
        **{"date": rows.days("date"), "seller": seller, "buyer": buyer, "hedge_type": hedges},
        **{"class_type": rows.choices("class_type", CLASS_TYPES), "mw": mw, "price_usd_per_mw": price_usd},
        **{"trade_id": _ids(rows, "trade_id"), "ftr_id": _ids(rows, FTR_ID_FIELD.name)},
    }
    return pd.DataFrame(columns | places(rows))


def _refuse_unclear_ids(trades: pd.DataFrame, terms: list[str], findings: Findings) -> None:
    """One trade can have several FTRs or fills, and one FTR can be sold in equal lots."""
    deal = ["trade_id", *(name for name in terms if name not in ("date", "mw", "price_usd_per_mw"))]
    named, unnamed = trades[trades["trade_id"] != ""], trades[(trades["trade_id"] == "") & (trades["ftr_id"] != "")]
    lacks_an_ftr = named.groupby(deal)["ftr_id"].transform("min") == ""
    amended = named[named.duplicated([*deal, "ftr_id"]) | (named.duplicated(deal) & lacks_an_ftr)]
    repeated = unnamed[unnamed.duplicated([*terms, "ftr_id"])]
    remedy = f"Keep the right row. If both count, pass the id's column over: {how_to_map('ITS HEADER', '')}"
    if len(amended):
        message = f"lists trade {amended['trade_id'].iloc[0]} again, with another date, size or price. {remedy}"
        findings.faults.append(finding_at(amended.iloc[0], message))
    if len(repeated):
        message = f"lists FTR {repeated['ftr_id'].iloc[0]} again, as a copy or as a second lot. {remedy}"
        findings.faults.append(finding_at(repeated.iloc[0], message))


def _refuse_copies_under_other_ids(
    trades: pd.DataFrame, is_copy: "pd.Series[bool]", terms: list[str], findings: Findings
) -> None:
    """Two ids may be two trades, or two systems' names for one."""
    ids = trades["trade_id"].mask(trades["trade_id"] == "")
    equal = trades.assign(trade_id=ids, is_kept=~is_copy).groupby(terms, dropna=False)
    unclear = trades[is_copy & (equal["trade_id"].transform("nunique") > equal["is_kept"].transform("sum"))]
    if len(unclear):
        message = (
            "is also in another table of transfers, under another id. "
            "If it is one trade, remove a row. If both count, put them in one table"
        )
        findings.faults.append(finding_at(unclear.iloc[0], message))


def _warn_of(rows: pd.DataFrame, message: str, findings: Findings) -> None:
    if len(rows):
        findings.warnings.append(finding_at(rows.iloc[0], f"{message} ({counted(len(rows), 'such row')})"))


def without_copies(trades: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Equal rows of one table are two trades, unless they share a trade's id. Those of two tables are one."""
    terms = [name for name in trades.columns if name not in (*PLACE, *IDS)]
    is_listed_again = trades.duplicated([*terms, *IDS, "file", "sheet"]) & (trades["trade_id"] != "")
    _warn_of(trades[is_listed_again], "repeats an earlier row with its id, and counts once", findings)
    trades = trades[~is_listed_again]
    equal = trades.groupby([*terms, "file", "sheet"], dropna=False)
    numbered = trades.assign(repeat=equal.cumcount(), repeats=equal["mw"].transform("size"))
    fullest_table_first = numbered.sort_values("repeats", ascending=False, kind="stable")
    is_copy = fullest_table_first.duplicated([*terms, "repeat"]).reindex(trades.index)
    _warn_of(trades[is_copy], "is also in another table of transfers, and counts once", findings)
    _warn_of(
        trades[~is_copy & (numbered["repeat"] > 0)], "repeats an earlier row, and counts as one more trade", findings
    )
    _refuse_copies_under_other_ids(trades, is_copy, terms, findings)
    _refuse_unclear_ids(trades[~is_copy], terms, findings)
    return trades[~is_copy]


def trades_of(files: list[pd.DataFrame]) -> pd.DataFrame:
    return stacked(files, TRADES | PLACE)
