import numpy as np
import pytest

from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import CLASSES
from hsim_pipeline.market.prices import split_classes, spread_quotes

NAN = np.nan


def quote(**usd_per_mw):
    return np.array([[usd_per_mw.get(name.replace("24H", "All"), NAN)] for name in CLASSES], float)


@pytest.mark.parametrize(
    ("quotes", "ratio", "blocks"),
    [
        (quote(OnPeak=900, OffPeak=800), 1.0, [900, 200, 600]),
        (quote(OnPeak=900, OffPeak=800), 1.5, [900, 300, 500]),
        (quote(WkndOnPeak=50, OffPeak=800), 1.5, [NAN, 50, 750]),
        (quote(DailyOffPeak=50, OffPeak=800), 1.5, [NAN, 750, 50]),
        (quote(All=1400), 1.5, [600, 200, 600]),
        (quote(All=1400, OnPeak=1000), 1.5, [1000, 100, 300]),
        (quote(All=1400, OffPeak=800), 1.0, [600, 200, 600]),
        (quote(All=9999, OffPeak=9999, OnPeak=1, WkndOnPeak=2, DailyOffPeak=3), 1.0, [1, 2, 3]),
    ],
)
def test_classes(quotes, ratio, blocks):
    hours = np.array([300.0, 100.0, 300.0])
    assert split_classes(quotes, hours, ratio)[:, 0] == pytest.approx(blocks, nan_ok=True)


def test_a_quarter_spreads_what_its_quoted_month_leaves():
    periods = Auction.from_key("monthly-2019-08").periods
    # October and November 2019 have 368 and 320 on-peak hours; September has 320.
    curve = spread_quotes({periods["Q2"]: quote(OnPeak=2976), periods["SEP"]: quote(OnPeak=1600)}, np.array([1]), 1.0)
    assert [curve.block_usd_per_mwh(periods[name])[0, 0] for name in ("SEP", "OCT", "NOV")] == pytest.approx([5, 2, 2])
    assert curve.block_usd_per_mw(periods["DEC"]) is None
