"""PJM's two services on loopback. It refuses what their published rules refuse, and fails on request."""

import gzip
import json
import re
import threading
import time
import zlib
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

from hsim_pipeline.ingest.auction_names import workbook_name
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.blocks import month_start_utc
from hsim_pipeline_tests.ingest.samples import xlsx, zipped
from hsim_pipeline_tests.markets import AWARD_HEADER, csv_text

KEY, KEY_HEADER = "s3cr3t-k3y-0123456789", "Ocp-Apim-Subscription-Key"
PAGE, MONTHLY, MEDIA = (
    "/markets-and-operations/ftr",
    "/pub/account/auction-user-info/historical/",
    "/-/media/DotCom/ftr/",
)
SIGN_IN = b'<!DOCTYPE html><html><body><form>Sign in <input type="password"></form></body></html>'
DECOYS = (
    *("ftr-auction-results-example.xlsx", "aug-2018-auction-liquidation-results.xls"),
    *("2022-2023-annual-arr-stage-2-round-1-results.xlsx", "2023-2026-long-term-ftr-auction-valid-pnodes.csv"),
    "2023-2026-miso-m2m-firm-flow-entitlements-utilized-for-long-term-round-1.xls",
)
TIME, FILTERS = "datetime_beginning_utc", ("type", "row_is_current", "version_nbr")


class RuleBrokenError(Exception):
    pass


def _moment(text):
    return pd.Timestamp(datetime.strptime(text.strip().replace("/", "-"), "%m-%d-%Y %H:%M"))


def _whole(reply, body, status=200, length=None, **headers):
    reply.send_response(status)
    for name, value in ({"Content-Length": length or len(body)} | headers).items():
        reply.send_header(name.replace("_", "-"), str(value))
    reply.end_headers()
    reply.wfile.write(body)


def _unframed(reply, body):
    reply.send_response(200)
    reply.end_headers()
    reply.wfile.write(body)


def _with_rows(body, change):
    document = json.loads(body)
    return json.dumps(document | {"items": change(document["items"])}).encode()


