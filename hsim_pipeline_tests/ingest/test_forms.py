"""A file as people really save it gives the same result as a clean one."""

import csv
from datetime import date, datetime

import pytest

from hsim_pipeline.ingest.tables import delimited
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline_tests.ingest import samples
from hsim_pipeline_tests.ingest.samples import (
    BIG_ID,
    KEY,
    NODAL,
    OPTIONS,
    RESULTS,
    SAMPLES,
    WORKBOOK,
    each,
    gzipped,
    put,
    put_sample,
    text,
    understood,
    xls,
    xlsx,
    zipped,
)
from hsim_pipeline_tests.markets import month

DATES = (date, datetime)
SPELLINGS = {"OnPeak": "5x16", "WkndOnPeak": "2X16", "DailyOffPeak": "7x8", "SelfScheduled": "Self-Scheduled"}
SPELLINGS |= {"On Peak": "ONPEAK", "Buy": "BUY", "Obligation": "obligation", "OCT": "October", "FTR": "ftr"}
SPELLINGS |= {"Generation Owner": "GENERATION OWNERS", "DOM": "dom", "2022/2023": "2022-23", "23/24": "2023"}


def european(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def dated(pattern):
    return lambda s: text(each(s.rows, DATES, lambda day: day.strftime(pattern)))


def headed(change):
    return lambda s: text([*each(s.rows[: s.header_rows], [str], change), *s.rows[s.header_rows :]])


def padded(sample):
    width = max(map(len, sample.rows))
    return [[*row, *[None] * (width - len(row))] for row in sample.rows]


def framed(sample):
    head, body = sample.rows[: sample.header_rows], sample.rows[sample.header_rows :]
    notes = [
        ["Source: PJM, Valley Forge"],
        ["1 A footnote, with a comma."],
        ["Total"],
        ["Confidential"],
        ["Data as of", "2022-08-25"],
    ]
    return [["Report for credit risk"], [], *head, [None] * 3, body[0], [], *body[1:], [], *notes]


def with_more_columns(sample):
    extra = ["Comment" if number == sample.header_rows - 1 else "x" for number in range(len(sample.rows))]
    return text([[None, *row, more] for row, more in zip(padded(sample), extra, strict=True)])


TEXT_FORMS = {
    "byte-order mark": lambda s: text(s.rows, "utf-8-sig"),
    "UTF-16 LE": lambda s: b"\xff\xfe" + text(s.rows, "utf-16-le", delimiter="\t", newline="\r\n"),
    "UTF-16 BE": lambda s: b"\xfe\xff" + text(s.rows, "utf-16-be"),
    "UTF-16 BE unmarked": lambda s: text(s.rows, "utf-16-be"),
    "Windows-1252": lambda s: text(s.rows, "cp1252", newline="\r\n"),
    "other accents and spaces": lambda s: (
        text(s.rows).replace("É".encode(), "E\u0301".encode()).replace(b", I", ",\u00a0I".encode())
    ),
    "old Mac lines": lambda s: text(s.rows, newline="\r"),
    "mixed lines": lambda s: text(s.rows[:2], newline="\r\n") + text(s.rows[2:]),
    "no last line break": lambda s: text(s.rows).rstrip(b"\n"),
    "a delimiter after each row": lambda s: text(
        [*s.rows[: s.header_rows], *([*row, None] for row in padded(s)[s.header_rows :])]
    ),
    "spaces before quotes": lambda s: text(s.rows).replace(b",NA,", b',  "NA",'),
    "tabs": lambda s: text(s.rows, delimiter="\t"),
    "semicolons": lambda s: b"sep=;\n" + text(s.rows, delimiter=";"),
    "decimal commas": lambda s: text(each(s.rows, [float], european), delimiter=";"),
    "quoted decimal commas": lambda s: text(each(s.rows, [float], european)),
    "all quoted": lambda s: text(s.rows, quoting=csv.QUOTE_ALL),
    "padded cells": lambda s: text(each(s.rows, [str, int, float], lambda cell: f" {cell} ")),
    "title, blanks and footnotes": lambda s: text(framed(s)),
    "pasted from a chat": lambda s: b"```csv\n" + text(s.rows) + b"```\n",
    "more columns": with_more_columns,
    "upper-case header": headed(str.upper),
    "spaced header": headed(lambda label: f" {label.replace('_', ' ').title()} "),
    "other spellings": lambda s: text(each(s.rows, [str], lambda word: SPELLINGS.get(word, word))),
    "thousands": lambda s: text(each(s.rows, [float], "{:,.2f}".format)),
    "dollars": lambda s: text(each(s.rows, [float], lambda x: f"{'-' * (x < 0)}${abs(x):,.2f}")),
    "accounting": lambda s: text(each(s.rows, [float], lambda x: f"({-x:,.2f})" if x < 0 else f"{x:,.2f} ")),
    "ids as floats": lambda s: text(each(s.rows, [int], float)),
    "US dates": dated("%m/%d/%Y %I:%M:%S %p"),
    "short US dates": dated("%m/%d/%y %H:%M"),
    "European dates": dated("%d/%m/%Y %H:%M"),
    "dotted dates": dated("%d.%m.%Y %H:%M"),
    "named months": dated("%d-%b-%y %H:%M"),
    "long dates": dated("%B %d, %Y %H:%M"),
    "milliseconds": dated("%Y-%m-%dT%H:%M:%S.000"),
}
FORMS = {name: (".csv", write) for name, write in TEXT_FORMS.items()} | {
    "gzip": (".csv.gz", lambda s: gzipped(text(s.rows))),
    "zip": (".zip", lambda s: zipped({"export.csv": text(s.rows, "utf-16"), "__MACOSX/._export.csv": b"\0"})),
    "xlsx": (".xlsx", lambda s: xlsx({"Sheet1": framed(s), "Sheet2": []})),
    "zip with a readme": (".zip", lambda s: zipped({"export.csv": text(s.rows), "readme.pdf": b"%PDF\0"})),
    "second download as text": (" (1).txt", lambda s: text(s.rows, "utf-16", delimiter="\t")),
    "xlsx of text": (".xlsx", lambda s: xlsx({"Sheet1": each(s.rows, [int, float, *DATES], str)})),
    "xls": (".xls", lambda s: xls({"Sheet1": s.rows})),
    "text named xls": (".xls", lambda s: text(s.rows, delimiter="\t")),
    "second download": (" (1).CSV", lambda s: text(s.rows)),
}
# These need a single header row at the top.
RECORD_FORMS = {
    "Parquet": (".parquet", lambda s: samples.parquet(s.rows)),
    "JSON": (".json", lambda s: samples.json_reply(s.rows)),
    "reordered columns": (".csv", lambda s: text([row[::-1] for row in s.rows])),
    "reordered rows": (".csv", lambda s: text([s.rows[0], *s.rows[:0:-1]])),
    "two exports in one": (".csv", lambda s: text([*s.rows[:2], s.rows[0], *s.rows[2:]])),
}
CASES = [(reader, form) for reader in SAMPLES for form in FORMS]
CASES += [(reader, form) for reader, sample in SAMPLES.items() if sample.header_rows == 1 for form in RECORD_FORMS]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return {
        reader: understood(put_sample(tmp_path_factory.mktemp("clean"), sample, ".csv", sample.rows))
        for reader, sample in SAMPLES.items()
    }


def test_the_clean_files_are_read_rightly(clean):
    awards = clean["awards"]["awards"][KEY]
    assert [(a["member"], a["sink_id"], a["signed_mw"], a["price_usd_per_mw"]) for a in awards] == [
        ("007", BIG_ID, 1200, 4000.25),
        ("NA", BIG_ID, 3, 77.7),
        ("NA", BIG_ID, 10.5, -1234.5),
        ("Énergie, Inc.", 51288, -0.1, -20),
    ]
    assert clean["prices"] == clean["nodal sheet"]
    assert list(clean["prices"]["prices"][KEY][1].values()) == ["SEP", BIG_ID, -234.5, 25, None, None, 7.5]
    assert clean["hourly"]["settled"][month("2022-11")][0]["is_hourly"]
    assert clean["means"]["settled"][month("2022-11")][0]["on_peak_usd_per_mwh"] == -1234.5
    assert clean["schedule"]["schedule"] == {
        Auction.long_term(2023, 1): date(2022, 6, 10),
        Auction.annual(2022, 2): date(2022, 4, 16),
        Auction.from_key(KEY): date(2022, 8, 22),
    }
    assert [(row["pnode_id"], row["zone"]) for row in clean["pnodes"]["pnodes"]] == [(51288, ""), (BIG_ID, "DOM")]
    assert [row["date"] for row in clean["collateral"]["collateral"]] == ["2022-09-01", "2022-09-25"]
    assert clean["model update"]["updates"] == {date(2022, 3, 11): {BIG_ID: 51288, 50664: 51288}}
    assert [tuple(row.values()) for row in clean["members"]["sectors"]][:2] == [
        ("007", "Other"),
        ("NA", "Generation Owner"),
    ]
    assert [tuple(row.values()) for row in clean["ARR credits"]["arr_credits"]] == [
        ("007", 2023, 12),
        ("NA", 2022, 1234567.5),
    ]


@pytest.mark.parametrize(("reader", "form"), CASES)
def test_each_form_of_each_file(tmp_path, clean, reader, form):
    ending, write = (FORMS | RECORD_FORMS)[form]
    assert understood(put_sample(tmp_path, SAMPLES[reader], ending, write(SAMPLES[reader]))) == clean[reader]


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_a_file_in_blocks_is_read_as_a_whole_one(tmp_path, monkeypatch, clean, form):
    sample = SAMPLES["hourly"]
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 3_000)
    assert understood(put_sample(tmp_path, sample, " [a]'*.csv", TEXT_FORMS[form](sample))) == clean["hourly"]


