"""Prices as programs write them, and the pages and nodes that must not be missed."""

import bz2
import io
import json
import lzma
import tarfile
from datetime import UTC

import pandas as pd
import pyarrow as pa
import pytest

from hsim_pipeline import BadInputError
from hsim_pipeline.inputs.gaps import lacking_nodes
from hsim_pipeline.inputs.names import node_labels
from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline_tests.ingest.samples import (
    BIG_ID,
    HOURLY,
    HOURS,
    KEY,
    NODAL,
    SAMPLES,
    faults,
    gzipped,
    inputs_of,
    put,
    text,
    understood,
    warnings,
    zipped,
)
from hsim_pipeline_tests.markets import month

UTC_TIME, EPT_TIME, PRICE = "datetime_beginning_utc", "datetime_beginning_ept", "congestion_price_da"
TABLE = pd.DataFrame(HOURLY[1:], columns=HOURLY[0]).assign(**{PRICE: [hour * 0.123457 - 30 for hour in range(721)]})
INSTANTS = TABLE[UTC_TIME].dt.tz_localize(UTC)
LOCAL = INSTANTS.dt.tz_convert(EASTERN)
WALL = LOCAL.dt.tz_localize(None)
NAMED = {"pnodes/pnode.csv": [["pnode_id", "pnode_name", "zone"], [BIG_ID, "BUS  T1", ""], [7, "BUS T1", ""]]}
GRIDSTATUS = pd.DataFrame({"interval_start_utc": INSTANTS, "market": "DAY_AHEAD_HOURLY", "location_id": BIG_ID})
GRIDSTATUS = GRIDSTATUS.assign(interval_end_utc=INSTANTS + pd.Timedelta(hours=1), congestion=TABLE[PRICE])


def csv(table, **options):
    return table.to_csv(**{"index": False} | options).encode()


def records(table):
    return json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))


def tarred(files):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return out.getvalue()


def written(method, table=TABLE, **options):
    out = io.BytesIO()
    getattr(table, method)(out, **options)
    return out.getvalue()


def in_dictionaries(table):
    """As Polars writes a categorical column."""
    columns = {name: pa.array(cells) for name, cells in table.items()}
    for name in (UTC_TIME, "pnode_id"):
        codes, values = pd.factorize(table[name])
        columns[name] = pa.DictionaryArray.from_arrays(codes.astype("uint32"), pa.array(list(values), pa.string_view()))
    with pa.ipc.new_file(out := io.BytesIO(), (arrow := pa.table(columns)).schema) as writer:
        writer.write(arrow)
    return out.getvalue()


def printed(between, rule, edge="", end=""):
    cells = [list(TABLE), *TABLE.astype(str).to_numpy().tolist()]
    lines = [edge + between.join(cell.ljust(22) for cell in row) + edge for row in cells]
    return "\n".join([lines[0], edge + rule.join(["-" * 22] * 6) + edge, *lines[1:], end]).encode()


def page(first, stop, total=721, **more):
    query = {"rowCount": 400, "startRow": first + 1, "filters": [{"day": "2022-11"}]}
    reply = {"items": records(TABLE[first:stop]), "totalRows": total, "searchSpecification": query}
    return json.dumps(reply | more).encode()


def gridstatus_page(rows, number, has_next):
    return json.dumps({"data": records(rows), "meta": {"page": number, "hasNextPage": has_next}}).encode()


def eia(title="Hourly Day-Ahead Locational Marginal Prices"):
    columns = {"UTC Timestamp (Interval Ending)": TABLE[UTC_TIME] + pd.Timedelta(hours=1)}
    columns["Local Timestamp Eastern Time (Interval Beginning)"] = WALL
    columns |= {"Duquesne Light LMP": 30.0, "Duquesne Light (Congestion)": TABLE[PRICE], "ComEd (Congestion)": None}
    return f"{title}\n".encode() + csv(pd.DataFrame(columns))


def settled(root, files):
    named = {name if name.startswith(("pnodes/", "../")) else f"day_ahead/{name}": one for name, one in files.items()}
    return understood(put(root, named))["settled"][month("2022-11")]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    [row] = found = settled(tmp_path_factory.mktemp("clean"), {"a.csv": csv(TABLE)})
    assert row["pnode_id"] == BIG_ID and row["on_peak_usd_per_mwh"] > 0
    return found


