import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from hsim_pipeline.backtest.members import member_backtest
from hsim_pipeline.backtest.outcome import window_if_due
from hsim_pipeline.margin.exposure import Exposure
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import first_day
from hsim_pipeline.studies.calibration.pick import on_frontier
from hsim_pipeline.studies.calibration.sweep import AXES
from hsim_pipeline_tests.markets import close, long, random_market, report, studies_page, study

GRID = {"confidence": "0.7,0.9", "mpor": "1,2", "scale": "1,3", "estimator": "quantile,stdev", "weight": "0.2,1"}
SPLIT = "monthly-2022-01"


def whole_market():
    market = random_market(4, "2020-03", 28, ragged=False)
    market.settings |= {
        "confidence": 0.9,
        "long_term_mpor": 1,
        "mta_weights": "gradual",
        "monthly_estimator": "quantile",
    }
    return market


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    root = whole_market().write(tmp_path_factory.mktemp("calibration"))
    return root, study(root, "calibration", **GRID, since="monthly-2021-06", split=SPLIT, target=0.1)


def test_a_setting_in_the_sweep_gives_what_the_engine_gives_with_it(calibrated):
    root, rows = calibrated
    engine, rows = whole_market().engine(root), rows[rows["history"] == "all"]
    monthly = [a for a in engine.history.curves if a.key.startswith("monthly") and a.key >= "monthly-2021-06"]
    losses = {
        t0: member_backtest(engine, w, engine.margins(t0).requirements)
        for t0 in monthly
        if (w := window_if_due(engine, t0))
    }
    assert len(rows) == 64
    for row in rows.iloc[[0, 13, 22, 35, 63]].to_dict("records"):
        setting = {axis: int(row[axis]) if "mpor" in axis else row[axis] for axis in AXES}
        other, totals = engine.under(engine.settings.but(**setting)), np.zeros(5)
        for t0, common in losses.items():
            required = other.margins(t0).requirements
            own = member_backtest(other, window_if_due(other, t0), required)
            short = np.maximum(-(common["settled_usd"] + common["mta_t2_usd"]) - required["requirement_usd"], 0)
            im_short = np.maximum(-common["gain_loss_usd"] - required["initial_margin_usd"], 0)
            totals += [
                required["requirement_usd"].sum() / len(losses),
                (short > 0).sum(),
                short.sum(),
                im_short.sum(),
                own["im_shortfall_usd"].sum(),
            ]
        columns = ("mean_requirement_usd", "failures", "shortfall_usd", "im_shortfall_usd", "own_im_shortfall_usd")
        assert [row[column] for column in columns] == close(totals.tolist())
    assert rows["failures"].nunique() > 1


def test_the_pick_is_the_cheapest_that_met_the_target(calibrated):
    _, rows = calibrated
    earlier = rows[rows["history"] == "earlier"]
    meeting = earlier[earlier["failure_rate"] <= 0.1]
    assert 0 < len(meeting) < len(earlier) and rows.groupby("history")["is_pick"].sum().tolist() == [1, 1, 1]
    assert earlier[earlier["is_pick"]]["mean_requirement_usd"].item() == meeting["mean_requirement_usd"].min()
    assert earlier[earlier["in_force"]][["confidence", "mpor", "scale"]].to_numpy().tolist() == [[0.9, "2", 1]]


def test_nothing_after_the_split_can_change_the_pick(calibrated, tmp_path):
    market, split = whole_market(), Auction.from_key(SPLIT)
    for auction in market.auctions[market.auctions.index(split) + 1 :]:
        market.quotes[auction.key] = {terms: -9 * price for terms, price in market.quotes[auction.key].items()}
        market.awards.pop(auction.key)
    for month in (month for month in market.means if first_day(month + 1) > market.calendar.posted_on(split)):
        market.means[month] = {terms: -9 * price for terms, price in market.means[month].items()}
    stormy = study(market.write(tmp_path), "calibration", **GRID, since="monthly-2021-06", split=SPLIT, target=0.1)
    one, other = (dict(iter(rows.groupby("history"))) for rows in (calibrated[1], stormy))
    assert_frame_equal(one["earlier"], other["earlier"])
    assert one["later"]["shortfall_usd"].sum() != other["later"]["shortfall_usd"].sum()


