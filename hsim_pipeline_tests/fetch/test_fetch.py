"""`hsim fetch` against the stand-in."""

import re
import shutil
import signal
import ssl
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hsim_pipeline import read_report
from hsim_pipeline.fetch import client, download
from hsim_pipeline.market.blocks import hour_blocks
from hsim_pipeline.market.months import label, month_of
from hsim_pipeline_tests.fetch.conftest import RANGE, TYPES, configure, hourly_market
from hsim_pipeline_tests.fetch.stand_in import FAULTS, KEY, MONTHLY, TIME, Pjm, _whole, listening
from hsim_pipeline_tests.ingest.samples import put, xlsx
from hsim_pipeline_tests.markets import long, on, report, run

FIGURES = ("period_margins", "requirements", "requirement_changes", "backtest", "backtest_summary")
AUGUST = ("--since", "2022-08", "--until", "2022-08")


@pytest.fixture(scope="module")
def by_hand(tmp_path_factory):
    hourly_market().run(root := tmp_path_factory.mktemp("by_hand"))
    return root


def assert_same_reports(root, other):
    run(root)
    for name in FIGURES:
        assert_frame_equal(read_report(name, root), read_report(name, other), check_exact=True)


def in_raw(root):
    return {
        path.relative_to(root).as_posix(): path.read_bytes() for path in (root / "raw").rglob("*") if path.is_file()
    }


def august(root):
    return pd.read_parquet(root / "raw/day_ahead/fetched/da_hrl_lmps-2022-08.parquet")


def test_a_fetch_gives_the_reports_of_files_dropped_in_by_hand(pjm, hsim, tmp_path, by_hand):
    pjm.page_rows = 1000
    status, said = hsim("fetch", *RANGE)
    assert status == 0 and not pjm.broken_rules, said
    assert_same_reports(tmp_path, by_hand)
    assert all(name.split("/")[2] == "fetched" for name in in_raw(tmp_path)) and len(in_raw(tmp_path)) == 13
    workbooks = [path.removeprefix(MONTHLY) for path, _ in pjm.downloads() if path.startswith(MONTHLY)]
    months = [query[TIME][0] for _, query in pjm.downloads() if query.get("startRow") == "1" and TIME in query]
    assert (workbooks, months) == ([f"20220{n}-ftr.xlsx" for n in "9876"], list("8765"))
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and KEY.encode() in path.read_bytes()]

    before = in_raw(tmp_path)
    pjm.asked.clear()
    assert "Fetched 0 files" in hsim("fetch", *RANGE)[1] and not pjm.downloads() and in_raw(tmp_path) == before


def test_a_corrected_price_is_restated(pjm, hsim, tmp_path):
    hsim("fetch", *RANGE)
    run(tmp_path)
    pjm.correct("2022-07-01 04:00", 2, -9000.0)
    assert "Fetched 1 file," in hsim("fetch", *RANGE)[1] and "Fetched 0 files" in hsim("fetch", *RANGE)[1]
    market = hourly_market()
    market.hourly[month_of(datetime(2022, 7, 1))][2][0] = -9000.0
    market.run(tmp_path / "by_hand")
    assert_same_reports(tmp_path, tmp_path / "by_hand")
    assert set(read_report("restatements", tmp_path)["auction"]) == {"monthly-2022-09"}


@pytest.mark.parametrize("gives_tags", [True, False])
def test_files_that_pjm_replaces_are_fetched_again_while_their_awards_are_open(
    pjm, hsim, tmp_path, monkeypatch, gives_tags
):
    monkeypatch.setattr(download, "today", lambda: on("2022-09-02"))
    pjm.gives_tags = gives_tags
    hsim("fetch", *RANGE)
    run(tmp_path)
    before = in_raw(tmp_path)
    assert "Fetched 0 files" in hsim("fetch", *RANGE)[1] and pjm.unchanged == 6 * gives_tags
    market = hourly_market()
    market.award("monthly-2022-08", "ANN", 1, 2, "NOV", 7)
    market.schedule["monthly-2022-08"] = on("2022-07-21")
    for path, body in Pjm(market, TYPES).files.items():
        pjm.files[path] = body if "202208" in path or "schedule" in path else pjm.files[path]
    del pjm.files[f"{MONTHLY}202207-ftr.xlsx"]
    status, said = hsim("fetch", *RANGE)
    assert status == 0 and said.count("which PJM has replaced") == 2, said
    kept = [path.read_bytes() for path in (tmp_path / "fetch/replaced").iterdir()]
    assert sorted(kept) == sorted(body for name, body in before.items() if body != in_raw(tmp_path)[name])
    market.run(tmp_path / "by_hand")
    assert_same_reports(tmp_path, tmp_path / "by_hand")


