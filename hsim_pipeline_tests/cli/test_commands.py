import csv
import re
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from unittest.mock import Mock

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from hsim_pipeline import BadInputError, open_store
from hsim_pipeline.cli.run import bring_up_to_date
from hsim_pipeline.demo.sizes import SIZES
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.orchestration.instance import open_instance
from hsim_pipeline.reports.exports import write_output
from hsim_pipeline_tests.ingest.samples import put
from hsim_pipeline_tests.markets import FIGURE_REPORTS, long, month, published, report, small_market
from hsim_pipeline_tests.orchestration.webhooks import webhook


def files_in(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


def test_a_run_its_summary_and_a_run_with_nothing_to_do(hsim, tmp_path):
    market = small_market()
    market.award("monthly-2022-09", "[bold]\x1b[2Jx", 1, 2, "NOV", 1)
    raw = files_in(put(market.write(tmp_path), {"readme.txt": b"hello"}) / "raw")
    status, said = hsim("run")
    requirement = report(tmp_path, "requirements", "monthly-2022-09").loc["ANN", "requirement_usd"]
    assert status == 0 and f"{requirement:,.0f}" in said and "[bold]\\x1b[2Jx" in said
    for part in (
        "Latest back-test: monthly-2022-07",
        "Known gaps, which these figures are without: annual-*, longterm-*",
        "raw/readme.txt",
        "overdue",
        str(tmp_path / "reports"),
    ):
        assert part in said
    assert files_in(tmp_path / "raw") == raw
    status, again = hsim("run")
    assert status == 0 and again.startswith("Nothing to do") and f"{requirement:,.0f}" in again


def test_a_run_that_fails_for_lack_of_memory_is_mended_by_the_next(hsim, tmp_path, monkeypatch):
    market = small_market()
    market.run(whole := tmp_path / "whole")
    replace(market, quotes=dict(list(market.quotes.items())[:3])).run(root := tmp_path / "by month")
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "margins", Mock(side_effect=MemoryError("no room for the margins")))
        status, said = hsim("run", "--data", market.write(root))
    assert status == 1 and "no room for the margins" in said and len(published(root, ["requirements"])) == 3
    assert hsim("run", "--data", root)[0] == 0 and published(root) == published(whole)


def test_an_unknown_call_is_not_counted_as_none(hsim, tmp_path):
    market = small_market()
    market.settings["min_scenarios"], market.collateral = 99, {("ANN", "2022-06-01"): 5}
    assert "The call on 2 more members is unknown" in hsim("run", "--data", market.write(tmp_path))[1]


def test_chosen_auctions(hsim, tmp_path):
    small_market().write(tmp_path)
    assert hsim("run", "--auction", "monthly-2022-08", "--auction", "monthly-2022-06")[0] == 0
    assert len(published(tmp_path, ["requirements"])) == 2
    assert "margins as of 2 auctions" in hsim("run")[1]
    for key, message in (
        ("monthly-2030-01", "the latest on hand is monthly-2022-09"),
        ("september", "expected an auction key"),
    ):
        status, said = hsim("run", "--auction", key)
        assert status == 2 and message in said


@pytest.mark.parametrize("command", ["run", "check"])
def test_bad_input_is_status_2_with_every_fault_and_no_traceback(hsim, tmp_path, command):
    market = small_market()
    market.settings["scal"] = 2
    market.award("monthly-2022-08", "ANN", 1, 2, "NOV", "lots", price=1)
    status, said = hsim(command, "--data", put(market.write(tmp_path), {"day_ahead/x.csv": b"<html>"}))
    assert status == 2 and "3 faults" in said and "Traceback" not in said and not published(tmp_path)
    assert "monthly-2022-08.awards.csv, row 4, column 'Cleared MW', value 'lots': expected a number" in said


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_mistyped_directory_is_not_created(hsim, tmp_path, command):
    status, said = hsim(command, "--data", tmp_path / "typo")
    assert status == 2 and "hsim demo" in said and not (tmp_path / "typo").exists()


@pytest.mark.parametrize("reply", [200, 400])
def test_any_other_failure_is_status_1_and_calls_the_webhook(hsim, tmp_path, reply):
    market = small_market()
    (tmp_path / "reports").touch()
    with webhook(reply) as (address, calls):
        market.settings["webhook_url"] = address
        market.write(tmp_path)
        status, said = hsim("run")
    assert status == 1 and "Traceback" not in said and address not in said
    assert [call["event"] for call in calls] == ["run_failed"] and "reports" in calls[0]["error"]
    assert ("the webhook call failed" in said) == (reply == 400)


def test_check_lists_gaps_and_writes_nothing(hsim, tmp_path):
    before = files_in(small_market().write(tmp_path))
    status, said = hsim("check")
    assert status == 0 and "longterm-2023-r1" in said and "No faults" in said and files_in(tmp_path) == before


