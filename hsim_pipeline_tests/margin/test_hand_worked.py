"""Cases small enough to work on paper. Node 1 is always priced at 0, and one scenario is enough for a margin."""

import math

import pytest
from pytest import approx

from hsim_pipeline.market.auctions import Auction
from hsim_pipeline_tests.markets import BY_HAND, Market, on, report

OCTOBER_HOURS, NOVEMBER_HOURS = 744, 721


@pytest.fixture
def market(market):
    market.settings = dict(BY_HAND)
    return market


def periods(market, root, key=None):
    rows = market.engine(root).margins(Auction.from_key(key) if key else market.auctions[-1]).period_margins
    return {(row.member, row.period): (row.scenario_count, row.im_usd) for row in rows.itertuples()}


def test_every_step_of_a_requirement(market, tmp_path):
    market.price("monthly-2022-06", "OCT NOV", {1: 0, 2: 5})
    market.price("monthly-2022-08", "OCT", {1: 0, 2: 2})
    market.price("monthly-2022-08", "NOV", {1: 0, 2: 6})
    market.award("monthly-2022-06", "M", 1, 2, "OCT", 10)
    market.award("monthly-2022-06", "M", 1, 2, "NOV", 10)
    market.credits["M", 2022] = 3650
    row = market.requirements(tmp_path).loc["M"]

    # The moves are -3 and +1, so the 1% quantile is -3 + 0.01 x 4 = -2.96.
    october, november = 2.96 * 10 * OCTOBER_HOURS, 2.96 * 10 * NOVEMBER_HOURS
    margin = 0.2 * (october + november) + 0.8 * math.hypot(october, november)
    assert row.initial_margin_usd == approx(margin)
    assert row.arr_credit_usd == approx(3040)  # August to May is 304 days
    assert row.mta_usd == approx(-3 * 7440 + 7210)
    assert row.minimum_usd == approx(1465)
    assert row.requirement_usd == approx(margin - 3040 + 15110)
    assert row.warnings == "few_scenarios"


def test_the_minimum_comes_last(market, tmp_path):
    market.price("monthly-2022-06", "OCT", {1: 0, 2: 5})
    market.price("monthly-2022-08", "OCT", {1: 0, 2: 50})
    market.award("monthly-2022-06", "M", 1, 2, "OCT", 10)
    assert market.requirements(tmp_path).loc["M", "requirement_usd"] == approx(744)


def test_steps_count_the_calendars_auctions_not_those_on_hand(market, tmp_path):
    # July and October are missing. June to August is the one pair that is two steps apart.
    for prompt, price in (("06", 9), ("08", 8), ("09", -50)):
        market.price(f"monthly-2022-{prompt}", "NOV", {1: 0, 2: price})
    market.award("monthly-2022-09", "M", 1, 2, "NOV", 1)
    assert periods(market, tmp_path) == {("M", "2022-11"): (1, approx(NOVEMBER_HOURS))}


@pytest.mark.parametrize(("settled", "count", "loss"), [({1: 0}, 1, 1), ({1: 0, 2: -20}, 2, 24.76)])
def test_one_hubs_prices_do_not_make_a_scenario(market, tmp_path, settled, count, loss):
    market.price("monthly-2022-06", "JUL OCT", {1: 0, 2: 5, 3: 5, 4: 5})
    market.price("monthly-2022-08", "OCT", {1: 0, 2: 4, 3: 5, 4: 5})
    market.price("monthly-2022-09", "OCT", {1: 0, 2: 4})
    market.award("monthly-2022-09", "M", 1, 2, "OCT", 1)
    market.settle("2022-07", settled)  # two of the four nodes are just enough; the moves are then -25 and -1
    assert periods(market, tmp_path) == {("M", "2022-10"): (count, approx(loss * OCTOBER_HOURS))}
    assert ("missing_settlements" in market.requirements(tmp_path).loc["M", "warnings"]) == (count == 1)


def test_a_month_counts_from_the_day_after_its_last(market, tmp_path):
    market.price("monthly-2022-03", "APR", {1: 0, 2: 5})
    market.settle("2022-04", {1: 0, 2: 3})
    market.price("annual-2022-r4", "All", {1: 0, 2: 1})
    market.award("annual-2022-r4", "M", 1, 2, "All", 1)
    assert periods(market, tmp_path)["M", "2022-10"] == (1, approx(2 * OCTOBER_HOURS))  # posted on 1 May
    market.schedule["annual-2022-r4"] = on("2022-04-30")
    assert periods(market, tmp_path)["M", "2022-10"][0] == 0