@pytest.mark.parametrize("fault", [FAULTS["silence"], lambda reply, body: _whole(reply, b"", 504)])
def test_a_range_that_times_out_is_halved(pjm, hsim, tmp_path, monkeypatch, fault):
    monkeypatch.setattr(client, "SILENT_SECONDS", 1)
    pjm.faults = [("da_hrl_lmps.*rowCount=50000", fault)]
    assert hsim("fetch", *AUGUST)[0] == 0 and len(august(tmp_path)) == 3 * 744
    assert [query[TIME] for _, query in pjm.downloads() if TIME in query] == [
        "8-1-2022 04:00 to 9-1-2022 03:00",
        "8-1-2022 04:00 to 8-16-2022 15:00",
        "8-16-2022 16:00 to 9-1-2022 03:00",
    ]


@long
def test_a_fetch_that_is_killed_ten_times(pjm, hsim, tmp_path, by_hand):
    pjm.page_rows = 400
    for _ in range(10):
        process = subprocess.Popen([sys.executable, "-m", "hsim_pipeline", "fetch", *RANGE, "--data", tmp_path])
        before = len(pjm.downloads())
        pjm.on_request = lambda *_, process=process, before=before: len(pjm.downloads()) - before > 3 and process.kill()
        assert process.wait(120) == -signal.SIGKILL
        assert all(len(pd.read_parquet(path)) % 24 == 0 for path in tmp_path.glob("raw/day_ahead/fetched/*.parquet"))
    pjm.on_request = lambda *_: None
    assert hsim("fetch", *RANGE)[0] == 0
    assert len(pjm.downloads()) - len(set(map(str, pjm.downloads()))) == 10  # only what each kill cut off came twice
    assert_same_reports(tmp_path, by_hand)


OF_ANY = [name for name in FAULTS if name.startswith(("4", "5", "no ", "sil", "cut", "empty", "a web", "a notice"))]


@long
def test_each_passing_fault_is_tried_again(pjm, hsim, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "SILENT_SECONDS", 1)
    hsim("fetch", *AUGUST)
    right, prices = in_raw(tmp_path), ["a page twice", "a page with no rows", "other fields", "sign-in"]
    for name in (*OF_ANY, *prices):
        for path in (
            *tmp_path.glob("raw/auctions/*/*"),
            *tmp_path.glob("raw/day_ahead/*/*"),
            *tmp_path.glob("raw/pnodes/*/*08-01*"),
        ):
            path.unlink()
        targets = ["lmps.*rowCount=50000", *(("202209", "815B97") if name in OF_ANY else ())]
        pjm.faults = [(target, FAULTS[name]) for target in targets]
        status, said = hsim("fetch", *AUGUST)
        assert (status, pjm.faults) == (0, []) and in_raw(tmp_path) == right, (name, said)


@pytest.mark.parametrize("name", ["503", "cut in its last row", "a notice in a zip", "sign-in"])
def test_a_lasting_fault_leaves_nothing_in_raw_and_is_on_the_to_do_list(pjm, hsim, tmp_path, name):
    pjm.faults = [(target, FAULTS[name]) for target in ("lmps.*rowCount=50000", "202209", "815B97")] * 6
    status, said = hsim("fetch", *AUGUST)
    assert status == 1 and sorted(name.rpartition("/")[2] for name in in_raw(tmp_path)) == [
        *("2022-ftr-arr-market-schedule.xlsx", "ftr-model-update-07-01-22.csv", "pnode.parquet")
    ]
    for line in (
        "202209-ftr.xlsx -> raw/auctions, from http",
        "08-01-22.csv -> raw/pnodes",
        "2022-08.csv -> raw/day_ahead",
    ):
        assert line in said


