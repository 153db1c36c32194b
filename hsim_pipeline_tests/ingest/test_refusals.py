"""One bad file per fault. Each must be refused with its place and its cause."""

from datetime import date, datetime, timedelta

import pytest

from hsim_pipeline import BadInputError
from hsim_pipeline.ingest.tables import delimited
from hsim_pipeline_tests.ingest.samples import (
    BIG_ID,
    HOURLY,
    KEY,
    NODAL,
    OPTIONS,
    PRICES,
    RESULTS,
    SAMPLES,
    WORKBOOK,
    each,
    faults,
    gzipped,
    inputs_of,
    parquet,
    put,
    put_sample,
    text,
    understood,
    warnings,
    xls,
    xlsx,
    zipped,
)

BOOK, AWARDS_SHEET, NODAL_SHEET, OPTION_SHEET = "auctions/202209-ftr.xlsx", *(n for n in WORKBOOK if "Bind" not in n)
PRICES_FILE, LMPS = f"auctions/{KEY}.prices.csv", "day_ahead/lmps.csv"
SCHEDULE, UPDATE, CREDITS = (SAMPLES[name].rows for name in ("schedule", "model update", "ARR credits"))
MEANS = SAMPLES["means"].rows
SIGN_IN = b"<!DOCTYPE html>\n<html><body>Sign in</body></html>"


def changed(rows, row, column, value):
    """`row` counts from 1, as in a fault."""
    rows = [list(one) for one in rows]
    rows[row - 1][column if isinstance(column, int) else rows[0].index(column)] = value
    return rows


def award(column, value, row=2):
    return {BOOK: xlsx(WORKBOOK | {AWARDS_SHEET: changed(RESULTS, row, column, value)})}


def hourly(column, value):
    return {LMPS: changed(HOURLY, 400, column, value)}


def local_times(rows):
    return [["datetime_beginning_ept", *rows[0][1:]], *each(rows[1:], [datetime], lambda at: at - timedelta(hours=4))]


