"""How jumpy margin is. A book is held constant, and margined on the scenarios that each past auction knew."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.arrays import HALF_A_CENT
from hsim_pipeline.margin.periods import PeriodMargin, margin_of
from hsim_pipeline.margin.requirement import Assessment, Engine
from hsim_pipeline.market.auctions import Auction

STEPS = (1, 3)


def constant_book_margins(engine: Engine, now: Assessment, auctions: Iterable[Auction]) -> pd.DataFrame:
    """One row per auction and holder of obligations, and one with no member for their sum. Options are left out."""
    held = now.book.where(~now.book.is_option).holders()
    members = pd.array([*np.array(now.book.members, object)[held], None], dtype="str")
    latest: dict[str, PeriodMargin] = {}
    parts = []
    for auction in auctions:
        for gains in (period.gains for period in now.periods):
            known = engine.simulation.known_at(gains, auction)
            if gains.period not in latest or len(latest[gains.period].gains.ended_in) != known.sum():
                latest[gains.period] = margin_of(gains.keeping(known), engine.settings)
        then = replace(now, periods=list(latest.values()))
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
