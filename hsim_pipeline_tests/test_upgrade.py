"""A data directory that an earlier release wrote opens whole. That release is taken from the repository's history."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

from hsim_pipeline import BadInputError, explain, member_statement, open_store, read_report
from hsim_pipeline_tests.markets import FIGURE_REPORTS, hsim, long, page, published, random_market, run
from hsim_pipeline_tests.store.test_database import contents

RELEASES = {"format 1": "379ffda", "format 2": "14f7954", "format 3": "5861541"}
pytestmark = [long, pytest.mark.filterwarnings("ignore::UserWarning")]


def checked_out(commit, folder):
    command = ["git", "archive", commit, "hsim_pipeline"]
    found = shutil.which("git") and subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if not found or found.returncode:
        pytest.skip(f"this copy has no git history with the commit {commit}")
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return os.environ | {"PYTHONPATH": str(folder)}


def figures(root):
    """Every report but data_quality, whose words a release may improve."""
    folders = [path for path in (root / "reports").iterdir() if path.is_dir() and path.name != "data_quality"]
    return {path.name: pd.read_parquet(path) for path in folders}


def assert_same_rows(found, rows):
    keys = [column for column in rows if rows[column].dtype != float] + list(rows)
    assert_frame_equal(*(one[list(rows)].sort_values(keys, ignore_index=True) for one in (found, rows)))


def archived(root):
    return {path: path.read_bytes() for path in (root / "archive").rglob("*.parquet")}


@pytest.mark.parametrize("commit", RELEASES.values(), ids=RELEASES)
def test_it_opens_whole_and_its_first_run_archives_and_restates(tmp_path, commit):
    environment, root = checked_out(commit, tmp_path / "release"), tmp_path / "data"

    def as_released(*arguments):
        ran = subprocess.run(
            [sys.executable, *arguments], env=environment, cwd=tmp_path, capture_output=True, text=True
        )
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    assert str(tmp_path / "release") in as_released("-c", "import hsim_pipeline; print(hsim_pipeline.__file__)")
    market = random_market(3, "2021-05", 7)
    market.settings["min_scenarios"] = 2
    as_released("-m", "hsim_pipeline", "run", "--data", market.write(root))
    market.settings["confidence"] = 0.9
    as_released("-m", "hsim_pipeline", "run", "--data", market.write(root))
    as_released("-m", "hsim_pipeline", "study", "comparison", "--data", root)
    before, archive, latest = figures(root), archived(root), market.auctions[-1].key
    assert archive and len(before["restatements"]) and "study_comparison" in before

    for name, rows in before.items():
        assert_same_rows(read_report(name, root), rows)
    for as_of in (None, latest):
        with open_store(root, as_of=as_of) as store:
            assert len(store.sql("from path_scenarios(1, 2, '24H')")) and not len(store.sql("from transfers"))
    required_usd = before["requirements"].query("auction == @latest and member == 'M0'")["minimum_usd"].item()
    statement = member_statement("M0", root)
    assert "An earlier method" in statement and f"{required_usd:,.0f}" in statement
    assert explain("M0", root).requirement["minimum_usd"].item() > 0

    # Even its first run knows what the reports rest on.
    for name in ("day_ahead", f"auctions/{latest}.awards.csv"):
        (root / "raw" / name).rename(tmp_path / "aside")
        with pytest.raises(BadInputError, match="held input that published figures rest on"):
            run(root)
        (tmp_path / "aside").rename(root / "raw" / name)

    ran = hsim("run", "--data", root)
    assert ran.returncode == 0 and "The method changed" in ran.stdout and "top-level" not in ran.stdout
    assert archive.items() < archived(root).items()
    kept = max(root.glob(f"archive/requirements/{latest}/*"))
    assert_same_rows(pd.read_parquet(kept), before["requirements"].query("auction == @latest"))
    assert pq.read_metadata(kept).metadata[b"hsim.method_version"] == b"1"
    restated = read_report("restatements", root)
    assert restated["changed_inputs"].str.contains("method version 1 -> 2").any()
    assert set(before["restatements"]["earlier_file"]) < set(restated["earlier_file"])
    assert "until they are run again: comparison" in page(root)

    market.run(tmp_path / "fresh")
    assert published(root, FIGURE_REPORTS) == published(tmp_path / "fresh", FIGURE_REPORTS)
    assert contents(root) == contents(tmp_path / "fresh")