BARE, ISO = TABLE.drop(columns="pnode_id"), "%Y-%m-%dT%H:%M:%SZ"
NUMBERED = TABLE[["pnode_id", PRICE]].assign(date=WALL.dt.date, hour_ending=WALL.dt.hour + 1)
MANIFEST = json.dumps({"feed": "da_hrl_lmps", "rows": 721, UTC_TIME: "2022-11", "pnode_id": [1], "files": [{"a": 1}]})
BUSES = [["pnode_id", "pnode_name", "pnode_subtype", "zone"], [7, "BUS", "AGGREGATE", ""]]
REAL_TIME = TABLE.assign(**{PRICE: 999.0})
WRITERS = {
    "bzip2": lambda: {"a.csv.bz2": bz2.compress(csv(TABLE))},
    "xz": lambda: {"a.csv.xz": lzma.compress(csv(TABLE))},
    "zstd": lambda: {"a.csv.zst": pa.compress(csv(TABLE), "zstd", asbytes=True)},
    "lz4": lambda: {"a.csv.lz4": pa.compress(csv(TABLE), "lz4", asbytes=True)},
    "tar.gz of gzips": lambda: {"a.tgz": gzipped(tarred({"./x/a.csv.gz": gzipped(csv(TABLE)), "./._a": b"\0"}))},
    "Feather": lambda: {"a.feather": written("to_feather")},
    "ORC": lambda: {"a.orc": written("to_orc")},
    "XML": lambda: {"a.xml": written("to_xml", parser="etree")},
    "XML attributes": lambda: {"a.xml": written("to_xml", parser="etree", attr_cols=list(TABLE))},
    "an index in Parquet": lambda: {"a.parquet": TABLE.set_index([UTC_TIME, "pnode_id"]).to_parquet()},
    **{
        f"JSON by {orient}": lambda orient=orient: {"a.json": TABLE.to_json(orient=orient, date_format="iso").encode()}
        for orient in ("columns", "index", "split", "table")
    },
    "JSON of lists": lambda: {"a.json": json.dumps(pd.DataFrame(records(TABLE)).to_dict("list")).encode()},
    **{
        f"Unix time in {unit}": lambda unit=unit: {
            "a.csv": csv(TABLE.assign(**{UTC_TIME: INSTANTS.dt.as_unit(unit).astype("int64")}))
        }
        for unit in ("s", "ms", "us", "ns")
    },
    "Spark": lambda: {
        f"lmps/pnode_id={BIG_ID}/month=11/part-00000-ab.snappy.parquet": BARE.to_parquet(),
        "lmps/pnode_id=7/part-00001-ab.csv": b"",
        "lmps/_SUCCESS": b"",
        "lmps/_metadata": REAL_TIME.to_parquet(),
        "lmps/_temporary/0/part-00000.csv": csv(REAL_TIME),
    },
    "partitions in a zip": lambda: {"a.zip": zipped({f"pnode_id={BIG_ID}/part-0.parquet": BARE.to_parquet()})},
    "superseded in a folder's name": lambda: {
        f"row_is_current={flag}/part-0.csv": csv(rows.drop(columns="row_is_current"))
        for flag, rows in (("true", TABLE), ("false", REAL_TIME.assign(version_nbr=2)))
    },
    "Dask's CSV": lambda: {"lmps/0.part": csv(TABLE[:99], index=True), "lmps/1.part": csv(TABLE[99:], index=True)},
    "R's false Z beside UTC": lambda: {"a.csv": csv(TABLE.assign(**{EPT_TIME: WALL}), date_format=ISO)},
    "UTC turned Eastern, beside Eastern": lambda: {"a.csv": csv(TABLE.assign(**{UTC_TIME: LOCAL, EPT_TIME: WALL}))},
    "Eastern with offsets": lambda: {"a.csv": csv(TABLE.drop(columns=UTC_TIME).assign(**{EPT_TIME: LOCAL}))},
    "instants in a database's own zone": lambda: {"a.csv": csv(TABLE.assign(**{UTC_TIME: LOCAL}))},
    "harmless extras": lambda: {
        "a.csv": csv(TABLE[:9].assign(market="PJM Day Ahead", rto="RTO", time="2023-01-05 07:00")),
        "b.csv": csv(TABLE[9:].assign(market_type=["DA_HOURLY", "Energy", "", "DA"] * 178, iso="PJM-RTO")),
        "schema.sql": b"CREATE TABLE t(a int,\npnode_id, datetime_beginning_utc, b)",
    },
    "a unit in the header": lambda: {"a.csv": csv(TABLE.rename(columns={PRICE: f"{PRICE} ($/MWh)"}))},
    "a column of zones": lambda: {
        "a.csv": csv(TABLE.drop(columns=UTC_TIME).assign(Time=WALL, tz=LOCAL.dt.strftime("%Z")))
    },
    "dictionary columns": lambda: {"a.arrow": in_dictionaries(TABLE.astype({UTC_TIME: str, "pnode_id": str}))},
    "date and hour ending": lambda: {"a.csv": csv(NUMBERED)},
    "date and hour beginning": lambda: {"a.csv": csv(NUMBERED.drop(columns="hour_ending").assign(HB=WALL.dt.hour))},
    "the second hour ending 2 marked, and first": lambda: {
        "a.csv": csv(
            NUMBERED.assign(hour_ending=(WALL.dt.hour + 1).astype(str) + WALL.duplicated().map({True: "*", False: ""}))[
                ::-1
            ]
        )
    },
    "a stamp beside a date and an hour": lambda: {"a.csv": csv(TABLE.assign(date="2020-01-01", hour_ending=25))},
    "gridstatus.io's table": lambda: {"pjm_lmp_day_ahead_hourly.csv": csv(GRIDSTATUS.drop(columns="market"))},
    "a manifest": lambda: {"lmps/a.csv": csv(TABLE), "lmps/manifest.csv": b"file,rows\na.csv,721\n"},
    "the list of sources and sinks": lambda: {
        "a.csv": csv(BARE),
        "pnodes/ftr-source-sink.csv": [
            ["Date Posted - 20221101"],
            ["Obligation Name", "PnodeID  (Information purposes only)"],
            ["BUS  T1", BIG_ID],
        ],
    },
    "a bus under its substation's name": lambda: {
        "a.csv": csv(BARE.assign(pnode_name="BUS", voltage="13 KV", equipment="T1", type="GEN")),
        "pnodes/p.csv": [*BUSES, [BIG_ID, "BUS     13 KV   T1", "GEN", ""]],
    },
    "a bus and an aggregate of one name": lambda: {
        "a.csv": csv(BARE.assign(pnode_name="BUS", type="LOAD")),
        "pnodes/p.csv": [*BUSES, [BIG_ID, "BUS", "LOAD", ""]],
    },
    "names for ids": lambda: {"a.csv": csv(BARE)} | NAMED,
    "other markets": lambda: {"a.csv": csv(pd.concat([TABLE.assign(market="DA"), REAL_TIME.assign(market="RT")]))},
    "other operators": lambda: {"a.csv": csv(pd.concat([TABLE.assign(iso="PJM"), REAL_TIME.assign(iso="MISO")]))},
    "a market in a folder's name": lambda: {"market=DA/part-0.csv": csv(TABLE), "market=RT/part-0.csv": csv(REAL_TIME)},
    "empty replies": lambda: {
        "a.csv": csv(TABLE),
        "lmp1.json": b"[]",
        "lmp2.json": page(0, 0, 0),
        "lmp3.json": b'{"data": []}',
        "lmp4.json": b'{"links": [], "totalRows": 0}',
        "lmp5.xml": b"<reply><items/><totalRows>0</totalRows></reply>",
    },
    "a copy in 32 bits": lambda: {"a.parquet": TABLE.astype({PRICE: "float32"}).to_parquet(), "b.csv": csv(TABLE)},
    "every page": lambda: {"1.json": page(0, 400), "1 (1).json": page(0, 400), "2.json": page(400, 721)},
    "every page in one file": lambda: {"a.json": b"[%s, %s]" % (page(0, 400), page(400, 721))},
    "gridstatus.io's pages": lambda: {
        "a.json": gridstatus_page(GRIDSTATUS[:9], 1, True),
        "b.json": gridstatus_page(GRIDSTATUS[9:], 2, False),
    },
    "a repeated column that agrees": lambda: {"a.csv": csv(TABLE.assign(**{f"{PRICE}.1": TABLE[PRICE]}))},
    "EIA": lambda: {
        "z.csv": eia(),
        "pnodes/p.csv": [["pnode_id", "pnode_name", "zone"], [BIG_ID, "DUQ", ""], [7, "COMED", ""]],
    },
    "a mapped header": lambda: {
        "a.csv": csv(TABLE.rename(columns={PRICE: "MCC"}).assign(units="cents"), sep=";"),
        "../hsim.toml": f'[columns]\nMCC = "{PRICE}"\nunits = ""'.encode(),
    },
}


