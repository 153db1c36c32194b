"""The back-tested scale, a rule of ours: margin learns from the back-tests that were complete by each auction.

    z      = a test's loss / its margin without this rule, and at most 4
    own    = sqrt(max(1, the largest z of the member's last 12 tests))
    market = the k-th smallest of all n tests' z / their own at the time,    k = ceil((n + 1) x confidence)
    margin = own x market x the margin without this rule

`market` is at least 1.5, and is 1.8 while k is over n: under 99 tests, at 99%. docs/validation.md has how these
constants were chosen.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import HALF_A_CENT, Floats, Ints
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.margin.seam import Rule
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.calendar import ordinal

OWN_TESTS = 12
MOST_Z = 4.0  # a book with next to no margin can lose any multiple of it, and says little about the next book
LEAST_MARKET, FIRST_MARKET = 1.5, 1.8


@dataclass(frozen=True)
class Factors:
    """As of one auction."""

    own: dict[str, float]  # 1 for anyone else
    market: float
    is_learnt: bool  # false while there are too few tests for the confidence


def _own(z: Floats) -> Floats:
    """From (T0s in order, members) tests, NaN where there is none, to each member's factor."""
    from_the_end = np.cumsum(~np.isnan(z[::-1]), axis=0)[::-1]
    return np.asarray(np.sqrt(np.fmax.reduce(np.where(from_the_end <= OWN_TESTS, z, np.nan), axis=0, initial=1.0)))


def learnt(z: Floats, known_at: Floats, t0_at: Ints, now: int, confidence: float) -> tuple[Floats, float | None]:
    """Each member's own factor, and the market's if it has tests enough. Times are ordinals. See `_own` for `z`."""

    def known_by(moment: int) -> Floats:
        return np.where(known_at <= moment, z, np.nan)

    ratios = known_by(now) / np.reshape([_own(known_by(moment)) for moment in t0_at], z.shape)
    ratios = np.sort(ratios[~np.isnan(ratios)])
    rank = math.ceil(round((len(ratios) + 1) * confidence, 9))
    return _own(known_by(now)), max(float(ratios[rank - 1]), LEAST_MARKET) if rank <= len(ratios) else None


class BacktestedScale(Rule):
    """Multiplies the whole of initial margin."""

    def is_on(self) -> bool:
        return self.settings.backtested_scale

    def assessment(self, so_far: Assessment, known_at: Auction) -> Assessment:
        key, members = (BacktestedScale, known_at, str(self.settings.recorded())), so_far.book.members
        factors = self.simulation.kept.get(key, lambda: self._factors(known_at))
        own = np.array([factors.own.get(member, 1.0) for member in members])
        return replace(
            so_far,
            factors={"own_factor": own, "market_factor": np.full(len(members), factors.market)},
            more_warnings={**so_far.more_warnings, "few_backtests": np.full(len(members), not factors.is_learnt)},
        )

    def _factors(self, as_of: Auction) -> Factors:
        unscaled = self.settings.but(backtested_scale=False)
        moment = self.history.calendar.moment
        monthly = [t0 for t0 in self.history.auctions_through(as_of) if t0.kind is Kind.MONTHLY]
        tests = {t0: rows for t0 in monthly if (rows := self.context.back_test(unscaled, t0, as_of)) is not None}
        if not any(map(len, tests.values())):
            return Factors({}, FIRST_MARKET, False)
        members = pd.Index(sorted({member for rows in tests.values() for member in rows.index.tolist()}))
        margin_usd, loss_usd, known_at = np.stack(
            [
                rows.reindex(members)[["margin_usd", "loss_usd", "known_at"]].to_numpy(np.float64).T
                for rows in tests.values()
            ],
            axis=1,
        )
        # No factor changes a margin of zero, so such a test teaches nothing.
        z = np.minimum(loss_usd / np.where(margin_usd < HALF_A_CENT, np.nan, margin_usd), MOST_Z)
        t0_at = np.array([ordinal(moment(t0)) for t0 in tests])
        own, market = learnt(z, known_at, t0_at, ordinal(moment(as_of)), self.settings.confidence)
        return Factors(dict(zip(members, own.tolist(), strict=True)), market or FIRST_MARKET, market is not None)


RULE = BacktestedScale
