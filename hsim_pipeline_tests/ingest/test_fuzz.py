"""Whatever is done to a file, its reader gives a result or a named fault."""

import io
import os
import random
import zipfile

import pytest

from hsim_pipeline.ingest.tables import delimited
from hsim_pipeline_tests.ingest import samples
from hsim_pipeline_tests.ingest.samples import SAMPLES, WORKBOOK, inputs_of, put, put_sample, text, xls, xlsx, zipped
from hsim_pipeline_tests.markets import long

ROUNDS = int(os.environ.get("HSIM_FUZZ_ROUNDS", "12"))
ODD_CELLS = [
    None,
    "",
    " ",
    "NaN",
    -1,
    0,
    1e300,
    2**70,
    True,
    "1e5",
    "0001-01-01",
    "9999-12-31 23:00",
    '"',
    "\n",
    "é" * 300,
    "24H",
    "SEP",
]


def damaged(content, draw):
    content, at = bytearray(content), draw.randrange(len(content))
    match draw.randrange(4):
        case 0:
            del content[at:]
        case 1:
            del content[at : at + draw.randrange(1, 40)]
        case 2:
            for _ in range(draw.randrange(1, 6)):
                content[draw.randrange(len(content))] ^= 1 << draw.randrange(8)
        case _:
            content[at : at + 30] = draw.sample(content[at : at + 30], len(content[at : at + 30]))
    return bytes(content)


def jumbled(rows, draw):
    rows = [list(row) for row in rows]
    for _ in range(draw.randrange(1, 4)):
        row, other = draw.choice(rows[:8]), draw.choice(rows[:8])
        match draw.randrange(4) if row and other else None:
            case 0:
                row[draw.randrange(len(row))] = draw.choice(ODD_CELLS + other)
            case 1:
                draw.shuffle(row)
            case 2:
                del row[draw.randrange(len(row)) :]
            case _:
                rows.insert(draw.randrange(len(rows)), rows.pop(draw.randrange(len(rows))))
    return rows


def damaged_inside(workbook, draw):
    """Past the zip's checksums, so that the damage reaches the workbook reader."""
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = draw.choice([name for name in parts if "sheet" in name or "workbook" in name or "Strings" in name])
    return zipped(parts | {name: damaged(parts[name], draw)})


def is_refused(root, name):
    inputs = inputs_of(root)
    assert all(fault.message and (name in fault.file or "prices.csv" in fault.file) for fault in inputs.faults)
    return bool(inputs.faults)


@long
@pytest.mark.parametrize("reader", SAMPLES)
def test_fuzzed_tables(tmp_path, monkeypatch, reader):
    sample, draw, refused = SAMPLES[reader], random.Random(reader), 0
    rows = sample.rows[:60]
    whole = {
        ".csv": text(rows),
        ".csv.gz": samples.gzipped(text(rows)),
        ".zip": zipped({"a.csv": text(rows, "utf-16")}),
    }
    whole[".xls"] = xls({"a": rows})
    if sample.header_rows == 1:
        whole |= {".parquet": samples.parquet(rows), ".json": samples.json_reply(rows)}
    for number in range(ROUNDS):
        monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 100 if number % 2 else 1 << 20)
        files = [(ending, damaged(content, draw)) for ending, content in whole.items()]
        files += [(".csv", text(jumbled(rows, draw))), (".xlsx", xlsx({"a": jumbled(rows, draw)}))]
        for at, (ending, content) in enumerate(files):
            refused += is_refused(put_sample(tmp_path / f"{number}-{at}", sample, ending, content), sample.name)
    assert refused > ROUNDS


def test_fuzzed_workbooks(tmp_path):
    draw, refused = random.Random(0), 0
    for number in range(3 * ROUNDS):
        name = draw.choice(list(WORKBOOK))
        files = [damaged(xlsx(WORKBOOK), draw), damaged(xls(WORKBOOK), draw), damaged_inside(xlsx(WORKBOOK), draw)]
        for at, content in enumerate([*files, xlsx(WORKBOOK | {name: jumbled(WORKBOOK[name], draw)})]):
            refused += is_refused(put(tmp_path / f"{number}-{at}", {"auctions/202209-ftr.xlsx": content}), "202209-ftr")
    assert refused > 3 * ROUNDS


def test_a_zip_entry_whose_name_was_lost(tmp_path):
    content = zipped({"a.csv": text(SAMPLES["members"].rows)}).replace(b"a.csv", b"\0.csv")
    assert len(inputs_of(put(tmp_path, {"members/members.zip": content})).sectors) == 3
