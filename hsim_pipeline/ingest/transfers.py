"""Bilateral trades, as a user lists them. Names and periods stay text here, since their meaning lies in other files."""

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import Findings, counted
from hsim_pipeline.ingest.source import PLACE, finding_at, places, stacked
from hsim_pipeline.ingest.tables.cells import as_member, is_null_word
from hsim_pipeline.ingest.tables.finder import Field, Guard, Layout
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
    Guard("status", values=("confirmed", "approved", "accepted", "completed", "active", "final")),
    Guard("trade_type", ("Buy/Sell", "side", "direction")),
    Guard("planning_year", ("Market Name", "auction")),
    *(IN_DOLLARS, PER_MW, *START_AND_END),
)
_TEXTS = ("date", "seller", "buyer", "source", "sink", "class_type", "period", "hedge_type")
_TEXTS_TO_CHECK = tuple(field.name for field in START_AND_END)
TRADES = dict.fromkeys(_TEXTS + _TEXTS_TO_CHECK, "str") | {"mw": "float64", "price_usd_per_mw": "float64"}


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
    }
    return pd.DataFrame(columns | places(rows))


def without_copies(trades: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Equal rows of one table are two trades. One that another table repeats is the same trade, listed twice."""
    terms = [name for name in trades if name not in PLACE]
    numbered = trades.assign(repeat=trades.groupby([*terms, "file", "sheet"], dropna=False).cumcount())
    is_copy = numbered.duplicated([*terms, "repeat"])
    for rows, message in (
        (trades[is_copy], "is also in another table of transfers, and counts once"),
        (trades[~is_copy & (numbered["repeat"] > 0)], "repeats an earlier row, and counts as one more trade"),
    ):
        if len(rows):
            findings.warnings.append(finding_at(rows.iloc[0], f"{message} ({counted(len(rows), 'such row')})"))
    return trades[~is_copy]


def trades_of(files: list[pd.DataFrame]) -> pd.DataFrame:
    return stacked(files, TRADES | PLACE)
