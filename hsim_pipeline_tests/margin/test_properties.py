"""What must hold of any market."""

from copy import deepcopy
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import first_day
from hsim_pipeline_tests.markets import BY_HAND, long, random_market

seeds = st.integers(0, 10_000)
few = settings(max_examples=6)
MONEY = ["bopp_im_usd", "long_term_im_usd", "option_margin_usd", "initial_margin_usd", "mta_usd", "open_mwh"]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def market_of(seed, **options):
    market = random_market(seed, "2021-05", 8, **options)
    market.settings |= BY_HAND | {"long_term_mpor": 1, "long_term_estimator": "quantile"}
    return market


def assert_same(one, other):
    assert one["bopp_im_usd"].gt(0).any()
    assert_frame_equal(one, other, rtol=1e-9, atol=1e-5)


@long
@few
@given(seeds, st.data())
def test_a_constant_on_all_of_an_auctions_nodal_prices_changes_nothing(root, seed, data):
    market = market_of(seed)
    before = market.requirements(root)
    for key, quotes in market.quotes.items():
        constant = data.draw(st.floats(-50_000, 50_000), key)
        market.quotes[key] = {terms: price + constant for terms, price in quotes.items()}
    assert_same(before, market.requirements(root))


@few
@given(seeds, st.integers(5, 9))
def test_later_files_never_change_an_earlier_margin(root, seed, place):
    market = market_of(seed)
    as_of = market.auctions[min(place, len(market.auctions) - 2)]
    day, then = market.calendar.posted_on(as_of), deepcopy(market)
    market.updates.append((day + timedelta(1), 1, 99))
    market.award(
        market.auctions[-1].key, "A NEWCOMER", 77, 1, next(iter(market.quotes[market.auctions[-1].key]))[1], 1, price=5
    )
    known = {a.key for a in market.auctions[: market.auctions.index(as_of) + 1]}
    then.quotes = {key: quotes for key, quotes in then.quotes.items() if key in known}
    then.means, then.hourly = (
        {m: p for m, p in months.items() if first_day(m + 1) <= day} for months in (then.means, then.hourly)
    )
    then.updates = [update for update in then.updates if update[0] <= day]

    early, late = then.engine(root).margins(as_of), market.engine(root).margins(as_of)
    assert early.period_margins["im_usd"].gt(0).any()
    assert_frame_equal(early.requirements, late.requirements, check_exact=True)
    assert_frame_equal(early.period_margins, late.period_margins, check_exact=True)


@few
@given(seeds, st.permutations([1, 2, 3, 4]), st.integers(1, 999))
def test_a_24h_ftr_equals_its_three_blocks(root, seed, nodes, tenths):
    market = market_of(seed, ragged=False)
    for key, period in (("monthly-2021-07", "MAR"), ("longterm-2022-r1", "YR2")):
        for block in ("OnPeak", "WkndOnPeak", "DailyOffPeak"):
            market.award(key, "BLOCKS", *nodes[:2], period, tenths / 10, block)
        price = sum(award.price for award in market.awards[key][-3:])
        market.award(key, "WHOLE", *nodes[:2], period, tenths / 10, "24H", price)
    rows = market.requirements(root)
    assert rows.loc["WHOLE", "initial_margin_usd"] > 0
    assert rows.loc["WHOLE", MONEY].tolist() == pytest.approx(rows.loc["BLOCKS", MONEY].tolist())


@few
@given(seeds, st.lists(st.integers(1, 999), min_size=1, max_size=4))
def test_a_purchase_and_its_sale_carry_no_margin(root, seed, tenths):
    market = market_of(seed, ragged=False)
    for lot in tenths:
        market.award("monthly-2021-07", "FLAT", 1, 2, "APR", lot / 10, "OnPeak")
    market.award("monthly-2021-10", "FLAT", 1, 2, "APR", sum(tenths) / 10, "OnPeak", trade="Sell")
    bought, sold = (market.awards[key][-1].price for key in ("monthly-2021-07", "monthly-2021-10"))
    row = market.requirements(root).loc["FLAT"]
    assert (row.initial_margin_usd, row.open_mwh, row.proxied_share, row.status) == (0, 0, 0, "ok")
    assert row.mta_usd == pytest.approx(sum(tenths) / 10 * (sold - bought))  # the locked-in gain stays


@few
@given(seeds)
def test_an_awards_mta_is_zero_at_its_own_auction(root, seed):
    market = market_of(seed, ragged=False)
    market.awards = {key: [replace(award, member=key) for award in awards] for key, awards in market.awards.items()}
    engine = market.engine(root)
    for key in market.awards:
        rows = engine.margins(Auction.from_key(key)).requirements.set_index("member")
        assert rows.loc[key, "mta_usd"] == pytest.approx(0, abs=1e-6)
    assert rows["mta_usd"].abs().max() > 1


@long
@few
@given(seeds, st.sampled_from(["quantile", "stdev"]))
def test_doubling_a_book_doubles_its_margin(root, seed, estimator):
    market = market_of(seed)
    market.settings["monthly_estimator"] = estimator
    before = market.requirements(root)
    market.awards = {
        key: [replace(award, mw=2 * award.mw) for award in awards] for key, awards in market.awards.items()
    }
    assert_same(2 * before[MONEY], market.requirements(root)[MONEY])


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {
            "preset": "prudent",
            "backtested_scale": False,
            "liquidity_share": 0.1,
            "mta_weights": "gradual",
            "volatility_half_life_months": 6,
        },
    ],
)
def test_trades_added_to_a_simulated_book_need_what_the_whole_book_does(tmp_path, rules):
    market = market_of(7)
    market.settings |= rules
    engine = market.engine(tmp_path)
    for as_of in market.auctions[-2:]:
        book = engine.history.book(as_of)
        for place, name in enumerate(book.members):
            own = book.where(book.member == place)
            own = replace(own, members=(name,), member=own.member * 0)
            first, trades = own.at(np.arange(0, len(own), 2)), own.where(~own.is_option & (np.arange(len(own)) % 2 > 0))
            sold = first.where(~first.is_option)
            base = engine.margins(as_of, first)
            ahead = trades.during(range(engine.history.calendar.prompt(as_of), own.months().stop))
            for more in (trades, ahead, replace(sold, mw=-sold.mw)):
                whole = engine.margins(as_of, Book.joined([first, more])).requirements
                assert_frame_equal(engine.with_trades(base, more).requirements, whole, rtol=1e-9, atol=1e-5)
            assert len(ahead) and len(sold)