def test_rows_that_change_between_pages_are_all_read_again(pjm, hsim, tmp_path):
    def correct(path, query):
        if query.get("startRow") == "1001" and pjm.prices["row_is_current"].all():
            pjm.correct("2022-08-01 04:00", 1, 77.0)

    pjm.page_rows, pjm.on_request = 1000, correct
    assert hsim("fetch", *AUGUST)[0] == 0
    assert len(rows := august(tmp_path)) == 3 * 744 + 1 and rows["congestion_price_da"].max() == 77


def test_an_order_that_shifts_within_an_hour_is_met_with_queries_of_one_page(pjm, hsim, tmp_path, by_hand):
    pjm.page_rows, pjm.is_order_steady = 200, False
    assert hsim("fetch", *RANGE)[0] == 0 and not pjm.broken_rules
    assert_same_reports(tmp_path, by_hand)


def test_a_correction_between_a_stop_and_the_next_fetch(pjm, hsim, tmp_path):
    pjm.page_rows, pjm.gives_all_versions, pjm.faults = 1000, False, [("startRow=1001", FAULTS["503"])] * client.TRIES
    assert hsim("fetch", *AUGUST)[0] == 1
    pjm.correct("2022-08-01 04:00", 1, 77.0)
    assert hsim("fetch", *AUGUST)[0] == 0 and august(tmp_path)["congestion_price_da"].max() == 77


def test_a_month_that_the_service_has_in_part_stays_on_the_list_until_it_is_whole(pjm, hsim, tmp_path, by_hand):
    whole = pjm.prices
    pjm.prices = whole[~whole[TIME].between("2022-05-10", "2022-05-11 23:00")]
    assert "Data Miner lacks 48 hours of it" in hsim("fetch", *RANGE)[1]
    assert "2022-05.csv -> raw/day_ahead" in hsim("fetch", *AUGUST)[1]
    pjm.prices = whole
    assert "lacks 48 hours" not in hsim("fetch", *RANGE)[1]
    assert_same_reports(tmp_path, by_hand)


def test_prices_that_would_contradict_a_users_own_are_held_back(pjm, hsim, tmp_path):
    header, first, *rest = dict(hourly_market().tables())["day_ahead/hourly-2022-08.csv"][:745]
    put(tmp_path, {"day_ahead/hub.csv": [header, (*first[:2], 99), *rest]})
    status, said = hsim("fetch", *RANGE)
    assert status == 1 and "hub.csv has part of 2022-08, with other prices" in said and run(tmp_path).store.exists


def test_awards_from_before_the_first_month_are_said_to_be_left_out(pjm, hsim):
    assert "may still have open awards. `hsim fetch --since 2019-06` asks for them" in hsim("fetch", *AUGUST)[1]
    for arguments in (("run",), ("check",), ("explain", "ANN")):
        assert "incomplete: raw/ lacks the results of longterm-2020-r1" in hsim(*arguments)[1]


def test_a_notice_in_place_of_everything_ends_the_fetch(pjm, hsim):
    pjm.faults = [("ftr", FAULTS["a web page"])] * 200
    status, said = hsim("fetch", "--since", "2021-01", "--until", "2022-08")
    assert status == 1 and "the schedules and model updates -> " in said and len(pjm.faults) == 200 - 6 * 3


def test_a_wrong_address_or_type_of_node_is_named(pjm, hsim, tmp_path):
    configure(tmp_path, pjm.settings | {"data_miner_url": pjm.settings["data_miner_url"] + "/wrong"})
    assert (found := hsim("fetch", *AUGUST))[0] == 2 and "data_miner_url has no feed" in found[1]
    configure(tmp_path, pjm.settings | {"node_types": ["ZONES"]})
    assert (found := hsim("fetch", *AUGUST))[0] == 2 and "has the pnode_subtype ZONES" in found[1]