@pytest.mark.parametrize("writer", WRITERS)
def test_prices_as_a_program_writes_them(tmp_path, clean, writer):
    exact = "JSON by" not in writer  # pandas rounds those to ten decimals
    assert settled(tmp_path, WRITERS[writer]()) == (clean if exact else [pytest.approx(clean[0], abs=1e-9)])
    assert not warnings(tmp_path)


SUMMER = TABLE[:24].drop(columns=UTC_TIME)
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


def test_a_downloaders_note_is_no_table_whatever_it_is_called(tmp_path, clean):
    assert settled(tmp_path, {"da_lmps.csv": csv(TABLE), "da_lmps.meta.json": MANIFEST.encode()}) == clean
    assert "da_lmps.meta.json: no reader recognises" in warnings(tmp_path)


def test_a_table_that_does_not_say_its_market_is_refused_by_its_name(tmp_path):
    files = {"day_ahead/pjm_lmp_real_time_hourly/a.csv": csv(GRIDSTATUS.drop(columns="market"))}
    assert "is named as real-time prices" in faults(put(tmp_path, files))


@pytest.mark.parametrize("pnodes", [BUSES, [row[:2] + row[3:] for row in BUSES]])
def test_a_bus_is_never_booked_to_an_aggregate(tmp_path, pnodes):
    rows = BARE.assign(pnode_name="BUS", voltage="13 KV", equipment="T1", type="GEN")
    assert "BUS 13 KV T1 of type GEN" in faults(put(tmp_path, {"day_ahead/a.csv": csv(rows), "pnodes/p.csv": pnodes}))


