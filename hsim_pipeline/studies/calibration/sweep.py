"""One auction margined and back-tested under every setting of a grid.

Gains are simulated once per MPOR, and sorted once per proxy set. The rest is arithmetic on those.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.members import shortfall_usd
from hsim_pipeline.backtest.outcome import outcome_if_due
from hsim_pipeline.common.arrays import Flags, Floats
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.initial_margin import blend
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Moment
from hsim_pipeline.settings import Factors

# From the costliest to vary to the cheapest.
AXES = ("mpor", "long_term_mpor", "proxy_months", "monthly_estimator", "confidence", "straight_sum_weight", "scale")


@dataclass(frozen=True)
class Grid:
    values: Mapping[str, Sequence[Any]]  # for each of AXES
    factors: Mapping[float, Factors]  # by confidence
    in_force: dict[str, Any]

    def points(self, *axes: str) -> Iterator[dict[str, Any]]:
        return (dict(zip(axes, point, strict=True)) for point in product(*(self.values[axis] for axis in axes)))

    @property
    def has_in_force(self) -> bool:
        return all(self.in_force[axis] in self.values[axis] for axis in AXES)

    @cached_property
    def settings(self) -> list[dict[str, Any]]:
        """The grid's, and then the one in force if it is not among them. It is the yardstick for the rest."""
        return [*self.points(*AXES), *([] if self.has_in_force else [self.in_force])]


@dataclass(frozen=True)
class Swept:
    known_at: Moment  # of the outcome
    totals: pd.DataFrame  # a row for each of the grid's settings
    members: int
    members_margined: int  # under every setting
    tests: int
    provisional: int
    left_out_usd: dict[str, float]  # the requirement in force, of those who lack a margin under another setting
    warnings: list[str]  # of each tested member, at any MPOR; `few_scenarios` goes by setting, in the totals


def _initial_margins_usd(engine: Engine, base: Assessment, grid: Grid) -> Iterator[tuple[Floats, Flags]]:
    """With `few_scenarios`, per member, for each setting at one MPOR. `base` is unscaled, and has all scenarios."""
    for proxies in grid.points("proxy_months"):
        simulation = engine.simulation.under(base.settings.but(**proxies))
        gains = [simulation.in_proxy_set(period.gains) for period in base.periods]
        for estimate in grid.points("monthly_estimator", "confidence"):
            settings = simulation.settings.but(**estimate, factors=grid.factors[estimate["confidence"]])
            one = replace(base, periods=engine.under(settings).period_margins(gains))
            monthly_usd, long_term_usd, few = one.monthly_im_usd, one.long_term_im_usd, one.few_scenarios
            for weight in grid.values["straight_sum_weight"]:
                simulated_usd = blend(monthly_usd, weight) + long_term_usd
                yield from ((scale * simulated_usd + base.option_margin_usd, few) for scale in grid.values["scale"])


def _failures(
    prefix: str, value_usd: Floats, mta_usd: Floats, im_usd: Floats, requirement_usd: Floats, margined: Flags
) -> dict[str, Any]:
    tested = margined & ~np.isnan(value_usd)
    columns: dict[str, Any] = {f"{prefix}tests": tested.sum(axis=-1)}
    for test, loss_usd, cover_usd in (("", -value_usd, requirement_usd), ("im_", mta_usd - value_usd, im_usd)):
        short_usd = np.where(tested, shortfall_usd(loss_usd, cover_usd), 0)
        columns[f"{prefix}{test}failures"] = np.count_nonzero(short_usd, axis=1)
        columns[f"{prefix}{test}shortfall_usd"] = short_usd.sum(axis=1)
    return columns


def sweep(grid: Grid, engine: Engine, t0: Auction) -> Swept | None:
    """None if the auction has no back-test.

    All settings meet the same loss, over the engine's own MPOR: assuming a faster close-out does not make it so.
    The `own_` columns test each over its own MPOR instead.
    """
    book = engine.history.book(t0)
    if not len(book) or (outcome := outcome_if_due(engine, t0, book)) is None:
        return None
    wide, base = engine.settings.but(proxy_months="all", scale=1.0), None
    margins, own_values_usd, warnings = list[tuple[Floats, Flags]](), list[Floats](), list[list[str]]()
    for steps in grid.points("mpor", "long_term_mpor"):
        other = engine.under(wide.but(**steps))
        base = other.varied(base) if base else other.margins(t0, book)
        margins += _initial_margins_usd(other, base, grid)
        warnings.append(base.warnings)
        is_same = engine.settings == engine.settings.but(**steps)
        own = outcome if is_same else outcome_if_due(other, t0, book)
        own_usd = own.value_usd if own else np.full(len(book.members), np.nan)
        own_values_usd += [own_usd] * (len(margins) - len(own_values_usd))
    assert base
    if not grid.has_in_force:
        in_force = engine.varied(base)
        margins.append((in_force.initial_margin_usd, in_force.few_scenarios))
        own_values_usd.append(outcome.value_usd)
    im_usd, few = (np.array(part) for part in zip(*margins, strict=True))
    requirement_usd, margined = base.requirement_given(im_usd), book.holders() & ~np.isnan(im_usd).any(axis=0)
    mta_usd = engine.whole_marks(book, t0)[0]
    totals = {
        "requirement_usd": requirement_usd[:, margined].sum(axis=1),
        "initial_margin_usd": im_usd[:, margined].sum(axis=1),
        **_failures("", outcome.value_usd, mta_usd, im_usd, requirement_usd, margined),
        **_failures("own_", np.array(own_values_usd), mta_usd, im_usd, requirement_usd, margined),
    }
    tested = margined & ~np.isnan(outcome.value_usd)
    totals["tests_on_few_scenarios"] = few[:, tested].sum(axis=1)
    in_force_usd = np.where(book.holders(), requirement_usd[grid.settings.index(grid.in_force)], np.nan)
    totals["margins_lacking"] = (np.isnan(im_usd) & ~np.isnan(in_force_usd)).sum(axis=1)
    left_out_usd = {book.members[at]: in_force_usd[at] for at in np.flatnonzero(~margined & ~np.isnan(in_force_usd))}
    warned = [
        ",".join(at_mpor[at] for at_mpor in warnings).replace("few_scenarios", "") for at in np.flatnonzero(tested)
    ]
    members, with_margin, tests, provisional = (
        int(flags.sum()) for flags in (book.holders(), margined, tested, tested & outcome.provisional)
    )
    return Swept(outcome.known_at, pd.DataFrame(totals), members, with_margin, tests, provisional, left_out_usd, warned)