def test_a_model_update_says_which_side_is_the_old_one(tmp_path, clean):
    sample = SAMPLES["model update"]
    mirrored = [row[::-1] for row in padded(sample)]
    assert understood(put_sample(tmp_path, sample, ".csv", mirrored)) == clean["model update"]


def test_tables_that_share_a_file_are_all_read(tmp_path, clean):
    both = zipped({"a.csv": text(SAMPLES["pnodes"].rows), "b.csv": text(SAMPLES["model update"].rows)})
    credits = b"member\tsector\tplanning_year\tcredit_usd\nANN\tTransmission Owner\t2022\t$250,000\n"
    found = understood(put(tmp_path, {"pnodes/all.zip": both, "members/all.csv": credits}))
    assert (found["pnodes"], found["updates"]) == (clean["pnodes"]["pnodes"], clean["model update"]["updates"])
    assert (found["sectors"][0]["sector"], found["arr_credits"][0]["credit_usd"]) == ("Transmission Owner", 250_000)


def merged(rows, header_rows):
    """As a merged cell is stored: its text in the first of its columns only."""
    head = [[None if at and cell == row[at - 1] else cell for at, cell in enumerate(row)] for row in rows[:header_rows]]
    return [*head, *rows[header_rows:]]


def sheets(results=RESULTS, nodal=NODAL, options=OPTIONS):
    return dict(zip(WORKBOOK, (results, [["Constraint"]], nodal, options), strict=True))


