"""The settings that were found, and each figure's gap."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import counted, listed
from hsim_pipeline.common.schema import AUCTION, MEMBER, Schema, flag, number, text, usd
from hsim_pipeline.reports.figures import amount
from hsim_pipeline.reports.views import Axis, Chart, Columns, View, fixed, series, table

FIGURES = Schema(
    "study_reconcile",
    "One row per figure that was given.",
    AUCTION,
    MEMBER,
    text("figure", "`initial_margin_usd` or `requirement_usd`."),
    usd("given_usd", "PJM's, from the file."),
    usd("before_usd", "hsim's, under your settings.", nullable=True),
    number("before_gap", "That less PJM's, as a share of PJM's: 0.1 is 10% more."),
    usd("after_usd", "hsim's, under the closest settings."),
    number("after_gap", "Its gap.", nullable=False),
    usd("unseen_usd", "Under settings that were fitted without this auction, or this member.", nullable=True),
    number("unseen_gap", "Its gap."),
    flag("fits", "The same in every row: whether every `after_gap` is within 0.5%."),
)
SETTINGS = Schema(
    "study_reconcile_settings",
    "One row per setting that was fitted.",
    text("setting", "Its key."),
    text("in_force", "Its value in your settings, without any rule of ours."),
    text("fitted", "The closest."),
    text("also_possible", "The values that the figures cannot tell from it; null if there is none.", nullable=True),
)
DIAGNOSIS = Schema(
    "study_reconcile_gaps", "If nothing fits, one row per remark.", text("remark", "Where the gap lies.")
)
_GAP = fixed("+,.2%")
_FIGURE_COLUMNS: Columns = {
    "member": ("Member", None),
    "auction": ("As of", None),
    "what": ("Figure", None),
    "given_usd": ("PJM's", amount),
    "after_usd": ("Fitted", amount),
    "before_gap": ("Gap before", _GAP),
    "after_gap": ("After", _GAP),
    "unseen_gap": ("Unseen", _GAP),
}
_SETTING_COLUMNS: Columns = {
    "setting": ("Setting", None),
    "in_force": ("Yours", None),
    "fitted": ("Closest", None),
    "also_possible": ("The figures cannot tell it from", None),
}


def view(_: Mapping[str, Any], figures: pd.DataFrame, settings: pd.DataFrame, remarks: pd.DataFrame) -> View:
    before, after, unseen = (figures[f"{when}_gap"].abs().max(skipna=False) for when in ("before", "after", "unseen"))
    share, count = fixed(".2%"), counted(len(figures), "figure")
    if figures["fits"].all():
        findings = [
            f"These settings reproduce the {count}: the largest gap falls from {share(before)} to {share(after)}."
        ]
    else:
        findings = [
            f"No setting explains the {count}: the closest leave a gap of {share(after)}, from {share(before)}."
        ]
    findings += remarks["remark"].tolist()
    if np.isnan(unseen):
        findings.append("No figure could be held back, so the fit is untested. Give other auctions or members too.")
    else:
        findings.append(f"On figures that the fit did not see, the largest gap is {share(unseen)}.")
    if len(undecided := settings.dropna(subset="also_possible")):
        findings.append(f"The figures cannot tell apart the values of {listed(undecided['setting'], 20)}.")
    figures = figures.assign(what=figures["figure"].str.removesuffix("_usd").str.replace("_", " "))
    labels = figures["member"] + ", " + figures["auction"] + ", " + figures["what"]
    dots = [
        series("Your settings", figures["given_usd"], figures["before_gap"], "dots", "amber", labels=labels),
        series("The closest", figures["given_usd"], figures["after_gap"], "dots", "navy", labels=labels),
        series("Not seen by the fit", figures["given_usd"], figures["unseen_gap"], "ring", "blue", labels=labels),
    ]
    widest = figures.iloc[np.argsort(-figures["after_gap"].abs().round(4), kind="stable")]
    return View(
        table("The settings", settings, _SETTING_COLUMNS, shown=len(settings)),
        table("Each figure, in $, the largest gap first", widest, _FIGURE_COLUMNS, "A gap is hsim's less PJM's.", 20),
        Chart("The gap in each figure", Axis("PJM's figure, $", format="~s"), Axis("Gap", format="+.1%"), dots),
        findings=findings,
    )
