"""Which paths, and which moves of the past, make up one member's initial margin.

Each estimator is a weighted sum of the scenario gains, and the blend is a weighted sum of the months. Giving each path
the same weights on its own gains (Euler allocation) therefore adds up to the total exactly.
"""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats, sum_by
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.estimate import Basis
from hsim_pipeline.margin.initial_margin import PeriodMargin
from hsim_pipeline.margin.netting import distinct_paths
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.blocks import block_hours, class_totals
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import first_day, label, overlap

_SCENARIOS_SHOWN = 2


def _explained(assessment: Assessment) -> Iterator[tuple[PeriodMargin, float, Basis]]:
    """Each period that has a margin, its weight in initial margin, and what that margin is made of."""
    straight, held = assessment.settings.straight_sum_weight, [p for p in assessment.periods if p.gains.held[0]]
    root_usd = float(np.sqrt(sum(period.im_usd[0] ** 2 for period in held if period.gains.is_month)))
    for period in held:
        if period.im_usd[0] > 0:
            weight = straight + (1 - straight) * period.im_usd[0] / root_usd if period.gains.is_month else 1.0
            yield period, weight, period.estimate.basis(0)


def _usd_per_mw(book: Book, months: range, nodal_usd_per_mwh: Floats) -> Floats:
    """Per position: an obligation's hours in these months at (3, nodes) prices, and 0 for an option."""
    (terms, term), usd_per_mw = book.terms(), np.zeros(len(book))
    for at, own in enumerate(terms):
        if shared := overlap(own, months):
            rows = np.flatnonzero((term == at) & ~book.is_option)
            nodal = class_totals(nodal_usd_per_mwh * block_hours(shared)[:, None])
            usd_per_mw[rows] = (
                nodal[book.class_type[rows], book.sink[rows]] - nodal[book.class_type[rows], book.source[rows]]
            )
    return usd_per_mw


def position_contributions_usd(engine: Engine, assessment: Assessment) -> Floats:
    """Per position of a one-member book; null with a null margin. One option on each path has all of that path's."""
    book = assessment.book.on(assessment.day, engine.history.nodes)
    by_position = np.zeros(len(book))
    for period, weight, basis in _explained(assessment):
        for part in period.gains.parts:
            mw = book.mw.copy()
            if basis.mw_factors:
                mw[~book.is_option] *= basis.mw_factors(part.tenor, part.months)
            # A block that some scenarios lack can only be one in which the book nets to nothing.
            moves = np.nan_to_num(
                engine.simulation.moves(part.tenor).weighted(part.chosen, weight * basis.weights, assessment.day)
            )
            by_position += mw * _usd_per_mw(book, part.months, moves)
            if part.tenor in basis.nodal_usd_per_mwh:
                by_position += book.mw * _usd_per_mw(book, part.months, weight * basis.nodal_usd_per_mwh[part.tenor])

    excess_usd = assessment.options.excess_usd(assessment.option_marks_usd)
    margined = excess_usd[[assessment.options.net.per_member(month)[0] > 0 for month in excess_usd]].sum(axis=0)
    if assessment.option_floor:
        margined += assessment.option_floor.path_shares() * assessment.simulated_options_usd[0]
    by_position[np.flatnonzero(book.is_option)[assessment.options.net.example]] = margined
    by_position *= assessment.factor[0]
    if np.isnan(assessment.initial_margin_usd[0]):
        by_position[:] = np.nan
    return by_position


def path_contributions(engine: Engine, assessment: Assessment) -> pd.DataFrame:
    """One row per path and hedge type of a one-member book, largest first."""
    nodes = engine.history.nodes
    book = assessment.book.on(assessment.day, nodes)
    path, example = distinct_paths(book)
    by_position = position_contributions_usd(engine, assessment)
    rows_by_path = {
        "source_id": nodes.ids[book.source[example]],
        "sink_id": nodes.ids[book.sink[example]],
        "hedge_type": np.where(book.is_option[example], "Option", "Obligation"),
        "net_mwh": sum_by(path, book.mwh(), len(example)),
        "contribution_usd": sum_by(path, by_position, len(example)),
    }
    return pd.DataFrame(rows_by_path).sort_values("contribution_usd", ascending=False, kind="stable", ignore_index=True)


def setting_moves(engine: Engine, assessment: Assessment) -> pd.DataFrame:
    """Per period: the scenarios that a quantile lies between, or those that add most to another estimator."""
    calendar, rows = engine.history.calendar, []
    for period, _, basis in _explained(assessment):
        gains_usd, part = period.gains.gains_usd[0], period.gains.parts[0]
        weights = np.nan_to_num(basis.weights * gains_usd) if basis.ranks_by_loss else basis.weights
        for at in np.argsort(-np.abs(weights), kind="stable")[: min(_SCENARIOS_SHOWN, np.count_nonzero(weights))]:
            scenario = engine.simulation.moves(part.tenor).scenarios[part.chosen[at]]
            contract = scenario.contract
            ended_on = (
                calendar.posted_on(scenario.exited[-1]) if scenario.exited else first_day(contract.stop) - timedelta(1)
            )
            rows.append(
                (
                    *(
                        period.gains.period,
                        assessment.factor[0] * period.im_usd[0],
                        period.gains.estimator(assessment.settings),
                    ),
                    label(contract.start) if len(contract) == 1 else f"PY{contract.start // 12}",
                    *(calendar.posted_on(scenario.entered), ended_on, not scenario.exited, gains_usd[at]),
                )
            )
    columns = ["period", "im_usd", "estimator", "contract", "from_date", "to_date", "to_settlement", "gain_usd"]
    return pd.DataFrame(rows, columns=columns)
