from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from hsim_pipeline.studies.stability import STABILITY, jumps
from hsim_pipeline_tests.markets import close, report, small_market, study


def test_coverage_counts_the_published_backtests_and_the_path_tests(root):
    rows, published = study(root, "coverage", path="1:2"), report(root, "backtest").query("status != 'incomplete'")
    for test, column in (("initial_margin", "im_shortfall_usd"), ("requirement", "requirement_shortfall_usd")):
        own, short = rows[rows["backtest"] == test], published[column][published[column] > 0]
        pooled = own[own["subject"].isna()].iloc[0]
        assert len(short) and pooled[["tests", "failures"]].tolist() == [len(published), len(short)]
        assert pooled[["mean_shortfall_usd", "largest_shortfall_usd"]].tolist() == approx([short.mean(), short.max()])
        assert (
            own.dropna(subset="subject").set_index("subject")["tests"].to_dict()
            == published["member"].value_counts().to_dict()
        )
    _, summary, _ = study(root, "path-backtest", path="1:2", mpor=2, scale=0.1)
    paths = rows[rows["subject"] == "BUS  1:BUS  2"]
    columns = ["in_promptness", "tests", "failures", "largest_shortfall_usd_per_mwh"]
    assert paths[columns].to_numpy(float) == close(summary[columns].to_numpy(float))
    assert rows["caveat"].str.contains("more independence than there is").all()


def test_a_setting_for_one_study_beats_the_published_figures_and_leaves_them(root):
    before = report(root, "requirements")
    plain, doubled = (
        study(root, "margin-history"),
        study(root, "margin-history", set=["scale=0.2", "mta_weights=gradual"]),
    )
    assert doubled["long_term_im_usd"].tolist() == close((2 * plain["long_term_im_usd"]).tolist())
    assert doubled["variation_margin_usd"].tolist() == close(plain["variation_margin_usd"].tolist())
    both = plain.merge(before, on=["auction", "member"], suffixes=("", "_published"))
    assert (
        len(both) == len(before) and both["variation_margin_usd"].tolist() == np.maximum(-both["mta_usd"], 0).tolist()
    )
    assert report(root, "requirements").equals(before)


def jumps_of(margins, few=0):
    rows = pd.DataFrame({"member": "M", "im_usd": margins, "auction": [f"a{n}" for n in range(len(margins))]})
    return jumps(rows.assign(few_scenarios=rows.index < few), STABILITY.names).iloc[0]


def test_jumps_by_hand():
    row = jumps_of([np.nan, 1, 100, 80, 120, 150, 200, 190], few=2)
    assert row[["auctions", "first_auction", "rise_1_auction", "rise_3_auction"]].tolist() == [6, "a2", "a4", "a6"]
    assert row[["rise_1", "rise_1_usd", "rise_3", "rise_3_usd", "peak_to_trough"]].tolist() == approx(
        [0.5, 50, 1.5, 120, 2.5]
    )
    assert jumps_of([9, 8, 7])[["rise_1", "rise_3"]].tolist() == close([0, np.nan])
    assert jumps_of([0, 5, 10])[["rise_1", "rise_1_usd", "peak_to_trough"]].tolist() == close([np.nan, 5, np.nan])
    assert jumps_of([1, 2], few=2)[["few_scenarios", "rise_1"]].tolist() == [True, 1]


@pytest.mark.parametrize("rule", [{}, {"volatility_half_life_months": 1}])
def test_a_constant_books_margin_is_what_that_book_would_have_had(tmp_path, rule):
    market = small_market()
    market.settings |= {"mpor": 1} | rule
    rows, history = study(market.write(tmp_path), "stability")
    assert history.groupby("auction")["im_usd"].agg(
        lambda some: some.iloc[-1] - some.iloc[:-1].sum(skipna=False)
    ).tolist() == close([np.nan, 0, 0, 0])
    market.awards = {}
    market.award("monthly-2022-06", "ANN", 1, 2, "NOV", 5 + 6 + 7 + 8)  # all that ANN holds by September
    expected = [
        market.requirements(tmp_path, auction.key).loc["ANN", "initial_margin_usd"] for auction in market.auctions
    ]
    own = history[history["member"] == "ANN"]
    assert own["im_usd"].tolist() == close(expected) and own["posted_on"].iloc[0] == date(2022, 5, 25)
    assert rows.set_index("member").loc["ANN", "peak_usd"] == approx(np.nanmax(expected))
