"""Why a member's back-test came out as it did."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.members import member_backtest
from hsim_pipeline.backtest.periods import backtest_periods, gains_by_path, worst_periods
from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.faults import BadInputError, Finding, listed
from hsim_pipeline.desk.account import Account
from hsim_pipeline.inputs.names import listed_names
from hsim_pipeline.market.auctions import Kind
from hsim_pipeline.market.months import first_day
from hsim_pipeline.reports.figures import amount, why_it_failed
from hsim_pipeline.reports.schemas import BACKTEST_PERIODS
from hsim_pipeline.reports.views import COUNT, Axis, Chart, Columns, View, fixed, money_axis, series, table


@dataclass(frozen=True)
class BacktestExplanation:
    test: pd.DataFrame
    periods: pd.DataFrame
    paths: pd.DataFrame
    scenarios: pd.DataFrame


def _window(account: Account) -> Window:
    inputs, t0 = account.inputs, account.as_of
    if t0.kind is not Kind.MONTHLY:
        raise BadInputError(Finding(t0.key, "starts no back-test; only a monthly auction does"))
    window = Window.of(t0, inputs.calendar, account.cleared_engine.settings)
    if any(window.is_marked_by(spoilt, inputs.calendar) for spoilt in inputs.spoilt):
        inputs.raise_faults()
    if waiting := window.waiting_for(inputs.sound, inputs.settled):
        raise BadInputError(Finding(t0.key, f"has no back-test yet; it waits for {listed(waiting)}"))
    return window


def backtest_explanation(account: Account) -> BacktestExplanation:
    """The account is as of T0."""
    window, engine, at_t0 = _window(account), account.cleared_engine, account.cleared
    account.engine, account.current = engine, at_t0
    if not len(at_t0.book):
        raise BadInputError(Finding(account.name, f"held no open position as of {account.as_of}"))
    requirements = at_t0.requirements
    paths = gains_by_path(engine, window, at_t0.book).drop(columns="member")
    for end in ("sink", "source"):
        paths.insert(1, end, listed_names(account.inputs, paths[f"{end}_id"]))
    scenarios = [
        (period.gains.period, first_day(ended_in), gain_usd)
        for period in at_t0.periods
        if period.gains.held[0]
        for ended_in, gain_usd in zip(period.gains.ended_in.tolist(), period.gains.gains_usd[0].tolist(), strict=True)
    ]
    return BacktestExplanation(
        member_backtest(engine, window, requirements).assign(t2_auction=window.t2.key),
        backtest_periods(engine, window, at_t0.period_margins, requirements)[BACKTEST_PERIODS.names],
        paths,
        pd.DataFrame(scenarios, columns=["period", "ended_in", "gain_usd"]).dropna().reset_index(drop=True),
    )


def _findings(test: "pd.Series[Any]", worst: "pd.Series[Any]") -> list[str]:
    if test["status"] == "incomplete":
        return ["The test is incomplete: a margin or a settled price is lacking. It counts as no pass and no failure."]
    gain_usd, margin = test["gain_loss_usd"], f"initial margin was ${amount(test['initial_margin_usd'])}"
    verb = "lost" if gain_usd < 0 else "gained"
    result = f"By {test['t2_auction']} the book {verb} ${amount(abs(gain_usd))}, and {margin}"
    findings = [
        f"{result}: ${amount(test['im_shortfall_usd'])} short." if test["im_shortfall_usd"] else f"{result}: enough."
    ]
    if test["requirement_shortfall_usd"]:
        findings.append(f"The whole requirement was ${amount(test['requirement_shortfall_usd'])} short.")
    if test["im_shortfall_usd"] or test["requirement_shortfall_usd"]:
        findings.append(
            f"The period that did worst against its own margin is {worst['period']}: {why_it_failed(worst)}."
        )
    if test["status"] == "provisional":
        findings.append("This is provisional: the exit of a long-term year has not arrived.")
    return findings


def _among_scenarios(period: "pd.Series[Any]", scenarios: pd.DataFrame) -> Chart:
    own = scenarios[scenarios["period"] == period["period"]]
    size, axis = money_axis(max(own["gain_usd"].abs().max(), np.nan_to_num(abs(period["gain_loss_usd"]))))
    ends = [own["ended_in"].min() - timedelta(30), own["ended_in"].max() + timedelta(30)]
    lines = [
        series("T0's scenarios", own["ended_in"], own["gain_usd"] / size, "faint dots", "navy"),
        series("Its margin", ends, [-period["im_usd"] / size] * 2, "dashed", "amber"),
        series("What came about", ends, [period["gain_loss_usd"] / size] * 2, "bold line", "red"),
    ]
    title = f"{period['period']}: its gain in each of T0's scenarios, and what came about"
    return Chart(title, Axis("When the past move ended", "date"), axis, lines)


def backtest_view(found: BacktestExplanation, paths_shown: int = 10) -> View:
    periods, worst = found.periods, worst_periods(found.periods).iloc[0]
    by_period: Columns = {
        "period": ("Period", None),
        "im_usd": ("Its margin", amount),
        "gain_loss_usd": ("Gain or loss", amount),
        "scenario_count": ("Scenarios", COUNT),
        "scenarios_worse": ("As bad or worse", fixed(",.0f", "")),
    }
    by_path: Columns = {name: (name.split("_")[0].title(), None) for name in ("period", "source", "sink", "hedge_type")}
    by_path = {**by_path, "net_mwh": ("Net MWh", COUNT), "gain_loss_usd": ("Gain or loss", amount)}
    note = "The gains add up to the test's. Initial margin blends the months' margins, so it can be below their sum."
    simulated = periods[periods["period"].isin(found.scenarios["period"])]
    charts = [_among_scenarios(row, found.scenarios) for _, row in worst_periods(simulated).iterrows()]
    return View(
        table("By period ($)", periods, by_period, note, shown=len(periods)),
        *charts,
        table("By path, the largest loss first ($)", found.paths, by_path, shown=paths_shown),
        findings=_findings(found.test.iloc[0], worst),
    )