def test_gains_are_simulated_once_per_mpor_however_many_settings_there_are(calibrated, monkeypatch):
    products, multiply = [], Exposure.gains_usd
    monkeypatch.setattr(Exposure, "gains_usd", lambda *terms: products.append(1) or multiply(*terms))
    options = {"mpor": 2, "since": "monthly-2021-06", "split": SPLIT}
    one = {"confidence": 0.9, "scale": 1, "estimator": "stdev", "proxy": "all", "weight": 0}
    assert len(study(calibrated[0], "calibration", **options, **one)) == 3 * 2  # with the setting in force
    for_one = len(products)
    assert len(study(calibrated[0], "calibration", **options)) > 3 * 200 and len(products) == 2 * for_one > 0


def test_members_that_a_setting_cannot_margin_are_named_and_the_setting_in_force_stays(tmp_path):
    market = whole_market()
    market.award("monthly-2021-06", "SHORT", 1, 2, "MAY", 1, "OnPeak")
    options = {
        "confidence": 0.8,
        "mpor": 2,
        "scale": 1,
        "estimator": "stdev",
        "weight": 0,
        "proxy": "all",
        "target": 0.9,
    }
    rows = study(market.write(tmp_path), "calibration", **options, long_term_mpor="settlement", since="monthly-2021-06")
    assert rows[rows["history"] == "all"][["in_force", "can_be_picked", "is_pick"]].to_numpy().tolist() == [
        [False, True, True],
        [True, False, False],
    ]
    assert "no margin under long_term_mpor settlement" in studies_page(tmp_path) and ": M0, M1, M2<" in studies_page(
        tmp_path
    )
    engine, row = market.engine(tmp_path), rows.iloc[-1]
    tested = [a for a in market.auctions if row["first_auction"] <= a.key <= row["last_auction"]]
    required = (
        pd.concat(engine.margins(auction).requirements for auction in tested).groupby("member")["requirement_usd"].sum()
    )
    assert row["mean_requirement_usd"] == close(required["SHORT"] / len(tested))
    assert row["left_out_share"] == close(
        1 - required["SHORT"] / required.sum()
    ) and "These figures leave out" in studies_page(tmp_path)


def test_a_table_of_proxy_months_can_be_swept(calibrated):
    table = "proxy_months={" + ",".join(f"{month}=[{month}]" for month in range(1, 13)) + "}"
    options = {"confidence": 0.9, "mpor": 2, "scale": 1, "estimator": "quantile", "weight": 0.2, "proxy": "table,all"}
    rows = study(calibrated[0], "calibration", **options, set=table, since="monthly-2021-06").query("history == 'all'")
    assert rows[["proxy_months", "in_force"]].to_numpy().tolist() == [["table", True], ["all", False]]
    assert rows["mean_initial_margin_usd"].nunique() == 2


@long
def test_a_target_that_nothing_meets_has_no_pick_and_incomplete_members_are_not_tested(root):
    options = {
        "confidence": 0.8,
        "mpor": 2,
        "scale": "0.01,0.1",
        "estimator": "quantile",
        "proxy": "all",
        "weight": 0.2,
    }
    rows = study(root, "calibration", **options, target=0, test="initial_margin")
    assert not rows["is_pick"].any() and "There is no pick" in studies_page(root)
    assert "back-tests in the sweep" in studies_page(root)
    row, published = rows.query("in_force and history == 'all'").iloc[0], report(root, "backtest_summary")
    published = published[published["test"] == "requirement"][
        ["members_tested", "members_short", "total_shortfall_usd"]
    ]
    assert row[["tests", "failures", "shortfall_usd"]].tolist() == close(published.sum().tolist())


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=20))
def test_the_frontier_is_what_nothing_beats(points):
    beaten = [any(other != one and other[0] <= one[0] and other[1] <= one[1] for other in points) for one in points]
    assert (~on_frontier(*np.array(points, float).T)).tolist() == beaten
