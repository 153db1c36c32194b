"""Prices as programs write them."""

import bz2
import io
import json
import lzma

import pandas as pd
import pyarrow as pa
import pytest

from hsim_pipeline_tests.ingest.exports import (
    BARE,
    BUSES,
    EPT_TIME,
    GRIDSTATUS,
    INSTANTS,
    ISO,
    LOCAL,
    MANIFEST,
    NAMED,
    NUMBERED,
    PRICE,
    REAL_TIME,
    TABLE,
    UTC_TIME,
    WALL,
    csv,
    eia,
    gridstatus_page,
    page,
    records,
    settled,
    tarred,
)
from hsim_pipeline_tests.ingest.samples import (
    BIG_ID,
    gzipped,
    warnings,
    zipped,
)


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


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    [row] = found = settled(tmp_path_factory.mktemp("clean"), {"a.csv": csv(TABLE)})
    assert row["pnode_id"] == BIG_ID and row["on_peak_usd_per_mwh"] > 0
    return found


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


def test_a_downloaders_note_is_no_table_whatever_it_is_called(tmp_path, clean):
    assert settled(tmp_path, {"da_lmps.csv": csv(TABLE), "da_lmps.meta.json": MANIFEST.encode()}) == clean
    assert "da_lmps.meta.json: no reader recognises" in warnings(tmp_path)
