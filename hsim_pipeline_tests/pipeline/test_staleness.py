"""Only what is stale, and all that is stale."""

import os
import random
from dataclasses import replace
from datetime import timedelta
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hsim_pipeline import BadInputError, Calculator
from hsim_pipeline.common import digests
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.inputs import gaps, tidy
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.months import first_day, label
from hsim_pipeline.pipeline import state
from hsim_pipeline.pipeline.run_state import Result
from hsim_pipeline.reports import stamps
from hsim_pipeline.settings import KEYS, NOT_OF_FIGURES, OF_HISTORY
from hsim_pipeline_tests.ingest.samples import put
from hsim_pipeline_tests.markets import (
    FIGURE_REPORTS,
    long,
    month,
    on,
    page,
    published,
    random_market,
    report,
    run,
    small_market,
    study,
)
from hsim_pipeline_tests.store.test_database import contents

SEQUENCES = int(os.environ.get("HSIM_SEQUENCES", "2"))
TRADE = pd.DataFrame([{"source": 1, "sink": 2, "class": "24H", "period": "NOV", "mw": 1, "price": 900}])
SWITCHES = ("backtested_scale", "simulate_options", "charge_off_market", "margin_delivery_month", "use_like_paths")
SETTINGS = {
    **{name: [True, False] for name in SWITCHES},
    "preset": ["pjm", "pjm-2023", "proposal-2021"],
    "confidence": [0.9, 0.99],
    "straight_sum_weight": [0.2, 1.0],
    "scale": [0.3, 1.5],
    "mpor": [1, 2, "settlement"],
    "long_term_mpor": [1, 2],
    "monthly_estimator": ["quantile", "expected_shortfall"],
    "long_term_estimator": ["quantile", "stdev"],
    "proxy_months": ["all", "seasonal"],
    "long_term_aggregation": ["sum", "joint"],
    "min_scenarios": [1, 3],
    "min_node_coverage": [0.5, 0.9],
    "minimum_usd_per_mwh": [0.1, 9.0],
    "weekend_ratio": [1.0, 1.2],
    "settled_classes": ["actual", "ratio"],
    "factor_table": ["factors.csv"],
    "minimum_rule": ["volatility", "months_list"],
    "mta_weights": ["full", "gradual"],
    "volatility_half_life_months": [3.0, 6.0],
    "liquidity_share": [0.1, 0.5],
    "known_gaps": [["*"], ["annual-*"]],
    "node_types": [["HUB"], ["HUB", "GEN"]],
}
TYPES = [
    ["pnode_id", "pnode_name", "zone", "pnode_subtype"],
    *([n, "", "", "HUB" if n < 4 else "GEN"] for n in (1, 2, 5)),
]
FACTORS = [["scenario_count", "confidence", "factor"], *([2, level, 3 * level] for level in (0.9, 0.95, 0.97, 0.99))]


def change_something(market, aside, draw):
    key, month = draw.choice(list(market.quotes)), draw.choice(list(market.means))
    kind = draw.choice(
        ["add", "add", "price", "award", "settled", "withdraw", "withdraw month", "amendment", "reference", "reference"]
    )
    if kind == "add" and aside:
        table, name, value = aside.pop(draw.randrange(len(aside)))
        table[name] = value
    elif kind == "price":
        market.quotes[key] = {terms: price + draw.choice([0, 0, 0.01]) for terms, price in market.quotes[key].items()}
    elif kind == "award":
        market.awards[key][0] = replace(
            market.awards[key][0], mw=draw.randrange(1, 99), member=draw.choice(["M0", "NEW"])
        )
    elif kind == "settled":
        market.means[month] = {terms: price + draw.random() for terms, price in market.means[month].items()}
    elif kind.startswith("withdraw"):
        table, name = (market.means, month) if "month" in kind else (market.quotes, key)
        aside.append((table, name, table.pop(name)))
    elif kind == "amendment":
        name = draw.choice([name for name in SETTINGS if name not in OF_HISTORY])
        market.amendments[f"2021-{draw.randrange(6, 12):02}-01"] = {name: draw.choice(SETTINGS[name])}
    else:
        auction = draw.choice(market.calendar.spanning(market.auctions))  # on hand or not
        match draw.randrange(6):
            case 0:
                market.zones[draw.randrange(1, 7)] = draw.choice("ABC")
            case 1:
                market.credits["M1", 2021] = draw.randrange(50_000)
            case 2:
                market.sectors["M2"] = draw.choice(["Generation Owner", "Transmission Owner"])
            case 3:
                market.updates[0] = (first_day(month) + timedelta(9), 3, 2)
            case 4:
                market.collateral["M1", first_day(month)] = draw.randrange(50_000)
            case _:
                market.schedule = {auction.key: market.calendar.posted_on(auction) + timedelta(draw.choice([-2, 2]))}


