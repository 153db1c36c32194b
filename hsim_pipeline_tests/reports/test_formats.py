"""Reports gain columns and warnings, and the files from before that are neither damaged nor restated."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hsim_pipeline as hsim
from hsim_pipeline.reports.schemas import REQUIREMENTS
from hsim_pipeline_tests.markets import run, small_market

ADDED = [column.name for column in REQUIREMENTS.columns if column.since_format > 2]


def with_an_option():
    market = small_market()
    market.settings["monthly_estimator"] = "quantile"
    market.award("monthly-2022-09", "BOB", 1, 2, "NOV", 1, price=900, hedge="Option")
    return market


@pytest.fixture
def earlier(tmp_path):
    """A data directory whose `requirements` are in format 2."""
    with_an_option().run(tmp_path)
    whole = hsim.read_report("requirements", tmp_path)
    assert whole["warnings"].iloc[-1] == "few_scenarios,option_no_history"
    for path in tmp_path.glob("reports/requirements/*.parquet"):
        metadata = pq.read_metadata(path).metadata | {b"hsim.format_version": b"2"}
        rows = pq.read_table(path).drop_columns([*ADDED, "warnings"])
        warnings = pd.read_parquet(path)["warnings"].str.removesuffix(",option_no_history").tolist()
        rows = rows.append_column("warnings", pa.array(warnings, pa.string()))
        pq.write_table(rows.replace_schema_metadata(metadata), path)
    for record in tmp_path.glob("store/last*"):
        record.unlink()
    return whole


def test_an_earlier_file_is_read_with_the_columns_empty(tmp_path, earlier):
    found, rest = hsim.read_report("requirements", tmp_path), [*ADDED, "warnings"]
    assert found[ADDED].isna().all(axis=None) and found.drop(columns=rest).equals(earlier.drop(columns=rest))


def test_a_run_fills_the_columns_and_restates_nothing(tmp_path, earlier):
    assert run(tmp_path).restated == [] and not (tmp_path / "archive").exists()
    assert hsim.read_report("requirements", tmp_path).equals(earlier)


def test_the_folder_stays_one_table_while_a_fault_stops_the_run(tmp_path, earlier):
    (tmp_path / "raw/members/collateral.csv").write_text("<html>")
    with pytest.raises(hsim.BadInputError):
        run(tmp_path)
    assert pd.read_parquet(tmp_path / "reports/requirements")[ADDED[0]].isna().tolist() == [True] * len(earlier)


def test_a_real_change_beside_the_new_columns_is_still_restated(tmp_path, earlier):
    market = with_an_option()
    market.settings["confidence"] = 0.6
    market.run(tmp_path)
    rows = hsim.read_report("restatements", tmp_path)
    assert "initial_margin_usd" in set(rows["figure"]) and not set(ADDED) & set(rows["figure"])
    assert set(rows[rows["figure"] == "warnings"]["note"]) == {"few_scenarios -> none"}
