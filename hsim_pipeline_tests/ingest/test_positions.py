"""A member's own files, as FTR Center, Data Miner and people write them."""

import warnings

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import hsim_pipeline as hsim
from hsim_pipeline_tests.ingest.samples import put
from hsim_pipeline_tests.markets import on, small_market

ROW = {"source": 1, "sink": 2, "class_type": "24H", "period": "NOV"}
PLAIN = ROW | {"hedge_type": "Obligation", "trade_type": "Buy", "mw": 40, "price_usd_per_mw": 900}
QUOTE = """<FTRQuote trade="Buy"><Path source="BUS  1" sink="BUS  2"/><Class>24H</Class><Period>NOV</Period>
<Hedge>Obligation</Hedge><MW>20</MW><Price>900</Price></FTRQuote>"""
UPLOAD = f"""<?xml version="1.0"?><s:Envelope xmlns:s="urn:soap"><s:Body><SubmitRequest xmlns="urn:ftr">
<FTRQuotes market="OCT 2022 Auction" round="1">{QUOTE * 2}</FTRQuotes></SubmitRequest></s:Body></s:Envelope>"""


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    market = small_market()
    market.updates.append((on("2022-08-01"), 4, 2))
    names = [["pnode_id", "pnode_name", "zone"], [3, "TWIN  A", "B"], [2, "TWIN A", "A"]]
    return put(market.write(tmp_path_factory.mktemp("positions")), {"pnodes/twins.csv": names})


def ask(root, table, bids=False):
    """The requirement after, and the remarks."""
    table = pd.DataFrame([table]) if isinstance(table, dict) else table
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = hsim.margin_bids(table, root, member="ANN").requirements if bids else hsim.margin_positions(table, root)
    return rows.tail(1).reset_index(drop=True), "\n".join(str(one.message) for one in caught)


def test_bids_take_what_was_bid_and_holdings_what_cleared(root):
    both = ROW | {"Bid MW": 40, "Cleared MW": 4, "Bid Price": 900, "Cleared Price": 90}
    rows, said = ask(root, both, bids=True)
    assert_frame_equal(rows, ask(root, PLAIN, bids=True)[0])
    assert "'Bid MW' is used and not 'Cleared MW'" in said
    rows, said = ask(root, both)
    assert_frame_equal(rows, ask(root, PLAIN | {"mw": 4, "price_usd_per_mw": 90})[0])
    assert "'Cleared Price' is used and not 'Bid Price'" in said


@pytest.mark.parametrize(
    "sizes", [("Requested MW", "MW Cleared"), ("Bid (MW)", "Cleared (MW)"), ("Quantity", "Awarded MW")]
)
def test_other_names_for_the_two_sizes(root, sizes):
    both = ROW | {sizes[0]: 40, sizes[1]: 4, "$/MW": 900, "Status": "Partially Cleared", "Source Name": "Our plant"}
    assert_frame_equal(ask(root, both, bids=True)[0], ask(root, PLAIN, bids=True)[0])
    assert_frame_equal(ask(root, both)[0], ask(root, PLAIN | {"mw": 4})[0])


BOTH = [PLAIN, PLAIN | {"period": "OCT", "mw": 7}]
NO_PERIOD = {name: value for name, value in PLAIN.items() if name != "period"}
SAME_AS_BOTH = {
    "two queries": [row | {"FTR ID": at} for at, row in enumerate(BOTH, 1)] * 2,
    "one query names the auction": [
        row | {"FTR ID": at, "Market Name": name} for name in ("", "SEP 2022 Auction") for at, row in enumerate(BOTH, 1)
    ],
    "letters for ids": [row | {"FTR ID": name} for name, row in zip("AB", BOTH, strict=True)] * 2,
    "snapshots": [PLAIN | {"mw": 99, "As Of": "2022-08-30"}, *(row | {"As Of": "2022-08-31"} for row in BOTH)],
    "trades of two days": [row | {"Date": f"2022-08-3{at}"} for at, row in enumerate(BOTH)],
    "equal trades": [BOTH[1], *[PLAIN | {"mw": 20}] * 2],
    "one that has ended": [*BOTH, PLAIN | {"period": "JUL", "Market Name": "JUN 2022 Auction"}],
    "one that has ended, by its month": [PLAIN | {"period": "2022-07"}, *BOTH],
    "one that ended years ago": [PLAIN | {"period": "PY2018"}, PLAIN | {"period": "2019-07"}, *BOTH],
    "first days": [BOTH[0] | {"period": "11/1/2022"}, BOTH[1] | {"period": "2022-10-01 00:00:00.000"}],
    "placeholders for ids": [
        BOTH[1],
        *(PLAIN | {"mw": 4, "FTRID": word} for word in ["\\N", "new", "#REF!", "-1", "0"] * 2),
    ],
    "a total with no label": [*BOTH, {"mw": 47}],
    "dates": [
        NO_PERIOD | {"StartDate": "11/01/2022", "EndDate": "11/30/2022"},
        NO_PERIOD | {"StartDate": "10/01/2022", "EndDate": "11/01/2022", "mw": 7},
    ],
}


