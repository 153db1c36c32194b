from datetime import date

import pytest

from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import NIGHT, ON_PEAK, WEEKEND, block_hours, nerc_holidays
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.months import label, month_at, single
from hsim_pipeline.market.nodes import chain
from hsim_pipeline_tests.markets import on


@pytest.mark.parametrize(
    ("year", "block", "hours"),
    [
        (2012, ON_PEAK, "336 336 352 336 352 336 336 368 304 368 336 320"),
        (2012, NIGHT, "248 232 247 240 248 240 248 248 240 248 241 248"),
        (2015, ON_PEAK, "336 320 352 352 320 352 368 336 336 352 320 352"),
        (2024, WEEKEND, "144 128 160 128 144 160 144 144 160 128 160 160"),
    ],
)
def test_hours_per_block(year, block, hours):
    assert [block_hours(single(month_at(year, m)))[block] for m in range(1, 13)] == list(map(int, hours.split()))


def test_a_sunday_holiday_moves_and_a_saturday_one_stays():
    assert {date(2022, 1, 1), date(2022, 12, 26), date(2022, 5, 30), date(2022, 11, 24)} < nerc_holidays(2022)


@pytest.mark.parametrize(
    ("key", "posted_on", "first_open", "front_year"),
    [
        ("monthly-2022-09", "2022-08-25", "2022-09", 2022),
        ("monthly-2022-04", "2022-03-25", "2022-04", 2021),
        ("monthly-2022-05", "2022-04-25", "2022-05", 2022),
        ("annual-2022-r1", "2022-04-10", "2022-04", 2022),
        ("annual-2022-r4", "2022-05-01", "2022-05", 2022),
        ("longterm-2023-r1", "2022-06-12", "2022-06", 2022),
        ("longterm-2023-r5", "2023-03-12", "2023-03", 2022),
        ("longterm-2020-r2", "2019-09-12", "2019-09", 2019),
    ],
)
def test_usual_dates(key, posted_on, first_open, front_year):
    calendar, auction = Calendar(), Auction.from_key(key)
    assert (auction.key, calendar.posted_on(auction)) == (key, on(posted_on))
    assert (label(calendar.open_months(auction).start), calendar.front_year(auction)) == (first_open, front_year)


def test_on_one_date_long_term_comes_before_annual_before_monthly():
    auctions = [Auction.from_key(key) for key in ("longterm-2022-r5", "annual-2022-r1", "monthly-2022-04")]
    assert Calendar(dict.fromkeys(auctions, on("2022-03-30"))).in_order(reversed(auctions)) == auctions


@pytest.mark.parametrize("key", ["longterm-2020-r4", "annual-2022-r5", "monthly-2022-13", "2022-09", "annual-1900-r1"])
def test_no_such_auction(key):
    with pytest.raises(ValueError, match="auction"):
        Auction.from_key(key)


def test_a_chain_follows_the_dates():
    assert chain(1, {on("2020-01-01"): {2: 9}, on("2021-01-01"): {1: 2}, on("2022-01-01"): {3: 4, 2: 3}}) == [2, 3, 4]
