import math
import shutil
from dataclasses import replace

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline.backtest.window import Window
from hsim_pipeline.margin.changes import CAUSES
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.rules.backtested_scale import learnt
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import first_day, month_of, planning_year
from hsim_pipeline.settings import Settings
from hsim_pipeline_tests.markets import close, long, published, random_market, report, small_market

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
METHOD = {"confidence": 0.8, "scale": 0.3, "min_scenarios": 3, "min_node_coverage": 0.3, "long_term_mpor": 1}
METHOD |= {"monthly_estimator": "quantile", "use_like_paths": False}


def assert_the_promise_is_kept(root, tests, plain_failures):
    """From the comparison: at most 1% fail, at no more than twice the plain margin."""
    history = report(root, "study_comparison_history").dropna(subset="im_shortfall_usd")
    plain, scaled, prudent = (history[history["rule"] == rule] for rule in ("hsim-99", "backtested-scale", "prudent"))
    assert len(plain) == len(scaled) == len(prudent) == tests
    assert (plain["im_shortfall_usd"] > 0).sum() == plain_failures
    assert (scaled["im_shortfall_usd"] > 0).mean() <= 0.01 and (prudent["im_shortfall_usd"] > 0).mean() <= 0.01
    assert scaled["initial_margin_usd"].sum() <= 2 * plain["initial_margin_usd"].sum()


def market_of(**settings):
    market = random_market(21, "2021-03", 20, missing_auctions=0.03)
    market.settings |= METHOD | settings
    return market


@pytest.fixture(scope="module")
def roots(tmp_path_factory):
    """The same market, plain and scaled."""
    found = [tmp_path_factory.mktemp("scale") for _ in range(2)]
    for root, is_on in zip(found, (False, True), strict=True):
        market = market_of(backtested_scale=is_on)
        market.publish(root, market.auctions)
    return found


def test_the_factors_by_hand():
    # One member, whose tests are each known one step after their T0. Its own factor is 1, 1, 1.5 and 1.5 at those.
    z, t0_at = np.array([[0.5], [2.25], [3.0], [4.0]]), np.arange(4)
    known_at = t0_at[:, None] + 1.0
    assert learnt(z, known_at, t0_at, 3, 0.75) == (approx([3**0.5]), 2.25)  # the largest of 0.5, 2.25 and 3 / 1.5
    assert learnt(z, known_at, t0_at, 3, 0.6)[1] == 2.25 and learnt(z, known_at, t0_at, 3, 0.8)[1] is None
    assert learnt(z, known_at, t0_at, 4, 0.6) == (approx([2]), 2.25)  # the third of those and 4 / 1.73
    assert learnt(z / 2, known_at, t0_at, 3, 0.75)[1] == 1.5


def test_a_members_failure_is_forgotten_after_twelve_more_tests():
    z, t0_at = np.array([[4.0], *[[0.0], [np.nan]] * 12]), np.arange(25)
    assert [learnt(z, t0_at[:, None] + 1.0, t0_at, now, 0.99)[0][0] for now in (0, 1, 23, 24)] == [1, 2, 2, 1]


def test_the_factors_agree_with_a_twin_that_reads_the_plain_runs_reports(roots):
    market, (plain, scaled) = market_of(), roots
    calendar, engine, tests = market.calendar, market.engine(plain), []
    for row in report(plain, "backtest").query("status == 'final' and initial_margin_usd > 0.005").itertuples():
        t0 = Auction.from_key(row.auction)
        window, book = Window.of(t0, calendar, Settings(**METHOD)), engine.history.book(t0)
        held = [
            a for year, a in window.exits.items() if book.holders(planning_year(year))[book.members.index(row.member)]
        ]
        tests.append((t0, row.member, min(4, -row.gain_loss_usd / row.initial_margin_usd), [window.t2, *held]))

    def complete(at):
        ended = [test for test in tests if first_day(test[0].start + 2) <= calendar.posted_on(at)]
        return [test for test in ended if all(calendar.moment(a) <= calendar.moment(at) for a in test[3])]

    def own(member, at):
        return math.sqrt(max([1, *[z for _, name, z, _ in complete(at) if name == member][-12:]]))

    rows, plain_rows = report(scaled, "requirements"), report(plain, "requirements")
    for row in rows.itertuples():
        as_of = Auction.from_key(row.auction)
        ratios = sorted(z / own(member, t0) for t0, member, z, _ in complete(as_of))
        rank = math.ceil((len(ratios) + 1) * 8 / 10)
        expected = max(1.5, ratios[rank - 1]) if rank <= len(ratios) else 1.8
        assert (row.own_factor, row.market_factor) == close((own(row.member, as_of), expected))
        assert ("few_backtests" in row.warnings) == (rank > len(ratios))
    assert rows["own_factor"].nunique() > 2 and rows["market_factor"].nunique() > 2
    assert rows["plain_margin_usd"].tolist() == close(plain_rows["plain_margin_usd"].tolist())
    factor = rows["own_factor"] * rows["market_factor"]
    for column in ("bopp_im_usd", "long_term_im_usd", "option_margin_usd", "initial_margin_usd"):
        assert rows[column].tolist() == close((factor * plain_rows[column]).tolist())


