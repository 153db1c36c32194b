"""Why a requirement changed since the previous auction.

The causes are applied one at a time, and each is credited with the change that it makes. So they add up exactly.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.margin.credits import arr_credit_usd
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.gains import PeriodGains
from hsim_pipeline.margin.netting import NetPaths
from hsim_pipeline.margin.options import OptionValues, option_marks_usd
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book

CAUSES = ("rolled_off_usd", "new_trades_usd", "new_scenarios_usd", "price_moves_usd", "arr_credit_change_usd")


def _by_member(book: Book, steps_usd: list[Floats]) -> pd.DataFrame:
    steps = pd.DataFrame(dict(zip(CAUSES, steps_usd, strict=True)), pd.Index(list(book.members), dtype="str"))
    return steps[book.holders()]


def _old_gains(engine: Engine, now: Assessment, old_today: Book, new: Book) -> list[PeriodGains]:
    # Gains are linear, so the old book's are the whole book's less the new trades'.
    of_new = {gains.period: gains for gains in engine.gains(new.on(now.day, engine.history.nodes), now.as_of)}
    obligations, found = old_today.where(~old_today.is_option), []
    for gains in (period.gains for period in now.periods):
        old_usd = gains.gains_usd - of_new[gains.period].gains_usd if gains.period in of_new else gains.gains_usd
        held = obligations.holders(range(gains.parts[0].months.start, gains.parts[-1].months.stop))
        found.append(replace(gains, held=held, gains_usd=old_usd, book=obligations))
    return found


def requirement_steps(engine: Engine, now: Assessment, previous: Auction | None) -> pd.DataFrame:
    """By member: the requirement once each cause, and those before it, have been applied."""
    history, simulation, book = engine.history, engine.simulation, now.book
    if previous is None or not len(book):
        return _by_member(book, [np.zeros(len(book.members)), *[now.requirement_usd] * 4])

    months, then = history.calendar.open_months(now.as_of), history.calendar.posted_on(previous)
    is_old = np.arange(len(book)) < len(book) - len(history.awards[now.as_of].during(months))  # the latest come last
    old, new = book.where(is_old), book.where(~is_old)
    old_today = old.on(now.day, history.nodes)

    with ThreadPoolExecutor(1) as pool:
        old_minimum = pool.submit(lambda: engine.minimum(NetPaths.of(old_today), now.as_of, then))
        old_mta_usd = engine.marks(old, now.as_of, previous)[0]
    all_before, old_before = (
        [gains.keeping(simulation.known_at(gains, previous)) for gains in periods]
        for periods in ([period.gains for period in now.periods], _old_gains(engine, now, old_today, new))
    )

    old_marks = option_marks_usd(history, old.where(old.is_option), months, previous)
    traded = replace(
        now,
        periods=engine.period_margins(all_before),
        options=OptionValues.of(engine.payoffs, now.options.net.book, months, then),
        option_marks_usd=np.hstack([old_marks, now.option_marks_usd[:, old_marks.shape[1] :]]),
        arr_credit_usd=arr_credit_usd(history, book, previous),
        mta_usd=old_mta_usd + engine.marks(new, now.as_of, now.as_of)[0],
        minimum=engine.minimum(now.minimum.net, now.as_of, then),
    )
    rolled = replace(
        traded,
        book=old,
        periods=engine.period_margins(old_before),
        options=OptionValues.of(engine.payoffs, old_today.where(old.is_option), months, then),
        option_marks_usd=old_marks,
        mta_usd=old_mta_usd,
        minimum=old_minimum.result(),
    )
    simulated = replace(traded, periods=now.periods, options=now.options, minimum=now.minimum)
    marked = replace(now, arr_credit_usd=traded.arr_credit_usd)
    return _by_member(book, [step.requirement_usd for step in (rolled, traded, simulated, marked, now)])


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