CASES = {
    "unknown class": (
        award("Class Type", "Peakish"),
        f"sheet '{AWARDS_SHEET}', row 2, column 'Class Type', value 'Peakish': expected one of OnPeak",
    ),
    "unknown period": (award("Period Type", "YR1"), "value 'YR1': expected one of JUN"),
    "period over": (award("Period Type", "AUG"), f"value 'AUG': was over before {KEY}"),
    "unknown trade": (award("Trade Type", "Swap"), "value 'Swap': expected one of Buy, Sell, SelfScheduled"),
    "no member": (award("Participant", None), "row 2, column 'Participant', value '': is empty"),
    "no MW": (award("Cleared MW", None, 5), "row 5, column 'Cleared MW', value '': is empty"),
    "text for MW": (award("Cleared MW", "ten"), "value 'ten': expected a number"),
    "a date for MW": (
        award("Cleared MW", date(2022, 10, 5)),
        "column 'Cleared MW', value '2022-10-05': expected a number",
    ),
    "negative purchase": (award("Cleared MW", -5), "value '-5': only a sale may be negative"),
    "no price": (award("Obligation MCP", None), "column 'Obligation MCP', value '': is empty"),
    "option without a price": (award("Option MCP", None, 5), "row 5, column 'Option MCP', value '': an option needs"),
    "rounded id": (award("Sink PNODEID", "2.15611E+09"), "value '2.15611E+09': a spreadsheet has rounded this id"),
    "fractional id": (award("Sink PNODEID", 51288.5), "value '51288.5': expected a whole number"),
    "missing column": (award("Cleared MW", "Size", 1), "row 1: the header of this table of awards lacks Cleared MW"),
    "column twice": (award("Source Node", "Cleared MW", 1), "the header has Cleared MW more than once"),
    "opposite sign": (
        {BOOK: xlsx(WORKBOOK | {NODAL_SHEET: each(NODAL, [float], lambda price: -price)})},
        "3 of 3 awards disagree like this, so the sign or the units",
    ),
    "unknown class under LMP": (
        {BOOK: xlsx(WORKBOOK | {NODAL_SHEET: changed(NODAL, 2, 4, "Super Peak")})},
        "row 2, column 'LMP', value 'Super Peak'",
    ),
    "unknown option period": (
        {BOOK: xlsx(WORKBOOK | {OPTION_SHEET: changed(OPTIONS, 1, 6, "YR1")})},
        "value 'YR1': expected a period",
    ),
    "a spreadsheet's error": (
        {BOOK: xlsx(WORKBOOK | {NODAL_SHEET: changed(NODAL, 3, 5, "#REF!")})},
        "row 3, column 'OffPeak', value '#REF!'",
    ),
    "misspelt awards header": (
        {BOOK: xlsx({"awards": changed(RESULTS, 1, "Cleared MW", "MW"), "prices": PRICES})},
        "lacks Cleared MW",
    ),
    "awards on an unnamed sheet": (
        {BOOK: xlsx(WORKBOOK | {AWARDS_SHEET: RESULTS[:3], "Sheet2": RESULTS[::4]})},
        "sheet 'Sheet2', row 2: is an award that no",
    ),
    "copied sheet without ids": (
        {BOOK: xlsx(WORKBOOK | {n: [row[1:] for row in RESULTS] for n in (AWARDS_SHEET, "Results (2)")})},
        "would count twice",
    ),
    "a member's extract without ids": (
        {BOOK: xlsx(WORKBOOK | {"NA results": [row[1:] for row in RESULTS[:2]]})},
        "sheet 'NA results', row 2: this table repeats other awards without their FTRID",
    ),
    "a pivot that is named like the results": (
        {BOOK: xlsx(WORKBOOK | {"Results pivot": [["Row Labels", "Sum of MW"], ["NA", 13.5]]})},
        'put "Results pivot" = "" under [sheets]',
    ),
    "the title of another auction": (
        {BOOK: xlsx(WORKBOOK | {AWARDS_SHEET: [["OCT 2022 Auction Results"], *RESULTS]})},
        f"its title, 'OCT 2022 Auction Results', is not that of {KEY}",
    ),
    "one auction under two names": (
        {
            f"auctions/annual-2022-r{number}.prices.csv": [PRICES[0], *([at, "All", "24H", at] for at in range(1000))]
            for number in (1, 2)
        },
        "gives annual-2022-r2 the very prices and awards of annual-2022-r1",
    ),
    "zeros for classes that were not sold": (
        {PRICES_FILE: [PRICES[0], *([1, "OCT", name, usd] for name, usd in (("OffPeak", 9), ("2x16", 0), ("7x8", 0)))]},
        "row 3: every price of WkndOnPeak, DailyOffPeak is 0 in OCT, but not of OffPeak",
    ),
    "zeros for means that are not known": (
        {LMPS: [MEANS[0], *(["2022-11", 1, name, usd] for name, usd in (("24H", 2), ("OnPeak", 0), ("OffPeak", 0)))]},
        "every price of OnPeak, OffPeak is 0, but not of 24H",
    ),
    "a mean of seven days' peak hours": (
        {LMPS: [[*MEANS[0], "hours"], [*MEANS[1], 30 * 16]]},
        "value '480': is more than the month has in this class",
    ),
    "nodal prices per MWh": ({PRICES_FILE: changed(NODAL, 1, 3, "LMP ($/MWh)")}, "are in $/MW for the whole period"),
    "unknown class in one header row": (
        {PRICES_FILE: [["PNODEID", "Period Type", "24H", "Peak"], [1, "SEP", 1, 2]]},
        "value 'Peak': expected a class",
    ),
    "updates joined end to end": (
        {"pnodes/u.csv": [*UPDATE, [UPDATE[0][0].replace("March 11", "June 10")], *UPDATE[1:3], [7, "AEP", 8, "AEP"]]},
        "row 9, column 'title', value 'June 10, 2022': is not the first title's date, 2022-03-11",
    ),
    "a holding of no member": (
        {"members/holdings.csv": changed(SAMPLES["holdings"].rows, 2, "member", "#N/A")},
        "value '#N/A': is a spreadsheet's error",
    ),
    "hours under an unknown header": (
        {LMPS: changed(HOURLY, 1, 0, "datetime")},
        "or whichever of these it is: datetime_ending_utc",
    ),
    "awards pasted twice": ({PRICES_FILE: PRICES, f"auctions/{KEY}.awards.csv": RESULTS * 2}, "would count twice"),
    "unknown class beside LMP": (
        {PRICES_FILE: [["PNODEID", "Period Type", "LMP 24H", "LMP Wknd Peak"], [1, "SEP", 1, 2]]},
        "value 'LMP Wknd Peak'",
    ),
    "two years in a name": ({"auctions/2021 annual 2024 round 1.xlsx": xlsx(WORKBOOK)}, "more than one year"),
    "slipped into an empty cell": (
        {PRICES_FILE: text([[*row, None] for row in PRICES]).replace(b",\n", b",note\n", 1) + b"7,SEP,24H,1,2.5,\n"},
        "row 10, column 'pnode_id', value '7': the row has more cells",
    ),
    "every row slipped": (
        {"members/a.csv": b"member,planning_year,credit_usd,note\nANN,2022,250,000,\n"},
        "more cells than the header",
    ),
    "250.000 among tabs": (
        {"members/a.csv": b"member\tplanning_year\tcredit_usd\nANN\t2022\t250.000\n"},
        "a decimal or a thousands mark",
    ),
    "misspelt credits sheet": (
        {"members/a.xlsx": xlsx({"a": SAMPLES["members"].rows, "b": changed(CREDITS, 1, 2, "credit")})},
        "lacks credit_usd",
    ),
    "two dates in a title": ({"pnodes/u.csv": [[*UPDATE[0], "Printed 2023-06-20"], *UPDATE[1:]]}, "more than one date"),
    "no results sheet": ({BOOK: xlsx({NODAL_SHEET: NODAL})}, "has no sheet with 'Results' in its name"),
    "no nodal sheet": ({BOOK: xlsx({AWARDS_SHEET: RESULTS})}, f"{KEY} has no nodal prices"),
    "copied sheet": ({BOOK: xlsx(WORKBOOK | {"Results (2)": RESULTS})}, "would count twice"),
    "sheet of another month": (
        {"auctions/202208-ftr.xlsx": xlsx(WORKBOOK)},
        "says monthly-2022-08, but this sheet names another",
    ),
    "sheet of another year": (
        {"auctions/202309-ftr.xlsx": xlsx(WORKBOOK)},
        "says monthly-2023-09, but this sheet names another",
    ),
    "sheet of another round": (
        {"auctions/annual-2022-r1.xlsx": xlsx({"Results RD 2": RESULTS})},
        "names another auction",
    ),
    "archive of another auction": (
        {"auctions/202208-ftr.zip": zipped({"202209-ftr.xlsx": xlsx(WORKBOOK)})},
        "in an archive named for",
    ),
    "no such round": ({"auctions/longterm-2019-r4.prices.csv": PRICES}, "that auction has rounds 1 to 3"),
    "two different files": (
        award("Cleared MW", 11) | {"auctions/202209-ftr (1).xlsx": xlsx(WORKBOOK)},
        f"202209-ftr (1).xlsx: gives {KEY} other awards than raw/{BOOK}",
    ),
    "two prices": (
        {PRICES_FILE: [*PRICES, [51288, "SEP", "24H", 1.5]]},
        "value '1.5': differs from 0 for the same pnode_id 51288",
    ),
    "infinite price": ({PRICES_FILE: changed(PRICES, 3, 3, "inf")}, "row 3, column 'price_usd_per_mw', value 'inf'"),
    "slipped row": ({PRICES_FILE: text(PRICES) + b"7,SEP,24H,1,234.50\n"}, "more cells than the header"),
    "unclosed quote": (
        {PRICES_FILE: text(PRICES).replace(b"51288,OCT", b'"51288,OCT')},
        "row 5: a quotation mark opens",
    ),
    "1.234 either way": (
        {PRICES_FILE: b"pnode_id;period;class_type;price_usd_per_mw\n1;SEP;24H;1.234\n"},
        "could be a decimal or a thousands mark",
    ),
    "mixed decimal marks": (
        {PRICES_FILE: text(changed(PRICES, 3, 3, "1,5"))},
        "value '1,5': expected a number, with '.' as its decimal mark",
    ),
    "sign-in page": ({BOOK: SIGN_IN}, "is a web page, not data"),
    "empty file": ({BOOK: b""}, "202209-ftr.xlsx: is empty"),
    "cut xlsx": ({BOOK: xlsx(WORKBOOK)[:3000]}, "cut short"),
    "cut xls": ({BOOK[:-1]: xls(WORKBOOK)[:2000]}, "damaged"),
    "cut gzip": ({LMPS + ".gz": gzipped(text(HOURLY))[:-200]}, "cut short"),
    "cut Parquet": ({"day_ahead/lmps.parquet": parquet(HOURLY)[:-20]}, "cut short"),
    "cut JSON": ({"day_ahead/lmps.json": b'{"items": [{"pnode_id": 1'}, "cut short"),
    "cut inside a price": ({LMPS: text(HOURLY)[:-11]}, "stops in the middle of its last row"),
    "cut UTF-16": ({LMPS: text(HOURLY, "utf-16")[:-1]}, "cut short"),
    "text for a price": (hourly("congestion_price_da", "n/a"), "row 400, column 'congestion_price_da', value 'n/a'"),
    "no such date": (
        hourly(0, "2022-11-31 04:00"),
        "row 400, column 'datetime_beginning_utc', value '2022-11-31 04:00'",
    ),
    "five-minute prices": (hourly(0, "2022-11-17 04:05"), "expected the beginning of an hour"),
    "unknown flag": (hourly("row_is_current", "maybe"), "value 'maybe': expected TRUE or FALSE"),
    "real-time prices": ({LMPS: changed(HOURLY, 1, 3, "congestion_price_rt")}, "lacks congestion_price_da"),
    "repeated autumn hour": ({LMPS: local_times(HOURLY)}, "value '2022-11-06 01:00:00': this Eastern hour comes twice"),
    "two current prices": (
        {LMPS: [*HOURLY, changed(HOURLY, 2, 3, 9.5)[1]]},
        f"row 723, column 'congestion_price_da', value '9.5': pnode {BIG_ID} has another current price "
        "for 2022-11-01 04:00 UTC: -1500.75 in row 2",
    ),
    "two files that differ": (
        hourly("congestion_price_da", 9999.5) | {"day_ahead/older.csv": HOURLY},
        "but raw/day_ahead/older.csv gives",
    ),
    "swappable hours": (
        {LMPS: each(HOURLY[:10], [datetime], "{:%m/%d/%Y %H:%M}".format)},
        "day and month could be swapped",
    ),
    "half-converted dates": (
        {
            "day_ahead/lmps.xlsx": xlsx(
                {
                    "a": each(
                        HOURLY,
                        [datetime],
                        lambda d: (
                            d.replace(month=d.day, day=11) if d.day < 13 and d.month == 11 else f"{d:%m/%d/%Y %H:%M}"
                        ),
                    )
                }
            )
        },
        "some were converted by a spreadsheet",
    ),
    "swappable posting date": (
        {"schedule/s.csv": changed(SCHEDULE[:2], 2, 4, "06/10/2022")},
        "day and month could be swapped",
    ),
    "wild posting date": (
        {"schedule/s.csv": changed(SCHEDULE, 5, 4, "2021-08-22")},
        "is more than 60 days from 2022-08-25",
    ),
    "rounds out of turn": (
        {"schedule/s.csv": changed(SCHEDULE, 4, 4, "2022-04-02")},
        "puts annual-2022-r2 before annual-2022-r1",
    ),
    "two posting dates": (
        {"schedule/a.csv": SCHEDULE, "schedule/b.csv": changed(SCHEDULE, 5, 4, "2022-08-23")},
        "differs from 2022-08-22",
    ),
    "unknown market": (
        {"schedule/s.csv": changed(SCHEDULE, 2, 0, "Special")},
        "row 2, column 'Market Name', value 'Special'",
    ),
    "update without a date": ({"pnodes/u.csv": UPDATE[1:]}, "expected a title that ends in the effective date"),
    "update without a successor": ({"pnodes/u.csv": changed(UPDATE, 4, 2, None)}, "row 4, column 'Pnode ID (new)'"),
    "update in a circle": ({"pnodes/u.csv": [*UPDATE, [51288, "X", None, 50664]]}, "leads back to"),
    "two-year planning year": (
        {"members/arr_credits.csv": changed(CREDITS, 2, 1, "2022/2024")},
        "value '2022/2024': expected a planning year",
    ),
    "two credits": (
        {"members/arr_credits.csv": [*CREDITS, ["NA", 2022, 5]]},
        "row 4, column 'credit_usd', value '5': differs from",
    ),
    "credits without a header": ({"members/arr_credits.csv": CREDITS[1:]}, "no header row found"),
}