def test_text_stays_text_in_an_output_file(hsim, tmp_path):
    market = small_market()
    market.credits = {("=1+1", 2022): 1, ("{=1+1}", 2022): 1}
    market.write(tmp_path)
    for ending in ("csv", "xlsx", "parquet"):
        assert hsim("check", "--output", tmp_path / f"out.{ending}")[0] == 0
    assert "'=1+1" in [row[1] for row in csv.reader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())]
    cells = {row[1] for row in CalamineWorkbook.from_path(tmp_path / "out.xlsx").get_sheet_by_index(0).to_python()}
    assert {"=1+1", "{=1+1}"} < cells == {"subject", *pd.read_parquet(tmp_path / "out.parquet")["subject"]}
    assert (
        hsim("check", "--output", tmp_path / "out.txt")[0] == hsim("check", "--output", tmp_path / "raw/x.csv")[0] == 2
    )


def test_the_demo_never_writes_over_a_users_files(hsim, tmp_path):
    before = files_in(small_market().write(tmp_path))
    status, said = hsim("demo")
    assert status == 2 and "--data" in said and files_in(tmp_path) == before


def test_a_refusal_also_says_what_was_restated(hsim, tmp_path, after_a_run):
    market = small_market()
    market.settings["scale"] = 2
    market.award("monthly-2022-09", "ANN", 1, 2, "NOV", "lots", price=1)
    status, said = hsim("run", "--data", market.write(tmp_path))
    assert status == 2 and "Published figures changed for" in said


POSITIONS = (
    "source,sink,class_type,period,hedge_type,trade_type,mw,price_usd_per_mw\n1,BUS 3,24H,OCT,Obligation,Buy,4,-9\n"
)


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "=1+1", "O'Brien", "../x"])
def test_a_members_name_stays_text(hsim, tmp_path, monkeypatch, name):
    market, here = small_market(), tmp_path / "here"
    market.award("monthly-2022-08", name, 1, 2, "NOV", 1)
    market.collateral[name, "2022-08-01"] = 1e9
    market.run(tmp_path)
    here.mkdir()
    monkeypatch.chdir(here)
    (here / "p.csv").write_text(POSITIONS)

    status, said = hsim("margin", "p.csv", "--member", name, "--output", "out.csv")
    assert status == 0 and f"{name} as of" in said and "difference" in said
    rows = pd.read_csv("out.csv")
    assert rows[["case", "member"]].values.tolist() == [
        [case, "'" * (name == "=1+1") + name] for case in ("before", "after")
    ]
    status, said = hsim("bids", "p.csv", "--member", name, "--output", "out.xlsx")
    assert status == 0 and "This fits the $1,000,000,000 posted on 2022-08-01" in said
    assert name in CalamineWorkbook.from_path("out.xlsx").get_sheet_by_index(0).to_python()[1]
    assert hsim("explain", name)[0] == hsim("statement", name)[0] == 0
    assert len(list(here.glob("statement-*.html"))) == len(list(tmp_path.rglob("statement*"))) == 1
    with open_store(tmp_path) as store:
        assert store.execute("select count(*) from awards where member = ?", [name]).fetchall() == [(1,)]


def test_explain_says_each_part(hsim, tmp_path, after_a_run):
    status, said = hsim("explain", "bob", "--top", 1, "--output", tmp_path / "paths.parquet")
    row = report(tmp_path, "requirements", "monthly-2022-09").loc["BOB"]
    assert status == 0 and pd.read_parquet(tmp_path / "paths.parquet")["contribution_usd"].sum() == pytest.approx(
        row.initial_margin_usd
    )
    for part in (
        f"{row.requirement_usd:,.0f}",
        "The minimum does not bind",
        "BUS 2",
        "2022-05-25",
        "Change since monthly-2022-08",
    ):
        assert part in said
    assert "unknown" in hsim("explain", "BOB", "--as-of", "monthly-2022-06")[1]


def test_questions_that_cannot_be_answered(hsim, tmp_path):
    small_market().write(tmp_path)
    (tmp_path / "p.csv").write_text(POSITIONS.replace("BUS 3", "BUS 33"))
    for arguments, message in (
        (
            ("margin", tmp_path / "p.csv"),
            "row 2, column 'sink', value 'BUS 33': is not in the pnode list; the nearest names are BUS 3",
        ),
        (("margin", tmp_path / "absent.csv"), "there is no such file"),
        (("explain", "BOBB"), "the nearest names are BOB"),
        (("statement", "BOB"), "`hsim run` makes them so"),
    ):
        status, said = hsim(*arguments)
        assert status == 2 and message in said


@long
def test_the_demo_writes_a_market_and_runs_it(hsim, tmp_path, monkeypatch):
    last = Auction.monthly(month("2022-07"))
    brief = {"first_year": 2019, "last": last, "workbooks_from": last, "hourly_from": month("2022-06"), "members": 4}
    monkeypatch.setitem(SIZES, "small", replace(SIZES["small"], **brief, awards_from=Auction.long_term(2022, 5)))
    monkeypatch.setattr("hsim_pipeline.cli.demo.bring_up_to_date", lambda data, _: bring_up_to_date(data, [last.key]))
    status, said = hsim("demo")
    assert status == 0 and "MADE-UP" in said and "hsim study all" in said
    assert "What DEMO_RECKLESS would have posted, and what it later lost" in hsim("study", "comparison")[1]