@pytest.mark.parametrize("case", SAME_AS_BOTH)
def test_holdings_as_systems_list_them(root, case):
    assert_frame_equal(ask(root, pd.DataFrame(SAME_AS_BOTH[case]))[0], ask(root, pd.DataFrame(BOTH))[0])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([PLAIN | {"FTRID": 71}, PLAIN | {"FTRID": 71, "mw": 5}], "lists FTR 71 again, with another size or price"),
        ([PLAIN | {"date": day} for day in ("2022-08-30", "2022-08-31")], "is also listed under another 'date'"),
        ([PLAIN | {"Date": f"2022-08-3{at}", "Expiry Date": "2022-11-30"} for at in (0, 1)], "under another 'Date' or"),
        ([PLAIN | {"As Of": f"2022-08-30 {hour}:00"} for hour in (9, 17)], "at another time of that day"),
        ([PLAIN | {"Cleared": word} for word in ("Yes", "Not Cleared")], "'Not Cleared': would change what the row"),
        ([*BOTH, {"mw": 47, "price_usd_per_mw": 700}], "is empty; a value is required"),
        ([PLAIN | {"period": "Nov-01"}], "expected one of"),
        ([PLAIN, PLAIN | {"period": "JUL"}], "is 2022-07, which has no open month"),
        ([NO_PERIOD | {"Start": "2022-11-15", "End": "2022-11-30"}], "expected the first day of a month"),
        ([NO_PERIOD | {"Start": "2022-11-01", "End": "2022-11-20"}], "expected the last day of a month"),
        ([NO_PERIOD | {"Start": "2022-11-01", "End": "2022-11-01"}], "is not after the start"),
        ([NO_PERIOD | {"Start": "2022-11-01"}], "neither an End Date nor a Period Type"),
    ],
)
def test_holdings_that_are_unclear(root, rows, message):
    with pytest.raises(hsim.BadInputError, match=message):
        ask(root, pd.DataFrame(rows))


def test_parquet_is_looked_at_as_closely_as_text(root, tmp_path):
    pd.DataFrame([PLAIN | {"date": day} for day in ("2022-08-30", "2022-08-31")]).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(hsim.BadInputError, match="is also listed under another 'date'"):
        ask(root, tmp_path / "a.parquet")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_named_index_is_a_column(root):
    rows = pd.DataFrame([PLAIN, PLAIN | {"trade_type": "Sell", "mw": 15}])
    assert_frame_equal(ask(root, rows.set_index("trade_type"))[0], ask(root, PLAIN | {"mw": 25})[0])
    plain, indexed = (hsim.trim_bids(one, root, member="ANN", limit_usd=1e9) for one in (rows, rows.set_index("mw")))
    assert indexed.bids["mw"].tolist() == plain.bids["mw"].tolist() == [40, 15]


@pytest.mark.parametrize(
    ("row", "header", "cell"),
    [(ROW | {"mw": 1}, "B/S", "=A9"), (PLAIN, "End Date", "=A9"), (ROW | {"mw": 1}, "=A9", 5)],
)
def test_an_uncalculated_formula_wherever_it_could_matter(root, tmp_path, row, header, cell):
    pd.DataFrame([row | {header: cell}]).to_excel(tmp_path / "a.xlsx", index=False, engine="xlsxwriter")
    with pytest.raises(hsim.BadInputError, match="never calculated"):
        ask(root, tmp_path / "a.xlsx")


def test_xml_without_prefixes_is_no_web_page(root, tmp_path):
    (path := tmp_path / "bids.xml").write_text(UPLOAD.replace("s:", "").replace("xmlns:s", "xmlns"))
    assert_frame_equal(ask(root, path, bids=True)[0], ask(root, PLAIN, bids=True)[0])


def test_what_is_not_used_is_said(root):
    assert "Not used: Book, Total MWh" in ask(root, PLAIN | {"Book": "West", "Total MWh": 9})[1]
    assert "'Cleared MW' is taken for what was bid" in ask(root, ROW | {"Cleared MW": 4}, bids=True)[1]


def test_an_auction_that_is_named_in_a_title_or_an_envelope(root, tmp_path):
    name, row = "22/25 Long Term Auction", pd.DataFrame([PLAIN | {"period": "YR2"}])
    (tmp_path / "a.csv").write_text(f"{name}\n{row.to_csv(index=False)}")
    (tmp_path / "a.json").write_text(f'{{"market": "{name}", "data": {row.to_json(orient="records")}}}')
    for path in tmp_path.iterdir():
        assert_frame_equal(ask(root, path)[0], ask(root, PLAIN | {"period": "PY2023"})[0])
    with pytest.raises(hsim.BadInputError, match="means other months in the auction above"):
        ask(root, pd.concat([row.assign(Market=name), row.assign(Market="")]))


