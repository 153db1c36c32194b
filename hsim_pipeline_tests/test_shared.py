"""The worked market, real files and odd inputs, against their right answers. They lie outside the repository."""

import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hsim_pipeline import BadInputError, margin_bids, margin_positions
from hsim_pipeline.fetch.links import links_of
from hsim_pipeline_tests.margin.test_backtested_scale import assert_the_promise_is_kept
from hsim_pipeline_tests.markets import hsim, long, report, run, study

SHARED = Path(__file__).parents[2] / "shared"
pytestmark = pytest.mark.skipif(
    not (SHARED / "compare.py").exists(), reason="../shared is absent, so its answers are not checked"
)


CASES = sorted(f"{path.parent.name}/{path.name}" for path in SHARED.glob("cases/*prices/*"))


def copy_of(name, root):
    shutil.copytree(SHARED / name / "raw", root / "raw", copy_function=shutil.copyfile)
    for folder in (root / "raw", *(root / "raw").rglob("*")):
        folder.chmod(0o755)
    return root


def run_the_command(root):
    ran = hsim("run", "--data", root)
    assert ran.returncode == 0, ran.stderr
    assert "no reader recognises" not in ran.stdout


def assert_no_differences(root, expected):
    compared = subprocess.run([sys.executable, SHARED / "compare.py", root, expected], capture_output=True, text=True)
    assert compared.returncode == 0 and compared.stdout.startswith("0 differences"), compared.stdout + compared.stderr


@long
def test_the_worked_market_under_each_of_its_settings_in_turn(tmp_path):
    copy_of("worked-market", tmp_path)
    for name in ("default", "plain", "alternative", "to-settlement"):
        expected = SHARED / "worked-market/answers" / name
        shutil.copyfile(expected / "hsim.toml", tmp_path / "hsim.toml")
        (run_the_command if name == "default" else run)(tmp_path)
        assert_no_differences(tmp_path, expected)


@long
def test_pjms_real_files(tmp_path):
    run_the_command(copy_of("pjm", tmp_path))
    assert_no_differences(tmp_path, SHARED / "pjm/expected")


@long
def test_real_auction_history_from_ercot(tmp_path):
    run_the_command(copy_of("ercot", tmp_path))
    assert_no_differences(tmp_path, SHARED / "ercot/answers")
    summary = report(tmp_path, "backtest_summary").query("test == 'initial_margin'")
    assert (summary["members_short"].sum(), summary["new_moves"].sum()) == (13, 11)
    assert (report(tmp_path, "concentration")["flags"] != "").mean() < 0.02
    study(tmp_path, "comparison")
    assert_the_promise_is_kept(tmp_path, tests=614, plain_failures=13)


@pytest.mark.parametrize("case", CASES)
def test_each_case_of_prices(tmp_path, case):
    copy_of(f"cases/{case}", tmp_path)
    if case == "prices/eastern-with-a-false-z":
        with pytest.raises(BadInputError, match="the header says Eastern time, but the value is in UTC"):
            run(tmp_path)
        [path] = tmp_path.glob("raw/day_ahead/*")
        path.write_text(path.read_text().replace("Z,", ","))  # as the refusal advises
    run(tmp_path)
    assert_no_differences(tmp_path, SHARED / "cases" / case / "expected")


@long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_case_of_positions(tmp_path):
    root, folder = copy_of("worked-market", tmp_path), SHARED / "cases/positions"
    answers = {
        "bids": lambda path: margin_bids(path, root, member="FUND2").requirements,
        "held": lambda path: margin_positions(path, root, member="FUND2", as_of="longterm-2024-r4"),
    }
    for kind, answer in answers.items():
        plain, paths = answer(folder / f"{kind}-plain.csv"), sorted(folder.glob(f"{kind}-*"))
        assert len(paths) > 1 and plain["requirement_usd"].nunique() == 2
        for path in paths:
            assert_frame_equal(answer(path), plain, obj=path.name)


@long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_case_of_more_positions(tmp_path):
    root, folders = copy_of("worked-market", tmp_path), sorted(SHARED.glob("cases/more-positions/*"))

    def answer(path):
        if path.parent.name == "soap-without-prefix":
            return margin_bids(path, root, member="FUND2").requirements
        return margin_positions(path, root)

    assert folders
    for folder in folders:
        [odd] = (path for path in folder.iterdir() if path.name != "plain.csv")
        if folder.name == "uncalculated-formulas":
            with pytest.raises(BadInputError, match="never calculated"):
                answer(odd)
        else:
            assert_frame_equal(answer(odd), answer(folder / "plain.csv"), obj=folder.name)


def test_the_links_of_pjms_real_ftr_page():
    rows = pd.read_csv(SHARED / "pjm/ftr-page-links.csv")
    page = "".join(f'<a href="{href}">{text}</a>' for href, text in rows.itertuples(index=False))
    links = links_of("http://127.0.0.1:1", page.encode())
    named = rows[rows["href"].str.contains("annual-auction-round|long-term-ftr-auction-results")]
    assert {link.url for link in links.auctions.values()} == {f"http://127.0.0.1:1{href}" for href in named["href"]}
    assert len(links.auctions) == len(named) == 18 and sorted(links.schedules) == [2012, 2015, 2019, 2022, 2025]
    assert len(links.model_updates) == 12
    assert (
        links.model_updates[date(2018, 5, 23)].url == "http://127.0.0.1:1/-/media/815B9739738F447CB7246C87BC0A218D.ashx"
    )