WORKBOOKS = {
    "xls": ("202209-ftr.xls", lambda: xls(WORKBOOK)),
    "second download": ("202209-ftr (1).xlsx", lambda: xlsx(WORKBOOK)),
    "named by key": (f"{KEY}.xlsx", lambda: xlsx(WORKBOOK)),
    "zipped": ("202209-ftr.zip", lambda: zipped({"202209-ftr.xlsx": xlsx(WORKBOOK)})),
    "in a subfolder": ("2022/202209-FTR.XLSX", lambda: xlsx(WORKBOOK)),
    "merged headers": ("202209-ftr.xlsx", lambda: xlsx(sheets(nodal=merged(NODAL, 1), options=merged(OPTIONS, 2)))),
    "titles": (
        "202209-ftr.xlsx",
        lambda: xlsx({n: [["PJM FTR auction"], [], *r, [], ["* A note"]] for n, r in WORKBOOK.items()}),
    ),
    "moved right": ("202209-ftr.xlsx", lambda: xlsx({n: [[None, *row] for row in r] for n, r in WORKBOOK.items()})),
    "other order": ("202209-ftr.xlsx", lambda: xlsx({name.lower(): rows for name, rows in reversed(WORKBOOK.items())})),
    "a total row": ("202209-ftr.xlsx", lambda: xlsx(sheets([*RESULTS, ["Total", *[None] * 9, 1213.6, 2745.75, 77.7]]))),
    "renamed sheets": ("202209-ftr.xlsx", lambda: xlsx({"Awards": RESULTS, "Nodal": NODAL, "Options": OPTIONS})),
    "each sheet as CSV": (
        "202209-ftr.zip",
        lambda: zipped({f"{n}.csv": text(r, delimiter=";") for n, r in enumerate((RESULTS, NODAL, OPTIONS))}),
    ),
    "a scratch sheet": ("202209-ftr.xlsx", lambda: xlsx(WORKBOOK | {"Sheet1": RESULTS[:2]})),
    "results on two sheets": (
        "202209-ftr.xlsx",
        lambda: xlsx(sheets(RESULTS[:3]) | {"Results 2": [RESULTS[0], *RESULTS[3:]]}),
    ),
    "dollars as text": (
        "202209-ftr.xlsx",
        lambda: xlsx({n: each(r, [float], "${:,.2f}".format) for n, r in WORKBOOK.items()}),
    ),
}


@pytest.mark.parametrize("form", WORKBOOKS)
def test_each_form_of_a_workbook(tmp_path, clean, form):
    name, write = WORKBOOKS[form]
    found = understood(put(tmp_path, {f"auctions/{name}": write()}))
    assert (found["prices"], found["awards"]) == (clean["awards"]["prices"], clean["awards"]["awards"])
    assert [list(row.values()) for row in found["option_prices"][KEY]] == [
        ["OCT", 51288, BIG_ID, None, None, None, None, 1600],
        ["SEP", 51288, BIG_ID, 900, None, 77.7, None, 1500.5],
    ]


def test_the_same_auction_twice_counts_once(tmp_path, clean):
    files = {"auctions/202209-ftr.xlsx": xlsx(WORKBOOK), "auctions/202209-ftr (1).xls": xls(WORKBOOK)}
    assert understood(put(tmp_path, files))["awards"] == clean["awards"]["awards"]
