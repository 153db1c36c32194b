import math

import pandas as pd
import pytest
from pytest import approx

from hsim_pipeline.backtest.summary import summarise
from hsim_pipeline.backtest.window import Window
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.settings import Settings
from hsim_pipeline_tests.markets import BY_HAND, on, report

T0 = "monthly-2022-08"


@pytest.fixture
def market(market):
    """The one scenario at T0 is a fall of $1."""
    market.settings = BY_HAND | {"long_term_mpor": 1, "long_term_estimator": "quantile"}
    market.price("monthly-2022-06", "AUG", {1: 0, 2: 6, 3: 6})
    market.price(T0, "AUG SEP OCT", {1: 0, 2: 5, 3: 5})
    market.price("monthly-2022-10", "OCT", {1: 0, 2: 1, 3: 1})
    market.settle("2022-08", {1: 0, 2: 2, 3: 2})
    market.settle("2022-09", {1: 0, 2: 0})
    return market


def test_a_loss_beyond_margin(market, tmp_path):
    market.award("monthly-2022-06", "M", 1, 2, "AUG", 1)
    market.award(T0, "M", 1, 2, "OCT", 1)
    market.run(tmp_path)
    row, margin = report(tmp_path, "backtest", T0).loc["M"], 744 * (0.2 * 2 + 0.8 * 2**0.5)
    assert (row.status, row.sector) == ("final", "Other")
    assert (row.settled_usd, row.mta_t0_usd, row.mta_t2_usd) == approx((-4 * 744, -744, -4 * 744))
    assert (row.gain_loss_usd, row.im_shortfall_usd) == approx((-7 * 744, 7 * 744 - margin))
    assert row.requirement_shortfall_usd == approx(8 * 744 - (margin + 744))


def test_a_member_without_a_settled_price_is_counted_apart(market, tmp_path):
    market.award(T0, "GAP", 1, 3, "SEP", 1)
    market.award(T0, "WHOLE", 1, 3, "AUG", 1)
    market.run(tmp_path)
    row, summary = report(tmp_path, "backtest", T0).loc["GAP"], report(tmp_path, "backtest_summary", T0).iloc[0]
    assert row.status == "incomplete" and row.initial_margin_usd == approx(720)
    assert all(
        map(math.isnan, (row.settled_usd, row.gain_loss_usd, row.im_shortfall_usd, row.requirement_shortfall_usd))
    )
    assert (summary.members_tested, summary.members_incomplete, summary.failure_rate) == (1, 1, 1)


def test_a_closed_out_book_never_fails_by_rounding(market, tmp_path):
    for n in range(1, 30):
        for mw, key, trade in ((0.1 * n, "monthly-2022-06", "Buy"), (0.2 * n, T0, "Buy"), (0.3 * n, T0, "Sell")):
            market.award(key, f"M{n}", 1, 2, "AUG", round(mw, 1), trade=trade)
    market.run(tmp_path)
    assert report(tmp_path, "backtest", T0)["gain_loss_usd"].lt(0).any()
    assert report(tmp_path, "backtest_summary", T0)["members_short"].tolist() == [0, 0]


def test_provisional_until_the_long_term_exit_arrives(market, tmp_path):
    market.schedule = {"longterm-2023-r2": on("2022-07-20")}  # just before T0
    market.price("longterm-2023-r1", "YR1", {1: 0, 2: 3})
    market.price("longterm-2023-r2", "YR1", {1: 0, 2: 2})
    market.award("longterm-2023-r1", "LONG", 1, 2, "YR1", 1)
    market.award(T0, "SHORT", 1, 2, "OCT", 1)
    market.run(tmp_path)
    rows = report(tmp_path, "backtest", T0)
    assert rows["status"].to_dict() == {"LONG": "provisional", "SHORT": "final"}
    assert rows.loc["LONG", "mta_t2_usd"] == approx(-8784)  # PY2023 has a 29 February

    market.price("longterm-2023-r3", "YR1", {1: 0, 2: -1})
    market.price("longterm-2023-r4", "YR1", {1: 0, 2: 99})  # past the exit
    market.run(tmp_path)
    row = report(tmp_path, "backtest", T0).loc["LONG"]
    assert (row.status, row.mta_t2_usd, row.im_shortfall_usd) == ("final", approx(-4 * 8784), approx(2 * 8784))


def test_a_retired_node_settles_on_its_own_hours_then_its_successors(market, tmp_path):
    market.updates = [(on("2022-08-11"), 2, 3)]
    market.settle_hourly("2022-08", {2: lambda hour: 10 if hour < 240 else None, 3: 1})
    market.settle("2022-09", {3: 7})
    for period in ("AUG", "SEP"):
        market.award(T0, period, 1, 2, period, 1)
    market.run(tmp_path)
    settled = report(tmp_path, "backtest", T0)["settled_usd"].to_dict()
    assert settled == approx({"AUG": 240 * 10 + 504 - 5 * 744, "SEP": (7 - 5) * 720})


def test_the_summary_has_pjms_dates_sectors_and_sizes():
    sectors = [
        "Generation Owner",
        "Electric Distributor",
        "Transmission Owner",
        "Other Supplier",
        "Other",
        "Other",
        "Other",
    ]
    rows = pd.DataFrame({"sector": sectors, "im_shortfall_usd": [1, 1e6, 5e6, 19e6, 20e6, 0, math.nan]})
    rows = rows.assign(status=["final"] * 5 + ["provisional", "incomplete"], requirement_shortfall_usd=0.0)
    window = Window.of(Auction.from_key("monthly-2022-09"), Calendar(), Settings())
    rows = rows.assign(auction=window.t0.key, member=list("ABCDEFG"))
    periods = rows.assign(im_usd=1.0, gain_loss_usd=-9.0, scenarios_worse=[0, 0, 1, 2, math.nan, 0, 0])
    margin, requirement = summarise(rows, periods, window, Calendar()).to_dict("records")
    # As in PJM's September 2022 test: 25 August to 25 October, and long-term round 2 to round 4.
    expected = {
        "t0_posted_on": on("2022-08-25"),
        "t2_posted_on": on("2022-10-25"),
        "long_term_t0_auction": "longterm-2023-r2",
        "long_term_exit_auction": "longterm-2023-r4",
        "long_term_exit_posted_on": on("2022-12-12"),
        "status": "provisional",
        "total_shortfall_usd": 45_000_001,
        "generation_owner_shortfall_usd": 1,
        "electric_distributor_shortfall_usd": 1e6,
        "transmission_owner_shortfall_usd": 5e6,
        "other_shortfall_usd": 39e6,
        "members_tested": 6,
        "new_moves": 2,
        "members_incomplete": 1,
        "failure_rate": 5 / 6,
    }
    assert {name: margin[name] for name in expected} == expected
    assert [count for name, count in margin.items() if name.startswith("members_short_")] == [1, 1, 1, 1, 1]
    assert (requirement["test"], requirement["members_short"], requirement["failure_rate"]) == ("requirement", 0, 0)


def test_a_retired_nodes_own_mean_stands_against_its_successors_hours(market, tmp_path):
    market.updates = [(on("2022-08-29"), 2, 3)]
    market.settle_hourly("2022-08", {3: 50})
    market.award(T0, "M", 1, 2, "AUG", 1)
    market.run(tmp_path)
    assert report(tmp_path, "backtest", T0).loc["M", "settled_usd"] == approx((2 - 5) * 744)