def test_chained_model_updates(market, tmp_path):
    market.updates = [(on("2022-08-01"), 2, 3), (on("2022-08-10"), 3, 4), (on("2022-08-10"), 5, 4)]
    market.price("monthly-2022-06", "OCT", {1: 0, 2: 5, 5: 0, 6: 0})
    market.price("monthly-2022-08", "OCT", {1: 0, 2: 3, 5: -6, 6: 0})
    market.price("monthly-2022-09", "OCT", {1: 0, 2: 100, 4: 7})  # PJM goes on pricing node 2
    market.award("monthly-2022-06", "OLD", 1, 2, "OCT", 1)
    market.award("monthly-2022-09", "LATE", 1, 2, "OCT", 1)
    rows = market.requirements(tmp_path)

    # OLD now holds node 4, which moves as the mean of nodes 2 and 5, and is marked at 7.
    assert rows.loc["OLD", ["initial_margin_usd", "mta_usd"]].tolist() == approx([4 * 744, 2 * 744])
    assert rows.loc["OLD", "proxied_share"] == 0.5 and "proxied" in rows.loc["OLD", "warnings"]
    # LATE bought node 2 after it was retired, so it stays there.
    assert rows.loc["LATE", ["initial_margin_usd", "mta_usd", "proxied_share"]].tolist() == approx([2 * 744, 0, 0])
    assert market.requirements(tmp_path, "monthly-2022-08").loc["OLD", "initial_margin_usd"] == approx(2 * 744)


def test_a_node_without_history_takes_its_zone_then_the_market(market, tmp_path):
    market.zones = {2: "A", 3: "A", 4: "A", 5: "", 7: "A", 8: "", 9: "B"}
    market.price("monthly-2022-06", "OCT", dict.fromkeys(range(1, 6), 0))
    market.price("monthly-2022-08", "OCT", {1: 0, 2: -2, 3: -3, 4: -10, 5: -1, 7: 0, 8: 0, 9: 0})
    for node in (7, 8, 9):
        market.award("monthly-2022-08", f"TO{node}", 1, node, "OCT", 1)
    market.award("monthly-2022-08", "BLIND", 8, 9, "OCT", 1)
    rows = market.requirements(tmp_path)
    assert (rows["initial_margin_usd"] / 744).to_dict() == approx({"TO7": 3, "TO8": 2, "TO9": 2, "BLIND": 0})
    assert rows.loc["BLIND", "proxied_share"] == 1


def test_a_block_that_history_lacks_gives_no_margin_rather_than_zero(market, tmp_path):
    market.price("monthly-2022-06", "OCT", {1: 0, 2: 5}, "OnPeak")
    market.price("monthly-2022-08", "OCT", {1: 0, 2: 4})
    market.award("monthly-2022-06", "PEAK", 1, 2, "OCT", 1, "OnPeak")
    market.award("monthly-2022-08", "FLAT", 1, 2, "OCT", 1)
    rows = market.requirements(tmp_path)
    assert rows.loc["PEAK", "initial_margin_usd"] == approx(336)
    assert rows.loc["FLAT", "status"] == "insufficient_history" and math.isnan(rows.loc["FLAT", "requirement_usd"])


def test_marks_come_from_the_latest_auction_that_prices_both_ends(market, tmp_path):
    market.price("monthly-2022-06", "OCT", {1: 0, 2: 5})
    market.price("monthly-2022-07", "OCT", {1: 10, 2: 16})
    market.price("monthly-2022-08", "OCT", {1: 0, 2: 99}, "OnPeak")  # not all of the position's blocks
    market.price("monthly-2022-09", "OCT", {1: 0})
    market.award("monthly-2022-06", "STALE", 1, 2, "OCT", 1)
    market.award("monthly-2022-06", "UNMARKED", 1, 9, "OCT", 2, price=1234)
    rows = market.requirements(tmp_path)
    assert rows["mta_usd"].to_dict() == approx({"STALE": 744, "UNMARKED": 0})
    assert rows["unmarked_mwh"].to_dict() == {"STALE": 0, "UNMARKED": 2 * 744}