@pytest.mark.parametrize("case", CASES)
def test_refused(tmp_path, case):
    files, message = CASES[case]
    assert message in faults(put(tmp_path, files))


@pytest.mark.parametrize("case", [name for name, (files, _) in CASES.items() if set(files) <= {LMPS, PRICES_FILE}])
def test_refused_alike_when_streamed(tmp_path, monkeypatch, case):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 3_000)
    files, message = CASES[case]
    assert message in faults(put(tmp_path, files))


@pytest.mark.parametrize("streamed", [False, True])
def test_a_faults_row_counts_titles_and_blank_lines(tmp_path, monkeypatch, streamed):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 3_000 if streamed else 1 << 30)
    rows = changed(HOURLY, 400, 3, "x")
    assert "row 404," in faults(put(tmp_path, {LMPS: [["Title"], [], *rows[:9], [], [], *rows[9:], []]}))


def test_all_faults_are_listed_together(tmp_path):
    results = changed(changed(RESULTS, 2, "Class Type", "x"), 3, "Cleared MW", "y")
    files = {BOOK: xlsx(WORKBOOK | {AWARDS_SHEET: results}), "auctions/202210-ftr.xlsx": SIGN_IN} | hourly(3, "z")
    assert [fault.value for fault in inputs_of(put(tmp_path, files)).faults] == ["z", "x", "y", None]


