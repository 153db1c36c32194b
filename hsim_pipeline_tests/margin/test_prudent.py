"""Books that a bare simulation leaves uncovered, under the default and under `prudent`."""

import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline.margin.rules.simulated_options import SimulatedOptions
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import MONTH_NAMES, label
from hsim_pipeline.settings import PRUDENT_RULES, Settings
from hsim_pipeline_tests.markets import Market, close, long, month, random_market, report

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEY, HOURS, MINIMUM_USD = "monthly-2023-03", 720, 7_200  # of 100 MW in April
FIRST_FACTOR = 1.8
COLUMNS = ["source", "sink", "class_type", "period", "hedge_type", "trade_type", "mw", "price_usd_per_mw"]


def holed_market():
    """Nodes 1 to 6 walk at random in one zone. 7 and 8 appear there at the last auction."""
    draw, market = random.Random(13), Market(zones=dict.fromkeys(range(1, 9), "A"))
    levels = {at: dict.fromkeys(range(1, 7), 0.0) for at in range(month("2021-06"), month("2023-06"))}
    for prompt in range(month("2021-06"), month("2023-04")):
        auction = Auction.monthly(prompt)
        for at in auction.months:
            levels[at] = {node: round(price + draw.gauss(0, 1), 2) for node, price in levels[at].items()}
            market.price(auction.key, MONTH_NAMES[at % 12], levels[at] | ({7: 0, 8: 0} if auction.key == KEY else {}))
        if prompt < month("2023-02"):
            market.settle(label(prompt), {node: price + draw.gauss(0, 3) for node, price in levels[prompt].items()})
    market.price(KEY, "APR", {1: 0, 2: 0.25})
    market.option_quotes[KEY] = {(path, "APR", "24H"): usd for path, usd in (((1, 2), 200.0), ((2, 1), 20.0))}
    return market


@pytest.fixture(scope="module")
def roots(tmp_path_factory):
    found = {}
    for preset in ("pjm-2023", "prudent"):
        market = holed_market()
        market.settings["preset"] = preset
        found[preset] = market.write(tmp_path_factory.mktemp(preset))
    return found


def trades(*rows):
    """Each is (source, sink, hedge type, signed MW, $/MW), for April."""
    table = [(a, b, "24H", "APR", hedge, "Buy" if mw > 0 else "Sell", abs(mw), usd) for a, b, hedge, mw, usd in rows]
    return pd.DataFrame(table, columns=COLUMNS)


def both(roots, *rows):
    return [hsim.margin_positions(trades(*rows), root).iloc[-1] for root in roots.values()]


def test_two_options_that_pay_what_an_obligation_pays(roots):
    obligation = both(roots, (1, 2, "Obligation", 100, 180))
    default, prudent = both(roots, (1, 2, "Option", 100, 200), (2, 1, "Option", -100, 20))
    assert default["requirement_usd"] == approx(obligation[0]["requirement_usd"])
    assert default["plain_margin_usd"] == approx(18_000) and default["requirement_usd"] > 300_000
    assert prudent["requirement_usd"] == approx(obligation[1]["requirement_usd"])
    assert default["warnings"] == "option_no_history"


def test_a_sold_option_needs_what_the_sold_obligation_needs(roots):
    obligation = both(roots, (1, 2, "Obligation", -100, 180))
    default, prudent = both(roots, (1, 2, "Option", -100, 200))
    assert default["requirement_usd"] == approx(obligation[0]["requirement_usd"]) and default["plain_margin_usd"] == 0
    assert (
        prudent["requirement_usd"] == approx(obligation[1]["requirement_usd"]) and prudent["requirement_usd"] > 500_000
    )


def test_a_sold_option_also_covers_the_worst_swing_of_the_hours(tmp_path):
    margins_usd = []
    for swing in (0, 40):  # around a mean of zero, so that no monthly move shows it
        market = holed_market()
        market.settings["simulate_options"] = True
        market.settle_hourly("2022-09", {1: 0, 2: lambda hour, swing=swing: swing * (-1) ** hour})
        market.settle_hourly("2022-11", {1: 0, 2: 0})
        sold = hsim.margin_positions(trades((1, 2, "Option", -100, 200)), market.write(tmp_path))
        margins_usd.append(sold["initial_margin_usd"][0])
    # September paid $20/MWh, and the mean month $10.
    assert margins_usd[1] - margins_usd[0] == approx(100 * HOURS * 10)