def test_the_auctions_give_the_names_that_the_pnode_list_lacks(tmp_path, clean):
    assert settled(put(tmp_path, {f"auctions/{KEY}.prices.csv": NODAL}), {"a.csv": csv(BARE)}) == clean
    assert inputs_of(tmp_path).node_names.find("bus t1", ()) == BIG_ID


@pytest.mark.parametrize("numbers", [[1, *range(3, 25)], [1, 2, *range(4, 25)], range(1, 24)])
def test_each_way_to_number_the_hours_of_the_day_that_the_clocks_go_forward(tmp_path, numbers):
    stamps = pd.date_range("2022-03-01", "2022-03-31 23:00", freq="h", tz=EASTERN)
    rows = pd.DataFrame({"pnode_id": 1, PRICE: range(743), "date": stamps.date, "HE": list(stamps.hour + 1)})
    rows.loc[stamps.day == 13, "HE"] = list(numbers)
    by_number, by_stamp = (
        understood(put(tmp_path / str(at), {"day_ahead/a.csv": csv(table)}))["settled"]
        for at, table in enumerate([rows, rows.assign(**{UTC_TIME: stamps.tz_convert(UTC)})])
    )
    assert by_number == by_stamp and len(by_stamp[month("2022-03")]) == 1


def test_names_follow_the_pnode_list_when_it_changes(tmp_path):
    assert settled(tmp_path, {"a.csv": csv(BARE)} | NAMED)[0]["pnode_id"] == BIG_ID
    assert (
        settled(tmp_path, {"pnodes/pnode.csv": [["pnode_id", "pnode_name", "zone"], [8, "bus t1", ""]]})[0]["pnode_id"]
        == 8
    )


def test_nodes_that_the_auctions_price_and_the_day_ahead_data_lacks_are_named(tmp_path):
    hours = [[at, 51288, 1.0] for at in pd.date_range("2022-10-01 04:00", periods=744, freq="h")]
    put(
        tmp_path,
        {
            f"auctions/{KEY}.prices.csv": NODAL,
            "day_ahead/a.csv": [[UTC_TIME, "pnode_id", PRICE], *hours, *([at, 51288, 1.0] for at in HOURS)],
        },
    )
    inputs = inputs_of(tmp_path)
    assert {at: list(map(node_labels(inputs), ids)) for at, ids in lacking_nodes(inputs).items()} == {
        month("2022-10"): [f"BUS T1 ({BIG_ID})"]
    }
    assert not lacking_nodes(inputs_of(put(tmp_path, {"pnodes/u.csv": SAMPLES["model update"].rows})))  # it had retired


def zoneless(first_hour, count=48):
    stamps = pd.date_range(f"2024-07-01 {first_hour}:00", periods=count, freq="h")
    rows = pd.DataFrame({"datetime_beginning": stamps, "pnode_id": 1, "congestion_price_da": range(count)})
    return {"day_ahead/prices.csv": csv(rows)}


@pytest.mark.parametrize(("first_hour", "count"), [(4, 48), (0, 30)])
def test_times_with_no_zone_must_run_in_whole_eastern_days(tmp_path, first_hour, count):
    with pytest.raises(BadInputError, match=r"gives no time zone, and does not run in whole Eastern days.*time_zone"):
        inputs_of(put(tmp_path, zoneless(first_hour, count))).raise_faults()


@pytest.mark.parametrize(("zone", "first_hour"), [("UTC", 4), ("Eastern", 0)])
def test_a_setting_gives_them_their_zone(tmp_path, zone, first_hour):
    put(tmp_path, zoneless(first_hour, 744))
    (tmp_path / "hsim.toml").write_text(f'time_zone = "{zone}"')
    [(settled, entry)] = inputs_of(tmp_path).settled.items()
    nights = [hour for hour in range(744) if hour % 24 < 7 or hour % 24 == 23]
    assert settled == month("2024-07")
    assert entry.table("prices")["daily_off_peak_usd_per_mwh"].tolist() == pytest.approx([sum(nights) / len(nights)])