def test_a_row_with_no_price_is_left_out_and_said(pjm, hsim, tmp_path):
    pjm.prices.loc[pjm.prices[TIME] == "2022-08-09", "congestion_price_da"] = None
    assert "of which 3 had no price" in hsim("fetch", *AUGUST)[1] and len(august(tmp_path)) == 3 * 743
    assert "Fetched 0 files" in hsim("fetch", *AUGUST)[1]


@long
def test_it_keeps_its_pace_across_fetches_and_backs_off(pjm, hsim, tmp_path):
    configure(tmp_path, pjm.settings | {"requests_per_minute": 150})
    pjm.least_pause, pjm.faults = 0.3, [("metadata", FAULTS["429"])] * 2
    assert [hsim("fetch", *AUGUST)[0] for _ in range(2)] == [0, 0] and not pjm.broken_rules
    first, second, third = [at for _, path, _, at in pjm.asked if "metadata" in path][:3]
    assert second - first >= 0.8 and third - second >= 1.6


@pytest.mark.parametrize("shift_hours", [0, 5, 7, -13, 200])
def test_the_months_around_the_archives_cut_off_and_a_new_year(pjm, hsim, tmp_path, shift_hours):
    market, at = hourly_market(), month_of(datetime(2023, 1, 1))
    market.hourly.clear()
    for month in range(at - 1, at + 2):
        market.settle_hourly(label(month), {1: 1.5})
    pjm.prices, pjm.cutoff_shift = Pjm(market, TYPES).prices, timedelta(hours=shift_hours)
    pjm.archive_days = (datetime.now(UTC).date() - datetime(2023, 1, 15).date()).days
    assert hsim("fetch", "--since", "2022-12", "--until", "2023-02")[0] == 0
    assert [len(pd.read_parquet(path)) for path in sorted(tmp_path.glob("raw/day_ahead/fetched/*"))] == [
        len(hour_blocks(month)) for month in range(at - 1, at + 2)
    ]
    assert shift_hours not in (0, 5) or not pjm.broken_rules  # midnight in either zone costs no refusal


def test_a_users_own_files_get_no_rival(pjm, hsim, tmp_path, by_hand):
    own = ("auctions/monthly-2022-08", "day_ahead/hourly-2022-07", "pnodes/pnode", "pnodes/update-2022-07")
    put(tmp_path, {name: rows for name, rows in hourly_market().tables() if name.startswith(own)})
    late = {name: rows for name, rows in hourly_market().tables() if name.startswith("auctions/monthly-2022-06")}
    pjm.on_request = lambda path, _: "202206" in path and put(tmp_path, late)
    before = in_raw(tmp_path)
    assert hsim("fetch", *RANGE)[0] == 0 and before.items() <= in_raw(tmp_path).items()
    fetched = " ".join(name for name in in_raw(tmp_path) if "/fetched/" in name)
    assert not any(word in fetched for word in ("202208", "202206", "lmps-2022-07", "pnode.p", "07-01-22"))
    assert_same_reports(tmp_path, by_hand)


@pytest.mark.parametrize("has_auctions", [True, False])
def test_a_users_month_of_one_node_is_not_the_month(pjm, hsim, tmp_path, has_auctions):
    pjm.files = {path: body for path, body in pjm.files.items() if has_auctions or not path.startswith(MONTHLY)}
    rows = dict(hourly_market().tables())["day_ahead/hourly-2022-08.csv"]
    put(tmp_path, {"day_ahead/hub.csv": rows[:745]})
    assert hsim("fetch", *RANGE)[0] == 0 and len(august(tmp_path)) == 3 * 744


def test_without_a_key_it_fetches_the_rest_and_check_ends_on_the_same_list(pjm, hsim, tmp_path, monkeypatch):
    monkeypatch.delenv("PJM_API_KEY")
    del pjm.files[f"{MONTHLY}202207-ftr.xlsx"]
    status, said = hsim("fetch", *RANGE, "--output", tmp_path / "to-do.csv")
    assert status == 0 and {host for host, *_ in pjm.asked} == {"site"}
    rows = pd.read_csv(tmp_path / "to-do.csv")
    assert rows["file"].tolist()[:4] == [
        "2022-2023-annual-auction-round-4-results.xlsx",
        *("2023-2026-long-term-ftr-auction-results-round-2.xlsx", "202207-ftr.xlsx", "pnode.csv"),
    ]
    assert rows["why_not_fetched"].tolist()[3:] == ["there is no key in PJM_API_KEY"] * 5
    listed = [line for line in said.splitlines() if " -> raw/" in line]
    checked = [line for line in hsim("check")[1].splitlines() if " -> raw/" in line]
    assert len(listed) == len(rows) and [line for line in checked if line in listed] == listed
    assert "2022-2023-annual-auction-round-1-results.xlsx" in " ".join(set(checked) - set(listed))  # a gap before them