def test_a_bought_option_is_simulated_up_to_its_mark(tmp_path):
    market = holed_market()
    market.settings["simulate_options"] = True
    market.settle_hourly("2022-04", {1: 0, 2: 100})  # so PJM's margin is zero
    market.option_quotes[KEY][(1, 2), "APR", "24H"] = 50.0
    cheap = hsim.margin_positions(trades((1, 2, "Option", 100, 50)), market.write(tmp_path)).iloc[0]
    assert (cheap["plain_margin_usd"], cheap["option_margin_usd"], cheap["warnings"]) == (0, approx(5_000), "")
    market.option_quotes[KEY][(1, 2), "APR", "24H"] = 50_000.0
    dear, obligation = (
        hsim.margin_positions(trades((1, 2, hedge, 100, usd)), market.write(tmp_path))["initial_margin_usd"][0]
        for hedge, usd in (("Option", 50_000), ("Obligation", 180))
    )
    assert dear == approx(obligation)


@pytest.mark.parametrize("preset", ["pjm-2023", "prudent"])
def test_a_bid_far_above_the_mark(tmp_path, preset):
    market = holed_market()
    market.settings["preset"] = preset
    market.award(KEY, "M", 3, 4, "MAY", 1)
    fair, wild, offer = (
        hsim.margin_bids(trades(*rows), market.write(tmp_path), member="M").requirements.iloc[-1]
        for rows in (
            [(1, 2, "Obligation", 100, 180)],
            [(1, 2, "Obligation", 100, 1_000_000), (1, 2, "Obligation", 1e-6, -1e9)],
            [(1, 2, "Obligation", 100, 180), (1, 2, "Obligation", -1, -99_820)],
        )
    )
    is_prudent = preset == "prudent"
    assert wild["requirement_usd"] - fair["requirement_usd"] == approx(is_prudent * 100 * (1_000_000 - 180), abs=0.01)
    assert offer["requirement_usd"] - fair["requirement_usd"] == approx(is_prudent * 100_000, abs=0.01)
    assert ["off_market" in row["warnings"] for row in (fair, wild, offer)] == [False, True, True]


def test_a_file_that_is_margined_alone_is_a_book_and_keeps_its_gain(roots):
    for row in both(roots, (1, 2, "Obligation", 100, -99_820)):
        assert (row["requirement_usd"], row["mta_usd"]) == approx((MINIMUM_USD, 1e7))
        assert "off_market" in row["warnings"]


def test_off_market_starts_at_the_trades_own_margin(roots):
    margin_usd_per_mw = both(roots, (1, 2, "Obligation", 1, 180))[0]["initial_margin_usd"]
    large = (
        3,
        4,
        "Obligation",
        5000,
        hsim.margin_positions(trades((3, 4, "Obligation", 1, 0)), roots["pjm-2023"])["mta_usd"][0],
    )
    for gap, warns in ((0.99, False), (-0.99, False), (1.01, True), (-1.01, True)):
        row = hsim.margin_positions(
            trades(large, (1, 2, "Obligation", 1, 180 + gap * margin_usd_per_mw)), roots["pjm-2023"]
        )
        assert (row["warnings"][0] == "off_market") == warns


def test_an_options_proposed_price_marks_nothing_else(tmp_path):
    market = holed_market()
    market.settings["charge_off_market"] = True
    market.price("monthly-2023-02", "APR", {3: 0, 4: 0})
    market.award("monthly-2023-02", "M", 3, 4, "APR", 100, price=500, hedge="Option")
    before, after = hsim.margin_positions(trades((3, 4, "Option", 0.1, 1)), market.write(tmp_path), member="M").to_dict(
        "records"
    )
    assert after["requirement_usd"] >= before["requirement_usd"] == approx(50_000)


def test_the_month_in_delivery(tmp_path):
    market = holed_market()
    for member, period in (("NOW", "FEB"), ("BOTH", "FEB"), ("BOTH", "APR")):
        market.award("monthly-2023-02", member, 1, 2, period, 100)
    assert market.requirements(tmp_path).index.tolist() == ["BOTH"]
    with pytest.warns(UserWarning, match="67,200 MWh in 2023-02, the month in delivery"):
        hsim.explain("BOTH", tmp_path)
    with pytest.raises(hsim.BadInputError, match=r"holds no open position.*67,200 MWh in 2023-02"):
        hsim.explain("NOW", tmp_path)

    market.settings |= {"margin_delivery_month": True, "preset": "pjm-2023", "monthly_estimator": "quantile"}
    row, engine = market.requirements(tmp_path).loc["NOW"], market.engine(tmp_path)
    [gains] = [p.gains for p in engine.margins(market.auctions[-1]).periods if p.gains.period == "2023-02"]
    to_settlement = [not scenario.exited for scenario in engine.simulation.moves(0).scenarios]
    expected = max(-np.quantile(usd, 0.01) for usd in (gains.gains_usd[1], gains.gains_usd[1][to_settlement]))
    assert row[["plain_margin_usd", "delivery_month_usd", "requirement_usd"]].tolist() == approx(
        [0, expected, expected]
    )
    market.price("monthly-2023-04", "APR", {1: 0, 2: 0})
    assert "NOW" not in market.requirements(tmp_path).index


