"""What is asked of the libraries that turn a file into cells, and what they must not be believed about."""

import csv
import io
import re
import subprocess
import zipfile
from pathlib import Path
from random import Random

import pandas as pd
import pyarrow as pa
import pytest
import xlsxwriter

from hsim_pipeline.common.faults import BadInputError, Findings
from hsim_pipeline.ingest.positions import position_sheet
from hsim_pipeline.ingest.source import Source
from hsim_pipeline.ingest.tables import columnar, delimited, workbook
from hsim_pipeline.ingest.tables.text import encoding_of
from hsim_pipeline_tests.ingest.samples import (
    HOURLY,
    faults,
    gzipped,
    inputs_of,
    parquet,
    put,
    text,
    understood,
    xlsx,
    zipped,
)

COLLATERAL = [["member", "date", "collateral_usd", "note"], ["ANN", "2022-09-01", 5, "a note"]]


@pytest.mark.parametrize("block", [1, 25, 1_000])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_cells_come_back_as_they_were_written(tmp_path, monkeypatch, line_end, block):
    draw, path = Random(f"{line_end}{block}"), tmp_path / "a.csv"
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    for _ in range(25):
        cells = ["1.5", "é"] * 4 + draw.sample([None, " 7", "a,b", 'a, "b"', '5"', "a\nb", "NA", "\t"], 2)
        rows = [draw.choices(cells, k=draw.choice([3] * 9 + [0, 1, 2])) for _ in range(8)]
        csv.writer(out := io.StringIO(), lineterminator="\r\n").writerows([["Tí\ntle"], ["a", "b", "c"], *rows])
        path.write_bytes(out.getvalue().replace("\r\n", line_end).encode("utf-8-sig"))
        chunks = delimited.DelimitedSheet("a.csv", path, "utf-8-sig", ()).chunks(2, (2, 0), 3)
        found = [(n, *(one[at] for one in chunk.columns)) for chunk in chunks for at, n in enumerate(chunk.row_numbers)]
        padded = [[*row, None, None, None] for row in rows]
        assert found == [(number, row[2], row[0]) for number, row in enumerate(padded, 3)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
def test_short_files_keep_their_names(tmp_path, encoding):
    for name in ("Énergie", "Müller", "O\u2019Brien", "€", "A \u2013 B", "Ørsted", "X\xa0Y", "½", "Çà", "°", "plain"):
        for written in (f"member,sector\n{name},Other\n", f"member,sector\n{name} ,Other\n", f"# {name}\nscale = 1\n"):
            (path := tmp_path / "a").write_bytes(written.encode(encoding))
            assert path.read_text(encoding_of(path, "a")) == written


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_long_file_keeps_an_accent_in_its_last_row(tmp_path, encoding):
    written = "member,sector\n" + "ACME,Other\n" * 250_000 + "Énergie,Other\n"
    (path := tmp_path / "a").write_bytes(written.encode(encoding))
    assert path.read_text(encoding_of(path, "a")).endswith("\nÉnergie,Other\n")


@pytest.mark.parametrize("pad", [0, 1, 1 << 20])
def test_a_zero_byte_is_damage_wherever_it_stands(tmp_path, pad):
    content = text(COLLATERAL) + b"\n" * pad + b"BOB,2022-09-01,5,\0\n"
    assert "damaged" in faults(put(tmp_path, {"members/a.csv": content}))


def with_formula(row, column, result=0):
    with xlsxwriter.Workbook(out := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for at, cells in enumerate(COLLATERAL):
            sheet.write_row(at, 0, cells)
        sheet.write_formula(row, column, "=2+3", None, result)
    return out.getvalue()


def edited(content, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return zipped({name: archive.read(name).replace(old, new) for name in archive.namelist()})


@pytest.mark.parametrize("stored", [b"<v>0</v>", b"<v/>", b"<v></v>", b""])
@pytest.mark.parametrize("column", [0, 2])
def test_a_formula_that_was_never_calculated_is_refused(tmp_path, column, stored):
    content = edited(with_formula(1, column), b"</f><v>0</v>", b"</f>" + stored)
    said = faults(put(tmp_path, {"members/collateral.xlsx": content}))
    assert f"row 2, column '{COLLATERAL[0][column]}'" in said and "never calculated" in said


@pytest.mark.parametrize(
    ("content", "posted_usd"),
    [
        (lambda: with_formula(1, 2, 5), 5),
        (lambda: with_formula(1, 3), 5),
        (lambda: edited(with_formula(1, 2), b' fullCalcOnLoad="1"', b""), 0),  # as Excel saves it
    ],
)
def test_other_formulas_are_no_fault(tmp_path, content, posted_usd):
    [row] = understood(put(tmp_path, {"members/collateral.xlsx": content()}))["collateral"]
    assert row["collateral_usd"] == posted_usd


@pytest.mark.parametrize(
    ("name", "content", "target", "error"),
    [
        ("a.parquet", parquet, (columnar, "_column"), pa.ArrowMemoryError("malloc of size 64 failed")),
        ("a.parquet", parquet, (columnar, "_column"), OSError("ZSTD decompression failed: Allocation error")),
        ("a.parquet", parquet, (columnar, "_column"), pa.ArrowException("Failed to launch worker thread")),
        ("a.csv.gz", lambda rows: gzipped(text(rows)), (delimited.DelimitedSheet, "_line"), MemoryError()),
        ("a.xlsx", lambda rows: xlsx({"a": rows}), (workbook.subprocess, "run"), subprocess.CalledProcessError(-6, "")),
    ],
)
def test_a_lack_of_memory_is_not_remembered(tmp_path, monkeypatch, name, content, target, error):
    def fail(*_, **__):
        raise error

    with monkeypatch.context() as short:
        short.setattr(*target, fail)
        assert name in faults(put(tmp_path, {f"day_ahead/{name}": content(HOURLY)}))
    assert understood(tmp_path)["settled"]


def test_too_many_positions_are_refused_before_they_are_read(tmp_path, monkeypatch):
    row = {"source": 1, "sink": 2, "class": "24H", "period": "NOV", "mw": 1}
    pd.DataFrame([row] * 500).to_parquet(path := tmp_path / "a.parquet")
    monkeypatch.setattr(columnar, "_column", None)
    with (
        pytest.raises(BadInputError, match="has more than the limit of 100 rows"),
        position_sheet(Source(path, "a.parquet"), Findings(), 100),
    ):
        pass


def test_each_file_that_the_manual_shows_is_read(tmp_path):
    shown = re.findall(
        r"```csv\n(.*?)```", (Path(__file__).parents[2] / "docs/reference/input-files.md").read_text(), re.DOTALL
    )
    names = ["auctions/monthly-2022-09.prices", "auctions/monthly-2022-09.awards", *(f"day_ahead/{n}" for n in "abc")]
    names += ["schedule/a", "pnodes/a", *(f"members/{n}" for n in "abcd")]
    inputs = inputs_of(put(tmp_path, {f"{name}.csv": rows.encode() for name, rows in zip(names, shown, strict=True)}))
    assert not inputs.faults and len(inputs.reader.used_files()) == len(names)