def test_a_refused_key_is_tried_once_and_never_shown(pjm, hsim, monkeypatch):
    monkeypatch.setenv("PJM_API_KEY", "wrong-key")
    status, said = hsim("fetch", *RANGE)
    assert status == 2 and "refused the key" in said and "wrong-key" not in said
    assert [host for host, *_ in pjm.asked].count("data_miner") == 1
    monkeypatch.setenv("PJM_API_KEY", KEY)
    pjm.faults = [("rowCount=50000", FAULTS["the key echoed"])]
    assert "status 422: ***" in (said := hsim("fetch", *AUGUST)[1]) and KEY not in said


def test_no_third_host_is_asked(pjm, hsim, tmp_path):
    strangers = []
    with listening(strangers.append) as other:
        pjm.links = [(f"{other}/2023-2026-long-term-ftr-auction-results-round-2.xlsx", "XLS")]
        pjm.faults = [
            (part, lambda reply, _: _whole(reply, b"Moved", 302, Location=other)) for part in ("202209", "pnode")
        ]
        said = hsim("fetch", *AUGUST)[1]
    assert not strangers and said.count("behind PJM's sign-in, or on another host") == 3


def test_it_goes_through_the_users_proxy(pjm, hsim, tmp_path, monkeypatch):
    through = []

    def proxy(reply):
        through.append(reply.path)
        pjm.answer("data_miner" if "/api/" in reply.path else "site", reply)

    with listening(proxy) as address:
        monkeypatch.setenv("http_proxy", address)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        assert hsim("fetch", *AUGUST)[0] == 0 and len(through) == len(pjm.asked) > 5


@pytest.mark.skipif(not shutil.which("openssl"), reason="it needs openssl, to make a certificate")
def test_a_certificate_counts_only_if_the_user_trusts_it(pjm, hsim, tmp_path, monkeypatch):
    pem, context = tmp_path / "own.pem", ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=own -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-keyout", tmp_path / "own.key", "-out", pem], check=True, capture_output=True)
    context.load_cert_chain(pem, tmp_path / "own.key")
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE"):
        monkeypatch.delenv(name, raising=False)
    with listening(lambda reply: pjm.answer("site", reply), context) as address:
        configure(tmp_path, pjm.settings | {"pjm_url": address})
        assert "its certificate is not trusted" in hsim("fetch", *AUGUST)[1]
        monkeypatch.setenv("SSL_CERT_FILE", str(pem))
        assert hsim("fetch", *AUGUST)[0] == 0 and (tmp_path / "raw/auctions/fetched/202209-ftr.xlsx").exists()


def test_workbooks_in_another_layout_are_kept_aside_and_not_all_downloaded(pjm, hsim, tmp_path):
    pjm.files |= {path: xlsx({"Cleared": [["a", "b"], [1, 2]]}) for path in pjm.files if path.startswith(MONTHLY)}
    status, said = hsim("fetch", *RANGE)
    assert status == 1 and "[columns] in hsim.toml" in said and not list(tmp_path.glob("raw/auctions/*/20220*"))
    assert len(list(tmp_path.glob("fetch/unchecked/*"))) == len([p for p, _ in pjm.downloads() if MONTHLY in p]) == 3


def test_a_service_that_is_down_is_given_up(pjm, hsim):
    pjm.faults = [("lmps", FAULTS["503"])] * 100
    status, said = hsim("fetch", *RANGE)
    assert status == 1 and "kept failing" in said and len(pjm.faults) == 100 - 3 * client.TRIES