@pytest.mark.parametrize(("cost_usd", "mta_usd"), [(-500, 0), (500, -500)])
def test_in_delivery_a_loss_counts_a_gain_does_not_and_the_back_test_has_the_month(tmp_path, cost_usd, mta_usd):
    market = holed_market()
    market.settings["margin_delivery_month"] = True
    market.price("monthly-2022-10", "OCT", {1: 0, 2: 0})
    market.price("monthly-2022-09", "OCT", {1: 0, 2: cost_usd / 744})
    market.award("monthly-2022-09", "M", 1, 2, "OCT", 1)
    market.settle("2022-10", {1: 0, 2: -3})
    market.credits["M", 2022] = 365
    market.publish(tmp_path, [Auction.from_key("monthly-2022-11")])
    row, test = (report(tmp_path, name, "monthly-2022-11").loc["M"] for name in ("requirements", "backtest"))
    assert (row["mta_usd"], row["arr_credit_usd"]) == approx((mta_usd, 212))  # November to May
    assert (test["mta_t0_usd"], test["gain_loss_usd"]) == approx((-cost_usd, -3 * 744))


def test_two_new_nodes_in_one_zone(roots, engine):
    default, prudent = both(roots, (7, 8, "Obligation", 100, 0))
    assert default["plain_margin_usd"] == 0 and "proxied" in default["warnings"]
    like = np.mean([margin_usd(engine, [(a, b, False, 100)]) for a in range(1, 7) for b in range(1, 7) if a != b])
    assert (prudent["like_paths_usd"], prudent["requirement_usd"]) == approx((like, FIRST_FACTOR * like))
    assert default["requirement_usd"] == approx(like)


def test_a_successor_has_its_predecessors_history(tmp_path):
    market = holed_market()
    market.settings["use_like_paths"] = True
    market.updates = [(market.calendar.posted_on(market.auctions[-1]), old, new) for old, new in ((5, 7), (6, 8))]
    row = hsim.margin_positions(trades((7, 8, "Obligation", 100, 0)), market.write(tmp_path)).iloc[0]
    assert row["like_paths_usd"] == 0 and row["plain_margin_usd"] > 100_000


def test_a_tiny_bid_says_what_the_split_by_direction_costs(tmp_path):
    market = holed_market()
    market.price(KEY, "APR", {1: 0, 2: 2, 3: 1})
    for source, sink in ((1, 2), (2, 3), (3, 1)):  # a loop has no risk, until it is split
        market.award(KEY, "M", source, sink, "APR", 100)
    found = hsim.margin_bids(trades((4, 5, "Obligation", 1e-6, 0)), market.write(tmp_path), member="M")
    before, after = found.requirements.to_dict("records")
    assert after["split_by_direction_usd"] == approx(after["requirement_usd"] - before["requirement_usd"], rel=1e-6)
    assert after["split_by_direction_usd"] > 100_000 and before["split_by_direction_usd"] == 0


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    return holed_market().engine(tmp_path_factory.mktemp("engine"))


def margin_usd(engine, legs, **settings):
    """Of (source, sink, is an option, signed MW, and maybe a class) in April, each at no cost."""
    as_of = Auction.from_key(KEY)
    rows = [
        ("M", a, b, (*more, "24H")[0], "APR", "Option" if option else "Obligation", mw, 0.0)
        for a, b, option, mw, *more in legs
    ]
    day = engine.history.calendar.posted_on(as_of)
    book = Book.of(pd.DataFrame(rows, columns=Book.COLUMNS), as_of.periods, day, engine.history.nodes, ["M"])
    return engine.under(Settings(**settings)).margins(as_of, book).initial_margin_usd[0]


def rewritten(leg, way, via):
    """Other positions that pay the same in every hour."""
    a, b, is_option, mw, *class_type = leg
    if way == "blocks":
        return [leg] if class_type else [(*leg, block) for block in ("OnPeak", "OffPeak")]
    if way == "wash":
        return [leg, (a, via, True, mw, *class_type), (a, via, True, -mw, *class_type)]
    if is_option:
        return [(a, b, False, mw, *class_type), (b, a, True, mw, *class_type)]
    pairs = {"options": [(a, b, True, mw), (b, a, True, -mw)], "reverse": [(b, a, False, -mw)]}
    return [(*one, *class_type) for one in pairs.get(way, [(a, via, False, mw), (via, b, False, mw)])]


