"""Why a test failed, and who is to be watched."""

from collections import Counter

import pytest
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline.market.auctions import Kind
from hsim_pipeline.market.months import label, planning_year_of
from hsim_pipeline_tests.markets import BY_HAND, close, long, random_market, report
from hsim_pipeline_tests.twin import Twin

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
T0 = "monthly-2022-08"


def gains_of_the_twin(twin, t0, member):
    """{(period, source, sink): $}, each position by itself."""
    gains, day = Counter(), twin.calendar.posted_on(t0)
    for position in twin.book(t0)[member]:
        auction, award, month, _, cost = position
        year, is_joint = planning_year_of(month), twin.settings.long_term_aggregation == "joint"
        period = label(month) if year <= twin.calendar.front_year(t0) else "LT" if is_joint else f"PY{year}"
        settled, mta, _ = twin.backtest(t0, {member: [position]})[member]
        key = ("options" if award.hedge == "Option" else period, *twin.ends(auction, award, day))
        gains[key] += settled + mta - (twin.mark(position, t0) - cost)
    return gains


@pytest.mark.parametrize("aggregation", ["sum", pytest.param("joint", marks=long)])
def test_periods_and_paths_add_up_to_the_test_as_the_twin_has_them(tmp_path, aggregation):
    market = random_market(3, "2020-09", 16)
    market.settings["long_term_aggregation"] = aggregation
    market.publish(tmp_path, market.auctions)
    twin, calculator, kinds = Twin(market), hsim.Calculator(tmp_path), set()
    for t0 in (one for one in market.auctions if one.kind is Kind.MONTHLY and twin.backtest(one)):
        tests, periods = (report(tmp_path, name, t0.key) for name in ("backtest", "backtest_periods"))
        for member in tests.dropna(subset="gain_loss_usd").index:
            expected, found = gains_of_the_twin(twin, t0, member), calculator.explain_backtest(member, t0.key)
            by_period = Counter()
            for (period, _, _), usd in expected.items():
                by_period[period] += usd
            own = periods[periods["member"] == member].reset_index(drop=True)
            assert own.set_index("period")["gain_loss_usd"].to_dict() == close(dict(by_period))
            assert found.paths.set_index(["period", "source_id", "sink_id"])["gain_loss_usd"].to_dict() == close(
                dict(expected)
            )
            assert own["gain_loss_usd"].sum() == close(tests.loc[member, "gain_loss_usd"])
            assert found.periods["scenarios_worse"].tolist() == close(own["scenarios_worse"].tolist())
            kinds |= {period[0] for period in own["period"]}
    assert len(kinds) == 3  # months, long-term years and options


@pytest.fixture
def market(market):
    """At T0, node 2 has moved by -4, -1 and +2, and node 3 never. Then 2 falls by $4 again, and 3 by $1."""
    market.settings = BY_HAND | {"confidence": 0.75}
    for period, price in (("AUG", 9), ("SEP", 6), ("OCT", 3)):
        market.price("monthly-2022-06", period, {1: 0, 2: price, 3: 5})
    market.price(T0, "AUG SEP OCT", {1: 0, 2: 5, 3: 5})
    market.price("monthly-2022-10", "OCT", {1: 0, 2: 1, 3: 4})
    for month in ("2022-08", "2022-09"):
        market.settle(month, {1: 0, 2: 5, 3: 5})
    market.award(T0, "SEEN", 1, 2, "OCT", 1)
    market.award(T0, "NEW", 1, 3, "OCT", 1)
    market.award(T0, "PASS", 2, 1, "OCT", 1)
    return market


def test_a_failure_is_a_new_move_only_if_no_scenario_was_as_bad(market, tmp_path):
    market.run(tmp_path)
    rows = report(tmp_path, "backtest_periods", T0).set_index("member")
    assert rows["scenarios_worse"].to_dict() == {"NEW": 0, "PASS": 3, "SEEN": 1}
    assert rows.loc["SEEN", ["im_usd", "gain_loss_usd", "scenario_count"]].tolist() == approx([2.5 * 744, -4 * 744, 3])
    summary = report(tmp_path, "backtest_summary", T0).set_index("test").loc["initial_margin"]
    assert (summary["members_short"], summary["new_moves"]) == (2, 1)
    assert sorted(hsim.explain_backtest("SEEN", T0, tmp_path).scenarios["gain_usd"] / 744) == approx([-4, -1, 2])


def test_a_test_that_is_not_due_is_refused_with_what_it_waits_for(market, tmp_path):
    with pytest.raises(hsim.BadInputError, match="waits for monthly-2022-12"):
        hsim.explain_backtest("SEEN", "monthly-2022-10", market.write(tmp_path))


def test_the_watch_list_by_hand_and_without_hindsight(market, tmp_path):
    market.price("monthly-2021-10", "OCT", {1: 0, 2: 0})
    market.award("monthly-2021-10", "SEEN", 1, 2, "OCT", 1)
    market.award("monthly-2021-10", "PASS", 1, 2, "OCT", 99)
    market.award("monthly-2022-10", "SEEN", 1, 2, "OCT", 7)
    market.run(tmp_path)
    rows = report(tmp_path, "concentration", "monthly-2022-10").set_index("member")
    expected = {"open_mwh_share": 0.8, "share_a_year_ago": 0.01, "mwh_growth": 7, "long_term_share": 0}
    expected |= {"node_share": 16 / 19, "recent_tests": 0, "recent_failures": 0}  # September has yet to settle
    assert rows.loc["SEEN", list(expected)].to_dict() == approx(expected)
    assert rows.loc["SEEN", "flags"].startswith("large,growing") and not rows.loc["PASS", "flags"]
    market.price("monthly-2022-11", "NOV", {1: 0, 2: 0})
    market.award("monthly-2022-11", "SEEN", 1, 2, "NOV", 1)
    market.run(tmp_path)
    assert report(tmp_path, "concentration", "monthly-2022-10").set_index("member").equals(rows)
    assert report(tmp_path, "concentration", "monthly-2022-11")["recent_failures"].tolist() == [1]


def test_a_loss_that_is_locked_in_is_flagged_though_it_needs_no_margin(market, tmp_path):
    market.award("monthly-2022-10", "SEEN", 1, 2, "OCT", 1, trade="Sell")
    market.run(tmp_path)
    assert report(tmp_path, "concentration", "monthly-2022-10").set_index("member").loc["SEEN", "flags"] == "losing"
