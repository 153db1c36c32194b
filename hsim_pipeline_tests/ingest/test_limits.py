import io

import pytest
import xlsxwriter

from hsim_pipeline.ingest.tables import limits
from hsim_pipeline_tests.ingest.samples import (
    HOURLY,
    KEY,
    PRICES,
    faults,
    gzipped,
    parquet,
    put,
    text,
    understood,
    xlsx,
    zipped,
)
from hsim_pipeline_tests.markets import long

NAME = f"auctions/{KEY}.prices"


def with_stray_cell(row, column):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write(0, 0, "pnode_id")
        sheet.write(row, column, "x")
    return out.getvalue()


CASES = {
    "a bomb": (".csv.gz", lambda: gzipped(b"0" * (65 << 20)), "unpacks to more than 64 MiB"),
    "a zipped bomb": (".zip", lambda: zipped({"a.csv": b"0" * (65 << 20)}), "unpacks to more than 64 MiB"),
    "many files": (".zip", lambda: zipped({f"{n}.csv": b"" for n in range(20_001)}), "limit of 20,000 files"),
    "many columns": (".csv", lambda: text([PRICES[0] + ["x"] * 1000]), "has 1,004 columns; the limit is 1,000"),
    "a long line": (".csv", lambda: b"x" * (2 << 20), "a line longer than the limit"),
    "many sheets": (".xlsx", lambda: xlsx({str(n): [] for n in range(101)}), "has 101 sheets; the limit is 100"),
    "the far corner": (".xlsx", lambda: with_stray_cell(1_048_575, 16_383), "a stray cell far outside its table"),
    "many cells": (".xlsx", lambda: with_stray_cell(1_000_000, 40), "the limit is 40,000,000 cells"),
}


@long
@pytest.mark.parametrize("case", CASES)
def test_past_a_limit(tmp_path, case):
    ending, write, message = CASES[case]
    assert message in faults(put(tmp_path / "bad", {NAME + ending: write()}))
    assert understood(put(tmp_path / "good", {NAME + ".xlsx": xlsx({"a": PRICES})}))["prices"]  # the reader lives on


@pytest.mark.parametrize(
    ("limit", "files"),
    [
        ("ROWS", {NAME + ".csv": PRICES}),
        ("ROWS", {NAME + ".parquet": parquet(PRICES)}),
        ("STREAMED_ROWS", {"day_ahead/a.csv": HOURLY}),
    ],
)
def test_too_many_rows(tmp_path, monkeypatch, limit, files):
    monkeypatch.setattr(limits, limit, 5)
    assert "more than the limit of 5 rows" in faults(put(tmp_path, files))
