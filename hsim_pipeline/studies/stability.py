"""How jumpy margin is. A book is held constant, and margined on the scenarios that each past auction knew."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import HALF_A_CENT
from hsim_pipeline.common.faults import listed
from hsim_pipeline.common.schema import AUCTION, POSTED_ON, Schema, count, flag, number, text, usd
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.initial_margin import PeriodMargin
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.reports.figures import amount, is_null
from hsim_pipeline.reports.views import COUNT, POSTING_DATES, Axis, Chart, Columns, View, evenly, fixed, series, table
from hsim_pipeline.reports.warnings import member_warnings
from hsim_pipeline.studies.kit.options import SHOWN_MEMBER, SINCE
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.kit.study import Study

STEPS = (1, 3)
_BOOKS_DRAWN, _ALL_MEMBERS = 4, "(all members)"
_BOOK = text("member", "Whose book; null for the sum over all.", nullable=True)
STABILITY = Schema(
    "study_stability",
    "One row per member with an obligation at the as-of auction, and one for their sum.",
    _BOOK,
    count("auctions", "The auctions at which the book's margin is measured."),
    text("first_auction", "The first of them.", nullable=True),
    flag("few_scenarios", "Whether those margins rest on few scenarios, since the book has no others."),
    *(
        column
        for n in STEPS
        for column in (
            number(f"rise_{n}", f"The largest rise over {n} of them: 0.5 is 50%. Null if it is from zero."),
            text(f"rise_{n}_auction", "Where it ended; null with no rise.", nullable=True),
            usd(f"rise_{n}_usd", "The largest rise in dollars, which may be another.", nullable=True),
        )
    ),
    usd("peak_usd", "The highest margin.", nullable=True),
    usd("trough_usd", "The lowest.", nullable=True),
    number("peak_to_trough", "Their ratio; null if the trough is zero."),
)
STABILITY_HISTORY = Schema(
    "study_stability_history",
    "One row per auction and constant book.",
    AUCTION,
    POSTED_ON,
    _BOOK,
    usd("im_usd", "The as-of book's BOPP and long-term margin, with what that auction knew.", nullable=True),
    flag("few_scenarios", "Whether it has that warning."),
)


def constant_book_margins(engine: Engine, now: Assessment, auctions: Iterable[Auction]) -> pd.DataFrame:
    """One row per auction and holder of obligations, and one with no member for their sum. Options are left out."""
    held = now.book.where(~now.book.is_option).holders()
    members = pd.array([*np.array(now.book.members, object)[held], None], dtype="str")
    rules = engine.rules
    latest: dict[str, PeriodMargin] = {}
    parts = []
    for auction in auctions:
        for gains in (period.gains for period in now.periods):
            known = engine.simulation.known_at(gains, auction)
            if gains.period not in latest or len(latest[gains.period].gains.ended_in) != known.sum():
                latest[gains.period] = rules.period_margin(gains.keeping(known))
        then = replace(now, periods=list(latest.values()))
        then = rules.assessment(then, auction)
        im_usd = (then.bopp_im_usd + then.long_term_im_usd)[held]
        few = then.few_scenarios[held]
        columns = {"member": members, "im_usd": [*im_usd, im_usd.sum()], "few_scenarios": [*few, few.any()]}
        parts.append(
            pd.DataFrame(columns).assign(auction=auction.key, posted_on=engine.history.calendar.posted_on(auction))
        )
    return pd.concat(parts, ignore_index=True)


def measured(margins: pd.DataFrame) -> pd.DataFrame:
    """Of one book's margins, those that count: a warm-up on few scenarios does only if there is nothing else."""
    known = margins[margins["im_usd"].notna()]
    return known if known["few_scenarios"].all() else known[~known["few_scenarios"]]


