"""The desk's and the risk office's commands, and the files that they write."""

import pandas as pd
import pytest
from pytest import approx
from python_calamine import CalamineWorkbook

import hsim_pipeline
from hsim_pipeline_tests.ingest.samples import xlsx
from hsim_pipeline_tests.markets import csv_text, report, small_market

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BIDS = [
    ("Ref", "Source", "Sink", "Class", "Period", "Bid MW"),
    ("007", 2, 1, "24H", "NOV", 900.5),
    ("x", 1, 3, "24H", "OCT", 70),
]
XML = """<?xml version="1.0"?><FTRQuotes>{}</FTRQuotes>"""
QUOTE = (
    '<FTRQuote ref="{}"><Source>{}</Source><Sink>{}</Sink><Class>{}</Class><Period>{}</Period><MW>{}</MW></FTRQuote>'
)
FORMS = {
    "bids.csv": csv_text(BIDS).encode(),
    "semicolons.csv": csv_text(BIDS, ";").replace("900.5", "900,5").encode(),
    "bids.xlsx": xlsx({"Bids": [list(row) for row in BIDS]}),
    "bids.xml": XML.format("".join(QUOTE.format(*row) for row in BIDS[1:])).encode(),
}


def sheets(path):
    workbook = CalamineWorkbook.from_path(path)
    return {name: workbook.get_sheet_by_name(name).to_python() for name in workbook.sheet_names}


@pytest.mark.parametrize("name", FORMS)
def test_a_trimmed_file_has_its_own_form_and_fits(hsim, tmp_path, name):
    small_market().write(tmp_path)
    (given := tmp_path / name).write_bytes(FORMS[name])
    trimmed, terms = given.with_stem("trimmed"), ("--member", "ANN", "--limit", 1_000_000)
    assert "does not fit" in hsim("bids", given, *terms, "--trim", trimmed, "--each", tmp_path / "each.parquet")[1]
    assert "This fits the limit" in hsim("bids", trimmed, *terms)[1]
    before, after = (hsim_pipeline.cost_bids(path, member="ANN") for path in (given, trimmed))
    assert list(after) == list(before) and after.iloc[:, 0].tolist() == ["007", "x"]
    assert pd.read_parquet(tmp_path / "each.parquet")["cost_usd"].tolist() == before["cost_usd"].tolist()
    assert (b"Ref;" in trimmed.read_bytes()) == (name == "semicolons.csv")


def test_a_trim_never_writes_over_the_bids(hsim, tmp_path):
    small_market().write(tmp_path)
    (given := tmp_path / "bids.csv").write_bytes(FORMS["bids.csv"])
    assert hsim("bids", given, "--member", "ANN", "--limit", 1, "--trim", given)[0] == 2
    assert given.read_bytes() == FORMS["bids.csv"]


def test_each_question_writes_what_python_gives_and_takes_a_setting(hsim, tmp_path):
    small_market().write(tmp_path)
    more = {"settings": {"scale": 2}}
    for command, expected in (
        (("holdings", "ANN"), hsim_pipeline.holdings("ANN", tmp_path, **more).positions),
        (("holdings", "ANN", "--free", 9000), hsim_pipeline.cure("ANN", tmp_path, free_usd=9000, **more).sales),
        (("forecast", "ANN", "--months", 2), hsim_pipeline.forecast("ANN", tmp_path, months=2, **more)),
        (("standing",), hsim_pipeline.standing(tmp_path, **more).members),
    ):
        status, said = hsim(*command, "--set", "scale=2", "--output", tmp_path / "out.parquet")
        assert status == 0 and "Known gaps" in said and len(expected)
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), expected, check_dtype=False)
    doubled_usd = hsim_pipeline.explain("ANN", **more).requirement["initial_margin_usd"][0]
    assert doubled_usd == approx(2 * hsim_pipeline.explain("ANN").requirement["initial_margin_usd"][0])
    assert hsim("standing", "--set", "scael=2")[0] == 2 and not (tmp_path / "reports").exists()


def test_a_pack_has_the_published_tests_and_refuses_stale_ones(hsim, tmp_path):
    market = small_market()
    market.settings["mpor"] = 1
    market.settle("2022-08", {3: -90})
    market.award("monthly-2022-08", "=1+1", 1, 3, "AUG", 1)
    market.run(tmp_path)
    for name in ("pack.html", "pack.xlsx"):
        assert hsim("pack", "--since", "monthly-2022-08", "--output", tmp_path / name)[0] == 0
    found, tests = sheets(tmp_path / "pack.xlsx"), report(tmp_path, "backtest", "monthly-2022-08")
    lines = {row[0]: row[1:] for row in found["Initial margin"]}
    assert lines["Test month"] == ["Aug 2022"] and lines["Total shortfall"] == approx([tests["im_shortfall_usd"].sum()])
    failures = pd.DataFrame(found["Failures"][1:], columns=found["Failures"][0]).set_index("member")
    assert failures.loc["=1+1", ["period", "path"]].tolist() == ["2022-08", "BUS 1 to BUS 3"]
    assert "BUS 1 to BUS 3" in (tmp_path / "pack.html").read_text("utf-8")

    assert "has no back-test from" in hsim("pack", "--since", "monthly-2022-09", "--output", tmp_path / "x.html")[1]
    market.settings["scale"] = 2
    market.write(tmp_path)
    assert "not up to date" in hsim("pack", "--output", tmp_path / "x.html")[1] and not (tmp_path / "x.html").exists()


def test_a_studys_help_has_its_own_options_alone(hsim):
    said = hsim("study", "stress", "--help")[1]
    assert "--premium" in said and "--target" not in said
