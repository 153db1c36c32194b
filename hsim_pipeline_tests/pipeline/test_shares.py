"""Windows, shares and sync tools, with the system's answers faked."""

import errno
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import hsim_pipeline as hsim
from hsim_pipeline.common import digests
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.pipeline import state
from hsim_pipeline_tests.ingest.samples import put
from hsim_pipeline_tests.markets import FIGURE_REPORTS, published, report, run, small_market
from hsim_pipeline_tests.pipeline.test_faults import corrected
from hsim_pipeline_tests.store.test_database import contents
from hsim_pipeline_tests.windows import held

pytestmark = pytest.mark.filterwarnings("ignore:incomplete")
LATEST = "monthly-2022-09"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    root = tmp_path_factory.mktemp("runs")
    small_market().run(root / "first")
    corrected().run(root / "right")
    return root


@pytest.fixture
def root(runs, tmp_path):
    return shutil.copytree(runs / "first", tmp_path / "data", symlinks=True)


def test_an_open_store_does_not_stop_the_margins(root, runs, monkeypatch):
    with held(monkeypatch, "scenarios.duckdb"):
        assert "another program has it open" in corrected().run(root).unfinished[0]
    assert published(root) == published(runs / "right") and contents(root) == contents(runs / "first")
    with pytest.warns(UserWarning, match="out of date"):
        hsim.open_store(root).close()
    assert not state.is_up_to_date(TidyInputs(DataDir(root)))
    assert not run(root).unfinished and contents(root) == contents(runs / "right")
    assert not (root / "store/OUT-OF-DATE.txt").exists()


def test_a_report_that_a_reader_holds_is_tried_again(root, runs, monkeypatch):
    with held(monkeypatch, f"{LATEST}.parquet"), pytest.raises(PermissionError, match="close it there"):
        corrected().run(root)
    with held(monkeypatch, f"{LATEST}.parquet", times=3) as refusals:
        run(root)
    assert len(refusals) == 3 and published(root) == published(runs / "right")


def test_without_a_change_time_large_files_are_remembered_and_small_ones_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr(digests, "HAS_CHANGE_TIME", False)
    monkeypatch.setattr(digests, "_SETTLED_NS", 0)
    put(tmp_path, {"large.txt": b"x" * (1 << 20), "small.txt": b"x"})
    TidyInputs(DataDir(tmp_path)).digests.save()
    read = []
    monkeypatch.setattr(digests, "_hashed", lambda path: read.append(path.name))
    TidyInputs(DataDir(tmp_path))
    assert read == ["small.txt"]


@pytest.mark.parametrize("code", [errno.EACCES, errno.EROFS])
def test_questions_are_answered_in_a_read_only_directory_after_a_change(root, runs, monkeypatch, code):
    def refusing(path, *arguments, original=os.mkdir, **options):
        if Path(path).is_relative_to(root) and not Path(path).exists():
            raise OSError(code, os.strerror(code))
        return original(path, *arguments, **options)

    corrected().write(root)
    before = sorted(root.rglob("*"))
    monkeypatch.setattr(os, "mkdir", refusing)
    right = report(runs / "right", "requirements", LATEST).loc["ANN", "requirement_usd"]
    assert hsim.explain("ANN", root).requirement["requirement_usd"].tolist() == [pytest.approx(right)]
    assert sorted(root.rglob("*")) == before


@pytest.mark.parametrize("folder", ["auctions", "day_ahead", "pnodes", "members"])
@pytest.mark.parametrize("leftover", [{}, {"NOT-MOUNTED.txt": b"The share is not mounted\n"}])
def test_a_vanished_folder_stops_everything(root, folder, leftover):
    before = published(root), contents(root)
    shutil.rmtree(root / "raw" / folder)
    shutil.rmtree(root / "store/tidy")
    put(root, {f"{folder}/{name}": content for name, content in leftover.items()})
    for action in (run, lambda root: hsim.explain("ANN", root)):
        with pytest.raises(hsim.BadInputError, match=f"raw/{folder}: held input.*--accept-removals"):
            action(root)
    assert (published(root), contents(root)) == before and not (root / "archive").exists()


@pytest.mark.parametrize(
    ("folder", "old", "new"), [("auctions", "2022-09", "2022-10"), ("day_ahead", "2022-06", "2022-10")]
)
def test_so_does_a_download_that_lands_in_the_empty_mount_point(root, folder, old, new):
    path = max((root / "raw" / folder).glob(f"*{old}*"))
    content = path.read_text().replace(old, new).replace("SEP", "DEC").encode()
    shutil.rmtree(path.parent)
    before = published(put(root, {f"{folder}/{path.name.replace(old, new)}": content}))
    with pytest.raises(hsim.BadInputError, match=f"raw/{folder}: held input that published figures rest on"):
        run(root)
    assert published(root) == before


def test_accepted_removals_give_what_a_fresh_run_gives(root, tmp_path):
    market = small_market()
    market.means.clear()
    market.run(root, accept_removals=True)
    market.run(tmp_path / "fresh")
    assert published(root) == published(tmp_path / "fresh") and run(root).store.exists


def test_so_does_a_vanished_subfolder_or_an_emptied_file_but_not_a_move(root):
    def move(names, to):
        (root / "raw/day_ahead" / to).mkdir()
        for path in list((root / "raw/day_ahead").rglob(names)):
            path.rename(root / "raw/day_ahead" / to / path.name)

    before = published(root, FIGURE_REPORTS)
    for folder in ("mount", "share"):
        move("*06.csv", folder)
        run(root)
    assert published(root, FIGURE_REPORTS) == before
    shutil.rmtree(root / "raw/day_ahead/share")
    (root / "raw/day_ahead/means-2022-07.csv").write_bytes(b"")
    with pytest.raises(hsim.BadInputError) as refusal:
        run(root)
    assert "settled prices 2022-06, settled prices 2022-07." in str(refusal.value)
    assert "raw/day_ahead/share/means-2022-06.csv" in str(refusal.value)


def test_taking_back_a_refused_file_is_no_removal(root):
    with pytest.raises(hsim.BadInputError):
        run(put(root, {"schedule/schedule.csv": b"<html>", "auctions/new/202210-ftr.xlsx": b"<html>"}))
    shutil.rmtree(root / "raw/schedule")
    with pytest.raises(hsim.BadInputError):
        run(root)
    shutil.rmtree(root / "raw/auctions/new")
    assert run(root).store.exists


def test_strays_among_the_reports_are_named_and_never_counted(root):
    folder, right = root / "reports/requirements", hsim.read_report("requirements", root)
    shutil.copyfile(folder / f"{LATEST}.parquet", folder / f"{LATEST} (conflicted copy).parquet")
    assert len(pd.read_parquet(folder)) == len(right) + 2  # which is the danger
    for name in (f"._{LATEST}.parquet", ".DS_Store", "notes.txt"):
        (folder / name).write_bytes(b"\0\5\26\7")
    with pytest.warns(UserWarning, match="is not hsim's file") as caught:
        assert hsim.read_report("requirements", root).equals(right)
    assert not state.is_up_to_date(TidyInputs(DataDir(root)))
    run(root)
    named = report(root, "data_quality").query("topic == 'file' and severity == 'warning'")["subject"].tolist()
    assert named == [
        f"reports/requirements/{n}" for n in (f"._{LATEST}.parquet", f"{LATEST} (conflicted copy).parquet", "notes.txt")
    ]
    assert len(caught) == 3 and (folder / "notes.txt").exists()
