"""The margin in plain SQL."""

import math

import duckdb
import pytest

import hsim_pipeline as hsim
from hsim_pipeline.margin.estimators import stdev_factor
from hsim_pipeline.pipeline.proof import prove
from hsim_pipeline_tests.margin.test_against_twin import SETTINGS
from hsim_pipeline_tests.markets import close, long, random_market, report, small_market


def assert_sql_gives_the_margins(root, key):
    """Returns how many were above nothing."""
    periods, figures = report(root, "period_margins", key), 0
    with hsim.open_store(root) as store:
        for member, row in report(root, "requirements", key).iterrows():
            own = periods[periods["member"] == member].set_index("period")
            in_sql = store.execute("from member_margins(?, ?)", [member, key]).df().set_index("period")
            options_usd = in_sql["plain_im_usd"].get("options", 0)
            in_sql = in_sql.drop("options", errors="ignore")
            assert in_sql["scenario_count"].to_dict() == own["scenario_count"].to_dict(), (key, member)
            assert in_sql["plain_im_usd"].to_dict() == close(own["plain_im_usd"].to_dict()), (key, member)
            if not math.isnan(row["option_margin_usd"]):
                assert options_usd == close(row["option_margin_usd"] - row["simulated_options_usd"]), (key, member)
            figures += (own["plain_im_usd"] > 0).sum()
    return figures


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=long) for seed in range(1, len(SETTINGS)))])
def test_the_store_gives_the_margins_of_a_ragged_market(tmp_path, seed):
    market = random_market(seed, "2020-03", 24)
    market.settings |= SETTINGS[seed]
    market.amendments["2021-12-01"] = {"confidence": 0.9, "monthly_estimator": "expected_shortfall"}
    market.transfers = [("2021-06-03", "M0", "M1", 3, 4, "OnPeak", "PY2022", "Obligation", 2, 500)]
    market.run(tmp_path)
    assert sum(assert_sql_gives_the_margins(tmp_path, auction.key) for auction in market.auctions[-1:-22:-9]) > 20


def test_the_gains_have_filled_moves_and_a_wrong_name_is_no_margin_of_nothing(tmp_path):
    market = small_market()
    market.zones[4] = "B"
    market.price("monthly-2022-09", "NOV", {4: 0})
    for member, sink in (("OLD", 3), ("NEW", 4)):
        market.award("monthly-2022-09", member, 1, sink, "NOV", 2)
    market.run(tmp_path)
    with hsim.open_store(tmp_path) as store:
        old, new = (store.sql(f"from member_gains('{name}', 'monthly-2022-09')").df() for name in ("OLD", "NEW"))
        assert list(new) == ["period", "scenario", "gain_usd"] and new.equals(old) and old["gain_usd"].min() < 0
        for arguments, words in (
            ("'OLD', 'monthly-2030-01'", "no such auction"),
            ("'old', 'monthly-2022-09'", "no such member"),
        ):
            with pytest.raises(duckdb.Error, match=words):
                store.sql(f"from member_gains({arguments})").fetchall()


def test_the_check_fails_if_the_engine_is_cents_off(tmp_path, monkeypatch):
    right = prove(small_market().run(tmp_path / "right"))
    assert right.figures == 2 and not right.mismatches
    monkeypatch.setattr("hsim_pipeline.margin.estimators.stdev_factor", lambda *given: stdev_factor(*given) * 1.0000002)
    wrong = prove(small_market().run(tmp_path / "wrong"))
    assert "ANN at monthly-2022-09, 2022-11" in wrong.mismatches[0]
