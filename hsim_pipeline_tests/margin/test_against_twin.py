import math

import pytest

from hsim_pipeline.inputs import tidy
from hsim_pipeline.margin import kernels
from hsim_pipeline.market.auctions import Kind
from hsim_pipeline_tests.markets import close, long, random_market, report, without_our_rules
from hsim_pipeline_tests.twin import Twin

SETTINGS = [
    {},
    {"mpor": 1, "long_term_mpor": 1, "long_term_aggregation": "joint", "min_node_coverage": 0.7},
    {"mpor": 3, "proxy_months": "seasonal", "monthly_estimator": "stdev", "long_term_estimator": "quantile"},
    {
        "mpor": "settlement",
        "long_term_mpor": "settlement",
        "settled_classes": "ratio",
        "weekend_ratio": 1.2,
        "scale": 1.25,
    },
]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=long) for seed in range(1, len(SETTINGS)))])
def test_ragged_market_agrees_with_the_slow_twin(tmp_path, seed):
    market = random_market(seed, "2020-03", 24)
    market.settings |= SETTINGS[seed] | {"use_like_paths": False}
    market.publish(tmp_path, market.auctions)
    twin, figures, backtests = Twin(market), 0, 0
    for auction in market.auctions[seed % 2 :: 2]:
        margins = twin.period_margins(auction)
        rows = report(tmp_path, "period_margins", auction.key)
        got = {(row.member, row.period): (row.scenario_count, row.im_usd) for row in rows.itertuples()}
        assert got == {key: (count, close(im_usd)) for key, (count, im_usd, _, _) in margins.items()}, auction
        expected, rows = twin.requirements(auction, margins), report(tmp_path, "requirements", auction.key)
        margined = rows["initial_margin_usd"].notna()
        for member, row in without_our_rules(rows).iterrows():
            # A sold option is simulated, and its margin is unknown where it lacks scenarios.
            names = [name for name in expected[member] if margined[member] or name != "option_margin_usd"]
            assert [row[name] for name in names] == close([expected[member][name] for name in names]), auction
        assert set(rows.index) == set(expected)
        figures += sum(not math.isnan(im_usd) and im_usd > 0 for _, im_usd, _, _ in margins.values())

        outcome = twin.backtest(auction) if auction.kind is Kind.MONTHLY else None
        assert (tmp_path / f"reports/backtest/{auction}.parquet").exists() == (outcome is not None)
        for member, (settled_usd, mta_t2_usd, provisional) in (outcome or {}).items():
            row = report(tmp_path, "backtest", auction.key).loc[member]
            incomplete = math.isnan(settled_usd) or not margined[member]
            status = "incomplete" if incomplete else "provisional" if provisional else "final"
            assert (row.settled_usd, row.mta_t2_usd, row.status) == (close(settled_usd), close(mta_t2_usd), status)
            backtests += 1
    assert figures > 100 and backtests > 5  # so that the comparison was not of nulls


def test_the_threads_and_categories_of_a_large_book_change_no_bit(tmp_path, monkeypatch):
    market = random_market(0, "2020-03", 24)
    market.publish(tmp_path / "whole", market.auctions[-2:])
    monkeypatch.setattr(kernels, "_WORTH_THREADS", 0)
    monkeypatch.setattr(tidy, "_LARGE_BYTES", 0)
    market.publish(tmp_path / "threaded", market.auctions[-2:])
    for auction in market.auctions[-2:]:
        whole, threaded = (report(tmp_path / name, "requirements", auction.key) for name in ("whole", "threaded"))
        assert whole.equals(threaded) and (whole["initial_margin_usd"] > 0).any()