def test_the_sequences_change_every_setting_of_the_figures():
    assert SETTINGS.keys() == set(KEYS) - set(NOT_OF_FIGURES)


def answer(calculator):
    try:
        return calculator.margin_positions(TRADE.assign(period="PY2023"), member="M1").to_csv()
    except BadInputError as error:
        return [fault.message for fault in error.faults]


@pytest.mark.parametrize("seed", range(SEQUENCES))
@pytest.mark.filterwarnings("ignore::UserWarning")
@long
def test_any_sequence_of_changes_ends_as_a_run_from_scratch(tmp_path, seed):
    """Two sequences change every setting between them."""

    def run_in(root):
        run(put(market.write(root), {"pnodes/types.csv": TYPES, "../factors.csv": FACTORS}), accept_removals=True)

    market, draw, kept = random_market(seed, "2021-05", 7), random.Random(seed), tmp_path / "kept"
    aside = [(market.quotes, key, market.quotes.pop(key)) for key in draw.sample(list(market.quotes), 2)]
    names, warm = random.Random(seed // 2).sample(list(SETTINGS), len(SETTINGS))[seed % 2 :: 2], Calculator(kept)
    as_of = market.auctions[-1].key
    for step in range(9):
        run_in(kept)
        found = answer(warm)
        if step % 2 == 0 and step:
            run_in(fresh := tmp_path / f"fresh{step}")
            assert found == answer(Calculator(fresh))
            assert published(kept) == published(fresh)  # byte for byte
            assert contents(kept) == contents(fresh)
            for root in (kept, fresh) if "until they are run again" in page(kept, "studies") else (fresh,):
                study(root, "margin-history", as_of=as_of)
            assert page(kept) == page(fresh) and page(kept, "backtests") == page(fresh, "backtests")
        elif not step:
            study(kept, "margin-history", as_of=as_of)
        change_something(market, aside, draw)
        market.settings |= {name: draw.choice(SETTINGS[name]) for name in names[step::8]}
    assert (kept / "reports/restatements").exists()


def written(this_run):
    outcomes = (this_run.margins, this_run.backtests)
    return [[auction.key[-2:] for auction, o in one.items() if o.result is Result.WRITTEN] for one in outcomes]


@pytest.mark.parametrize(
    ("change", "margins", "backtests"),
    [
        (lambda m: None, [], []),
        (lambda m: m.price("monthly-2022-10", "NOV", {1: 0}), ["10"], []),
        (lambda m: m.award("monthly-2022-09", "C", 1, 2, "NOV", 1), ["09"], ["07"]),
        (lambda m: m.settle("2022-07", {2: 9}), ["09"], ["06", "07"]),
        (lambda m: m.settle("2022-08", {2: 9}), [], ["07"]),
        (lambda m: m.sectors.update(BOB="Generation Owner"), [], ["06", "07"]),
        (lambda m: m.credits.update({("ANN", 2025): 1}), [], []),
        (lambda m: m.updates.append((on("2024-03-11"), 2, 3)), [], []),
        (lambda m: m.schedule.update({"monthly-2025-02": on("2025-01-28")}), [], []),
        (lambda m: m.settings.update(preset="pjm-2023", webhook_url="http://127.0.0.1:9"), [], []),
    ],
)
def test_a_change_redoes_only_what_it_reaches(tmp_path, after_a_run, change, margins, backtests):
    market = small_market()
    change(market)
    assert written(market.run(tmp_path)) == [margins, backtests]


def test_a_renamed_or_resaved_file_changes_no_report(tmp_path, after_a_run):
    before, path = published(tmp_path, FIGURE_REPORTS), tmp_path / "raw/auctions/monthly-2022-06.awards.csv"
    path.with_name("monthly-2022-06.awards (1).csv").write_text(path.read_text().replace(",", "\t"), "utf-16")
    path.unlink()
    (tmp_path / "raw/day_ahead/means-2022-06.csv").rename(tmp_path / "raw/day_ahead/june.csv")
    assert written(run(tmp_path)) == [[], []] and published(tmp_path, FIGURE_REPORTS) == before


def test_content_decides_not_modification_times(tmp_path, monkeypatch):
    monkeypatch.setattr(digests, "_SETTLED_NS", 0)  # so that every digest is remembered
    small_market().run(tmp_path)
    path = tmp_path / "raw/auctions/monthly-2022-09.awards.csv"
    os.utime(path, (1, 1))
    assert state.is_up_to_date(TidyInputs(DataDir(tmp_path)))
    run(tmp_path)
    path.write_text(path.read_text().replace("BOB", "BEA"))
    os.utime(path, (1, 1))
    assert not state.is_up_to_date(TidyInputs(DataDir(tmp_path)))
    run(tmp_path)
    assert "BEA" in report(tmp_path, "requirements", "monthly-2022-09").index


def test_lacking_nodes_are_sought_again_only_for_an_auction_that_prices_a_settled_month(tmp_path, monkeypatch):
    market, seek = small_market(), Mock(wraps=gaps.coverage_of)
    monkeypatch.setattr(gaps, "coverage_of", seek)
    found = []
    for key, period, node in (("2022-09", "SEP", 1), ("2022-10", "OCT", 8), ("2022-08", "AUG", 9)):
        market.price(f"monthly-{key}", period, {node: 5})
        lacking = gaps.lacking_nodes(TidyInputs(DataDir(market.write(tmp_path))))
        found.append((seek.call_count, {label(month): ids.tolist() for month, ids in lacking.items()}))
    assert found == [(1, {}), (1, {}), (2, {"2022-08": [9]})]


def test_a_new_method_version_redoes_everything(tmp_path, after_a_run, monkeypatch):
    monkeypatch.setattr(stamps, "METHOD_VERSION", 999)
    assert written(run(tmp_path)) == [["06", "07", "08", "09"], ["06", "07"]]


def test_a_faulty_auction_stops_its_own_and_later_reports_only(tmp_path):
    market = small_market()
    market.award("monthly-2022-09", "ANN", 1, 2, "NOV", "lots", price=1)
    with pytest.raises(BadInputError, match="lots"):
        market.run(tmp_path)
    assert sorted(name[8:-8] for name in published(tmp_path, ("requirements", "backtest"))) == [
        "backtest/monthly-2022-06",
        *(f"requirements/monthly-2022-0{month}" for month in (6, 7, 8)),
    ]


@pytest.mark.parametrize("name", ["auctions/monthly-2022-07.prices.csv", "day_ahead/means-2022-06.csv", "../hsim.toml"])
def test_what_was_published_outlives_a_fault(tmp_path, after_a_run, name):
    before, store, path = published(tmp_path), contents(tmp_path), tmp_path / "raw" / name
    good = path.read_text()
    path.write_text(good + "1,2,3,4\n")
    with pytest.raises(BadInputError):
        run(tmp_path)
    assert (published(tmp_path), contents(tmp_path)) == (before, store)
    path.write_text(good)
    assert written(run(tmp_path)) == [[], []]


def test_a_file_that_changes_while_it_is_read_is_not_kept(tmp_path):
    inputs = TidyInputs(DataDir(small_market().write(tmp_path)))
    path = tmp_path / "raw/members/members.csv"
    good = path.read_text()
    path.write_text(good + "BOB,Transmission Owner\n")
    assert "changed while it was being read" in str(inputs.faults[0])
    path.write_text(good)
    assert TidyInputs(DataDir(tmp_path)).sectors["member"].tolist() == ["ANN"]


@pytest.mark.parametrize("kind", ["auctions", "day_ahead", None])
def test_a_later_release_reads_again_only_what_its_changed_readers_read(tmp_path, monkeypatch, after_a_run, kind):
    def entries():
        return {path for kind in ("auctions", "day_ahead") for path in (tmp_path / "store/tidy" / kind).iterdir()}

    before = entries()
    monkeypatch.setattr(tidy, "__version__", "99")
    monkeypatch.setitem(tidy.READER_VERSIONS, kind, 99)
    run(tmp_path)
    assert {path.parent.name for path in entries() - before} == {kind} - {None}
    assert not (tmp_path / "archive").exists()


def test_a_study_is_outdated_by_a_setting_that_an_amendment_has_since_replaced(tmp_path):
    market = small_market()
    market.settings["scale"] = 0.1
    market.amendments["2022-08-01"] = {"scale": 1.0}
    market.run(tmp_path)
    study(tmp_path, "margin-history")
    assert "until they are run again" not in page(tmp_path, "studies")
    market.settings["scale"] = 9.0
    market.run(tmp_path)
    assert "until they are run again: margin-history" in page(tmp_path, "studies")


def test_the_store_follows_the_types_of_node(tmp_path):
    market, types = small_market(), [["pnode_id", "pnode_name", "zone", "pnode_subtype"], [1, "", "", "HUB"]]
    market.settings["min_node_coverage"] = 0.9
    del market.means[month("2022-07")][3, "OnPeak"]
    for root, changes in (("kept", [{}, {"node_types": ["HUB"]}]), ("fresh", [{}])):
        for change in changes:
            market.settings |= change
            run(put(market.write(tmp_path / root), {"pnodes/types.csv": types}))
    assert contents(tmp_path / "kept") == contents(tmp_path / "fresh")


def test_kept_back_tests_follow_the_date_of_an_auction_that_is_not_on_hand(tmp_path):
    market = random_market(2, "2021-01", 8, ragged=False, missing_auctions=0)
    market.settings |= {"backtested_scale": True, "confidence": 0.8, "scale": 0.3}
    del market.quotes["annual-2021-r1"]
    market.publish(tmp_path / "kept", market.auctions[-1:])
    before = published(tmp_path / "kept", ["requirements"])
    market.schedule = {f"annual-2021-r{n}": on(f"2021-04-2{n + 5}") for n in (1, 2, 3)}
    for root in ("kept", "fresh"):
        market.publish(tmp_path / root, market.auctions[-1:])
    assert before != published(tmp_path / "kept", ["requirements"]) == published(tmp_path / "fresh", ["requirements"])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_warm_calculator_notices_a_damaged_cache_and_an_accepted_loss(tmp_path, after_a_run):
    warm = Calculator(tmp_path)
    right = warm.margin_positions(TRADE)
    for path in tmp_path.glob("store/tidy/moves-*/*/usd_per_mwh.npy"):
        tile = np.load(path, mmap_mode="r+")
        tile[:] = 0
        tile.flush()
    assert_frame_equal(warm.margin_positions(TRADE), right)
    (tmp_path / "raw/auctions/monthly-2022-09.awards.csv").unlink()
    with pytest.raises(BadInputError, match="published figures rest on"):
        warm.margin_positions(TRADE)
    run(tmp_path, accept_removals=True)
    assert_frame_equal(warm.margin_positions(TRADE), Calculator(tmp_path).margin_positions(TRADE))
