"""The most of some trades that a limit allows, in steps of 0.1 MW.

    maximise  sum of worth x the share that is kept,    such that each figure <= the limit

A figure is not linear in the shares, and a quantile is not even convex. So each round takes the figures' tangent planes
at the last sizes, and HiGHS solves the linear program of the recent planes, within a shrinking distance of those sizes.
The best sizes that were seen to fit are then checked by the engine. That finds a good answer, not a proven best.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import linprog

from hsim_pipeline.common.arrays import HALF_A_CENT, Floats
from hsim_pipeline.margin.sizing.sums import Cuts

STEPS_PER_MW = 10
_ROUNDS, _SHRINK = 36, 0.86  # the last round may move a trade by a two-hundredth of its size
_LAST_ROUNDS = 12  # at most, until one fits
_ROUNDS_REMEMBERED = 12
_MOST_FOR_SUBSETS = 12  # trades; up to this many, every subset is tried too
_SLIGHT = 1e-6
_EXCESS_PENALTY = 1e4  # of going over by the whole figure, where all the trades are worth 1
_CORRECTIONS = 5
_TOP_UPS = 5


@dataclass(frozen=True)
class Sizes:
    """MW for each trade, and the largest figure that they give."""

    mw: Floats
    usd: float


@dataclass(frozen=True)
class _Planes:
    """figure = level + slopes @ shares, near the shares that it was taken at."""

    levels_usd: Floats
    slopes_usd: Floats  # (planes, trades)

    def then(self, latest: "_Planes", shares: Floats) -> "_Planes":
        """An earlier plane that is above the figures at the latest shares is wrong there, and is lowered to them."""
        top_usd = np.max(latest.levels_usd + latest.slopes_usd @ shares)
        levels_usd = np.minimum(self.levels_usd, top_usd - self.slopes_usd @ shares)
        recent = slice(-_ROUNDS_REMEMBERED * len(latest.levels_usd), None)
        return _Planes(
            np.concatenate([levels_usd, latest.levels_usd])[recent],
            np.vstack([self.slopes_usd, latest.slopes_usd])[recent],
        )


class Search:
    """`figures_usd` is quick and near. `exact_usd` takes each trade's MW, and has the last word."""

    def __init__(
        self, mw: Floats, worth: Floats, figures_usd: Callable[[Cuts], Floats], exact_usd: Callable[[Floats], float]
    ) -> None:
        self._mw, self._figures_usd, self._exact_usd = mw, figures_usd, exact_usd
        # A trade that is worth nothing is still kept, where it costs nothing.
        self._worth = worth / (worth.sum() or 1) + 1e-6 / len(mw)
        self._whole_steps = np.ceil(np.round(mw * STEPS_PER_MW, 6))

    def _mw_of(self, steps: Floats) -> Floats:
        return np.clip(steps / STEPS_PER_MW, 0, self._mw)

    def _rank(self, sizes: Sizes, limit_usd: float) -> tuple[float, float]:
        """The best is the largest: what fits and is worth most, or else what comes nearest."""
        excess_usd = sizes.usd - limit_usd
        return -excess_usd if excess_usd >= HALF_A_CENT else 0, float(self._worth @ (sizes.mw / self._mw))

    def _tangents(self, shares: Floats) -> _Planes:
        less = np.where(shares > 0.5, _SLIGHT, -_SLIGHT)  # inwards, since a figure can have a kink at either end
        usd = self._figures_usd(Cuts.of_each(shares, less, are_slight=True))
        slopes_usd = np.nan_to_num((usd[0] - usd[1:]).T / less)
        return _Planes(usd[0] - slopes_usd @ shares, slopes_usd)

    def _solve(self, planes: _Planes, aim_usd: float, least: Floats, most: Floats) -> Floats:
        """The best shares between these bounds. An excess is allowed at a high price, so there is always an answer."""
        is_free = most > least
        room_usd = aim_usd - planes.levels_usd - planes.slopes_usd @ least
        ranges_usd = planes.slopes_usd[:, is_free] * (most - least)[is_free]
        can_bind = np.maximum(ranges_usd, 0).sum(axis=1) > room_usd
        unit_usd = max(np.abs(planes.slopes_usd).sum(axis=1).max(), 1) / len(self._mw)
        costs = -len(self._mw) * (self._worth * (most - least))[is_free]
        found = linprog(
            np.append(costs, _EXCESS_PENALTY),
            np.column_stack([ranges_usd / unit_usd, -np.ones(len(room_usd))])[can_bind],
            room_usd[can_bind] / unit_usd,
            bounds=[(0.0, 1.0)] * len(costs) + [(0.0, np.inf)],
            method="highs-ds",
            options={"presolve": False},
        )
        shares = least.copy()
        if found.x is not None:
            shares[is_free] += found.x[:-1] * (most - least)[is_free]
        return shares

    def _descend(self, mw: Floats, reach: float, limit_usd: float) -> Iterator[Sizes]:
        """The sizes of each round. `reach` is how far the first may move a trade, as a share of its size."""
        steps, planes = np.ceil(np.round(mw * STEPS_PER_MW, 6)), _Planes(np.zeros(0), np.zeros((0, len(mw))))
        draw, caution_usd = np.random.default_rng(0), 0.0
        for number in range(_ROUNDS + _LAST_ROUNDS):
            shares = self._mw_of(steps) / self._mw
            latest = self._tangents(shares)
            figures_usd = latest.levels_usd + latest.slopes_usd @ shares
            if not np.isfinite(figures_usd).all():
                return
            yield (sizes := Sizes(self._mw_of(steps), figures_usd.max()))
            if number >= _ROUNDS:
                if sizes.usd <= limit_usd:
                    return
                caution_usd = 2 * caution_usd + sizes.usd - limit_usd
            reach *= _SHRINK if 0 < number < _ROUNDS else 1.5 if number else 1
            # A reach of less than a step is a chance of one, so that ever fewer small trades move.
            span = np.floor(reach * self._whole_steps + draw.random(len(mw)))
            planes = planes.then(latest, shares)
            least, most = (self._mw_of(end) / self._mw for end in (steps - span, steps + span))
            solved = self._solve(planes, limit_usd - caution_usd, least, most)
            wanted = np.where(solved > 1 - 1e-9, self._whole_steps, np.round(solved * self._mw * STEPS_PER_MW, 6))
            steps = np.where(latest.slopes_usd[figures_usd.argmax()] > 0, np.floor(wanted), np.ceil(wanted))

    def _topped_up(self, sizes: Sizes, limit_usd: float) -> Sizes:
        """Rounding down leaves some room, which single steps can fill."""
        for _ in range(_TOP_UPS if sizes.usd < limit_usd else 0):
            more_mw = self._mw_of(np.round(sizes.mw * STEPS_PER_MW) + 1)
            more = (more_mw - sizes.mw) / self._mw
            usd = self._figures_usd(Cuts.of_each(sizes.mw / self._mw, -more))[1:].max(axis=1)
            gain = np.where(usd < limit_usd + HALF_A_CENT, self._worth * more, 0)
            if not gain.any():
                break
            best = gain.argmax()
            sizes = Sizes(np.where(np.arange(len(gain)) == best, more_mw, sizes.mw), usd[best])
        return sizes

    def _nearly_best(self, limit_usd: float) -> Sizes:
        """By the quick figures."""
        seen, rank = list(self._descend(self._mw, 1, limit_usd)), partial(self._rank, limit_usd=limit_usd)
        if len(self._mw) <= _MOST_FOR_SUBSETS:
            subsets = np.array(list(product((0.0, 1.0), repeat=len(self._mw))))
            needed_usd = np.nan_to_num(self._figures_usd(Cuts.keeping(subsets)).max(axis=1), nan=np.inf)
            best = max(map(Sizes, subsets * self._mw, needed_usd), key=rank)
            seen += [best, *self._descend(best.mw, 0.5, limit_usd)]
        return self._topped_up(max(seen, key=rank, default=Sizes(0 * self._mw, np.inf)), limit_usd)

    def best(self, limit_usd: float) -> Sizes:
        """With its exact figure. That is over the limit only if no sizes were found that fit."""
        checked, aim_usd = [], limit_usd
        for _ in range(_CORRECTIONS):
            near = self._nearly_best(aim_usd)
            checked.append(Sizes(near.mw, np.nan_to_num(self._exact_usd(near.mw), nan=np.inf)))
            error_usd = checked[-1].usd - near.usd
            is_close = 0 <= limit_usd + HALF_A_CENT - checked[-1].usd <= 0.002 * abs(limit_usd)
            if is_close or not HALF_A_CENT < abs(error_usd) < np.inf:
                break
            aim_usd = limit_usd - error_usd - 0.05 * len(checked) * abs(error_usd)
        best = max(checked, key=partial(self._rank, limit_usd=limit_usd))
        for share in (0.98, 0.9, 0.7, 0.4, 0.1, 0) if best.usd >= limit_usd + HALF_A_CENT else ():
            mw = self._mw_of(np.floor(share * best.mw * STEPS_PER_MW))
            checked.append(Sizes(mw, np.nan_to_num(self._exact_usd(mw), nan=np.inf)))
            if checked[-1].usd <= limit_usd:
                break
        return max(checked, key=partial(self._rank, limit_usd=limit_usd))