def _jumps(margins: pd.DataFrame) -> dict[str, Any]:
    margins = measured(margins)
    im_usd, auctions = margins["im_usd"].to_numpy(), margins["auction"].tolist()
    row: dict[str, Any] = {"auctions": len(auctions), "few_scenarios": bool(margins["few_scenarios"].any())}
    if auctions:
        peak_usd, trough_usd = im_usd.max(), im_usd.min()
        row |= {"first_auction": auctions[0], "peak_usd": peak_usd, "trough_usd": trough_usd}
        row["peak_to_trough"] = peak_usd / trough_usd if trough_usd >= HALF_A_CENT else np.nan
    for steps in (steps for steps in STEPS if steps < len(auctions)):
        before_usd = im_usd[:-steps]
        rise_usd = np.maximum(im_usd[steps:] - before_usd, 0)
        # A rise from nothing is the largest, and is no share of anything.
        share = np.where(rise_usd < HALF_A_CENT, 0, rise_usd / np.where(before_usd < HALF_A_CENT, np.nan, before_usd))
        at = int(np.argmax(share))
        row |= {f"rise_{steps}": share[at], f"rise_{steps}_usd": rise_usd.max()}
        row[f"rise_{steps}_auction"] = auctions[at + steps] if share[at] != 0 else None
    return row


def jumps(margins: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """One row per book of `constant_book_margins`."""
    books = margins.groupby("member", dropna=False, sort=False)
    return pd.DataFrame([{"member": member} | _jumps(rows) for member, rows in books], columns=columns)


def calculate(scope: Scope) -> list[pd.DataFrame]:
    engine, book = scope.engine, scope.engine.history.book(scope.as_of)
    if scope.member:
        book = book.where(np.array([name == scope.member for name in book.members], bool)[book.member])
    if book.is_option.all():
        raise scope.nothing(f"{scope.member or 'the market'} holds no obligation as of {scope.as_of}")
    now = engine.margins(scope.as_of, book.where(~book.is_option))
    history = constant_book_margins(engine, now, scope.inputs.progress(scope.auctions, "Margining a constant book"))
    rows = jumps(history, STABILITY.names)
    scope.notes += member_warnings(now.requirements.to_dict("records"))
    if book.is_option.any():
        scope.notes.append("options are left out, since their margin rests on today's marks")
    if len(few := rows[rows["few_scenarios"]]["member"].dropna()):
        scope.notes.append(f"measured on few scenarios throughout, so some jumps are a warm-up: {listed(few)}")
    return [rows, history]


def view(_: Mapping[str, Any], rows: pd.DataFrame, history: pd.DataFrame) -> View:
    members = rows[rows["member"].notna()].sort_values("rise_3", ascending=False, kind="stable")
    rows = pd.concat([rows[rows["member"].isna() & (len(members) > 1)], members])
    columns: Columns = {
        "book": ("Book", None),
        "auctions": ("Auctions", COUNT),
        "rise_1": ("Over one", fixed(".1%")),
        "rise_1_auction": ("at", None),
        "rise_3": ("Over three", fixed(".1%")),
        "rise_3_auction": ("at", None),
        "peak_to_trough": ("Peak / trough", fixed(",.2f")),
        "peak_usd": ("Peak, $", amount),
    }
    lines = []
    for member in [*rows["member"][: len(rows) - len(members)], *evenly(list(members["member"]), _BOOKS_DRAWN)]:
        own = measured(history[history["member"].isna() if is_null(member) else history["member"] == member])
        if len(own) and own["im_usd"].iloc[-1] > 0:
            line = (own["posted_on"], own["im_usd"] / own["im_usd"].iloc[-1])
            lines.append(series(_ALL_MEMBERS, *line, "bold line", "navy") if is_null(member) else series(member, *line))
    note = (
        f"{_BOOKS_DRAWN} of the {len(members):,} members, from the jumpiest to the steadiest."
        if len(members) > _BOOKS_DRAWN
        else ""
    )
    return View(
        table("Largest rise in initial margin", rows.assign(book=rows["member"].fillna(_ALL_MEMBERS)), columns),
        Chart("A constant book's margin", POSTING_DATES, Axis("Share of the latest", format=".0%"), lines, note),
    )


STUDY = Study(
    "Stability of margin",
    "How sharply does margin jump when the book stays the same?",
    (SHOWN_MEMBER, SINCE),
    calculate,
    view,
    (STABILITY, STABILITY_HISTORY),
)
