"""A data directory that an earlier release wrote opens whole. `released/` has one of each format."""

import shutil
import tarfile
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

from hsim_pipeline import BadInputError, explain, member_statement, open_store, read_report
from hsim_pipeline.common.version import FORMAT_VERSION, METHOD_VERSION
from hsim_pipeline_tests.markets import FIGURE_REPORTS, hsim, long, page, published, run
from hsim_pipeline_tests.store.test_database import contents

pytestmark = [long, pytest.mark.filterwarnings("ignore::UserWarning")]


def figures(root):
    """Every report but data_quality, whose words a release may improve."""
    folders = [path for path in (root / "reports").iterdir() if path.is_dir() and path.name != "data_quality"]
    return {path.name: pd.read_parquet(path) for path in folders}


def assert_same_rows(found, rows):
    keys = [column for column in rows if rows[column].dtype != float] + list(rows)
    assert_frame_equal(*(one[list(rows)].sort_values(keys, ignore_index=True) for one in (found, rows)))


def archived(root):
    return {path: path.read_bytes() for path in (root / "archive").rglob("*.parquet")}


@pytest.mark.parametrize("format_version", range(1, FORMAT_VERSION))
def test_it_opens_whole_and_its_first_run_archives_and_restates(tmp_path, format_version):
    with tarfile.open(Path(__file__).parent / f"released/format-{format_version}.tar.xz") as packed:
        packed.extractall(tmp_path, filter="data")
    root, latest = tmp_path / "data", "monthly-2021-12"
    before, archive = figures(root), archived(root)
    stamp = pq.read_metadata(root / f"reports/requirements/{latest}.parquet").metadata
    assert int(stamp[b"hsim.format_version"]) == format_version
    assert archive and len(before["restatements"]) and "study_comparison" in before

    for name, rows in before.items():
        assert_same_rows(read_report(name, root), rows)
    for as_of in (None, latest):
        with open_store(root, as_of=as_of) as store:
            assert len(store.sql("from path_scenarios(1, 2, '24H')")) and not len(store.sql("from transfers"))
            with pytest.raises(duckdb.Error, match="`hsim run` brings it up to date"):
                store.sql(f"from member_gains('M0', '{latest}')").fetchall()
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
    assert restated["changed_inputs"].str.contains(f"method version 1 -> {METHOD_VERSION}").any()
    assert set(before["restatements"]["earlier_file"]) < set(restated["earlier_file"])
    assert "until they are run again: comparison" in page(root, "studies")

    shutil.copytree(root / "raw", tmp_path / "fresh/raw")
    shutil.copy(root / "hsim.toml", tmp_path / "fresh")
    run(tmp_path / "fresh")
    assert published(root, FIGURE_REPORTS) == published(tmp_path / "fresh", FIGURE_REPORTS)
    assert contents(root) == contents(tmp_path / "fresh")
