import json
from dataclasses import replace

import duckdb
import pyarrow.parquet as pq
import pytest
from pytest import approx

from hsim_pipeline import BadInputError, __version__
from hsim_pipeline.reports.files import read_report_file, write_report
from hsim_pipeline.reports.schemas import REQUIREMENTS
from hsim_pipeline_tests.markets import published, report, run, small_market

LATEST = "monthly-2022-09"


@pytest.fixture
def market(after_a_run):
    return small_market()


def stamp(path):
    return {key.decode(): value.decode() for key, value in pq.read_metadata(path).metadata.items()}


def test_each_file_records_what_made_it(market, tmp_path):
    market.settings["webhook_url"] = "http://127.0.0.1:9/secret"
    market.settings["scale"] = 1.5
    market.run(tmp_path)
    for path in (tmp_path / "reports").glob("*/*.parquet"):
        found = stamp(path)
        assert (found["hsim.product_version"], found["hsim.format_version"]) == (__version__, "4")
        assert json.loads(found["hsim.settings"])["scale"] == 1.5 and found["hsim.inputs_digest"]
        assert b"secret" not in path.read_bytes()
    inputs = json.loads(stamp(tmp_path / "reports/requirements/monthly-2022-08.parquet")["hsim.inputs"])
    assert {"auction monthly-2022-08", "settled prices 2022-06"} < inputs.keys()
    assert not {f"auction {LATEST}", "settled prices 2022-07"} & inputs.keys()


def test_unknown_is_null_never_nan(market, tmp_path):
    sql = "select count(*) filter (requirement_usd is null), count(*) filter (isnan(requirement_usd))"
    sql += " from read_parquet(?)"
    assert duckdb.execute(sql, [f"{tmp_path}/reports/requirements/*.parquet"]).fetchone() == (4, 0)


def test_a_correction_keeps_the_old_file_and_says_whose_figure_moved_and_why(market, tmp_path):
    old_bytes, old = published(tmp_path), report(tmp_path, "requirements", LATEST)
    market.award(LATEST, "BOB", 1, 2, "OCT", 7)
    market.run(tmp_path)
    rows, new = report(tmp_path, "restatements"), report(tmp_path, "requirements", LATEST)
    assert set(rows["member"]) == {"BOB"} and set(rows["auction"]) == {LATEST}
    [row] = rows.query("report == 'requirements' and figure == 'requirement_usd'").itertuples()
    assert (row.before, row.after) == (old.loc["BOB", "requirement_usd"], new.loc["BOB", "requirement_usd"])
    assert (row.change, row.changed_inputs) == (approx(row.after - row.before), f"auction {LATEST} changed")
    assert (tmp_path / row.earlier_file).read_bytes() == old_bytes[f"reports/requirements/{LATEST}.parquet"]
    assert rows.query("report == 'period_margins'")[["item", "note"]].drop_duplicates().values.tolist() == [
        ["2022-10", "row added"]
    ]


def test_a_setting_changed_and_changed_back_is_two_revisions(market, tmp_path):
    first = published(tmp_path)
    for scale in (2.0, 1.0):
        market.settings["scale"] = scale
        market.run(tmp_path)
    rows = report(tmp_path, "restatements", LATEST).query("figure == 'initial_margin_usd' and member == 'ANN'")
    assert rows[["revision", "changed_inputs"]].values.tolist() == [
        [1, "setting scale 1.0 -> 2.0"],
        [2, "setting scale 2.0 -> 1.0"],
    ]
    assert published(tmp_path) == first


def test_a_withdrawn_report_is_kept_and_its_return_is_recorded(market, tmp_path):
    quotes, old = market.quotes.pop(LATEST), published(tmp_path)[f"reports/requirements/{LATEST}.parquet"]
    market.run(tmp_path, accept_removals=True)
    assert not list(tmp_path.glob(f"reports/requirements/{LATEST}*")) + list(tmp_path.glob("reports/backtest/*07*"))
    assert [path.read_bytes() for path in tmp_path.glob(f"archive/requirements/{LATEST}/*")] == [old]
    market.quotes[LATEST] = quotes
    market.run(tmp_path)
    rows = report(tmp_path, "restatements", LATEST).query(
        "report == 'requirements' and figure == 'requirement_usd' and member == 'ANN'"
    )
    assert rows["note"].tolist() == ["row removed", "row added"]


def test_a_change_that_moves_no_figure_is_no_restatement(market, tmp_path):
    market.zones[99] = "C"
    market.run(tmp_path)
    assert not (tmp_path / "archive").exists() and not (tmp_path / "reports/restatements").exists()


def test_a_later_format_is_not_overwritten(market, tmp_path):
    path = tmp_path / f"reports/requirements/{LATEST}.parquet"
    pq.write_table(pq.read_table(path).replace_schema_metadata({"hsim.format_version": "99"}), path)
    before = path.read_bytes()
    with pytest.raises(BadInputError, match="needs a later hsim"):
        run(tmp_path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(("more_usd", "restated"), [(0.00005, set()), (0.0002, {"arr_credit_usd"})])
def test_rounding_is_no_restatement_but_a_fiftieth_of_a_cent_is(market, tmp_path, more_usd, restated):
    path = tmp_path / f"reports/requirements/{LATEST}.parquet"
    earlier = read_report_file(path, REQUIREMENTS)
    rows = earlier.rows.to_pandas()
    rows["arr_credit_usd"] += more_usd
    write_report(path, REQUIREMENTS.to_arrow(rows), replace(earlier.stamp, inputs={}))
    run(tmp_path)
    assert read_report_file(path, REQUIREMENTS) == earlier
    assert (tmp_path / "archive").exists() == bool(restated)
    assert not restated or set(report(tmp_path, "restatements")["figure"]) == restated
