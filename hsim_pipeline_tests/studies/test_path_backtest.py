"""The walk-forward test on a market whose moves are known: every price is a Gaussian random walk."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from hsim_pipeline.backtest.record import back_test
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import planning_year, single
from hsim_pipeline.market.nodes import Nodes
from hsim_pipeline.market.prices import Curve
from hsim_pipeline.market.scenarios import Scenario
from hsim_pipeline.settings import Settings
from hsim_pipeline.studies.kit.path_moves import PathMoves
from hsim_pipeline.studies.path_backtest.walk_forward import path_tests

PATH_COUNT, YEARS = 150, range(2010, 2022)
IDS = np.arange(PATH_COUNT + 1)
PATHS = pd.DataFrame(
    {"source": "0", "sink": IDS[1:].astype(str), "source_id": 0, "sink_id": IDS[1:], "class_type": "24H"}
)
LAST, TURN = Auction.monthly(planning_year(YEARS[-1])[-1]), Auction.monthly(planning_year(2020)[3])


def gaussian_history(step_usd_per_mwh=lambda prompt: 1):
    """Node 0 stays at zero, so each path to another node is independent of the rest."""
    draw, curves, settled = np.random.default_rng(7), {}, {}

    def blocks(prices):
        return np.repeat(np.insert(prices, 0, 0, axis=-1)[..., None, :], 3, axis=-2)

    for months in map(planning_year, YEARS):
        prices = np.zeros((12, PATH_COUNT))
        for at, prompt in enumerate(months):
            curves[Auction.monthly(prompt)] = Curve(tuple(map(single, months[at:])), IDS, blocks(prices[at:]))
            prices = prices + step_usd_per_mwh(prompt) * draw.normal(size=prices.shape)
            settled[prompt] = blocks(prices[at])
    nodes = Nodes(IDS, np.full(len(IDS), -1), {})
    return History(Calendar(), nodes, curves, {}, {}, {}, (), settled, None, None, {}, {}, None, {}, None)


def backtest(history, since=None, **settings):
    engine = Engine(history, Settings(**{"monthly_estimator": "quantile"} | settings), back_test)
    return path_tests(engine, PathMoves.of(engine, PATHS, LAST), [1.0], since)


def rate_and_error(tests):
    """A path's tests overlap, so the sampling error comes from the spread between the independent paths."""
    rates = (tests["shortfall_usd_per_mwh"] > 0).groupby(tests["sink_id"]).mean()
    return rates.mean(), rates.sem()


@pytest.mark.parametrize(
    ("estimator", "confidence", "mpor"),
    [("quantile", 0.95, 2), ("quantile", 0.99, 1), ("stdev", 0.99, 2), ("stdev", 0.9, 3)],
)
def test_the_failure_rate_is_within_sampling_error_of_one_minus_confidence(estimator, confidence, mpor):
    # Late enough for a quantile's own bias, which is about 1 / n, to be within that error.
    since = Auction.monthly(planning_year(2019).start)
    tests = backtest(gaussian_history(), since, monthly_estimator=estimator, confidence=confidence, mpor=mpor)
    rate, error = rate_and_error(tests)
    assert abs(rate - (1 - confidence)) < 3 * error < 0.3 * (1 - confidence)


def test_a_quantile_of_few_scenarios_fails_more_often_by_the_amount_that_theory_gives():
    tests = backtest(gaussian_history(), confidence=0.95, mpor=1).query("scenario_count < 40")
    count = tests["scenario_count"]
    rate, error = rate_and_error(tests)
    assert abs(rate - ((1 + 0.05 * (count - 1)) / (count + 1)).mean()) < 3 * error < rate - 0.05


def knows_the_future(settings):
    """Whether margins up to an auction change when only later prices do."""
    calm, stormy = gaussian_history(), gaussian_history(lambda prompt: 10 if prompt >= TURN.start else 1)
    # The month in delivery at that auction settles after it too.
    later = {TURN.start - 1: 10 * calm.settled_usd_per_mwh[TURN.start - 1]}
    stormy = replace(stormy, settled_usd_per_mwh=stormy.settled_usd_per_mwh | later)
    one, other = (backtest(history, **settings).query("auction <= @TURN.key") for history in (calm, stormy))
    assert len(one) > 10_000 and not one["loss_usd_per_mwh"].equals(other["loss_usd_per_mwh"])
    return not one["margin_usd_per_mwh"].equals(other["margin_usd_per_mwh"])


LEAKS = {
    "a move counts once it has begun": lambda scenario, calendar: calendar.moment(scenario.entered),
    "a move counts one auction early": lambda scenario, calendar: calendar.moment(
        Auction.monthly(scenario.entered.start + 1)
    ),
    "a month in delivery counts as settled": lambda scenario, calendar: calendar.moment(
        scenario.exited[0] if scenario.exited else Auction.monthly(scenario.contract.stop)
    ),
}


@pytest.mark.parametrize("settings", [{}, {"volatility_half_life_months": 6, "proxy_months": "seasonal"}])
def test_no_margin_knows_the_future(settings):
    assert not knows_the_future(settings)


@pytest.mark.parametrize("leak", LEAKS)
def test_that_check_would_catch_look_ahead(monkeypatch, leak):
    monkeypatch.setattr(Scenario, "known_at", LEAKS[leak])
    assert knows_the_future({})


def test_look_ahead_would_hide_the_failures_of_a_storm(monkeypatch):
    def rate():
        stormy = gaussian_history(lambda prompt: 10 if prompt >= TURN.start else 1)
        return rate_and_error(backtest(stormy).query("auction == @TURN.key"))[0]

    honest = rate()
    monkeypatch.setattr(Scenario, "known_at", lambda *_: Calendar().moment(Auction.monthly(planning_year(2009)[0])))
    assert honest == pytest.approx(0.408, abs=0.04)  # the chance that a normal draw is below -2.326 / 10
    assert rate() < honest / 3