def test_a_flood_of_faults_is_counted(tmp_path):
    assert "696 more rows have a fault" in faults(put(tmp_path, {LMPS: each(HOURLY, [float], lambda _: "x")}))


def test_a_few_mismatched_prices_are_a_warning(tmp_path):
    assert "row 2, column 'Obligation MCP', value '-1230': the nodal prices give -1234.50" in warnings(
        put(tmp_path, award("Obligation MCP", -1230))
    )


@pytest.mark.parametrize("price", [-12, -123, 1234.5, -12345])
def test_one_gross_mismatch_is_refused(tmp_path, price):
    with pytest.raises(BadInputError, match=r"row 2, column 'Obligation MCP'.*give -1234.50.*cut short or mistyped"):
        warnings(put(tmp_path, award("Obligation MCP", price)))


@pytest.mark.parametrize("name", ["Feb results.xlsx", "new/latest.csv", "download.zip", "results.txt"])
def test_a_table_whose_auction_cannot_be_told_is_refused(tmp_path, name):
    with pytest.raises(BadInputError, match=f"raw/auctions/{name}: its name does not say which auction it is"):
        warnings(put(tmp_path, {f"auctions/{name}": b"anything"}))


@pytest.mark.parametrize("reader", ["hourly", "means", "schedule", "pnodes", "ARR credits"])
def test_a_header_without_rows_is_a_warning(tmp_path, reader):
    assert "has a header but no rows" in warnings(
        put_sample(tmp_path, SAMPLES[reader], ".csv", SAMPLES[reader].rows[:1])
    )


