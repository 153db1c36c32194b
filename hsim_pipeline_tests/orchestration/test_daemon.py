import json
import re
import socket
import subprocess
import sys
import time
import urllib.request

from hsim_pipeline_tests.ingest.samples import RESULTS, put, xlsx
from hsim_pipeline_tests.markets import hsim, report, small_market
from hsim_pipeline_tests.orchestration.webhooks import webhook

WORKBOOK = {
    "OCT 2022 Auction Results": [RESULTS[0], [1, "24H", "NOV", "NEW", "", 1, "", 2, "Buy", "Obligation", 3, 700]],
    "OCT Obligation Nodal Prices": [
        ["Node", "PNODEID", "Period Type", "LMP"],
        [None, None, None, "24H"],
        *(["", node, "NOV", price] for node, price in ((1, 0), (2, 700), (3, -50))),
    ],
}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def test_the_real_daemon_runs_whatever_is_dropped_in(tmp_path):
    root, market, port, log = tmp_path / "data", small_market(), free_port(), tmp_path / "log"

    def wait_for(condition):
        deadline = time.monotonic() + 240
        while not condition():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.5)

    with webhook() as (address, calls), log.open("w") as output:
        market.settings["webhook_url"] = address
        assert hsim("run", "--data", market.write(root)).returncode == 0
        command = [sys.executable, "-m", "hsim_pipeline", "ui", "--data", root, "--port", str(port)]
        server = subprocess.Popen(command, stdout=output, stderr=output)
        try:
            put(root, {"auctions/202210-ftr.xlsx": xlsx(WORKBOOK)})
            wait_for((root / "reports/requirements/monthly-2022-10.parquet").exists)
            assert report(root, "requirements", "monthly-2022-10").loc["NEW", "open_mwh"] == 3 * 721
            assert not (root / "reports/backtest/monthly-2022-08.parquet").exists()

            market.settle_hourly("2022-09", {1: 0, 2: 4, 3: 1})
            put(root, {name: rows for name, rows in market.tables() if "hourly" in name})
            wait_for((root / "reports/backtest/monthly-2022-08.parquet").exists)
            assert report(root, "backtest", "monthly-2022-08").loc["BOB", "status"] == "final"

            query = '{ assetNodeOrError(assetKey: {path: ["requirements"]}) { ... on AssetNode { partitionKeys } } }'
            body, headers = json.dumps({"query": query}).encode(), {"Content-Type": "application/json"}
            with urllib.request.urlopen(
                urllib.request.Request(f"http://127.0.0.1:{port}/graphql", body, headers)
            ) as reply:
                assert json.load(reply)["data"]["assetNodeOrError"]["partitionKeys"][-1] == "monthly-2022-10"
            with urllib.request.urlopen(re.search(r"the report is at (\S+)", log.read_text())[1]) as reply:
                assert b"FTR collateral report" in reply.read()
            assert "Nothing to do" in hsim("run", "--data", root).stdout  # the CLI agrees with the UI

            put(root, {"auctions/202211-ftr.xlsx": b"<html>Sign in</html>\n"})
            wait_for(lambda: calls)
            assert "202211-ftr.xlsx: is a web page" in calls[0]["error"]
        finally:
            server.terminate()
            assert server.wait(90) == 0
    socket.create_server(("127.0.0.1", port)).close()  # the webserver went down with it
