"""A month of 13,500 nodes, fetched from a made-up Data Miner on loopback."""

import json
import os
import threading
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pyarrow.parquet as pq

from benchmarks.measure import hsim, say, say_memory
from hsim_pipeline.common.data_dir import DataDir

NODES, HOURS, START = 13_500, 744, datetime(2022, 8, 1, 4)
# An archived row, which has every field.
_ROW = (
    '{"datetime_beginning_utc":"%s","datetime_beginning_ept":"%s","pnode_id":%d,"pnode_name":"MADE UP 138 KV T1",'
    '"voltage":"138 KV","equipment":"T1","type":"LOAD","zone":"AEP","system_energy_price_da":35.0,"total_lmp_da":36.0,'
    '"congestion_price_da":%.6f,"marginal_loss_price_da":0.25,"row_is_current":true,"version_nbr":1}'
)


def _prices(query: dict[str, str]) -> str:
    first, total = int(query["startRow"]) - 1, 0 if "row_is_current" in query else NODES * HOURS
    rows = range(first, min(first + int(query["rowCount"]), total))
    hours = [(START + timedelta(hours=hour)).isoformat() for hour in range(HOURS)]
    prices = np.random.default_rng(first).normal(0, 5, len(rows)).tolist()
    items = (
        _ROW % (hours[n // NODES], hours[n // NODES], n % NODES + 1, usd) for n, usd in zip(rows, prices, strict=True)
    )
    return f'{{"items":[{",".join(items)}],"totalRows":{total}}}'


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        address, body = urlsplit(self.path), None
        if address.path.endswith("da_hrl_lmps"):
            body = _prices(dict(parse_qsl(address.query)))
        elif address.path.endswith("pnode"):
            body = json.dumps({"items": [{"pnode_id": 1, "pnode_name": "MADE UP", "zone": "AEP"}], "totalRows": 1})
        self.send_response(200 if body else 404)
        self.end_headers()
        self.wfile.write((body or "").encode())

    def log_message(self, *_: object) -> None:
        pass


def run(data: DataDir) -> None:
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server, TemporaryDirectory(dir=data.root) as root:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        Path(root, "hsim.toml").write_text(f'pjm_url = "{url}"\ndata_miner_url = "{url}"\nrequests_per_minute = 600')
        os.environ.update(PJM_API_KEY="made-up", no_proxy="127.0.0.1")
        cost = hsim("fetch", "--since", "2022-08", "--until", "2022-08", "--data", root)
        [path] = Path(root).glob("raw/day_ahead/fetched/*")
        assert pq.read_metadata(path).num_rows == NODES * HOURS
        say(
            f"a month of {NODES:,} nodes fetched from loopback",
            f"{cost.seconds:.0f} s, {path.stat().st_size / 1e6:.0f} MB",
        )
        say_memory("that fetch", cost.peak_gib)
        say_memory("reading its file", hsim("check", "--data", root).peak_gib)
        server.shutdown()
