"""Why a requirement changed since the previous auction.

The causes are applied one at a time, and each is credited with the change that it makes. So they add up exactly.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags, Floats
from hsim_pipeline.margin.credits import arr_credit_usd
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.gains import PeriodGains
from hsim_pipeline.margin.netting import NetBook
from hsim_pipeline.margin.options import OptionValues, option_marks_usd
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import HOLDING, TRANSFER

CAUSES = (
    *("rolled_off_usd", "new_trades_usd", "transfers_usd", "new_scenarios_usd", "price_moves_usd"),
    *("arr_credit_change_usd", "new_backtests_usd", "rule_change_usd"),
)


def _gains_without(engine: Engine, now: Assessment, is_held: Flags) -> list[PeriodGains]:
    # Gains are linear, so the old book's are the whole book's less the new trades'.
    if not now.periods:
        return []
    today, found = now.minimum.net.book, []
    of_new = {gains.period: gains for gains in engine.gains(today.where(~is_held), now.as_of)}
    obligations = now.periods[0].gains.book.where(is_held[~today.is_option])
    for gains in (period.gains for period in now.periods):
        old_usd = gains.gains_usd - of_new[gains.period].gains_usd if gains.period in of_new else gains.gains_usd
        held = obligations.holders(gains.months)
        found.append(replace(gains, held=held, gains_usd=old_usd, book=obligations))
    return found


def _steps_usd(
    engine: Engine, now: Assessment, previous: Auction | None, stated_on: Mapping[str, date]
) -> list[Floats]:
    history, book, months = engine.history, now.book, now.options.months
    latest = history.awards[now.as_of].during(history.calendar.open_months(now.as_of)).as_stated(stated_on)
    is_new = np.arange(len(book)) >= len(book) - np.count_nonzero(latest.origin != HOLDING)  # those come last
    is_moved = is_new & (book.origin == TRANSFER)
    if previous is None or not len(book):
        awarded = engine.margins(now.as_of, book.where(~is_moved)) if is_moved.any() else now
        return [np.zeros(len(book.members)), awarded.requirement_usd, *[now.requirement_usd] * 5]

    then, old = history.calendar.posted_on(previous), book.where(~is_new)
    old_mta_usd, old_marks = (
        engine.marks(old, now.as_of, previous)[0],
        option_marks_usd(history, old.where(old.is_option), months, previous),
    )
    marks_usd = np.hstack([old_marks, now.option_marks_usd[:, old_marks.shape[1] :]])
    credit_usd = arr_credit_usd(history, book, previous)

    def as_then(is_held: Flags) -> Assessment:
        """Some of today's book, with what the previous auction knew. A new trade has today's mark."""
        periods, net = [period.gains for period in now.periods], now.minimum.net
        part, today = book.where(is_held), net.book.where(is_held)
        if part is not book:
            periods, net = _gains_without(engine, now, is_held), NetBook(today)
        found = replace(
            now,
            book=part,
            periods=engine.period_margins(
                gains.keeping(engine.simulation.known_at(gains, previous)) for gains in periods
            ),
            options=OptionValues.of(engine.payoffs, today.where(today.is_option), months, then),
            option_marks_usd=marks_usd[:, is_held[book.is_option]],
            arr_credit_usd=credit_usd,
            mta_usd=old_mta_usd + engine.marks(book.where(is_held & is_new), now.as_of, now.as_of)[0],
            minimum=engine.minimum(net, now.as_of, then),
        )
        return engine.rules.assessment(found, previous)

    rolled, moved = as_then(~is_new), as_then(np.ones(len(book), bool))
    traded = as_then(~is_moved) if is_moved.any() else moved
    simulated = replace(
        moved, periods=now.periods, options=now.options, minimum=now.minimum, option_floor=now.option_floor
    )
    credited = replace(now, factors=moved.factors)
    marked = replace(credited, arr_credit_usd=credit_usd)
    return [step.requirement_usd for step in (rolled, traded, moved, simulated, marked, credited, now)]


def requirement_steps(earlier: Engine, now: Assessment, previous: Auction | None) -> pd.DataFrame:
    """By member: the requirement once each cause, and those before it, have been applied.

    `earlier` has the previous auction's settings. They hold until the last cause, which is the change of rule.
    """
    unamended = now if earlier.settings == now.settings else earlier.varied(now)
    history = earlier.history
    stated_on, stated_before = history.stated_on(now.as_of), history.stated_on(previous) if previous else {}
    steps_usd = [*_steps_usd(earlier, unamended, previous, stated_on), now.requirement_usd]
    is_held = now.book.holders() | unamended.book.holders()
    if stated_on != stated_before:  # new holdings come in with the transfers, so the first two steps are without them
        unstated = earlier.margins(now.as_of, history.entries(now.as_of).as_stated(stated_before))
        steps_usd[:2] = _steps_usd(earlier, unstated, previous, stated_before)[:2]
        is_held |= unstated.book.holders()
    steps = pd.DataFrame(dict(zip(CAUSES, steps_usd, strict=True)), pd.Index(list(now.book.members), dtype="str"))
    return steps[is_held]


def requirement_changes(
    as_of: Auction, previous: Auction | None, before: pd.DataFrame | None, steps: pd.DataFrame
) -> pd.DataFrame:
    """The rows of the report. `before` holds the previous auction's `requirements` rows."""
    was = pd.Series(dtype=float) if before is None else before.set_index("member")["requirement_usd"]
    members = sorted({*was.index, *steps.index})
    levels = np.column_stack([was.reindex(members, fill_value=0), steps.reindex(members, fill_value=0)]).astype(
        np.float64
    )
    changes = np.diff(levels, axis=1)
    columns = {
        "auction": as_of.key,
        "previous_auction": previous.key if previous else None,
        "member": pd.array(members, dtype="str"),
        "previous_requirement_usd": levels[:, 0],
        **dict(zip(CAUSES, changes.T, strict=True)),
        "requirement_usd": levels[:, -1],
        "change_usd": levels[:, -1] - levels[:, 0],
    }
    return pd.DataFrame(columns)
