import shutil
import uuid
from copy import deepcopy

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline.margin.changes import CAUSES
from hsim_pipeline_tests.ingest.samples import faults, put, understood
from hsim_pipeline_tests.markets import (
    TRANSFER_HEADER,
    close,
    on,
    page,
    published,
    random_market,
    report,
    run,
    small_market,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEY = "monthly-2022-08"
TRADE = ("2022-07-20", "ANN", "BOB", 1, 2, "24H", "NOV", "Obligation", 4, 1000)


def with_transfers(*rows):
    market = small_market()
    market.transfers = list(rows)
    return market


def changed(**cells):
    names = ("date", "seller", "buyer", "source", "sink", "class_type", "period", "hedge_type", "mw", "price")
    return tuple((dict(zip(names, TRADE, strict=True)) | cells).values())


def remarks(root):
    rows = report(root, "data_quality")
    return "\n".join(rows["subject"] + " " + rows["detail"])


def test_transfers_give_the_reports_that_the_same_awards_would(tmp_path):
    awarded = random_market(4, "2021-05", 9, missing_auctions=0)
    awarded.settings |= {"min_node_coverage": 0.3, "long_term_mpor": 1, "backtested_scale": True}
    moved, days = deepcopy(awarded), [awarded.calendar.posted_on(auction) for auction in awarded.auctions]
    for auction, day in zip(awarded.auctions, days, strict=True):
        one = moved.awards[auction.key].pop()
        if days.count(day) == 1:
            sides = (one.member, "") if one.trade == "Sell" else ("", one.member)
            moved.transfers.append(
                (day, *sides, one.source, one.sink, one.class_type, one.period, one.hedge, one.mw, one.price)
            )
    assert len(moved.transfers) == len(days) and {row[7] for row in moved.transfers} == {"Obligation", "Option"}
    awarded.run(tmp_path / "awarded"), moved.run(tmp_path / "moved")
    for name in ("requirements", "period_margins", "backtest", "backtest_summary", "collateral_calls"):
        assert_frame_equal(*(report(tmp_path / one, name) for one in ("moved", "awarded")), rtol=1e-9, atol=1e-6)
    rows, expected = (report(tmp_path / one, "requirement_changes").dropna() for one in ("moved", "awarded"))
    assert rows["transfers_usd"].abs().gt(1).sum() > 3 and not expected["transfers_usd"].any()
    rows = rows[rows.index.isin(expected.index)]
    assert (rows["new_trades_usd"] + rows["transfers_usd"]).tolist() == close(
        expected["new_trades_usd"][rows.index].tolist()
    )
    assert rows[list(CAUSES)].sum(axis=1).tolist() == close(rows["change_usd"].tolist())


def test_a_transfer_counts_from_the_next_auction_and_restates_nothing_before(tmp_path, after_a_run):
    before = {key: report(tmp_path, "requirements", key) for key in ("monthly-2022-07", KEY)}
    restated = with_transfers(changed(seller="ann", buyer="NEW  CO", source="bus 1")).run(tmp_path).restated
    assert [auction.key for auction in restated] == [KEY, "monthly-2022-09"]
    assert "transfers at monthly-2022-08 added" in set(report(tmp_path, "restatements")["changed_inputs"])
    after, mark_usd = report(tmp_path, "requirements", KEY), small_market().quotes[KEY][2, "NOV", "24H"]
    assert after.loc["NEW CO", ["open_mwh", "mta_usd"]].tolist() == approx([4 * 721, 4 * (mark_usd - 1000)])
    assert (
        after.loc["ANN", ["open_mwh", "mta_usd"]] + after.loc["NEW CO", ["open_mwh", "mta_usd"]]
    ).tolist() == approx(before[KEY].loc["ANN", ["open_mwh", "mta_usd"]].tolist())
    assert "NEW CO has a transfer, but no award under this name" in remarks(tmp_path) and "Transfers" not in page(
        tmp_path
    )
    assert hsim.explain("NEW CO", tmp_path, as_of=KEY).change.loc[0, "new_trades_usd"] == 0
    with hsim.open_store(tmp_path) as store, hsim.open_store(tmp_path, as_of="monthly-2022-07") as earlier:
        rows = store.sql("select member, signed_mw, auction, last_month from transfers").fetchall()
        assert rows == [("ANN", -4, KEY, on("2022-11-01")), ("NEW CO", 4, KEY, on("2022-11-01"))]
        assert not earlier.sql("from transfers").fetchall()


def test_a_missing_auction_loses_no_transfer_and_a_far_year_stays(tmp_path):
    market = with_transfers(changed(date="2022-06-01", seller="NULL", buyer="FAR", period="PY2024"))
    market.price("monthly-2023-07", "JUL", {1: 0, 2: 1})  # by when the auctions of 2022 sell nothing that is open
    assert market.requirements(tmp_path)["open_mwh"].to_dict() == {"FAR": 4 * 8760}


def test_a_transfer_follows_the_model_updates_after_its_date_and_sets_no_mark(tmp_path):
    market = with_transfers(changed(buyer=""), changed(seller="", buyer="OPT", sink=3, hedge_type="Option", price=77))
    market.updates = [(on("2022-07-22"), 2, 3)]
    market.award("monthly-2022-06", "ANN", 1, 3, "NOV", 1, price=50, hedge="Option")
    rows = market.requirements(tmp_path, KEY)
    assert rows.loc["ANN", "open_mwh"] == (5 + 6 - 4 + 7 + 1) * 721 and rows.loc["OPT", "mta_usd"] == approx(
        4 * (50 - 77)
    )


def test_a_member_who_sold_more_than_it_holds_is_incomplete(tmp_path):
    market = with_transfers(changed(mw=26))
    market.run(tmp_path)
    assert "more than it holds" not in remarks(tmp_path)
    market.transfers.append(changed(mw=2, class_type="OnPeak", buyer=""))
    market.run(tmp_path)
    assert "ANN has sold 672 MWh more than it holds, on 1 path, most from BUS 1 (1) to BUS 2 (2)" in " ".join(
        remarks(tmp_path).split()
    )
    assert "a transfer or an auction is missing): ANN" in page(tmp_path)
    rows = report(tmp_path, "requirements", "monthly-2022-09")
    assert rows[["status", "gaps"]].to_numpy().tolist() == [["incomplete", "oversold"], ["ok", ""]]
    assert (
        "is missing): ANN" in hsim.member_statement("ANN", tmp_path)
        and "ANN" not in hsim.member_statement("BOB", tmp_path).split("<script")[0]
    )
    with pytest.warns(UserWarning, match="ANN has sold 672 MWh more"):
        hsim.explain("ANN", tmp_path)


def test_one_that_is_dated_after_the_latest_auction_is_named(tmp_path, after_a_run):
    before = published(tmp_path, ["requirements"])
    with_transfers(changed(date="2022-08-26")).run(tmp_path)
    assert published(tmp_path, ["requirements"]) == before and "BOB has 1 transfer dated after" in remarks(tmp_path)
    published_usd = report(tmp_path, "requirements", "monthly-2022-09").loc["ANN", "requirement_usd"]
    assert hsim.explain("ANN", tmp_path).requirement["requirement_usd"].tolist() == [published_usd]


def test_equal_rows_are_two_trades_and_a_copy_of_the_file_is_none(tmp_path):
    expected = with_transfers(changed(mw=8)).requirements(tmp_path)
    with_transfers(TRADE, TRADE).write(tmp_path)
    shutil.copy(tmp_path / "raw/members/transfers.csv", tmp_path / "raw/members/transfers (1).csv")
    run(tmp_path)
    assert report(tmp_path, "requirements", "monthly-2022-09")["requirement_usd"].tolist() == approx(
        expected["requirement_usd"].tolist()
    )
    assert "counts once (2 such rows)" in remarks(tmp_path) and "counts as one more trade" in remarks(tmp_path)


def listing(header, *ids_and_trades):
    return [[header, *TRANSFER_HEADER], *([one, *trade] for one, trade in ids_and_trades)]


@pytest.mark.parametrize(
    ("tables", "bought_mw"),
    [
        ([listing("Trade ID", ("T1", TRADE), ("T1", TRADE))], [4]),
        ([listing("Trade Number", ("t1", TRADE), ("T1", TRADE))], [4]),
        ([listing("Trade ID", ("T1", TRADE), ("T2", TRADE))], [4, 4]),
        ([listing("FTRID", (71, TRADE), (71, changed(mw=3)))], [3, 4]),
        ([listing("Trade ID", ("T1", TRADE), ("T1", changed(period="DEC")))], [4, 4]),
        ([listing("Trade ID", ("manual", TRADE), ("manual", TRADE))], [4, 4]),
        ([listing("Trade ID", ("T1", TRADE)), listing("FTRID", (71, TRADE))], [4]),
        ([listing("Trade ID", ("T1", TRADE)), listing("Trade ID", ("T1", TRADE), ("T2", TRADE))], [4, 4]),
        ([listing("Trade ID", ("T2", TRADE)), listing("Trade ID", ("T1", TRADE), ("T2", TRADE))], [4, 4]),
        ([listing("Trade ID", ("1.23457E+17", TRADE), ("1.23457E+17", TRADE))], [4, 4]),
        ([listing("note", ("", TRADE)), listing("Trade ID", ("T1", TRADE))], [4]),
    ],
)
def test_an_id_tells_a_copy_from_another_trade(tmp_path, tables, bought_mw):
    put(small_market().write(tmp_path), {f"members/transfers-{at}.csv": rows for at, rows in enumerate(tables)})
    assert [row["signed_mw"] for row in understood(tmp_path)["transfers"] if row["member"] == "BOB"] == bought_mw


def of_ftrs(*ftr_ids_and_trades):
    return [["Trade ID", "FTRID", *TRANSFER_HEADER], *(["T1", one, *trade] for one, trade in ftr_ids_and_trades)]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ([listing("Trade ID", ("T1", TRADE), ("T1", changed(mw=3)))], "row 3: lists trade T1 again"),
        ([listing("Trade ID", ("T1", TRADE)), of_ftrs((71, changed(mw=3)))], "row 2: lists trade T1 again"),
        ([listing("FTRID", (71, TRADE), (71, TRADE))], "row 3: lists FTR 71 again"),
        ([listing("Trade ID", ("T1", TRADE)), listing("Trade ID", ("T2", TRADE))], "under another id"),
    ],
)
def test_an_id_that_leaves_a_doubt_is_refused(tmp_path, tables, words):
    put(small_market().write(tmp_path), {f"members/transfers-{at}.csv": rows for at, rows in enumerate(tables)})
    assert words in faults(tmp_path)


