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
    Field("trade_id", ("transfer_id", "transaction_id", "deal_id"), required=False),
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
        **{"trade_id": ftr_ids(rows, "trade_id").to_numpy(), "ftr_id": ftr_ids(rows).to_numpy()},
    }
    return pd.DataFrame(columns | places(rows))


def _refuse_amended(trades: pd.DataFrame, terms: list[str], findings: Findings) -> None:
    """One trade can have several FTRs, and one FTR can be sold in several trades."""
    what = [name for name in terms if name not in ("date", "mw", "price_usd_per_mw")]
    if len(again := trades[trades.duplicated([*what, *IDS]) & (trades["trade_id"] != "")]):
        message = (
            f"lists trade {again['trade_id'].iloc[0]} again, with another date, size or price. "
            f"Keep the right row, or if both count, {how_to_map('THE HEADER OF ITS ID', '')}"
        )
        findings.faults.append(finding_at(again.iloc[0], message))


def without_copies(trades: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Without an id, equal rows are two trades if they are in one table, and one trade if they are in two."""
    terms = [name for name in trades.columns if name not in (*PLACE, *IDS)]
    has_id = (trades[list(IDS)] != "").any(axis=1)
    numbered = trades.assign(repeat=trades.groupby([*terms, "file", "sheet"], dropna=False).cumcount())
    has_twin = pd.concat([numbered[has_id], numbered[~has_id]]).duplicated([*terms, "repeat"]).sort_index()
    is_listed_again, is_copy = trades.duplicated([*terms, *IDS]) & has_id, has_twin & ~has_id
    kept = trades[~is_listed_again & ~is_copy]
    _refuse_amended(kept, terms, findings)
    for rows, message in (
        (trades[is_listed_again], "repeats an earlier row with its id, and counts once"),
        (trades[is_copy], "is also in another table of transfers, and counts once"),
        (kept[kept.duplicated(terms)], "repeats an earlier row, and counts as one more trade"),
    ):
        if len(rows):
            findings.warnings.append(finding_at(rows.iloc[0], f"{message} ({counted(len(rows), 'such row')})"))
    return kept


def trades_of(files: list[pd.DataFrame]) -> pd.DataFrame:
    return stacked(files, TRADES | PLACE)