def test_two_auctions_on_one_day(market, tmp_path):
    market.schedule = {"annual-2022-r3": on("2022-04-25")}  # with monthly-2022-05, which comes second
    market.price("annual-2022-r3", "All", {1: 0, 2: 1})
    market.price("monthly-2022-05", "MAY", {1: 0, 2: 1})
    market.price("monthly-2022-03", "MAY", {1: 0, 2: 4})
    market.award("annual-2022-r3", "ANNUAL", 1, 2, "All", 1)
    market.award("monthly-2022-05", "MONTHLY", 1, 2, "MAY", 1)
    first, second = periods(market, tmp_path, "annual-2022-r3"), periods(market, tmp_path, "monthly-2022-05")
    assert {member for member, _ in first} == {"ANNUAL"} and first["ANNUAL", "2022-10"][0] == 0
    assert second["ANNUAL", "2022-10"] == second["MONTHLY", "2022-05"] == (1, approx(3 * 744))


def test_open_mwh_cancels_a_sale_but_not_the_reverse_path(market, tmp_path):
    market.price("monthly-2022-06", "OCT", {1: 0, 2: 5, 3: 1})
    market.price("monthly-2022-07", "OCT", {1: 0, 2: 5})
    market.updates = [(on("2022-06-01"), 3, 2)]
    for member, source, sink, trade in (
        ("BOTH", 1, 2, "Buy"),
        ("BOTH", 2, 1, "Buy"),
        ("SOLD", 1, 2, "Buy"),
        ("SOLD", 1, 3, "Sell"),
    ):
        market.award("monthly-2022-06", member, source, sink, "OCT", 1, trade=trade)
    market.award("monthly-2022-06", "MERGED", 3, 2, "OCT", 1)
    assert market.requirements(tmp_path)["open_mwh"].to_dict() == {"BOTH": 2 * 744, "MERGED": 744, "SOLD": 0}


def test_an_explicit_proxy_table(market, tmp_path):
    market.price("monthly-2022-06", "SEP OCT NOV", {1: 0, 2: 0})
    for period, price in (("SEP", -1), ("OCT", -2), ("NOV", -3)):
        market.price("monthly-2022-08", period, {1: 0, 2: price})
    market.award("monthly-2022-08", "M", 1, 2, "OCT", 1)
    market.write(tmp_path)
    table = "".join(f'{number} = ["{"Sep" if number == 10 else "NOV"}"]\n' for number in range(1, 13))
    market.write = lambda root: (
        (root / "hsim.toml").write_text(f"min_scenarios = 1\nmonthly_estimator = 'quantile'\n[proxy_months]\n{table}")
        and root
    )
    assert periods(market, tmp_path) == {("M", "2022-10"): (1, approx(744))}


def test_an_arr_credit_finds_its_member_whatever_the_case(market, tmp_path):
    market.price("monthly-2022-06", "OCT", {1: 0, 2: 5})
    for member in ("Acme Power", "twin", "TWIN"):
        market.award("monthly-2022-06", member, 1, 2, "OCT", 1)
    market.credits = {("ACME  POWER", 2022): 100, ("twin", 2022): 7, ("Acme Power", 2023): 1}
    assert market.requirements(tmp_path)["arr_credit_usd"].to_dict() == approx(
        {"Acme Power": 100, "twin": 7, "TWIN": 0}
    )


def test_a_block_that_nets_to_nothing_across_two_terms_needs_no_scenario(tmp_path):
    """The one scenario has no off-peak move. In October only on-peak is left, for 336 hours."""
    market = Market(settings=BY_HAND)
    market.price("monthly-2022-06", "OCT", {1: 0, 2: 6}, "OnPeak")
    market.price("monthly-2022-08", "OCT Q2", {1: 0, 2: 5})
    market.award("monthly-2022-08", "M", 1, 2, "Q2", 1)
    market.award("monthly-2022-08", "M", 1, 2, "OCT", 1, "OffPeak", price=5 * 408, trade="Sell")
    market.publish(tmp_path, market.auctions)
    margins_usd = report(tmp_path, "period_margins", "monthly-2022-08").set_index("period")["im_usd"]
    assert margins_usd["2022-10"] == approx(336) and margins_usd.drop("2022-10").isna().all()
