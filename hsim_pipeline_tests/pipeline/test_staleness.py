"""Only what is stale, and all that is stale."""

import os
import random
from dataclasses import replace
from datetime import timedelta
from unittest.mock import Mock

import pytest

from hsim_pipeline import BadInputError
from hsim_pipeline.common import digests
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.inputs import code_digests, gaps, tidy
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.months import first_day, label
from hsim_pipeline.pipeline import state
from hsim_pipeline.pipeline.run_state import Result
from hsim_pipeline.reports import stamps
from hsim_pipeline_tests.markets import FIGURE_REPORTS, long, on, published, random_market, report, run, small_market
from hsim_pipeline_tests.store.test_database import contents

SEQUENCES = int(os.environ.get("HSIM_SEQUENCES", "2"))
SETTINGS = {
    "confidence": [0.9, 0.99],
    "mpor": [1, 2, "settlement"],
    "long_term_mpor": [1, 2],
    "weekend_ratio": [1.0, 1.2],
    "settled_classes": ["actual", "ratio"],
    "min_node_coverage": [0.5, 0.9],
}


def change_something(market, aside, draw):
    key, month = draw.choice(list(market.quotes)), draw.choice(list(market.means))
    kind = draw.choice(
        ["add", "add", "price", "award", "settled", "withdraw", "withdraw month", "setting", "reference"]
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
    elif kind == "setting":
        name = draw.choice(list(SETTINGS))
        market.settings[name] = draw.choice(SETTINGS[name])
    else:
        auction = draw.choice(market.auctions)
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


@pytest.mark.parametrize("seed", range(SEQUENCES))
@long
def test_any_sequence_of_changes_ends_as_a_run_from_scratch(tmp_path, seed):
    market, draw = random_market(seed, "2021-05", 7), random.Random(seed)
    aside = [(market.quotes, key, market.quotes.pop(key)) for key in draw.sample(list(market.quotes), 2)]
    for step in range(9):
        market.run(tmp_path / "kept", accept_removals=True)
        if step % 2 == 0 and step:
            market.run(fresh := tmp_path / f"fresh{step}")
            assert published(tmp_path / "kept") == published(fresh)  # byte for byte
            assert contents(tmp_path / "kept") == contents(fresh)
            assert len({(root / "reports/report.html").read_bytes() for root in (tmp_path / "kept", fresh)}) == 1
        change_something(market, aside, draw)
    assert (tmp_path / "kept/reports/restatements").exists()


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


@pytest.mark.parametrize(
    ("module", "read_again"),
    [
        ("common/version", set()),
        ("margin/engine", set()),
        ("ingest/awards", {"auctions"}),
        ("ingest/day_ahead", {"day_ahead"}),
        ("ingest/tables/workbook_worker", {"auctions", "day_ahead"}),
    ],
)
def test_a_later_release_reads_again_only_what_its_changed_readers_read(tmp_path, monkeypatch, module, read_again):
    def entries():
        return {path for kind in ("auctions", "day_ahead") for path in (tmp_path / "store/tidy" / kind).iterdir()}

    small_market().run(tmp_path)
    before, text = entries(), code_digests._text
    monkeypatch.setattr(code_digests, "_text", lambda name: text(name) + "# changed" * (name == module))
    monkeypatch.setattr(tidy, "code_digest", code_digests.code_digest.__wrapped__)
    run(tmp_path)
    assert {path.parent.name for path in entries() - before} == read_again
    assert not (tmp_path / "archive").exists()
