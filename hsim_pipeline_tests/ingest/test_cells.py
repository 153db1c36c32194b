from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsim_pipeline.ingest.auction_names import auction_of_file, sheet_contradicts
from hsim_pipeline.ingest.tables.dates import parse_moment
from hsim_pipeline.ingest.tables.numbers import decimal_mark_shown, parse_number, parse_whole
from hsim_pipeline.market.auctions import Auction


@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]),
    st.sampled_from(["-{}", "({})", "{}-", "\u2212{}", "-${}", "$({})", "(${})"]),
)
def test_money_survives_any_locale(cents, marks, negative):
    digits = f"{abs(cents) / 100:,.2f}".translate(str.maketrans(",.", marks))
    written = negative.format(digits) if cents < 0 else digits
    assert parse_number(written, decimal_mark_shown([written], None)) == cents / 100


@pytest.mark.parametrize(
    "written", ["1,23,4", "1.2.3", "(5", "--5", "-(5)", "5%", "1_000", "nan", "0x10", "1e999", "-", ".", "\u0665", True]
)
def test_what_is_no_number(written):
    with pytest.raises(ValueError, match="expected a number"):
        parse_number(written, ".")


@pytest.mark.parametrize(
    "written",
    [
        "2156110467",
        "2156110467.0",
        "2156110467,00",
        "2,156,110,467",
        "2.156.110.467",
        "2.156110467E+09",
        '="2156110467"',
        2156110467.0,
    ],
)
def test_ids(written):
    assert parse_whole(written) == 2156110467


@pytest.mark.parametrize(
    "written", ["2.15611E+09", "2,15611E+09", "2E+09", "51.288", "51.000", "-5", "1e400", float("inf")]
)
def test_what_is_no_id(written):
    with pytest.raises(ValueError, match=r"\w"):
        parse_whole(written)


@pytest.mark.parametrize(
    ("written", "hour"),
    [
        ("3/25/2022 12:00:00 AM", 0),
        ("3/25/22 12:00 PM", 12),
        ("Fri, 25 Mar 2022 5 PM", 17),
        ("2022/03/25 07:00", 7),
        ("20220325", 0),
        (44645.25, 6),
        ("March 25th, 2022", 0),
    ],
)
def test_moments(written, hour):
    assert parse_moment(written, None) == datetime(2022, 3, 25, hour)


@pytest.mark.parametrize("written", ["March 2022", "25 March", "220325", "2022-03-25 07:00 CST", "2022-25-03", "5 PM"])
def test_nothing_is_made_up_for_what_a_date_lacks(written):
    with pytest.raises(ValueError, match="expected a date"):
        parse_moment(written, None)


@pytest.mark.parametrize("zone", ["-04:00", " -0400", " EDT", " GMT-4", " UTC-04:00"])
def test_zones(zone):
    assert parse_moment(f"2022-03-25 07:00{zone}", None).isoformat() == "2022-03-25T07:00:00-04:00"


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("2022-2023-annual-auction-round-1-results.xlsx", "annual-2022-r1"),
        ("2023-2026-long-term-ftr-auction-results-round-5 (2).xls", "longterm-2023-r5"),
        ("2024-01-15 2022-2023-annual-auction-round-1-results.xlsx", "annual-2022-r1"),
        ("export_2024-01-15_longterm-2023-r1.prices.csv", "longterm-2023-r1"),
        ("Copy of 202209-FTR.xlsx", "monthly-2022-09"),
        ("longterm-2023-r1.awards.csv.gz", "longterm-2023-r1"),
        ("2022-2023-annual-auction-results.xlsx", "None"),
    ],
)
def test_file_names(name, key):
    assert str(auction_of_file(name)) == key


@pytest.mark.parametrize(
    ("key", "agreeing", "contradicting"),
    [
        (
            "monthly-2022-09",
            "SEP 2022 Auction Results|Sep22 Results|202209 Results|Results (2)",
            "Aug2022|202208 Results|monthly-2022-08|Sep 21|RD 2",
        ),
        (
            "annual-2022-r1",
            "22-23 Annual Results RD 1|2022_2023 Results|Results RD1",
            "2021 Annual Results|annual-2021-r1|21-22|Long Term",
        ),
        ("longterm-2023-r2", "23-26 Results Round 2|2022 LT Results", "24-27 Results|2020 Results|Annual|RD 1"),
    ],
)
def test_sheet_names(key, agreeing, contradicting):
    names = [*agreeing.split("|"), *contradicting.split("|")]
    assert [name for name in names if sheet_contradicts(name, Auction.from_key(key))] == contradicting.split("|")
