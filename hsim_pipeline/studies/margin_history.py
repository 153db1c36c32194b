"""A member's initial and variation margin over time: figure 2 of PJM's 2019 report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.members import whole_mta_usd
from hsim_pipeline.common.faults import counted
from hsim_pipeline.common.schema import AUCTION, MEMBER, POSTED_ON, Schema, text, usd
from hsim_pipeline.reports.figures import amount
from hsim_pipeline.reports.views import POSTING_DATES, Chart, Columns, View, evenly, money_axis, series, table
from hsim_pipeline.reports.warnings import member_warnings
from hsim_pipeline.studies.kit.options import SHOWN_MEMBER, SINCE
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.kit.study import Study

_AUCTIONS_TABLED = 10
MARGIN_HISTORY = Schema(
    "study_margin_history",
    "One row per auction and member with a position.",
    AUCTION,
    POSTED_ON,
    MEMBER,
    usd("initial_margin_usd", "As in `requirements`.", nullable=True),
    usd("long_term_im_usd", "The part of it that is for long-term years.", nullable=True),
    usd("variation_margin_usd", "The loss in MTA, in full; zero for a gain."),
    usd("total_margin_usd", "Initial plus variation margin.", nullable=True),
    usd("requirement_usd", "As in `requirements`: with ARR credit, MTA gains and the minimum.", nullable=True),
    text("warnings", "As in `requirements`."),
)


def calculate(scope: Scope) -> list[pd.DataFrame]:
    parts = []
    for auction, rows in scope.requirements(scope.auctions).items():
        mta_usd = whole_mta_usd(scope.engine_at(auction), auction, rows["member"], rows["mta_usd"].to_numpy())
        rows = rows.assign(variation_margin_usd=np.maximum(-mta_usd, 0) + 0.0)
        parts.append(rows[rows["member"] == scope.member] if scope.member else rows)
    if not any(map(len, parts)):
        raise scope.nothing(f"{scope.member or 'the market'} holds no position up to {scope.as_of}")
    rows = pd.concat(parts, ignore_index=True)
    scope.notes += member_warnings(rows[rows["auction"] == rows["auction"].iloc[-1]].to_dict("records"))
    if unknown := int(rows["initial_margin_usd"].isna().sum()):
        scope.notes.append(
            f"{unknown:,} of the {counted(len(rows), 'initial margin')} are unknown, for too few scenarios"
        )
    return [rows.assign(total_margin_usd=rows["initial_margin_usd"] + rows["variation_margin_usd"])]


def view(_: Mapping[str, Any], rows: pd.DataFrame) -> View:
    member = str(rows.groupby("member")["variation_margin_usd"].max().idxmax())
    own = rows[rows["member"] == member]
    amounts = {
        "initial_margin_usd": "Initial margin",
        "long_term_im_usd": "of which long-term",
        "variation_margin_usd": "Variation margin",
        "total_margin_usd": "Both",
        "requirement_usd": "Requirement",
    }
    columns: Columns = {"auction": ("Auction", None)} | {name: (words, amount) for name, words in amounts.items()}
    size, dollars = money_axis(own[list(amounts)].max().max())
    lines = [
        series("Initial plus variation margin", own["posted_on"], own["total_margin_usd"] / size, "bold line", "navy"),
        series("Initial margin", own["posted_on"], own["initial_margin_usd"] / size, "line", "blue"),
        series("Variation margin", own["posted_on"], own["variation_margin_usd"] / size, "line", "amber"),
    ]
    tabled = own.iloc[evenly(range(len(own)), _AUCTIONS_TABLED)]
    note = "The member whose variation margin rose highest." if rows["member"].nunique() > 1 else ""
    return View(
        table(f"{member}, at {len(tabled)} of {len(own)} auctions, in $", tabled, columns, note),
        Chart(f"The margin of {member}", POSTING_DATES, dollars, lines),
    )


STUDY = Study(
    "Initial and variation margin",
    "How did a member's initial and variation margin grow?",
    (SHOWN_MEMBER, SINCE),
    calculate,
    view,
    (MARGIN_HISTORY,),
)