def test_ftr_centers_upload(root, tmp_path):
    (tmp_path / "bids.xml").write_text(UPLOAD)
    assert_frame_equal(ask(root, tmp_path / "bids.xml", bids=True)[0], ask(root, PLAIN, bids=True)[0])


@pytest.mark.parametrize(
    ("named", "period"),
    [
        ({"Market Name": "22/25 Long Term Auction", "period": "YR2"}, "PY2023"),
        ({"auction": "longterm-2023-r2", "period": "YR2"}, "PY2024"),
        ({"Bought in": "22/25 Long Term Auction", "period": "YR2"}, "PY2023"),
        ({"Market": "PJM FTR Market", "period": "YR2"}, "PY2024"),
        ({"Market": "23/24 Annual Auction", "Round": 3, "period": "All"}, "PY2023"),
        ({"Planning Year": "2023/2024"}, "2023-11"),
    ],
)
def test_a_period_means_what_it_does_in_the_auction_or_year_that_the_row_names(root, named, period):
    assert_frame_equal(ask(root, PLAIN | named)[0], ask(root, PLAIN | {"period": period})[0])


def test_an_old_auctions_position_follows_its_retired_node(root):
    old = PLAIN | {"sink": 4, "Market Name": "JUL 2022 Auction"}
    assert_frame_equal(ask(root, old)[0], ask(root, PLAIN)[0])


def test_five_columns_are_a_purchase_of_an_obligation_at_the_mark(root):
    rows, said = ask(root, ROW | {"mw": 40, "comment": "try"})
    mark = small_market().quotes["monthly-2022-09"][2, "NOV", "24H"]
    assert_frame_equal(rows, ask(root, PLAIN | {"price_usd_per_mw": mark})[0], atol=1e-6)
    assert mark and "taken to be a purchase, an obligation, at the mark. Not used: comment" in said


def test_the_exact_spelling_wins_among_names_that_differ_in_spacing(root):
    for name, pnode_id in (("TWIN  A", 3), ("twin  a", 3), ("TWIN A", 2)):
        assert_frame_equal(ask(root, PLAIN | {"sink": name})[0], ask(root, PLAIN | {"sink": pnode_id})[0])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (PLAIN | {"sink": "TWIN   A"}, "give the exact spelling or the id: 'TWIN  A' .3., 'TWIN A' .2."),
        (PLAIN | {"Sink PNODEID": 3}, "column 'sink' could mean the same, and says '2'"),
        (PLAIN | {"Market Name": "23/26 Long Term Auction"}, "expected a period that longterm-2023-r1 sells"),
        (PLAIN | {"Market Name": "JUL 2021 Auction"}, "is 2021-11, which has no open month"),
        (PLAIN | {"Market Name": "Special"}, "if it is no auction"),
        (PLAIN | {"Start Date": "2023-11-01"}, "does not fit the row's period, which is 2022-11"),
        (PLAIN | {"Year": 2024}, "does not fit the row's period"),
        (PLAIN | {"Status": "Cancelled"}, "would change what the row means"),
        (ROW | {"mw": 1, "B/S": "Sell"}, "there is no column 'Trade Type', and 'B/S' looks like it"),
        (ROW | {"mw": 1, "Kind": "Option"}, "there is no column 'Hedge Type', and 'Kind' looks like it"),
        (ROW | {"mw": 1, "Price ($/MWh)": 2}, "'Price ../MWh.' looks like it"),
        (PLAIN | {"Award MW": 4}, "'Award MW' and 'mw' could both be the MW"),
        (PLAIN | {"Bid Quantity": 400}, "'Bid Quantity' and 'mw' could both be the MW"),
        (PLAIN | {"Bid Status": "Rejected"}, "would change what the row means"),
        (PLAIN | {"Cleared": "No"}, "would change what the row means"),
        (PLAIN | {"Direction": "Sell"}, "could mean the same"),
        (ROW | {"mw": 1, "Product": "FTR Option"}, "there is no column 'Hedge Type', and 'Product' looks like it"),
        (ROW | {"mw": -1}, "only a sale may be negative"),
        (ROW | {"mw": 1, "period": "DEC"}, "so it has no mark; give its price"),
        (ROW | {"Cleared MW": 0}, "bids need the MW that were bid"),
    ],
)
def test_refused(root, row, message):
    with pytest.raises(hsim.BadInputError, match=message):
        ask(root, row, bids="Cleared MW" in row)


def test_one_page_of_bids_is_refused(root, tmp_path):
    (tmp_path / "bids.json").write_text(
        f'{{"items": {pd.DataFrame([PLAIN]).to_json(orient="records")}, "totalRows": 2}}'
    )
    with pytest.raises(hsim.BadInputError, match="1 row of 2"):
        ask(root, tmp_path / "bids.json", bids=True)
