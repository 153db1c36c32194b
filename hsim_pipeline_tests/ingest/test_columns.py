"""Columns that change a row's meaning, tables in parts, and names that a user maps."""

import pandas as pd
import pytest

from hsim_pipeline.ingest import source
from hsim_pipeline_tests.ingest.samples import (
    HOURLY,
    KEY,
    NODAL,
    PRICES,
    RESULTS,
    SAMPLES,
    WORKBOOK,
    faults,
    put,
    understood,
    warnings,
    xlsx,
)
from hsim_pipeline_tests.ingest.test_exports import csv, page, records


def with_column(rows, header, value):
    return [[*rows[0], header], *([*row, value] for row in rows[1:])]


AWARDS, NODAL_PRICES = f"auctions/{KEY}.awards.csv", f"auctions/{KEY}.prices.csv"
CREDITS, BALANCES = SAMPLES["ARR credits"].rows, SAMPLES["collateral"].rows
MEANINGS = [
    (AWARDS, RESULTS, "Market Name", "SEP 2022 Auction", "OCT 2022 Auction", "is monthly-2022-10, in a file named for"),
    (AWARDS, RESULTS[:2], "member", "NA", "NB", "could mean the same"),
    (AWARDS, RESULTS[:2], "End Date", "9/30/2022", "9/15/2022", "does not fit the row's period"),
    (AWARDS, RESULTS, "Planning Year", "22/23", "23/24", "does not fit the row's period"),
    (AWARDS, RESULTS, "Status", "Cleared", "Voided", "would change what the row means"),
    (NODAL_PRICES, PRICES, "auction", KEY, "monthly-2022-08", "in a file named for"),
    (NODAL_PRICES, PRICES, "hedge_type", "Obligation", "Option", "would change what the row means"),
    (NODAL_PRICES, PRICES, "unit", "$/MW", "$/MWh", "would change what the row means"),
    ("auctions/annual-2022-r2.prices.csv", [PRICES[0], [1, "All", "24H", 5]], "Round", 2, 1, "is another round"),
    ("members/a.csv", CREDITS, "month", "All", "JUN", "would change what the row means"),
    ("members/a.csv", BALANCES, "currency", "USD", "EUR", "would change what the row means"),
    ("members/a.csv", BALANCES, "transaction_type", "Balance", "Withdrawal", "would change what the row means"),
    ("members/a.csv", BALANCES, "ccy", "$", "€", "would change what the row means"),
    ("members/a.csv", BALANCES, "Type", "Cash", "Deposit", "would change what the row means"),
    ("members/a.csv", BALANCES, "collateral_status", "Posted", "Released", "would change what the row means"),
    (AWARDS, RESULTS, "Month", "2022-09", "2022-08", "does not fit the row's period"),
    ("schedule/a.csv", SAMPLES["schedule"].rows[:2], "Round", 1, 2, "could mean the same"),
]


@pytest.mark.parametrize(
    ("name", "rows", "header", "harmless", "other", "message"), MEANINGS, ids=[m[2] for m in MEANINGS]
)
def test_a_column_that_changes_the_meaning(tmp_path, name, rows, header, harmless, other, message):
    plain = understood(put(tmp_path, {NODAL_PRICES: PRICES, name: rows}))
    assert understood(put(tmp_path, {name: with_column(rows, header, harmless)})) == plain
    assert message in faults(put(tmp_path, {name: with_column(rows, header, other)}))
    assert understood(put(tmp_path, {"../hsim.toml": f'columns = {{"{header}" = ""}}'.encode()})) == plain


def test_a_plain_date_that_pandas_wrote_as_midnight_utc_keeps_its_day(tmp_path):
    rows = [*SAMPLES["schedule"].rows[:1], ["SEP 2022 Auction", "FTR", "SEP", 1, 1661126400000]]
    assert str(*understood(put(tmp_path, {"schedule/a.csv": rows}))["schedule"].values()) == "2022-08-22"