def test_a_dry_run_asks_nothing_and_writes_nothing(pjm, hsim, tmp_path):
    said = " ".join(hsim("fetch", *AUGUST, "--dry-run")[1].split())
    assert "202209-ftr.xlsx -> raw/auctions" in said and "1 month of prices 201 " in said
    configure(tmp_path, pjm.settings | {"node_types": ["ZONE", "HUB"], "requests_per_minute": 6})
    said = hsim("fetch", "--since", "2006-06", "--until", "2024-05", "--dry-run")[1]
    assert 25 < int(re.search(r"216 months of prices +\d+ +(\d+) minutes", said)[1]) < 40
    assert not pjm.asked and list(tmp_path.iterdir()) == [tmp_path / "hsim.toml"]


def test_a_small_start_gives_those_nodes_the_same_margin_and_flags_the_others(pjm, hsim, tmp_path, by_hand):
    settings = pjm.settings | {"node_types": ["zone", "HUB"], "min_node_coverage": 0.9}
    configure(tmp_path, settings)
    assert hsim("fetch", *RANGE)[0] == 0 and set(august(tmp_path)["pnode_id"]) == {1, 2}
    assert len([query for _, query in pjm.downloads() if "type" in query]) == 2
    run(tmp_path)
    found, right = (report(root, "requirements", "monthly-2022-09") for root in (tmp_path, by_hand))
    assert found.loc["ANN", "requirement_usd"] == right.loc["ANN", "requirement_usd"]
    assert ["outside_node_types" in text for text in found["gaps"]] == [False, True]
    assert "not_in_day_ahead" not in set(read_report("data_quality", tmp_path)["status"])

    configure(tmp_path, pjm.settings)
    assert "Fetched 4 files" in hsim("fetch", *RANGE)[1]
    assert_same_reports(tmp_path, by_hand)


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        (("fetch", "--since", "2022"), {}, "expected a month, such as 2020-01"),
        (("fetch", "--since", "2022-09", "--until", "2022-08"), {}, "2022-09 comes after the last month"),
        (("fetch",), {"requests_per_minute": 0}, "expected a number above 0"),
        (("check",), {"node_types": ["ZONES"]}, "no pnode list in raw/pnodes has the pnode_subtype ZONES"),
    ],
)
def test_refused(pjm, hsim, tmp_path, arguments, settings, message):
    configure(hourly_market().write(tmp_path), pjm.settings | settings)
    status, said = hsim(*arguments)
    assert status == 2 and message in said and not pjm.asked


def test_the_month_so_far_comes_day_by_day_and_gives_way_to_the_whole(pjm, hsim, tmp_path, monkeypatch, by_hand):
    whole = pjm.prices
    pjm.prices = whole[whole[TIME] < "2022-08-27 10:00"]  # the 27th has begun
    for day, count in (("2022-08-26", 25), ("2022-08-29", 26)):
        monkeypatch.setattr(download, "today", lambda day=day: on(day))
        assert hsim("fetch", *RANGE)[0] == 0 and not pjm.broken_rules
        assert len([name for name in in_raw(tmp_path) if "lmps-2022-08-" in name]) == count
    run(tmp_path)
    assert set(report(tmp_path, "standing")["date"]) == {on("2022-08-26")}
    assert report(tmp_path, "data_quality").query("subject == '2022-08'")["status"].tolist() == ["so_far"]
    pjm.prices = whole
    monkeypatch.setattr(download, "today", lambda: on("2022-09-01"))
    assert hsim("fetch", *RANGE)[0] == 0 and len(in_raw(tmp_path)) == 13
    assert_same_reports(tmp_path, by_hand)


def test_the_days_so_far_come_again_for_more_types_of_node(pjm, hsim, tmp_path, monkeypatch):
    monkeypatch.setattr("hsim_pipeline.fetch.download.today", lambda: on("2022-08-02"))
    for settings, pnode_ids in ((pjm.settings | {"node_types": ["ZONE"]}, {1}), (pjm.settings, {1, 2, 3})):
        configure(tmp_path, settings)
        hsim("fetch", *AUGUST)
        assert set(pd.read_parquet(next(tmp_path.glob("raw/day_ahead/fetched/*08-01*")))["pnode_id"]) == pnode_ids
