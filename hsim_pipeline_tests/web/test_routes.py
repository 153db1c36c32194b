import io
import json
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import hsim_pipeline as hsim
from hsim_pipeline.desk import account
from hsim_pipeline.web.models import MOST_BYTES, MOST_ROWS
from hsim_pipeline_tests import markets
from hsim_pipeline_tests.markets import csv_text, long, published, run
from hsim_pipeline_tests.web.conftest import Client

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRADE = {"source": "bus 1", "sink": 3, "class_type": "24H", "period": "NOV", "mw": 7.5, "price_usd_per_mw": -2000}


def ask(client, kind="margin", positions=(TRADE,), **more):
    return client.post(f"/api/{kind}", json={"member": "ANN", "positions": list(positions)} | more)


def requirement_usd(response):
    assert response.status_code == 200, response.text
    return response.json()["requirements"][-1]["requirement_usd"]


@pytest.mark.parametrize("kind", ["margin", "bids"])
def test_the_api_the_command_and_the_workbook_agree(client, tmp_path, kind):
    pd.DataFrame([TRADE]).to_csv(tmp_path / "trades.csv", index=False)
    ran = markets.hsim(
        kind, "trades.csv", "--member", "ann", "--data", tmp_path, "--output", "out.parquet", cwd=tmp_path
    )
    expected, answer = pd.read_parquet(tmp_path / "out.parquet"), ask(client, kind, explain=True).json()
    found, numbers = pd.DataFrame(answer["requirements"]), expected.select_dtypes("number").columns
    assert found[numbers].equals(expected[numbers]) and found["case"].tolist() == ["before", "after"]
    assert found["headroom_usd"].tolist() == (60_000 - expected["requirement_usd"]).tolist()
    assert all(warning.removeprefix("positions") in " ".join(ran.stdout.split()) for warning in answer["warnings"])
    behind = answer["behind"]
    assert sum(path["contribution_usd"] for path in behind["paths"]) == pytest.approx(
        behind["initial_margin_usd"], abs=0.01
    )
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(ask(client, f"{kind}/workbook").content))
    header, *rows = workbook.get_sheet_by_name("Requirement").to_python()
    assert [row[header.index("requirement_usd")] for row in rows] == pytest.approx(expected["requirement_usd"].tolist())
    assert not (tmp_path / "reports").exists()


def test_an_unknown_amount_is_null(client):
    row = ask(client, as_of="monthly-2022-06", member="BOB").json()["requirements"][-1]
    assert (row["status"], row["requirement_usd"], row["fits"], row["collateral_usd"]) == (
        "insufficient_history",
        None,
        None,
        None,
    )


