"""Which paths, and which moves of the past, make up one member's initial margin.

Each estimator is a weighted sum of the scenario gains, and the blend is a weighted sum of the months. Giving each path
the same weights on its own gains (Euler allocation) therefore adds up to the total exactly.
"""

from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsim_pipeline.arrays import Floats, sum_by
from hsim_pipeline.margin.estimators import scenario_weights
from hsim_pipeline.margin.filtering import volatility_ratios
from hsim_pipeline.margin.netting import distinct_paths
from hsim_pipeline.margin.periods import PeriodGains, PeriodMargin
from hsim_pipeline.margin.requirement import Assessment, Engine
from hsim_pipeline.market.blocks import block_hours, class_totals
from hsim_pipeline.market.months import first_day, label, overlap
from hsim_pipeline.settings import Settings

_SCENARIOS_SHOWN = 2


class _Weighted(NamedTuple):
    period: PeriodMargin
    weight: float  # in initial margin
    weights: Floats  # of its scenarios' gains, in its own margin
    is_stretched: bool  # whether those are the gains with longer close-outs


def _larger_weights(gains: PeriodGains, gains_usd: Floats, settings: Settings) -> tuple[float, Floats]:
    """The larger of the plain and the filtered margin, and its weights. The filter's ratios are taken as given."""
    ratios = [np.ones(gains_usd.shape[1])]
    if settings.volatility_half_life_months is not None:
        ratios.append(volatility_ratios(gains_usd, gains.ended_in, settings.volatility_half_life_months)[0])
    found = [ratio * scenario_weights(ratio * gains_usd[0], gains.estimator(settings), settings) for ratio in ratios]
    return max(((float(np.nansum(weights * gains_usd[0])), weights) for weights in found), key=lambda one: one[0])


def _deciding_weights(gains: PeriodGains, settings: Settings) -> tuple[Floats, bool]:
    plain_usd, weights = _larger_weights(gains, gains.gains_usd, settings)
    if gains.stretched:
        stretched_usd, stretched_weights = _larger_weights(gains, gains.stretched.gains_usd, settings)
        if stretched_usd >= gains.stretched.longest[0] * plain_usd:
            return gains.stretched.longest[0] * weights, False
        if stretched_usd > plain_usd:
            return stretched_weights, True
    return weights, False


def _weighted_periods(assessment: Assessment) -> Iterator[_Weighted]:
    settings, held = assessment.settings, [period for period in assessment.periods if period.gains.held[0]]
    root_usd = float(np.sqrt(sum(period.im_usd[0] ** 2 for period in held if period.gains.is_month)))
    for period in held:
        weight = 1.0
        if period.gains.is_month and root_usd:
            weight = settings.straight_sum_weight + (1 - settings.straight_sum_weight) * period.im_usd[0] / root_usd
        yield _Weighted(period, weight, *_deciding_weights(period.gains, settings))


def path_contributions(engine: Engine, assessment: Assessment) -> pd.DataFrame:
    """One row per path and hedge type of a one-member book, largest first. With a null margin they are null."""
    nodes = engine.history.nodes
    book = assessment.book.on(assessment.day, nodes)
    (path, example), (terms, term) = distinct_paths(book), book.terms()
    by_position = np.zeros(len(book))
    for period, weight, weights, is_stretched in _weighted_periods(assessment):
        for part in period.gains.parts:
            mw = book.mw.copy()
            if is_stretched:
                mw[~book.is_option] *= engine.simulation.liquidity.stretch(
                    book.where(~book.is_option), assessment.as_of, part.tenor, part.months, assessment.settings
                )
            # A block that some scenarios lack can only be one in which the book nets to nothing.
            moves = np.nan_to_num(
                engine.simulation.moves(part.tenor).weighted(part.chosen, weight * weights, assessment.day)
            )
            for at, months in enumerate(terms):
                if shared := overlap(months, part.months):
                    rows, nodal = (
                        np.flatnonzero((term == at) & ~book.is_option),
                        class_totals(moves * block_hours(shared)[:, None]),
                    )
                    sink, source = (nodal[book.class_type[rows], end[rows]] for end in (book.sink, book.source))
                    by_position[rows] += mw[rows] * (sink - source)

    excess_usd = assessment.options.excess_usd(assessment.option_marks_usd)
    margined = excess_usd[[assessment.options.net.per_member(month)[0] > 0 for month in excess_usd]].sum(axis=0)
    by_position[np.flatnonzero(book.is_option)[assessment.options.net.example]] = margined
    rows_by_path = {
        "source_id": nodes.ids[book.source[example]],
        "sink_id": nodes.ids[book.sink[example]],
        "hedge_type": np.where(book.is_option[example], "Option", "Obligation"),
        "net_mwh": sum_by(path, book.mwh(), len(example)),
        "contribution_usd": sum_by(path, by_position, len(example)) + 0 * assessment.initial_margin_usd[0],
    }
    return pd.DataFrame(rows_by_path).sort_values("contribution_usd", ascending=False, kind="stable", ignore_index=True)


def setting_moves(engine: Engine, assessment: Assessment) -> pd.DataFrame:
    """Per period: the scenarios that a quantile lies between, or those that add most to another estimator."""
    calendar, rows = engine.history.calendar, []
    for period, _, weights, _ in _weighted_periods(assessment):
        gains_usd, part = period.gains.gains_usd[0], period.gains.parts[0]
        if period.gains.estimator(assessment.settings) == "expected_shortfall":  # its weights are all alike
            weights = np.nan_to_num(weights * gains_usd)
        for at in np.argsort(-np.abs(weights), kind="stable")[: min(_SCENARIOS_SHOWN, np.count_nonzero(weights))]:
            scenario = engine.simulation.moves(part.tenor).scenarios[part.chosen[at]]
            contract = scenario.contract
            ended_on = (
                calendar.posted_on(scenario.exited[-1]) if scenario.exited else first_day(contract.stop) - timedelta(1)
            )
            rows.append(
                (
                    *(period.gains.period, period.im_usd[0], period.gains.estimator(assessment.settings)),
                    label(contract.start) if len(contract) == 1 else f"PY{contract.start // 12}",
                    *(calendar.posted_on(scenario.entered), ended_on, not scenario.exited, gains_usd[at]),
                )
            )
    columns = ["period", "im_usd", "estimator", "contract", "from_date", "to_date", "to_settlement", "gain_usd"]
    return pd.DataFrame(rows, columns=columns)
