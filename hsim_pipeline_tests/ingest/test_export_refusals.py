"""Exports that are refused, or read with a warning: a missing page, another market, a doubtful hour."""

import json

import pyarrow as pa
import pytest

from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline_tests.ingest.exports import (
    BARE,
    EPT_TIME,
    GRIDSTATUS,
    ISO,
    NAMED,
    NUMBERED,
    PRICE,
    SUMMER,
    TABLE,
    UTC_TIME,
    WALL,
    csv,
    eia,
    gridstatus_page,
    page,
    records,
    tarred,
)
from hsim_pipeline_tests.ingest.samples import (
    SAMPLES,
    faults,
    gzipped,
    put,
    text,
    warnings,
    zipped,
)


def printed(between, rule, edge="", end=""):
    cells = [list(TABLE), *TABLE.astype(str).to_numpy().tolist()]
    lines = [edge + between.join(cell.ljust(22) for cell in row) + edge for row in cells]
    return "\n".join([lines[0], edge + rule.join(["-" * 22] * 6) + edge, *lines[1:], end]).encode()


REFUSED = {
    "a false Z": (
        csv(SUMMER.assign(**{EPT_TIME: WALL}), date_format=ISO),
        "the header says Eastern time, but the value is in UTC",
    ),
    "Eastern as Unix time": (
        csv(SUMMER.assign(**{EPT_TIME: WALL.dt.as_unit("s").astype("int64")})),
        "the header says Eastern",
    ),
    "a false offset under UTC": (
        csv(TABLE[:24].assign(**{UTC_TIME: TABLE[UTC_TIME][:24].dt.tz_localize(EASTERN)})),
        "the header says UTC, but the value is in UTC-04:00",
    ),
    "two times that differ": (
        csv(TABLE.assign(**{EPT_TIME: TABLE[UTC_TIME]})),
        f"column '{EPT_TIME}' gives another hour",
    ),
    "two prices": (csv(TABLE.assign(**{f"{PRICE}.1": 5.0})), f"column '{PRICE}.1' could mean the same, and says '5.0'"),
    "two ids": (csv(TABLE.assign(**{"Pricing Node ID": 7})), "'Pricing Node ID' could mean the same"),
    "real time only": (csv(TABLE.assign(market="REAL_TIME_HOURLY")), "721 rows of REAL_TIME_HOURLY cannot be used"),
    "real time by its type": (csv(TABLE.assign(type="RT")), "column 'type' names a market"),
    "an unknown market": (csv(TABLE.assign(market="HASP")), "expected a market"),
    "other units": (csv(TABLE.assign(units="cents/kWh")), "would change what the row means"),
    "names and no list": (csv(BARE), "no pnode list in raw/pnodes has BUS  T1"),
    "EIA's real time": (eia("Real-Time Prices"), "is named as real-time prices"),
    "the first page": (page(0, 400), "(rows 1 to 400 of 721), and the next page is in no file"),
    "the last page": (page(400, 721), "the page before it is in no file"),
    "a page that does not say which": (page(0, 400, searchSpecification=None), "400 rows of 721"),
    "a link to more": (
        json.dumps({"items": records(TABLE), "links": [{"rel": "next", "href": "x"}]}).encode(),
        "came in pages",
    ),
    **{
        f"more by {list(more)[-1]}": (json.dumps({"data": records(TABLE[:5])} | more).encode(), "came in pages")
        for more in (
            *({"has_next": True}, {"next_cursor": "a"}, {"nextPageToken": "a"}, {"totalRecords": 9}, {"count": 9}),
            *({"page": 1, "total_pages": 2}, {"totalRows": 5, "next_url": "a"}),
        )
    },
    "real time by its envelope": (
        json.dumps({"market": "RT", "data": records(TABLE)}).encode(),
        "of RT cannot be used",
    ),
    "real time by its header": (csv(TABLE.rename(columns={PRICE: "congestion_price_rt"})), "seems to hold real-time"),
    "a market that does not say": (csv(GRIDSTATUS.assign(market="Energy")), "expected a market"),
    "gridstatus.io's first page": (gridstatus_page(GRIDSTATUS, 1, True), "(page 1), and the next page"),
    "an error": (b'{"errors": [{"message": "Slow down"}]}', "is an error from the service"),
    "a mean of part of a month": (
        text([["month", "pnode_id", "class_type", "congestion_usd_per_mwh", "hours"], ["2022-11", 1, "24H", 5, 240]]),
        "so the mean is of part of it",
    ),
    "a cut tar": (tarred({"a.csv": csv(TABLE[:3]), "b.csv": csv(TABLE[3:])})[:1024], "cut short"),
    "a cut zstd": (pa.compress(csv(TABLE), "zstd", asbytes=True)[:-99], "cut short"),
    "sqlcmd": (printed(",", ",", end="\n(721 rows affected)\n"), "is a printout, with a rule under its header; save"),
    "psql": (printed(" | ", "-+-", end="(721 rows)\n"), "is a printout"),
    "Markdown": (printed("|", "|", edge="|"), "is a printout"),
    "fixed widths": (printed(" ", " "), "is a printout"),
    "R's spaces": (csv(TABLE, sep=" ", quoting=2), "has spaces between its columns; save it as CSV"),
    "UTF-32": (csv(TABLE).decode().encode("utf-32"), "is UTF-32, which hsim does not read; save it as UTF-8"),
    "a zip in a zip": (zipped({"a.zip": zipped({"a.csv": csv(TABLE)})}), "a.zip: is zip within another archive"),
    "gzip twice": (gzipped(gzipped(csv(TABLE))), "is gzip within another archive, which hsim does not read; unpack it"),
    "another error": (b'{"statusCode": 429, "message": "Slow down"}', "is an error from the service"),
    "hour 25": (csv(NUMBERED.assign(hour_ending=WALL.groupby(WALL.dt.date).cumcount() + 1)), "or the last of the day"),
    "hour ending 0": (csv(NUMBERED.assign(hour_ending=WALL.dt.hour)), "expected an hour from 1 to 24"),
    "hours without dates": (csv(NUMBERED.drop(columns="date")), "numbers its hours, but lacks date"),
    "XML that unfolds": (b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "with a DOCTYPE"),
    "7-Zip": (b"7z\xbc\xaf\x27\x1c\0", "unpack it"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(tmp_path, case):
    content, message = REFUSED[case]
    assert message in faults(put(tmp_path, {"day_ahead/prices.csv": content}))


def test_a_page_of_another_reply_does_not_complete_one(tmp_path):
    files = {
        "a.json": page(0, 400),
        "b.json": page(400, 721),
        "c.json": page(1, 401, searchSpecification={"startRow": 1}),
    }
    assert faults(put(tmp_path, {f"day_ahead/{name}": content for name, content in files.items()})).count("\n") == 0
    assert "c.json: is part of a reply" in faults(tmp_path)


def test_what_is_assumed_is_said(tmp_path):
    files = {
        "day_ahead/a.csv": csv(SUMMER.assign(**{"Interval Start": WALL})),
        "day_ahead/b.csv": b"",
        "day_ahead/c.csv": csv(BARE[:2].assign(pnode_name=["BUS T1", "RETIRED"])),
        "members/members.csv": text(SAMPLES["members"].rows, "cp1252"),
        "members/collateral.csv": [*SAMPLES["collateral"].rows, SAMPLES["collateral"].rows[1]],
    }
    said = warnings(put(tmp_path, files | NAMED))
    for part in (
        "so it is read as Eastern time",
        "b.csv: is empty",
        "has RETIRED, nor does any auction",
        "gives 'Énergie'",
        "counts once",
    ):
        assert part in said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            lambda: (
                SUMMER.assign(**{"Interval Start": WALL}).to_json(date_format="iso").replace('.000"', 'Z"').encode()
            ),
            "false zone",
        ),
        (lambda: csv(TABLE.assign(Congestion=5)), f"column '{PRICE}' is used, and not 'Congestion'"),
        (lambda: csv(TABLE.assign(totalRows=900)), "has 721 rows, but its totalRows is 900"),
        (lambda: zipped({"a.csv": csv(TABLE), "b.csv": b""}), "b.csv: is empty"),
    ],
)
def test_a_doubt_is_a_warning(tmp_path, content, message):
    assert message in warnings(put(tmp_path, {"day_ahead/prices.csv": content()})) and not faults(tmp_path)


def test_a_table_that_does_not_say_its_market_is_refused_by_its_name(tmp_path):
    files = {"day_ahead/pjm_lmp_real_time_hourly/a.csv": csv(GRIDSTATUS.drop(columns="market"))}
    assert "is named as real-time prices" in faults(put(tmp_path, files))