def test_each_fault_has_its_cell(client):
    response = ask(client, positions=[TRADE, {}, TRADE | {"sink": "BUS 33", "mw": "lots"}])
    assert response.status_code == 422 and all(isinstance(fault, str) for fault in response.json()["faults"])
    assert {(place["row"], place["column"]) for place in response.json()["places"]} == {(3, "sink"), (3, "mw")}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("{", "JSON"),
        ("[]", "body"),
        ({"positions": []}, "expected at least one"),
        ({"positions": [TRADE], "asof": "monthly-2022-08"}, "asof"),
        ({"positions": [TRADE], "as_of": "monthly-2030-08"}, "has no monthly-2030-08"),
        ({"positions": [TRADE], "member": "AN"}, "nearest names are ANN"),
        ({"positions": [TRADE], "member": "\ud800"}, "member"),
        ({"positions": [TRADE | {"sink": "\ud800"}]}, "column 'sink'"),
        ({"positions": [TRADE | {"mw": [1]}]}, "expected a number"),
        ({"positions": [TRADE | {"mw": float("inf")}]}, "column 'mw'"),
        ({"positions": [TRADE | {"sink": 10**30}]}, "column 'sink'"),
        ({"positions": [TRADE, TRADE | {"price_usd_per_mw": None}]}, "give a price, or the word mark"),
        ({"positions": [TRADE | dict.fromkeys(map(str, range(60)))]}, "limit of 50 columns"),
        ({"positions": [{}] * (MOST_ROWS + 1)}, "at most 20000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused(client, body, message):
    text = body if isinstance(body, str) else json.dumps(body)
    response = client.post("/api/margin", data=text, headers={"Content-Type": "application/json"})
    assert response.status_code == 422 and message in " ".join(response.json()["faults"])


def test_strangers_and_large_requests_are_refused(client):
    port = client.url.rpartition(":")[2]
    for path in ("/", "/calculator", "/api/market"):
        for host in (
            "evil.example",
            f"evil.example:{port}",
            f"127.0.0.1.evil.example:{port}",
            "evil@localhost",
            "192.0.2.1",
        ):
            assert client.get(path, headers={"Host": host}).status_code == 403
    for origin, status in (("http://evil.example", 403), ("null", 403), ("http://127.0.0.1:1", 403), (client.url, 200)):
        assert client.post("/api/book", json={}, headers={"Origin": origin}).status_code == status
    assert client.get("/api/market", headers={"Host": f"localhost:{port}"}).status_code == 200
    for body in (b" " * (MOST_BYTES + 1), iter([b" " * MOST_BYTES, b" "])):
        assert client.post("/api/margin", data=body).status_code == 413


def test_the_pages_and_the_description(client, tmp_path):
    assert client.get("/").status_code == 404 and "/calculator" in client.get("/").text
    run(tmp_path)
    assert client.get("/").content == (tmp_path / "reports/report.html").read_bytes()
    described = client.get("/openapi.json").json()
    assert {"/api/margin", "/api/bids"} < described["paths"].keys()
    assert "requirement_usd" in described["components"]["schemas"]["Case"]["properties"]
    assert [client.get(path).status_code for path in ("/docs", "/hsim.toml", "/static/../app.py")] == [404] * 3


def test_a_file_gives_rows_that_give_the_files_own_answer(client, tmp_path):
    rows = [
        ("Source", "Sink", "Class", "Period", "Trade", "MW", "Price", "Market Name"),
        ("BUS  1", 2, "7x24", "Q2", "Sell", "-3", "5,000", "SEP 2022 Auction"),
        (2, 3, "24H", "NOV", "Buy", 1, "mark", ""),
    ]
    (tmp_path / "trades.csv").write_text(csv_text(rows), "utf-16")
    found = client.post("/api/margin/file", params={"name": "../t.csv"}, data=(tmp_path / "trades.csv").read_bytes())
    assert found.json()["positions"][0]["period"] == "2022-09 to 2022-11"
    expected = hsim.margin_positions(tmp_path / "trades.csv", tmp_path, member="ANN")["requirement_usd"].iloc[-1]
    assert requirement_usd(ask(client, positions=found.json()["positions"])) == expected
    assert (
        "junk.xlsx" in client.post("/api/bids/file", params={"name": "junk.xlsx"}, data=b"PK\3\4").json()["faults"][0]
    )


def test_the_market_is_loaded_once_and_again_when_its_files_change(market, tmp_path, monkeypatch):
    loads, load = [], account.load_engine
    monkeypatch.setattr(account, "load_engine", lambda inputs: loads.append(1) or load(inputs))
    calculator, trade = hsim.Calculator(market.write(tmp_path)), pd.DataFrame([TRADE])
    first = [calculator.margin_positions(trade, member=member) for member in ("ANN", "BOB", "ANN")]
    calculator.margin_bids(trade, member="ANN"), calculator.explain("ANN", as_of="monthly-2022-08")
    assert len(loads) == 1 and first[0].equals(first[2])
    market.settings["scale"] = 2.0
    market.write(tmp_path)
    assert calculator.margin_positions(trade, member="ANN")["bopp_im_usd"].equals(2 * first[0]["bopp_im_usd"])
    (tmp_path / "raw/auctions/monthly-2022-10.prices.csv").write_text("<html>")
    with pytest.raises(hsim.BadInputError, match="monthly-2022-10"):
        calculator.explain("ANN")
    market.write(tmp_path)
    calculator.explain("ANN")
    shutil.rmtree(tmp_path / "store")
    assert len(calculator.explain("BOB").paths) == 1


@long
def test_ten_requests_at_once_each_get_their_own_answer_while_a_run_publishes(client, market, tmp_path):
    questions = [([TRADE | {"mw": mw}], ("ANN", "BOB")[mw % 2]) for mw in range(1, 11)]

    def expected(key):
        asked = (hsim.margin_positions(pd.DataFrame(rows), tmp_path, member=m, as_of=key) for rows, m in questions)
        return [rows["requirement_usd"].iloc[-1] for rows in asked]

    def answer(question):
        with Client(client.url) as own:
            return requirement_usd(ask(own, positions=question[0], member=question[1]))

    run(tmp_path)
    assert answer(questions[0]) == (before := expected(None))[0]
    market.price("monthly-2022-10", "OCT NOV", {1: 0, 2: 9, 3: -7})
    market.write(tmp_path)
    with ThreadPoolExecutor(11) as pool:
        publishing, rounds = pool.submit(markets.hsim, "run", "--data", tmp_path), []
        while not publishing.done():
            rounds.append(list(pool.map(answer, questions)))
    assert publishing.result().returncode == 0 and "reports/requirements/monthly-2022-10.parquet" in published(tmp_path)
    assert len(set(after := expected(None))) > 5 and after != before and rounds and all(one == after for one in rounds)


@long
def test_the_command_serves_until_it_is_stopped_and_refuses_a_port_in_use(market, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert markets.hsim("serve", "--data", market.write(tmp_path), "--port", port).returncode == 2
    command = [sys.executable, "-m", "hsim_pipeline", "serve", "--data", tmp_path, "--port", str(port)]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server,
        Client(f"http://127.0.0.1:{port}") as client,
    ):
        try:
            said = server.stdout.readline() + server.stdout.readline()
            assert f"{client.url}/calculator?token=" in said and requirement_usd(ask(client)) > 0
        finally:
            server.terminate()


@pytest.mark.parametrize(
    "path", ["/", "/calculator", "/api/market", "/openapi.json", "/static/grid.js", "/?token=wrong"]
)
def test_nothing_is_served_without_the_token(client, path):
    for header in (None, "Bearer ", "Bearer wrong", f"Basic {markets.TOKEN}", "Bearer caf\xe9"):
        reply = client.get(path, headers={"Authorization": header})
        assert reply.status_code == 401 and "token" in reply.json()["faults"][0]


def test_the_link_gives_a_cookie_that_no_script_reads_and_leaves_the_address(client):
    del client.headers["Authorization"]
    reply = client.get(f"/calculator?token={markets.TOKEN}")
    cookie = reply.history[0].headers["Set-Cookie"]
    assert reply.url == f"{client.url}/calculator" and "HttpOnly" in cookie and markets.TOKEN not in cookie
    assert ask(client).ok
    assert client.post("/api/book", json={}, headers={"Origin": "http://127.0.0.1:1"}).status_code == 403


def test_the_desks_routes_give_what_python_gives(client, tmp_path):
    bids, more = pd.DataFrame([TRADE | {"mw": 900}, TRADE]), {"member": "ANN", "settings": {"scale": 1.5}}
    with_bids = more | {"positions": bids.to_dict("records")}
    trimmed = hsim.trim_bids(bids, tmp_path, limit_usd=4e5, **more).bids
    for route, body, table, column, expected in (
        ("holdings", more, "rows", "saving_if_sold_usd", hsim.holdings(data=tmp_path, **more).positions),
        ("cure", more | {"free_usd": 9000}, "rows", "mw", hsim.cure(data=tmp_path, free_usd=9000, **more).sales),
        ("forecast", more, "rows", "requirement_usd", hsim.forecast(data=tmp_path, **more)),
        ("standing", {}, "rows", "call_usd", hsim.standing(tmp_path).members),
        ("bids/costs", with_bids, "positions", "cost_usd", hsim.cost_bids(bids, tmp_path, **more)),
        ("bids/trim", with_bids | {"limit_usd": 4e5}, "positions", "mw", trimmed),
    ):
        rows = client.post(f"/api/{route}", json=body).json()[table]
        assert [row[column] for row in rows] == expected[column].tolist() and expected[column].any(), route


@pytest.mark.parametrize(
    "settings", [{"factor_table": "hsim.toml"}, {"webhook_url": "http://127.0.0.1:1"}, {"scale": 0}]
)
def test_a_question_cannot_name_a_file_or_an_address_as_a_setting(client, settings):
    refusal = ask(client, settings=settings)
    assert refusal.status_code == 422 and next(iter(settings)) in refusal.text and "known_gaps" not in refusal.text
