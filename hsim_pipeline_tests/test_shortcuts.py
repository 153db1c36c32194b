"""Each way that only a large input takes, against the obvious one."""

import weakref
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest

from hsim_pipeline.common.arrays import columns_at, locate
from hsim_pipeline.margin import exposure
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.margin.kept import Kept
from hsim_pipeline.margin.netting import NetBook
from hsim_pipeline.margin.rules import minimum_by_volatility
from hsim_pipeline.margin.rules.simulated_options import legs
from hsim_pipeline.market.blocks import CLASS_BLOCKS
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.scenarios import MONTHLY
from hsim_pipeline_tests.markets import Market, on, random_market, small_market


@pytest.mark.parametrize("count", [50, 5_000])
def test_keys_are_found_where_they_stand(count):
    random = np.random.default_rng(1)
    keys = np.unique(random.integers(0, 200, 100)) << 32
    wanted, places = random.integers(-5, 205, count) << 32, {key: at for at, key in enumerate(keys)}
    at, is_there = locate(keys, wanted)
    assert [place if found else None for place, found in zip(at, is_there, strict=True)] == list(
        map(places.get, wanted)
    )
    assert at.min() >= 0 and at.max() < len(keys)


@pytest.mark.parametrize("places", [[], [0, 1], [1, 0], [1, 2], [0, 2], [0, 1, 2]])
def test_columns_are_those_asked_for(places):
    table = np.arange(6.0).reshape(2, 3)
    assert columns_at(table, np.array(places, int)).tolist() == table[:, places].tolist()


def test_the_worst_gains_are_the_first_of_all_in_order():
    random = np.random.default_rng(2)
    gains_usd = np.where(random.random((9, 700)) < np.linspace(0, 1, 9)[:, None], np.nan, random.normal(size=(9, 700)))
    sample = Sample(gains_usd, np.arange(700))
    for count in (0, 8, 1, 90, 700):
        np.testing.assert_array_equal(sample.worst(count)[:, :count], np.sort(gains_usd, axis=1)[:, :count])


def test_what_is_kept_of_a_book_is_freed_with_it(tmp_path):
    market, kept = small_market(), Kept()
    book = market.engine(tmp_path).history.book(market.auctions[0])
    result = weakref.ref(kept.get("array", partial(np.zeros, 1), book))
    assert result() is kept.get("array", partial(np.ones, 1), book)
    del book
    assert result() is None


@pytest.mark.parametrize("months", [0, 1, 9])
def test_semivariances_are_those_of_each_paths_own_months(monkeypatch, months):
    monkeypatch.setattr(minimum_by_volatility, "_PATHS_AT_ONCE", 7)
    random = np.random.default_rng(3)
    prices = random.normal(40, 5, (8, months))
    prices[random.random(prices.shape) < np.array([0, 0, 0, 0, 0.2, 0.5, 0.8, 1])[:, None]] = np.nan
    source, sink = np.array(list(product(range(8), repeat=2))).T
    found = minimum_by_volatility.semivariances(prices, source, sink, 3)
    for parts, spread in zip(found.T, prices[sink] - prices[source], strict=True):
        known = spread[~np.isnan(spread)]
        if len(known) < 3:
            assert np.isnan(parts).all()
        else:
            sides = (known[known < known.mean()], known[known > known.mean()])
            assert parts == pytest.approx([((side - known.mean()) ** 2).sum() / (len(known) - 1) for side in sides])


