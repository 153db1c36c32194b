"""The real `hsim ui`."""

import json
import re
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress

import psutil
import pytest
import requests
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from hsim_pipeline_tests.ingest.samples import RESULTS, put, xlsx
from hsim_pipeline_tests.markets import TOKEN, hsim, long, report, small_market
from hsim_pipeline_tests.orchestration.webhooks import webhook

WORKBOOK = {
    "OCT 2022 Auction Results": [RESULTS[0], [1, "24H", "NOV", "NEW", "", 1, "", 2, "Buy", "Obligation", 3, 700]],
    "OCT Obligation Nodal Prices": [
        ["Node", "PNODEID", "Period Type", "LMP"],
        [None, None, None, "24H"],
        *(["", node, "NOV", price] for node, price in ((1, 0), (2, 700), (3, -50))),
    ],
}
pytestmark = long


class Service:
    def __init__(self, root, log):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port, self.log = probe.getsockname()[1], log
        command = [sys.executable, "-m", "hsim_pipeline", "ui", "--data", root, "--port", str(self.port)]
        with log.open("w") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output)

    def wait_for(self, condition):
        deadline = time.monotonic() + 300
        while not condition():
            assert self.process.poll() is None and time.monotonic() < deadline, self.log.read_text()
            time.sleep(0.5)

    def wait_until_up(self, times):
        self.wait_for(lambda: self.log.read_text().count("The UI is up") >= times)

    def part(self, word):
        [part] = [child for child in psutil.Process(self.process.pid).children() if word in child.cmdline()]
        return part

    def ask(self, query):
        body, headers = (
            json.dumps({"query": query}).encode(),
            {"Content-Type": "application/json", "Authorization": f"Bearer {TOKEN}"},
        )
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}/graphql", body, headers)
        with urllib.request.urlopen(request) as reply:
            return json.load(reply)["data"]

    def end(self, how):
        """Returns its status, once all that it started is gone."""
        family = psutil.Process(self.process.pid).children(recursive=True)
        how()
        status, deadline = self.process.wait(90), time.monotonic() + 60
        for member in family:
            with suppress(psutil.NoSuchProcess):
                while member.is_running() and member.status() != psutil.STATUS_ZOMBIE:
                    assert time.monotonic() < deadline, member.cmdline()
                    time.sleep(0.2)
        assert len(family) >= 3
        return status


def assert_only_its_user_gets_in(service):
    ui, page = (re.search(rf"{words} at (\S+)", service.log.read_text())[1] for words in ("starting", "report is"))
    bare = [link.partition("?")[0] for link in (ui, page)]
    with requests.Session() as browser:
        browser.trust_env = False
        assert [browser.get(url).status_code for url in (*bare, f"{bare[0]}graphql")] == [401] * 3
        reply = browser.get(ui)
        assert reply.url.endswith("/asset-groups") and '"telemetryEnabled": false' in reply.text
        assert "FTR collateral report" in browser.get(bare[1]).text  # one link opens both
        for foreign in ({"Host": "evil.example"}, {"Origin": "http://evil.example"}):
            assert [browser.get(url, headers=foreign).status_code for url in bare] == [403] * 2
    socket_url, options = f"ws://127.0.0.1:{service.port}/graphql", {"subprotocols": ["graphql-ws"], "proxy": None}
    with pytest.raises(InvalidStatus):
        connect(socket_url, **options)
    with connect(socket_url, additional_headers={"Authorization": f"Bearer {TOKEN}"}, **options) as opened:
        assert opened.subprotocol == "graphql-ws"


@contextmanager
def served(root, log):
    service = Service(root, log)
    try:
        yield service
    finally:
        service.process.kill()
        service.process.wait()


def test_the_real_daemon_runs_whatever_is_dropped_in(tmp_path):
    root, market = tmp_path / "data [2] 100%25?", small_market()
    with webhook() as (address, calls):
        market.settings["webhook_url"] = address
        assert hsim("run", "--data", market.write(root)).returncode == 0
        with served(root, tmp_path / "log") as service:
            put(root, {"auctions/202210-ftr.xlsx": xlsx(WORKBOOK)})
            service.wait_for((root / "reports/requirements/monthly-2022-10.parquet").exists)
            assert report(root, "requirements", "monthly-2022-10").loc["NEW", "open_mwh"] == 3 * 721
            assert not (root / "reports/backtest/monthly-2022-08.parquet").exists()

            market.settle_hourly("2022-09", {1: 0, 2: 4, 3: 1})
            put(root, {name: rows for name, rows in market.tables() if "hourly" in name})
            service.wait_for((root / "reports/backtest/monthly-2022-08.parquet").exists)
            assert report(root, "backtest", "monthly-2022-08").loc["BOB", "status"] == "final"

            query = 'assetNodeOrError(assetKey: {path: ["requirements"]}) { ... on AssetNode { partitionKeys } }'
            answer = service.ask(f"{{ shouldShowNux {query} }}")
            assert answer["assetNodeOrError"]["partitionKeys"][-1] == "monthly-2022-10" and not answer["shouldShowNux"]
            assert_only_its_user_gets_in(service)
            assert "Nothing to do" in hsim("run", "--data", root).stdout  # the CLI agrees with the UI

            put(root, {"auctions/202211-ftr.xlsx": b"<html>Sign in</html>\n"})
            service.wait_for(lambda: calls)
            assert "202211-ftr.xlsx: is a web page" in calls[0]["error"]
            assert service.end(service.process.terminate) == 0


def test_the_next_auction_is_published_after_its_parts_are_killed_and_nothing_outlives_it(tmp_path):
    root = small_market().write(tmp_path / "data")
    assert hsim("run", "--data", root).returncode == 0
    with served(root, tmp_path / "log") as service:
        for times, word in enumerate(("dagster._daemon", "grpc"), 1):
            service.wait_until_up(times)
            service.part(word).kill()
        put(root, {"auctions/202210-ftr.xlsx": xlsx(WORKBOOK)})
        service.wait_for((root / "reports/requirements/monthly-2022-10.parquet").exists)
        assert report(root, "requirements", "monthly-2022-10").loc["NEW", "open_mwh"] == 3 * 721
        assert all(f"the {name} ended" in service.log.read_text() for name in ("daemon", "code server"))
        assert service.end(service.process.kill) < 0
