"""A data directory that an earlier release wrote opens whole. That release is taken from the repository's history."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hsim_pipeline import read_report
from hsim_pipeline_tests.markets import hsim, long, page, random_market
from hsim_pipeline_tests.store.test_database import contents

RELEASES = {"format 1": "379ffda"}
LATER_WARNINGS = ",?(sold_options|option_no_history)"
pytestmark = long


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


def archived(root):
    return {path: path.read_bytes() for path in (root / "archive").rglob("*.parquet")}


@pytest.mark.parametrize("commit", RELEASES.values(), ids=RELEASES)
def test_every_figure_is_as_it_was_and_nothing_is_restated(tmp_path, commit):
    environment, root = checked_out(commit, tmp_path / "release"), tmp_path / "data"

    def as_released(*arguments):
        ran = subprocess.run(
            [sys.executable, *arguments], env=environment, cwd=tmp_path, capture_output=True, text=True
        )
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    assert str(tmp_path / "release") in as_released("-c", "import hsim_pipeline; print(hsim_pipeline.__file__)")
    market = random_market(3, "2021-05", 9)
    as_released("-m", "hsim_pipeline", "run", "--data", market.write(root))
    market.settings["confidence"] = 0.9
    del market.quotes[market.auctions[4].key]
    as_released("-m", "hsim_pipeline", "run", "--data", market.write(root))
    as_released("-m", "hsim_pipeline", "study", "all", "--path", "1:2", "--data", root)
    before, archive, store = figures(root), archived(root), contents(root, ("store_info", "transfers"))
    assert archive and len(before["restatements"]) and {"study_comparison", "study_coverage"} < before.keys()

    def assert_unchanged():
        for name, rows in before.items():
            found = read_report(name, root)[list(rows)]
            if name == "requirements":
                found["warnings"] = found["warnings"].str.replace(LATER_WARNINGS, "", regex=True).str.lstrip(",")
            keys = [column for column in rows if rows[column].dtype != float] + list(rows)
            in_order = (one.round(6).sort_values(keys, ignore_index=True) for one in (found, rows))
            assert_frame_equal(*in_order, rtol=0, atol=2e-6)
        assert archived(root) == archive

    assert_unchanged()
    (root / "raw/day_ahead").rename(tmp_path / "unmounted")  # even its first run knows what the reports rest on
    assert "raw/day_ahead: held input" in hsim("run", "--data", root).stderr
    (tmp_path / "unmounted").rename(root / "raw/day_ahead")
    ran = hsim("run", "--data", root)
    assert ran.returncode == 0 and "Published figures changed" not in ran.stdout and "Withdrew" not in ran.stdout
    assert_unchanged()
    assert contents(root, ["store_info"]) == store | {"transfers": []}
    assert 'id="comparison"' in page(root) and "Nothing to do" in hsim("run", "--data", root).stdout
