"""Suffolk's minimums and gradual marks, the liquidity add-on, and the filter, on whole markets."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline.margin.changes import requirement_steps
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.rules.liquidity import Liquidity
from hsim_pipeline.margin.rules.minimum_by_months import USD_PER_MWH
from hsim_pipeline.margin.rules.minimum_by_volatility import volatility_rate
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import Tiers, label, month_of
from hsim_pipeline.market.scenarios import MONTHLY
from hsim_pipeline.settings import NOT_OF_FIGURES, OPTIONAL_RULES, Settings
from hsim_pipeline_tests.markets import close, month, random_market, report, small_market
from hsim_pipeline_tests.rule_twin import RuleTwin, filtered

pytestmark = pytest.mark.filterwarnings("ignore:incomplete")


@pytest.fixture(scope="module")
def ragged(tmp_path_factory):
    market = random_market(3, "2021-03", 16)
    market.settings |= {
        "liquidity_share": 1,
        "long_term_mpor": 1,
        "monthly_estimator": "quantile",
        "use_like_paths": False,
    }
    return RuleTwin(market), market.engine(tmp_path_factory.mktemp("rules"))


def under(engine, as_of, **changes):
    return engine.under(engine.settings.but(**changes)).margins(as_of)


@pytest.mark.parametrize(
    ("rule", "rates"),
    [
        ("months_list", [0.25, 0.15, 0.15, *[0.05] * 8, 0.01, 0.01]),
        ("months_grid", [0.50, 0.25, 0.25, *[0.05] * 7, 0.01, 0.01, 0.01]),
    ],
)
def test_suffolks_tiers_by_months_to_delivery(rule, rates):
    tiers = Tiers(USD_PER_MWH[rule], month("2018-03"))
    assert [tiers.at(month("2018-03") + ahead) for ahead in range(13)] == rates


def test_suffolks_tiers_by_volatility():
    assert volatility_rate(np.array([0.49, 0.5, 5, 5.01, np.nan])).tolist() == [0.01, 0.10, 0.10, 0.25, 0.10]


def test_a_spike_is_the_downside_of_the_seller_only(market, tmp_path):
    # Fifteen months at 0 and one at 24: the mean is 1.5, the deviation 6, and its parts 1.5 below and 5.81 above.
    for back in range(1, 17):
        market.settle(label(month("2022-06") - back), {1: 0, 2: 24 * (back == 5)})
    market.settle("2022-06", {1: 0, 2: 900})  # still in delivery
    market.price("monthly-2022-07", "JUL", {1: 0, 2: 1, 3: 1})
    for member, sink, trade in (("BUYER", 2, "Buy"), ("SELLER", 2, "Sell"), ("NEW", 3, "Buy")):
        market.award("monthly-2022-07", member, 1, sink, "JUL", 1, trade=trade)
    for rule, buyer in (("volatility", 0.25), ("downside_volatility", 0.10)):
        market.settings["minimum_rule"] = rule
        rows = market.requirements(tmp_path)
        assert (rows["minimum_usd"] / 744).to_dict() == approx({"BUYER": buyer, "SELLER": 0.25, "NEW": 0.10})
        assert rows["warnings"].to_dict() == {"BUYER": "", "SELLER": "", "NEW": "no_volatility"}


def test_minimums_and_weighted_marks_agree_with_the_twin(ragged):
    (twin, engine), tiers, rates = ragged, {1: 1.0, 3: 0.6, 8: 0.3, 17: 0.1}, set()
    for as_of in twin.auctions[5::6]:
        by_months = under(engine, as_of, minimum_rule=tiers, mta_weights=tiers).requirements.set_index("member")
        whole, downside = (
            under(engine, as_of, minimum_rule=rule).requirements.set_index("member")
            for rule in ("volatility", "downside_volatility")
        )
        for member, positions in twin.book(as_of).items():
            assert by_months.loc[member, "mta_usd"] == close(twin.weighted_mta(positions, as_of, tiers))
            assert by_months.loc[member, "minimum_usd"] == close(twin.minimum_by_months(positions, as_of, tiers))
            assert whole.loc[member, "minimum_usd"] == close(
                twin.minimum_by_volatility(positions, as_of, downside=False)
            )
            assert downside.loc[member, "minimum_usd"] == close(
                twin.minimum_by_volatility(positions, as_of, downside=True)
            )
        rates.update((downside["minimum_usd"] / downside["open_mwh"]).round(6))
    assert len(rates) > 5


def test_gradual_marks_lower_the_requirement_but_not_the_loss_in_the_backtest(tmp_path):
    market = small_market()
    market.settings["mpor"] = 1
    market.run(tmp_path / "full")
    market.settings["mta_weights"] = "gradual"
    market.run(tmp_path / "gradual")
    full, gradual = (report(tmp_path / name, "requirements", "monthly-2022-08") for name in ("full", "gradual"))
    # As of August, BOB's September is 2 months to delivery and ANN's November 4.
    assert (gradual["mta_usd"] / full["mta_usd"]).to_dict() == approx({"ANN": 0.5, "BOB": 0.75})
    net_usd = gradual["initial_margin_usd"] - gradual["mta_usd"]
    assert gradual["requirement_usd"].tolist() == approx(np.maximum(net_usd, gradual["minimum_usd"]).tolist())
    columns = ["mta_t0_usd", "gain_loss_usd", "im_shortfall_usd"]
    assert_frame_equal(*(report(tmp_path / name, "backtest")[columns] for name in ("full", "gradual")))


def thin_market(mw):
    """As of September, BIG holds November, which settles in three steps. Others clear 1 MW an auction at its nodes."""
    market = small_market()
    market.awards, market.settings = {}, {"min_scenarios": 2, "mpor": 1, "liquidity_share": 0.5, "confidence": 0.9}
    on_sale_hours = 6552  # September to May
    market.award("monthly-2022-09", "OTHER", 1, 2, "OCT", on_sale_hours / 744)
    market.award("monthly-2022-09", "BIG", 1, 2, "NOV", mw)
    return market


@pytest.mark.parametrize(("mw", "auctions"), [(0.4, 1), (1, 2), (1.25, 2.5), (500, 3)])
def test_margin_grows_with_the_root_of_the_auctions_needed_until_the_month_settles(tmp_path, mw, auctions):
    market = thin_market(mw)
    stretched = market.requirements(tmp_path).loc["BIG", "initial_margin_usd"]
    del market.settings["liquidity_share"]
    plain = market.requirements(tmp_path).loc["BIG", "initial_margin_usd"]
    assert plain > 0 and stretched / plain == approx(math.sqrt(auctions))


def test_stretching_one_leg_costs_no_more_than_holding_the_whole_book_for_as_long(tmp_path):
    market, key = thin_market(0), "monthly-2022-09"
    for prices in market.quotes.values():  # node 3 is thin, and close to node 1; node 2 is liquid, and far from both
        prices.update({(3, *terms): price / 100 for (node, *terms), price in prices.items() if node == 2})
    market.awards[key] = []
    market.award(key, "OTHER", 1, 2, "OCT", 9000)
    for member, source, sink in (("DIRECT", 3, 1), ("LEGS", 3, 2), ("LEGS", 2, 1)):
        market.award(key, member, source, sink, "NOV", 10)
    stretched = market.requirements(tmp_path)["initial_margin_usd"]
    assert hsim.explain("LEGS", tmp_path).paths["contribution_usd"].sum() == approx(stretched["LEGS"])
    del market.settings["liquidity_share"]
    ratios = stretched / market.requirements(tmp_path)["initial_margin_usd"]
    assert ratios[["DIRECT", "LEGS"]].tolist() == approx([math.sqrt(3)] * 2)


def test_a_long_term_round_takes_no_step_towards_a_months_settlement(tmp_path):
    market = thin_market(500)
    market.price("longterm-2023-r3", "YR1", {1: 0, 2: 1})  # on 12 October, with November two steps away
    market.price("monthly-2022-10", "NOV", {1: 0, 2: 1})
    engine = market.engine(tmp_path)
    for auction in market.auctions[-2:]:
        november = next(period.gains for period in engine.margins(auction).periods if period.gains.period == "2022-11")
        part = november.parts[0]
        stretch = Liquidity(engine).stretch(november.book.during(part.months), auction, part.tenor, part.months)
        assert stretch.max() == approx(math.sqrt(2)), auction


def test_an_expected_shortfall_is_explained_by_its_worst_moves(tmp_path):
    market = small_market()
    market.settings |= {"monthly_estimator": "expected_shortfall", "confidence": 0.6, "mpor": 1}
    gains_usd = market.engine(tmp_path).margins(market.auctions[-1]).periods[0].gains.gains_usd[1]
    assert hsim.explain("BOB", tmp_path).moves["gain_usd"].tolist() == approx(sorted(gains_usd)[:2])


def test_a_what_if_and_bids_see_the_others_volume(tmp_path):
    market = thin_market(0.75)
    trade = {"source": 1, "sink": 2, "class_type": "24H", "period": "NOV", "hedge_type": "Obligation"}
    trade = pd.DataFrame(
        [
            trade
            | {"trade_type": "Buy", "mw": 0.5, "price_usd_per_mw": market.quotes["monthly-2022-09"][2, "NOV", "24H"]}
        ]
    )
    asked = hsim.margin_positions(trade, market.write(tmp_path), member="BIG").iloc[-1]
    bid = hsim.margin_bids(trade, tmp_path, member="BIG").requirements.iloc[-1]
    market.award("monthly-2022-09", "BIG", 1, 2, "NOV", 0.5)
    real = market.requirements(tmp_path).loc["BIG"]
    assert_series_equal(asked[real.index], real, check_names=False, rtol=1e-12)
    assert bid["initial_margin_usd"] == approx(real["initial_margin_usd"])


def test_stretches_agree_with_the_twin(ragged):
    (twin, engine), seen = ragged, set()
    for as_of in twin.auctions[3::4]:
        now, ids = engine.margins(as_of), engine.history.nodes.ids
        book = now.book.where(~now.book.is_option).on(now.day, engine.history.nodes)
        found = {}
        for gains in (period.gains for period in now.periods):
            part, held = gains.parts[0], book.during(gains.parts[0].months)
            stretch = Liquidity(engine).stretch(held, as_of, part.tenor, part.months)
            for member, source, sink, one in zip(held.member, held.source, held.sink, stretch, strict=True):
                found[book.members[member], gains.period, ids[source], ids[sink]] = one
        expected = {
            (member, *key): one
            for member, positions in twin.book(as_of).items()
            for key, one in twin.stretches(member, positions, as_of).items()
        }
        assert found == close(expected)
        seen.update(found.values())
    assert len(seen) > 30


@pytest.mark.parametrize("aggregation", ["sum", "joint"])
def test_neither_the_add_on_nor_the_filter_ever_lowers_a_margin(ragged, aggregation):
    twin, engine = ragged
    plain, *others = (
        under(
            engine,
            twin.auctions[-1],
            long_term_aggregation=aggregation,
            liquidity_share=share,
            volatility_half_life_months=months,
        ).period_margins["im_usd"]
        for share, months in ((None, None), (1, None), (None, 2), (1, 2))
    )
    assert all((other >= plain).all() and (other > plain).any() for other in others)
    assert (others[2] >= others[1]).all()


def test_the_filter_dates_a_move_by_the_month_in_which_it_ended(ragged):
    twin, engine = ragged
    now = under(engine, twin.auctions[-1], liquidity_share=None, volatility_half_life_months=2)
    for period in now.periods:
        part = period.gains.parts[0]
        scenarios = [engine.simulation.moves(part.tenor).scenarios[at] for at in part.chosen]
        ended_in = [month_of(twin.calendar.posted_on(s.exited[-1])) if s.exited else s.contract[-1] for s in scenarios]
        gains = period.gains.gains_usd[period.gains.held][0].tolist()
        estimator = "quantile" if part.tenor == MONTHLY else "stdev"
        expected = max(twin.estimate(some, estimator) for some in (gains, filtered(gains, ended_in, 2)))
        assert period.im_usd[period.gains.held][0] == close(expected)


VARIATIONS = {
    "confidence": 0.9,
    "straight_sum_weight": 0.7,
    "scale": 1.5,
    "mpor": 1,
    "long_term_mpor": 2,
    "monthly_estimator": "expected_shortfall",
    "long_term_estimator": "quantile",
    "proxy_months": "seasonal",
    "long_term_aggregation": "joint",
    "min_scenarios": 12,
    "min_node_coverage": 0.9,
    "minimum_usd_per_mwh": 0.3,
    "settled_classes": "ratio",
    "minimum_rule": "volatility",
    "mta_weights": "gradual",
    "volatility_half_life_months": 2,
    "liquidity_share": None,
    "factors": ((2, 3.0),),
    "use_like_paths": True,
    "known_gaps": ["*"],
}


def test_a_variation_equals_a_fresh_engine_for_every_setting(ragged):
    twin, engine = ragged
    # A rule's own setting needs no care in `varied`, which applies every rule afresh.
    assert set(Settings.model_fields) - {*VARIATIONS, *OPTIONAL_RULES, *NOT_OF_FIGURES} == {
        "preset",
        "factor_table",
        "weekend_ratio",
        "node_types",
    }
    base = engine.margins(twin.auctions[-1])
    for key, value in (VARIATIONS | {"backtested_scale": True, "margin_delivery_month": True}).items():
        settings = engine.settings.but(**{key: value})
        varied = engine.under(settings).varied(base).requirements
        assert_frame_equal(
            varied,
            Engine(engine.history, settings, engine.back_test).margins(base.as_of).requirements,
            check_exact=True,
        )
        assert not varied.equals(base.requirements), key


def test_with_the_add_on_the_old_book_is_stretched_by_its_own_size(tmp_path):
    market, as_of = thin_market(0.25), Auction.from_key("monthly-2022-09")
    market.award("monthly-2022-08", "BIG", 1, 2, "NOV", 0.25)  # which also halves the others' mean volume
    market.settings["minimum_usd_per_mwh"] = 0
    margins_usd = []
    for settings in (market.settings, market.settings | {"liquidity_share": None}):
        engine = market.engine(tmp_path).under(Settings(**settings))
        steps = requirement_steps(engine, engine.margins(as_of), market.auctions[-2]).loc["BIG"]
        margins_usd.append(steps[["rolled_off_usd", "new_trades_usd"]])
    assert (margins_usd[0] / margins_usd[1]).tolist() == approx([1, math.sqrt(2)])


def test_stretching_only_the_exceptions_gives_what_stretching_every_position_does(ragged):
    twin, engine = ragged
    added_usd = 0
    for as_of in twin.auctions[-6:]:
        for period in engine.margins(as_of).periods:
            [direct] = engine.period_margins([replace(period.gains, book=replace(period.gains.book))])
            assert period.im_usd == close(direct.im_usd)
            added_usd += np.nansum(period.im_usd - period.steps_usd["plain_margin_usd"])
    assert added_usd > 0