nodes = st.integers(1, 8)
# A bought option is left out. It can lose only its mark, so it rightly needs less than an obligation with a hedge.
legs = st.tuples(nodes, nodes, st.booleans(), st.integers(1, 100)).filter(lambda leg: leg[0] != leg[1])
legs = legs.map(lambda leg: (*leg[:3], -leg[3] if leg[2] else leg[3]))
steps = st.tuples(
    st.integers(0, 20), st.sampled_from(["options", "options", "reverse", "via", "blocks", "wash"]), nodes
)


@long
@settings(max_examples=120)
@given(
    st.lists(legs, min_size=1, max_size=3),
    st.lists(steps, min_size=1, max_size=4),
    st.sampled_from(["quantile", "stdev"]),
)
def test_no_way_to_write_the_same_payoff_needs_much_less(engine, book, steps, estimator):
    other = list(book)
    for at, way, via in steps:
        other[at % len(other) : at % len(other) + 1] = rewritten(other[at % len(other)], way, via)
    first, second = (margin_usd(engine, one, preset="prudent", monthly_estimator=estimator) for one in (book, other))
    # PJM's margin on the obligations alone is a floor, which a hedge by options does not lower.
    floor = margin_usd(
        engine, [leg for leg in book if not leg[2]] or [(1, 2, False, 0)], preset="prudent", monthly_estimator=estimator
    )
    assert second >= 0.9 * first - 0.01 or (first == approx(floor) and any(leg[2] for leg in book))


def test_that_property_fails_if_options_are_not_simulated(engine, monkeypatch):
    monkeypatch.setattr(SimulatedOptions, "is_on", lambda _: False)
    obligation = (1, 2, False, 100)
    assert margin_usd(engine, rewritten(obligation, "options", 0)) < 0.1 * margin_usd(engine, [obligation])


@pytest.mark.parametrize("seed", range(3))
def test_no_rule_of_prudent_ever_asks_for_less_and_the_columns_add_up(tmp_path, seed):
    market = random_market(seed, "2021-05", 9)
    market.settings |= {"min_node_coverage": 0.3, "long_term_mpor": 1}
    engine, more = market.engine(tmp_path), {"volatility_half_life_months": 2, "liquidity_share": 0.5}
    for as_of in market.auctions[-6:]:
        default = engine.margins(as_of).requirements.set_index("member")
        for changes in (*({rule: True} for rule in PRUDENT_RULES), dict.fromkeys(PRUDENT_RULES, True) | more):
            rows = engine.under(engine.settings.but(**changes)).margins(as_of).requirements.set_index("member")
            assert not (rows["requirement_usd"].reindex(default.index) < default["requirement_usd"] - 1e-6).any()
            known = rows.dropna(subset="initial_margin_usd")
            parts = known.loc[:, "plain_margin_usd":"simulated_options_usd"]
            whole = parts.sum(axis=1) * known["own_factor"] * known["market_factor"]
            assert whole.tolist() == close(known["initial_margin_usd"].tolist()) and (parts > -1e-6).all(axis=None)
            plain = default["plain_margin_usd"].reindex(known.index, fill_value=0)
            assert known["plain_margin_usd"].tolist() == close(plain.tolist())
    assert len(known) and parts["filter_usd"].any() and parts["liquidity_usd"].any()


def test_a_key_beats_the_preset():
    chosen = Settings(preset="prudent", use_like_paths=False)
    assert [key for key in PRUDENT_RULES if not getattr(chosen, key)] == ["use_like_paths"]


def test_a_bid_for_a_year_with_no_mark_is_judged_by_the_year_before(tmp_path):
    market = holed_market()
    market.settings["charge_off_market"] = True
    market.award(KEY, "M", 3, 4, "MAY", 1)
    bids = trades((1, 2, "Obligation", 100, 1_000_180), (7, 8, "Obligation", 1, 5)).assign(
        period=["2024-04", "2024-02"]
    )
    with pytest.warns(UserWarning, match="row 2: no auction prices this path, in its period or the three years before"):
        before, after = hsim.margin_bids(bids, market.write(tmp_path), member="M").requirements.to_dict("records")
    assert after["mta_usd"] - before["mta_usd"] == approx(-1e8)


def test_the_month_in_delivery_can_be_held_and_not_traded(tmp_path):
    market = holed_market()
    market.settings["margin_delivery_month"] = True
    market.award("monthly-2023-02", "M", 1, 2, "FEB", 100)
    sale = trades((1, 2, "Obligation", -100, "mark")).assign(period="FEB")
    with pytest.raises(hsim.BadInputError, match="is 2023-02, which has no open month"):
        hsim.margin_positions(sale, market.write(tmp_path), member="M")
    assert hsim.margin_positions(sale, tmp_path)["delivery_month_usd"][0] > 100_000