@long
def test_a_run_before_any_auction(hsim, tmp_path):
    for folder in ("auctions", "day_ahead", "schedule", "pnodes", "members"):
        (tmp_path / "raw" / folder).mkdir(parents=True)
    status, said = hsim("run")
    assert status == 0 and "has no input. Put PJM's files" in said
    market = small_market()
    market.quotes.clear()
    status, said = hsim("run", "--data", market.write(tmp_path))
    assert status == 0 and "holds no auction, so there are no margins" in said
    with open_store(tmp_path) as store:
        sql = (
            "select congestion_usd_per_mwh from settled_prices where (pnode_id, class_type) = (2, '24H') order by month"
        )
        assert store.execute(sql).fetchall() == [(1,), (3,), (5,)]


def test_only_accepted_removals_withdraw_every_report(hsim, tmp_path, after_a_run):
    before = published(tmp_path)
    shutil.rmtree(tmp_path / "raw/auctions")
    for command in ("run", "check"):
        status, said = hsim(command)
        assert status == 2 and "raw/auctions: held input" in said and published(tmp_path) == before
    status, said = hsim("run", "--accept-removals")
    assert status == 0 and "Withdrew 6 reports" in said and not published(tmp_path, FIGURE_REPORTS)
    assert hsim("run")[1].startswith("Nothing to do")


def test_a_path_that_dagster_would_misread(hsim, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    root = small_market().write(tmp_path / "ftr [old] 100%20 *?")
    assert hsim("run", "--data", root)[0] == hsim("study", "stability", "--data", root)[0] == 0
    assert [path.name for path in tmp_path.iterdir()] == [root.name] and len(published(root, ["requirements"])) == 4
    with open_instance(root / "dagster") as instance, open_store(root) as store:
        assert instance.get_settings("retention") and not instance.telemetry_enabled and instance.get_runs_count() == 1
        assert len(store.table("awards")) == 8


def damage_a_table(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("pragma wal_checkpoint(truncate)")
        [(page,)] = database.execute("select rootpage from sqlite_master where name = 'event_logs'")
    with path.open("rb+") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)


@long
def test_a_damaged_history_on_a_local_disk_is_set_aside(hsim, tmp_path):
    market, root, home = small_market(), tmp_path / "share", tmp_path / "local"
    market.settings["dagster_home"] = str(home)
    assert hsim("run", "--data", market.write(root))[0] == 0 and not (root / "dagster").exists()
    for scale, damage in enumerate(
        (
            lambda: (home / "history/runs.db").write_bytes(b"x" * 999),
            lambda: damage_a_table(home / "history/runs/index.db"),
        ),
        2,
    ):
        damage()
        market.settings["scale"] = scale
        status, said = hsim("run", "--data", market.write(root))
        assert status == 0 and "history was damaged" in said and "Published figures changed" in said
    assert len(list(home.glob("damaged-*/history"))) == 2
    (home / "dagster.yaml").write_text("telemetry: [")
    status, said = hsim("run", "--data", put(root, {"x.txt": b"x"}))
    assert status == 2 and "dagster.yaml: is not valid" in said


def test_a_table_too_long_for_a_sheet_is_refused(tmp_path):
    with pytest.raises(BadInputError, match="a sheet holds 1,048,575 rows, and this table has 1,048,576"):
        write_output(pd.DataFrame({"n": range(1_048_576)}), tmp_path / "out.xlsx")
    with pytest.raises(BadInputError, match="too long for a cell"):
        write_output(pd.DataFrame({"text": ["x" * 40_000]}), tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_setting_that_restates_the_past_is_told_of_amendments(hsim, tmp_path, after_a_run):
    market = small_market()
    market.amendments["2022-08-01"] = {"scale": 2.0}
    market.write(tmp_path)
    status, said = hsim("run")
    assert status == 0 and "Published figures changed for monthly-2022-09" in said and "amendment" not in said
    market.settings["confidence"] = 0.9
    market.write(tmp_path)
    assert "The top-level confidence in hsim.toml changed, which restates the past. An amendment" in hsim("run")[1]


def test_explain_shows_the_plain_margin_and_each_factor(hsim, tmp_path):
    market = small_market()
    market.settings |= {"backtested_scale": True, "liquidity_share": 0.5}
    market.write(tmp_path)
    said = " ".join(hsim("explain", "ANN")[1].split())
    assert re.search(r"Plain margin [\d,]+ \+ the liquidity add-on [\d,]+ x .* own back-tests 1.000 x .* 1.800", said)


def test_a_question_that_runs_out_of_memory_says_so(hsim, after_a_run, monkeypatch):
    monkeypatch.setattr(Engine, "margins", Mock(side_effect=MemoryError))
    status, said = hsim("explain", "ANN")
    assert status == 1 and "ran out of memory" in said