@long
@pytest.mark.parametrize("settings", [{"backtested_scale": True}, {"preset": "prudent"}])
def test_later_files_change_no_earlier_margin(tmp_path, settings):
    market = market_of(**settings)
    market.publish(tmp_path / "whole", market.auctions)
    whole, last = published(tmp_path / "whole"), market.auctions[-9]
    for auction in market.auctions[-8:]:
        for table in (market.quotes, market.awards, market.option_quotes):
            table.pop(auction.key, None)
    for table in (market.means, market.hourly):
        for month in [month for month in table if month >= month_of(market.calendar.posted_on(last))]:
            del table[month]
    market.publish(tmp_path / "cut", market.auctions)
    cut = published(tmp_path / "cut", ("requirements", "period_margins", "requirement_changes"))
    assert cut == {name: whole[name] for name in cut}
    assert report(tmp_path / "cut", "requirements", last.key)["own_factor"].max() > 1


def test_each_months_run_margins_only_its_new_auction(tmp_path, monkeypatch):
    market, margined, margins = small_market(), [], Engine.margins
    monkeypatch.setattr(Engine, "margins", lambda engine, *terms: margined.append(terms[0]) or margins(engine, *terms))
    for count in range(1, 5):
        so_far = replace(market, quotes=dict(list(market.quotes.items())[:count]))
        replace(so_far, settings={"min_scenarios": 2, "backtested_scale": True}).run(tmp_path)
    assert margined == market.auctions and len(list((tmp_path / "store/tidy/tests-closing").iterdir()))


@long
def test_a_backfill_margins_each_auction_once_and_keeps_what_a_lone_run_works_out(roots, tmp_path, monkeypatch):
    market, margined, margins = market_of(backtested_scale=True, processes=1), [], Engine.margins
    monkeypatch.setattr(Engine, "margins", lambda engine, *terms: margined.append(terms[0]) or margins(engine, *terms))
    market.publish(tmp_path / "backfill", first := market.auctions[:9])
    assert margined == first and len(list((tmp_path / "backfill/store/tidy/tests-closing").iterdir()))

    market.publish(tmp_path / "lone", market.auctions[-1:])
    lone, whole = (published(root, ["requirements"]) for root in (tmp_path / "lone", roots[1]))
    assert len(lone) == 1 and lone.items() <= whole.items()


@long
def test_a_corrected_award_reaches_what_was_remembered(roots, tmp_path):
    market, kept = market_of(backtested_scale=True), shutil.copytree(roots[1], tmp_path / "kept")
    for auction in market.auctions[:12]:
        market.awards.pop(auction.key, None)
    for root in (kept, tmp_path / "fresh"):
        market.publish(root, market.auctions[-1:])
    before, after, fresh = (
        report(root, "requirements", market.auctions[-1].key) for root in (roots[1], kept, tmp_path / "fresh")
    )
    assert_frame_equal(after, fresh)
    assert after["market_factor"].iloc[0] != before["market_factor"].iloc[0]


def test_one_members_explanation_has_the_markets_factors(roots):
    key = market_of().auctions[-1].key
    found, row = hsim.explain("M1", roots[1]), report(roots[1], "requirements", key).loc["M1"]
    columns = ["own_factor", "market_factor", "initial_margin_usd"]
    assert found.requirement.loc[0, columns].tolist() == row[columns].tolist()
    assert found.paths["contribution_usd"].sum() == approx(row["initial_margin_usd"])


def test_new_factors_are_a_cause_of_their_own(roots):
    changes, rows = report(roots[1], "requirement_changes").dropna(), report(roots[1], "requirements")
    assert changes[list(CAUSES)].sum(axis=1).tolist() == close(changes["change_usd"].tolist())
    factors = rows.set_index(["auction", "member"])[["own_factor", "market_factor"]].prod(axis=1)
    moved = changes[changes["new_backtests_usd"].abs() > 0.01]
    assert len(moved) > 3
    for row in moved.itertuples():
        rise = factors[row.auction, row.member] - factors[row.previous_auction, row.member]
        assert rise * row.new_backtests_usd > 0


def test_a_desk_with_prices_and_no_awards_gets_the_starting_factor(tmp_path):
    market = market_of(backtested_scale=True)
    market.awards.clear()
    (tmp_path / "trade.csv").write_text("source,sink,class,period,mw\n1,2,24H,2023-01,5\n")
    row = hsim.margin_positions(tmp_path / "trade.csv", market.write(tmp_path)).iloc[0]
    assert row["initial_margin_usd"] == approx(1.8 * row["plain_margin_usd"]) and "few_backtests" in row["warnings"]