# Each answers in place of the right body.
FAULTS = {
    "429": lambda reply, body: _whole(reply, b"", 429),
    "429 with a wait": lambda reply, body: _whole(reply, b"", 429, Retry_After=1),
    "503": lambda reply, body: _whole(reply, b"<html>Down</html>", 503),
    "no answer": lambda reply, body: None,
    "silence": lambda reply, body: time.sleep(1.5),
    "cut, against its length": lambda reply, body: _whole(reply, body[: len(body) // 2], length=len(body)),
    "cut, with a length to match": lambda reply, body: _whole(reply, body[: len(body) // 2 + 1]),
    "cut at a line, with no length": lambda reply, body: _unframed(reply, body[: body.rfind(b"\n", 0, -1) + 1]),
    "cut in its last row": lambda reply, body: _whole(reply, body[:-3]),
    "cut gzip": lambda reply, body: _whole(reply, gzip.compress(body)[:-20], Content_Encoding="gzip"),
    "empty": lambda reply, body: _whole(reply, b""),
    "a web page": lambda reply, body: _whole(reply, b"<html><body>Too many requests</body></html>"),
    "a notice in a zip": lambda reply, body: _whole(reply, zipped({"notice.txt": b"Please slow down.\n"})),
    "sign-in": lambda reply, body: _whole(reply, SIGN_IN),
    "a page twice": lambda reply, body: _whole(reply, _with_rows(body, lambda rows: [rows[1], *rows[1:]])),
    "a page with no rows": lambda reply, body: _whole(reply, _with_rows(body, lambda rows: [])),
    "other fields": lambda reply, body: _whole(reply, body.replace(b"congestion_price_da", b"congestion")),
    "the key echoed": lambda reply, body: _whole(reply, json.dumps({"errors": [{"message": KEY}]}).encode(), 422),
}


class Pjm:
    """`faults` holds (a part of an address, what answers instead), each for one request."""

    def __init__(self, market, types):
        self.files, self.links, self.faults, self.asked, self.broken_rules = {}, [], [], [], []
        self.archive_days, self.cutoff_shift, self.page_rows, self.least_pause = 731, timedelta(0), 50_000, 0
        self.is_order_steady = self.gives_all_versions = True
        self.gives_tags, self.unchanged = False, 0
        self.on_request = lambda path, query: None
        self.pnodes = [
            {"pnode_id": n, "pnode_name": f"BUS  {n}", "pnode_subtype": types[n], "zone": market.zones.get(n)}
            for n in types
        ]
        parts = [
            pd.DataFrame({"pnode_id": node, "type": types[node], "congestion_price_da": pd.Series(prices, dtype=float)})
            .assign(**{TIME: pd.date_range(month_start_utc(month).replace(tzinfo=None), periods=len(prices), freq="h")})
            .dropna()
            for month, nodes in market.hourly.items()
            for node, prices in nodes.items()
        ]
        self.prices = pd.concat(parts, ignore_index=True).assign(row_is_current=True, version_nbr=1)
        tables = dict(market.tables())
        for key in market.quotes:
            self.post(Auction.from_key(key), tables)
        for number, day in enumerate(sorted({day for day, _, _ in market.updates})):
            body = csv_text(tables[f"pnodes/update-{day}.csv"]).encode()
            name = f"ftr-model-update-{day:%m-%d-%y}.csv"
            path, body = (MEDIA + name, zipped({name: body})) if not number else ("-/media/815B97.ashx", body)
            self.link(path, f"{day.month}.{day.day}.{day.year} <span>CSV</span>", body)
        if market.schedule:
            body = xlsx({"Schedule": [list(row) for row in tables["schedule/schedule.csv"]]})
            self.link(f"{MEDIA}2022-ftr-arr-market-schedule.xlsx?sc_lang=en", "2022 XLS", body)
        self.links += [(MEDIA + name, "Results XLS") for name in DECOYS] + [
            ("-/media/1F0488.ashx", "Round 4 Results XLS")
        ]

    def link(self, href, label, body):
        self.links.append((href, label))
        self.files["/" + href.lstrip("/").partition("?")[0]] = body

    def post(self, auction, tables):
        sheets = {"Results": "awards", "Nodal Prices": "prices"}
        found = {sheet: tables.get(f"auctions/{auction}.{kind}.csv") for sheet, kind in sheets.items()}
        body = xlsx({sheet: [list(row) for row in rows or [AWARD_HEADER]] for sheet, rows in found.items()})
        if auction.kind is Kind.MONTHLY:
            self.files[MONTHLY + workbook_name(auction)] = body
        else:
            self.link(MEDIA + workbook_name(auction), "Results CSV", body)

    def correct(self, at, pnode_id, price):
        row = (self.prices[TIME] == pd.Timestamp(at)) & (self.prices["pnode_id"] == pnode_id)
        new = self.prices[row].assign(congestion_price_da=price, version_nbr=2)
        self.prices.loc[row, "row_is_current"] = False
        self.prices = pd.concat([self.prices, new], ignore_index=True)

    def rows_of(self, query):
        if " to " not in query.get(TIME, ""):
            raise RuleBrokenError("a range of dates is required")
        first, last = map(_moment, query[TIME].split(" to "))
        today = datetime.now(UTC).replace(tzinfo=None, hour=0, minute=0, second=0, microsecond=0)
        cutoff = today - timedelta(self.archive_days) + self.cutoff_shift
        if last - first >= timedelta(366) or first < cutoff <= last:
            raise RuleBrokenError("the range is too long, or crosses the archive's cut-off")
        if last < cutoff and (first.year != last.year or query.keys() - {TIME, "rowCount", "startRow", *FILTERS}):
            raise RuleBrokenError("the archive takes one year, and few filters")
        if query.get("sort", "pnode_id") not in ("datetime_beginning_ept", "pnode_id", "zone"):
            raise RuleBrokenError("this feed cannot be sorted by that field")
        rows = self.prices[self.prices[TIME].between(first, last)]
        rows = rows if self.is_order_steady else rows.sample(frac=1, random_state=len(self.asked))
        rows = rows.sort_values(TIME, kind="stable")
        rows = rows if self.gives_all_versions or "row_is_current" in query else rows[rows["row_is_current"]]
        for name in query.keys() & FILTERS:
            rows = rows[rows[name].astype(str).str.lower() == query[name].lower()]
        return rows[query["fields"].split(",")] if "fields" in query else rows

    def feed(self, name, query):
        if name == "da_hrl_lmps/metadata":
            return {"archiveCutoffDays": self.archive_days}
        first, count = int(query.get("startRow", 0)), int(query.get("rowCount", 0))
        if first < 1 or not 1 <= count <= 50_000:
            raise RuleBrokenError("rowCount and startRow are required")
        rows = pd.DataFrame(self.pnodes) if name == "pnode" else self.rows_of(query)
        page = rows[first - 1 : first - 1 + min(count, self.page_rows)]
        items = json.loads(page.to_json(orient="records", date_format="iso", date_unit="s", double_precision=15))
        links = [{"rel": "next", "href": "http://127.0.0.1:9/next"}] if first - 1 + len(page) < len(rows) else []
        return {"links": links, "items": items, "totalRows": len(rows)}

    def data_miner(self, reply, path, query):
        times = [at for host, _, _, at in self.asked if host == "data_miner"]
        if len(times) > 1 and times[-1] - times[-2] < self.least_pause:
            self.broken_rules.append("too fast")
            return 429, b""
        if reply.headers.get(KEY_HEADER) != KEY:
            return 401, b""
        if (name := path.removeprefix("/api/v1/")) not in ("pnode", "da_hrl_lmps", "da_hrl_lmps/metadata"):
            return 404, b""
        try:
            return 200, json.dumps(self.feed(name, query)).encode()
        except RuleBrokenError as error:
            self.broken_rules.append(str(error))
            return 400, json.dumps({"errors": [{"field": TIME, "message": str(error), "detail": []}]}).encode()

    def site(self, reply, path, query):
        if KEY in str(reply.headers) + reply.path:
            self.broken_rules.append("the key went to the site")
        if path == PAGE:
            links = "".join(f'<a href="{href}">{label}</a>' for href, label in self.links)
            return 200, f"<html><body>{links}</body></html>".encode()
        return (200, self.files[path]) if path in self.files else (404, b"<html>Not found</html>")

    def answer(self, host, reply):
        address = urlsplit(reply.path)
        query = dict(parse_qsl(address.query))
        self.asked.append((host, address.path, query, time.monotonic()))
        self.on_request(address.path, query)
        status, body = getattr(self, host)(reply, address.path, query)
        if fault := next((one for one in self.faults if re.search(one[0], reply.path)), None):
            self.faults.remove(fault)
            fault[1](reply, body)
        elif self.gives_tags and host == "site" and status == 200:
            tag = f'"{zlib.crc32(body)}"'
            is_same = reply.headers.get("If-None-Match") == tag
            self.unchanged += is_same
            _whole(reply, b"" if is_same else body, 304 if is_same else 200, ETag=tag)
        elif len(self.asked) % 2:
            _whole(reply, gzip.compress(body, 1), status, Content_Encoding="gzip")
        else:
            _whole(reply, body, status)

    def downloads(self):
        """The requests that were for more than a count or the page, and were not for a file that is not there."""
        return [
            (path, query)
            for host, path, query, _ in self.asked
            if path in self.files or (host == "data_miner" and int(query.get("rowCount", 0)) > 1)
        ]


@contextmanager
def listening(answer, tls=None):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            with suppress(ConnectionError):
                answer(self)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def serving(pjm):
    """Yields the settings that lead to it."""
    with (
        listening(lambda reply: pjm.answer("site", reply)) as site,
        listening(lambda reply: pjm.answer("data_miner", reply)) as miner,
    ):
        yield {"pjm_url": site, "data_miner_url": f"{miner}/api/v1", "requests_per_minute": 60_000}
