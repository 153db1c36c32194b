"""The stress test: what today's books would have lost in each past window, and what that would leave uncovered."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.members import shortfall_usd, whole_mta_usd
from hsim_pipeline.backtest.outcome import window_if_due
from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.common.faults import BadInputError, Finding, counted, listed
from hsim_pipeline.ingest.settings_file import typed
from hsim_pipeline.margin.collateral import balance_of, balances_on
from hsim_pipeline.market.auctions import Kind
from hsim_pipeline.market.months import first_day
from hsim_pipeline.reports.warnings import member_warnings
from hsim_pipeline.studies.kit.options import SINCE, Option
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.kit.study import Study
from hsim_pipeline.studies.stress.replay import replay
from hsim_pipeline.studies.stress.tables import STRESS, STRESS_GAINS, STRESS_MARKET
from hsim_pipeline.studies.stress.view import view

PREMIUM = Option("premium", "X", "A forced sale costs X times the loss on top of it. 3 is as in 2018. Default: 0.")
_MOST_PREMIUM = 100


def _premium(scope: Scope) -> float:
    text = scope.request.one(PREMIUM)
    if type(premium := 0 if text is None else typed(text)) not in (int, float) or not 0 <= premium <= _MOST_PREMIUM:
        raise BadInputError(Finding(PREMIUM.flag, f"expected a number from 0 to {_MOST_PREMIUM}", value=text))
    return float(premium)


def _windows(scope: Scope) -> list[Window]:
    calendar, monthly = scope.inputs.calendar, [a for a in scope.auctions if a.kind is Kind.MONTHLY]
    if not (windows := [window for t0 in monthly if (window := window_if_due(scope.engine, t0))]):
        raise scope.nothing("no window is complete: one needs two monthly auctions, and the months between settled")
    spanned = calendar.spanning([monthly[0], windows[-1].t0])
    if lacking := [t0 for t0 in spanned if t0.kind is Kind.MONTHLY and t0 not in {one.t0 for one in windows}]:
        scope.notes.append(f"{counted(len(lacking), 'window')} left out, for want of prices: {listed(lacking, 3)}")
    return windows


def _worst(gain_usd: Floats, windows: Sequence[Window]) -> tuple[list[Window | None], Floats]:
    """Per member: the first window with its lowest gain, and the loss there."""
    at = np.argmin(np.nan_to_num(gain_usd, nan=np.inf), axis=1)
    loss_usd = 0.0 - gain_usd[np.arange(len(at)), at]
    return [None if np.isnan(usd) else windows[n] for n, usd in zip(at, loss_usd, strict=True)], loss_usd


def _defaults(members: Sequence[str], beyond_usd: Floats) -> Iterator[dict[str, Any]]:
    """For each window, from (members, windows) uncovered dollars."""
    for column in beyond_usd.T:
        short = [at for at in np.argsort(-np.nan_to_num(column), kind="stable") if column[at] > 0]
        first, second = ([*(members[at] for at in short), None, None])[:2]
        yield {
            "first_member": first,
            "second_member": second,
            "one_default_usd": column[short[:1]].sum(),
            "two_defaults_usd": column[short[:2]].sum(),
            "all_defaults_usd": column[short].sum(),
            "members_unknown": np.isnan(column).sum(),
        }


def calculate(scope: Scope) -> list[pd.DataFrame]:
    premium, engine, posted_on = _premium(scope), scope.engine, scope.inputs.calendar.posted_on
    if not len((now := engine.margins(scope.as_of)).book):
        raise scope.nothing(f"nobody holds a position as of {scope.as_of}")
    windows, rows, held = _windows(scope), now.requirements, now.book.holders()
    found, members, keys = replay(engine, now, windows), rows["member"].tolist(), [window.t0.key for window in windows]
    gain_usd, unmoved_share, settled_usd = found.gain_usd[held], found.unmoved_share[held], found.settled_gain_usd[held]

    balances = balances_on(scope.inputs.collateral, engine.history.members_known(scope.as_of), now.day)
    scope.reads_collateral = True
    rows["collateral_usd"] = [balance_of(balances, member)[1] for member in members]
    rows["mta_usd"] = mta_usd = whole_mta_usd(engine, scope.as_of, rows["member"], rows["mta_usd"].to_numpy())
    owed_usd = premium * np.maximum(-gain_usd, 0) - gain_usd - mta_usd[:, None]
    (worst, loss_usd), (worst_settled, settled_loss_usd) = _worst(gain_usd, windows), _worst(settled_usd, windows)
    rows["worst_window"] = [window.t0.key if window else None for window in worst]
    rows["worst_from"] = [posted_on(window.t0) if window else None for window in worst]
    rows["worst_to"] = [first_day(window.settling.stop) - timedelta(1) if window else None for window in worst]
    rows["worst_settled_window"] = [window.t0.key if window else None for window in worst_settled]
    rows = rows.assign(
        windows=(~np.isnan(gain_usd)).sum(axis=1),
        unmoved_share=[unmoved_share[at, windows.index(one)] if one else np.nan for at, one in enumerate(worst)],
        worst_loss_usd=loss_usd,
        premium=premium,
        premium_usd=premium * np.maximum(loss_usd, 0),
        owed_usd=premium * np.maximum(loss_usd, 0) + loss_usd - mta_usd,
        settled_windows=(~np.isnan(settled_usd)).sum(axis=1),
        worst_settled_loss_usd=settled_loss_usd,
    )
    market = []
    for cover in ("requirement", "collateral"):
        cover_usd = rows[f"{cover}_usd"].to_numpy(np.float64)
        rows[f"beyond_{cover}_usd"] = shortfall_usd(rows["owed_usd"].to_numpy(), cover_usd)
        if not np.isnan(cover_usd).all():
            defaults = pd.DataFrame(_defaults(members, shortfall_usd(owed_usd, cover_usd[:, None])))
            defaults = defaults.assign(cover=cover, window=keys, posted_on=[posted_on(one.t0) for one in windows])
            market.append(defaults.sort_values("two_defaults_usd", ascending=False, kind="stable"))

    scope.notes += member_warnings(rows.to_dict("records"))
    if now.book.is_option.any():
        scope.notes.append(
            "an option takes the worst that its path's move can do to it, and hourly swings are left out"
        )
    if partial := int((unmoved_share > 0).any(axis=0).sum()):
        scope.notes.append(
            f"in {partial:,} of the {counted(len(windows), 'window')}, a period that is held today had no move, "
            "and counts as no gain or loss; see unmoved_share"
        )
    if len(unknown := rows[(rows["windows"] < len(windows)) | rows["requirement_usd"].isna()]):
        scope.notes.append(
            f"left out of the market's figures where a gain or a cover is unknown: {listed(unknown['member'])}"
        )
    gains = {"gain_usd": gain_usd, "unmoved_share": unmoved_share, "settled_gain_usd": settled_usd}
    by_window = pd.DataFrame({name: cells.T.ravel() for name, cells in gains.items()})
    by_window = by_window.assign(window=np.repeat(keys, len(members)), member=members * len(windows))
    return [rows, pd.concat(market) if market else pd.DataFrame(columns=STRESS_MARKET.names), by_window]


STUDY = Study(
    "Stress test",
    "What would today's books have lost in the worst of the past, and who would be left to pay?",
    (PREMIUM, SINCE),
    calculate,
    view,
    (STRESS, STRESS_MARKET),
    (STRESS_GAINS,),
)