def test_a_purchase_that_is_listed_twice_with_its_id_counts_once(tmp_path):
    twice = put(tmp_path / "twice", {BOOK: xlsx(WORKBOOK | {AWARDS_SHEET: [*RESULTS, RESULTS[1]]})})
    assert understood(twice) == understood(put(tmp_path / "plain", {BOOK: xlsx(WORKBOOK)}))


@pytest.mark.parametrize("change", [("Cleared MW", 11), ("Participant", "Na")])
def test_a_purchase_that_comes_again_otherwise_is_refused_until_its_id_is_passed_over(tmp_path, change):
    put(tmp_path, {BOOK: xlsx(WORKBOOK | {AWARDS_SHEET: [*RESULTS, changed(RESULTS, 2, *change)[1]]})})
    assert "row 6: lists FTR 1 again" in faults(tmp_path)
    (tmp_path / "hsim.toml").write_text('[columns]\n"FTRID" = ""')
    assert len(understood(tmp_path)["awards"][KEY]) == 5


@pytest.mark.parametrize("dash", [" -   ", "\u2013"])
def test_a_dash_is_no_option_price(tmp_path, dash):
    dashed = put(tmp_path / "dashed", award("Option MCP", dash, 2))
    assert understood(dashed) == understood(put(tmp_path / "plain", {BOOK: xlsx(WORKBOOK)}))
    assert "an option needs its price" in faults(put(tmp_path, award("Option MCP", dash, 5)))


