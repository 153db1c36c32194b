"""One node's hours of November 2022, and the shapes that programs give them."""

import io
import json
import tarfile
from datetime import UTC

import pandas as pd

from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline_tests.ingest.samples import (
    BIG_ID,
    HOURLY,
    put,
    understood,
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


BARE, ISO = TABLE.drop(columns="pnode_id"), "%Y-%m-%dT%H:%M:%SZ"
NUMBERED = TABLE[["pnode_id", PRICE]].assign(date=WALL.dt.date, hour_ending=WALL.dt.hour + 1)
MANIFEST = json.dumps({"feed": "da_hrl_lmps", "rows": 721, UTC_TIME: "2022-11", "pnode_id": [1], "files": [{"a": 1}]})
BUSES = [["pnode_id", "pnode_name", "pnode_subtype", "zone"], [7, "BUS", "AGGREGATE", ""]]
REAL_TIME = TABLE.assign(**{PRICE: 999.0})
SUMMER = TABLE[:24].drop(columns=UTC_TIME)