def test_options_lose_the_same_by_few_members_and_tiles_as_scenario_by_scenario(tmp_path, monkeypatch):
    market = random_market(2)
    engine = market.engine(tmp_path)
    now, moves = (
        max(map(engine.margins, market.auctions), key=lambda one: len(one.options.net.book)),
        engine.simulation.moves(MONTHLY),
    )
    own = legs.Legs.of(now.options.net)
    chosen, swing = np.array([0, 0, 0, 1, 2, 2, 0, 3, 4, 4]), np.ones((3, len(own.low)))
    marks_usd = now.options.path_marks_usd(now.option_marks_usd).sum(axis=0)

    def found(chosen):
        losses_usd = own.losses_usd(now.options.months, own.node_moves(moves, chosen, now.day), swing, marks_usd)
        return losses_usd, own.mean_move_usd_per_mwh(moves, chosen, now.day)

    losses_usd, sizes = zip(*map(found, chosen[:, None]), strict=True)
    monkeypatch.setattr(legs, "_PATHS_AT_ONCE", 1)
    monkeypatch.setattr(legs, "TILE_WIDTH", 2)
    assert len(set(own.net.member[own.bought_mw.any(axis=(0, 2))])) > 1 and np.nanstd(losses_usd, axis=0).any()
    np.testing.assert_array_equal(found(chosen)[0], np.hstack(losses_usd))
    np.testing.assert_allclose(found(chosen)[1], np.mean(sizes, axis=0))


def test_the_months_of_a_quarter_each_have_its_move(tmp_path):
    market = Market(settings={"mpor": 1}, updates=[(on("2019-05-01"), 3, 4)])
    for key, rise in (("monthly-2019-06", 0), ("monthly-2019-07", 1)):
        market.price(key, "AUG", {1: 0, 2: 7 * rise, 3: rise})
        market.price(key, "Q2", {1: 0, 2: 0.1 + 0.3 * rise, 3: 2 * rise})
        market.price(key, "Q3", {1: 0, 2: 5 * rise, 3: 3 * rise})
    market.award("monthly-2019-07", "ANN", 1, 2, "AUG", 1)
    engine, day = market.engine(tmp_path), on("2019-06-25")
    moves, hours = engine.simulation.moves(MONTHLY), 31 * 24
    at_node_2, at_the_successor = moves.of_nodes(np.array([1, 3]), np.arange(7), day)[0]
    assert at_node_2 == pytest.approx([7, 0.3, 0.3, 0.3, 5, 5, 5])
    assert at_the_successor == pytest.approx([1, 2, 2, 2, 3, 3, 3])
    assert moves.weighted(np.array([0, 2, 3, 6]), np.array([1, 10, 100, 1000]), day)[0, 1] == pytest.approx(5040)
    book = engine.history.book(market.auctions[-1])
    for sink, usd_per_mwh in ((1, at_node_2), (3, at_the_successor)):
        netted = exposure.Exposure.of(replace(book, sink=np.array([sink], np.int32)), [book.months()], 4)
        for count in (3, 7):
            assert netted.gains_usd(moves, count, day)[0, 0] == pytest.approx(hours * usd_per_mwh[:count])


@pytest.mark.parametrize("seed", range(20))
def test_netted_positions_hold_the_books_net_mw_and_none_cancels_another(seed):
    random, size = np.random.default_rng(seed), 4 * seed
    member, source, sink, epoch, class_type, start, length = random.integers([2, 2, 2, 1, 5, 4, 3], size=(size, 7)).T
    months, mw = (24_000 + start, 24_001 + start + length), random.choice([0.1, 0.2, 0.3, -0.3], size)
    is_option, zeros = random.random(size) < 0.3, np.zeros(size)
    book = Book(("A", "B"), member, source, sink, epoch, class_type, *months, mw, zeros, is_option, zeros, zeros)

    def net_mw(book, size_of):
        found = Counter()
        for at in range(len(book)):
            path = (book.member[at], book.source[at], book.sink[at], book.is_option[at])
            for cell in product(range(book.start[at], book.stop[at]), *CLASS_BLOCKS[book.class_type[at]].nonzero()):
                found[path, cell] += size_of(book.mw[at])
        return {key: round(mw, 9) for key, mw in found.items() if round(mw, 9)}

    positions, expected = NetBook(book).positions, net_mw(book, float)
    assert net_mw(positions, float) == expected
    assert net_mw(positions, abs) == {key: abs(mw) for key, mw in expected.items()}
