"""A column is added to a report, and the files from before it are neither damaged nor restated."""

import pandas as pd
import pyarrow.parquet as pq
import pytest

import hsim_pipeline as hsim
from hsim_pipeline.common.schema import Column
from hsim_pipeline.common.version import FORMAT_VERSION
from hsim_pipeline.reports.schemas import REQUIREMENTS
from hsim_pipeline_tests.markets import run, small_market

ADDED = "proxied_share"


@pytest.fixture
def earlier(tmp_path, monkeypatch):
    """A data directory from the format before this one, supposing that `requirements` then lacked a column."""
    small_market().run(tmp_path)
    whole = hsim.read_report("requirements", tmp_path)
    for path in tmp_path.glob("reports/requirements/*.parquet"):
        metadata = pq.read_metadata(path).metadata | {b"hsim.format_version": str(FORMAT_VERSION - 1).encode()}
        pq.write_table(pq.read_table(path).drop_columns(ADDED).replace_schema_metadata(metadata), path)
    added = Column(ADDED, "DOUBLE", "", nullable=True, since_format=FORMAT_VERSION)
    monkeypatch.setattr(REQUIREMENTS, "columns", [added if c.name == ADDED else c for c in REQUIREMENTS.columns])
    for record in tmp_path.glob("store/last*"):
        record.unlink()
    return whole


def test_an_earlier_file_is_read_with_the_column_empty(tmp_path, earlier):
    found = hsim.read_report("requirements", tmp_path)
    assert found[ADDED].isna().all() and found.drop(columns=ADDED).equals(earlier.drop(columns=ADDED))


def test_a_run_fills_the_column_and_restates_nothing(tmp_path, earlier):
    assert run(tmp_path).restated == [] and not (tmp_path / "archive").exists()
    assert hsim.read_report("requirements", tmp_path).equals(earlier)


def test_the_folder_stays_one_table_while_a_fault_stops_the_run(tmp_path, earlier):
    (tmp_path / "raw/members/collateral.csv").write_text("<html>")
    with pytest.raises(hsim.BadInputError):
        run(tmp_path)
    assert pd.read_parquet(tmp_path / "reports/requirements")[ADDED].isna().tolist() == [True] * len(earlier)


def test_a_real_change_beside_the_new_column_is_still_restated(tmp_path, earlier):
    market = small_market()
    market.settings["scale"] = 2.0
    market.run(tmp_path)
    figures = set(hsim.read_report("restatements", tmp_path)["figure"])
    assert "initial_margin_usd" in figures and ADDED not in figures