def test_one_trade_may_have_two_ftrs_on_a_path(tmp_path):
    put(small_market().write(tmp_path), {"members/transfers.csv": of_ftrs((71, TRADE), (72, changed(mw=3)))})
    assert [row["signed_mw"] for row in understood(tmp_path)["transfers"] if row["member"] == "BOB"] == [3, 4]


def test_ids_may_be_uuids(tmp_path):
    columns = dict(zip(TRANSFER_HEADER, zip(TRADE, TRADE, strict=True), strict=True))
    ids = pa.array([uuid.UUID(int=255).bytes] * 2, pa.uuid())
    put(small_market().write(tmp_path), {"members/transfers.csv": [TRANSFER_HEADER]})
    pq.write_table(pa.table(columns | {"trade_id": ids}), tmp_path / "raw/members/trades.parquet")
    assert [row["signed_mw"] for row in understood(tmp_path)["transfers"]] == [-4, 4]


def test_a_months_name_in_spring_says_which_year_it_is_taken_for(tmp_path):
    with_transfers(changed(date="2022-04-12", period="MAY"), changed(date="2022-04-12", period="JUN")).run(tmp_path)
    assert remarks(tmp_path).count("is taken to be") == 1 and "value 'MAY': is taken to be 2023-05" in remarks(tmp_path)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"seller": "", "buyer": ""}, "one side must be named"),
        ({"seller": "NULL", "buyer": "NULL"}, "one side must be named"),
        ({"buyer": "ann"}, "is also the seller"),
        ({"buyer": "B.O.B."}, "column 'buyer', value 'B.O.B.': is nearly 'BOB'"),
        ({"seller": "NEW CO", "buyer": "NEWCO"}, "column 'buyer', value 'NEWCO': is nearly 'NEW CO'"),
        ({"mw": -4}, "column 'mw', value '-4': expected a number above 0"),
        ({"price": ""}, "column 'price_usd_per_mw'.*is empty"),
        ({"sink": "BUS 22"}, "column 'sink', value 'BUS 22': is not in the pnode list; the nearest"),
        ({"sink": 99}, "no file on hand has a node with this id"),
        ({"period": "JUN"}, "is 2022-06, which has no open month"),
        ({"period": "soon"}, "column 'period', value 'soon': expected one of"),
        ({"date": "1970-01-01"}, "column 'date'"),
        ({"date": ""}, "column 'date'.*is empty"),
        ({"hedge_type": "Option", "price": -1}, "cannot be negative"),
    ],
)
def test_a_bad_transfer_is_refused_at_its_cell(tmp_path, cells, message):
    with pytest.raises(hsim.BadInputError, match=f"transfers.csv, row 3, .*{message}"):
        with_transfers(TRADE, changed(**cells)).engine(tmp_path)


@pytest.mark.parametrize("year", [2022, 2023])
def test_a_transfers_dates_must_fit_its_period(tmp_path, year):
    rows = [[*TRANSFER_HEADER, "Start Date", "End Date"], [*TRADE, f"{year}-11-01", f"{year}-11-30"]]
    said = faults(put(small_market().write(tmp_path), {"members/transfers.csv": rows}))
    assert ("column 'Start Date', value '2023-11-01': does not fit" in said) if year == 2023 else not said