@pytest.mark.parametrize("name", ["22/23 Annual Auction Round 1", "annual-2022-r1"])
def test_a_schedules_round_must_be_the_one_in_its_name(tmp_path, name):
    header = ["Market Name", "Product", "Auction Round", "Results Posted Day"]
    agreed, torn = ({"schedule/a.csv": [header, [name, "FTR", number, "2022-04-12"]]} for number in ("1st", 2))
    assert [auction.key for auction in understood(put(tmp_path, agreed))["schedule"]] == ["annual-2022-r1"]
    assert "names round 1, but the row's own round is 2" in faults(put(tmp_path, torn))


def test_an_extract_without_ids_on_a_sheet_of_another_name_is_passed_over(tmp_path):
    extract = put(tmp_path / "extract", {BOOK: xlsx(WORKBOOK | {"NA": [row[1:] for row in RESULTS[:2]]})})
    assert understood(extract) == understood(put(tmp_path / "plain", {BOOK: xlsx(WORKBOOK)}))


def test_a_sale_counts_the_same_with_a_minus_sign(tmp_path):
    signed = understood(put(tmp_path / "signed", award("Cleared MW", -0.1, 4)))
    assert signed == understood(put(tmp_path / "plain", {BOOK: xlsx(WORKBOOK)}))


def test_strangers_are_named_and_temporary_files_are_not(tmp_path):
    strangers = ["notes.txt", "auctions/readme.txt", "auctions/202209-ftr.pdf", "day_ahead/plot.png", "members/x.csv"]
    quiet = [
        "auctions/~$202209-ftr.xlsx",
        "day_ahead/a.csv.part",
        "day_ahead/.DS_Store",
        ".sync/x.csv",
        "pnodes/a.crdownload",
    ]
    files = dict.fromkeys(strangers + quiet, b"\x89PNG\0\0\0") | {"members/x.csv": [["a", "b"]]}
    named = [
        line.split(":")[0]
        for line in warnings(put_sample(put(tmp_path, files), SAMPLES["prices"], ".csv", PRICES)).splitlines()
    ]
    assert sorted(named) == sorted(f"raw/{name}" for name in strangers)