def test_an_auctions_table_in_parts_pages_or_single_precision(tmp_path):
    table = pd.DataFrame(PRICES[1:], columns=PRICES[0]).assign(price_usd_per_mw=lambda t: t["price_usd_per_mw"] + 0.01)
    right = understood(put(tmp_path / "plain", {NODAL_PRICES: csv(table)}))
    forms = [
        {
            f"auctions/{KEY}.prices.parquet/period={name}/part-0.parquet": rows.drop(columns="period").to_parquet()
            for name, rows in table.groupby("period")
        },
        {
            f"auctions/{KEY}.prices {n}.json": page(3 * n, 0, 8, items=records(table[3 * n : 3 * n + 3]))
            for n in range(3)
        },
        {
            f"auctions/{KEY}.a.prices.parquet": table.astype({"price_usd_per_mw": "float32"}).to_parquet(),
            NODAL_PRICES: csv(table),
        },
    ]
    assert [understood(put(tmp_path / str(at), files)) for at, files in enumerate(forms)] == [right] * 3


def test_a_part_of_the_awards_that_is_repeated_or_missing(tmp_path):
    table = pd.DataFrame(RESULTS[1:], columns=RESULTS[0]).drop(columns="FTRID")
    folder, first, rest = f"auctions/{KEY}.awards", csv(table[:1]), csv(table[1:])
    put(tmp_path, {NODAL_PRICES: PRICES, f"{folder}/part-0.csv": first, f"{folder}/part-2.csv": rest})
    assert "has no part numbered 1" in warnings(tmp_path) and not faults(tmp_path)
    assert "would count twice" in faults(put(tmp_path, {f"{folder}/part-0 (conflicted copy).csv": first}))


def test_an_unknown_layout_is_refused_once_and_then_mapped_as_the_refusal_says(tmp_path, monkeypatch):
    right = understood(put(tmp_path / "plain", {"auctions/202209-ftr.xlsx": xlsx(dict(list(WORKBOOK.items())[:3]))}))
    awards = [[{"Cleared MW": "Award MW"}.get(cell, cell) for cell in RESULTS[0]], *RESULTS[1:]]
    nodal = [NODAL[0], [*NODAL[1][:-1], "Wknd Peak"], *NODAL[2:]]
    put(
        tmp_path,
        {"auctions/202209-ftr.xlsx": xlsx({"SEP Cleared": awards, "SEP Nodal": nodal}), "day_ahead/a.csv": HOURLY},
    )
    refusal = faults(tmp_path)
    assert 'put "Wknd Peak" = "THAT CLASS" under [columns] in hsim.toml' in refusal
    with monkeypatch.context() as patch:
        patch.setattr(source, "open_sheets", None)
        assert faults(tmp_path) == refusal
    (tmp_path / "hsim.toml").write_text('[columns]\n"Wknd Peak" = "WkndOnPeak"\n')
    assert 'Award MW) means that, put "THAT HEADER" = "Cleared MW" under [columns]' in faults(tmp_path)
    (tmp_path / "hsim.toml").write_text('[columns]\n"Wknd Peak" = "2x16"\n"Award MW" = "Cleard MW"\n')
    assert "no table has such a column; the nearest are 'Cleared MW'" in faults(tmp_path)
    (tmp_path / "hsim.toml").write_text('[columns]\n"Wknd Peak" = "2x16"\n"Award MW" = "Cleared MW"\n')
    assert understood(tmp_path)["awards"] == right["awards"]
    assert len(list(tmp_path.glob("store/tidy/day_ahead/*"))) == 1  # the prices were not read again


def test_a_sheet_can_be_mapped_or_put_aside(tmp_path):
    right = understood(
        put(tmp_path / "plain", {"auctions/202209-ftr.xlsx": xlsx({"Results": RESULTS, "Nodal": NODAL})})
    )
    sheets = {"SEP Nodal Results": RESULTS, "SEP LMPs": NODAL, "Result Notes": [["see", "page 2"]]}
    assert faults(put(tmp_path, {"auctions/202209-ftr.xlsx": xlsx(sheets)}))
    (tmp_path / "hsim.toml").write_text('[sheets]\n"nodal results" = "Results"\nLMPs = "Nodal Prices"\nNotes = ""')
    assert understood(tmp_path) == right
