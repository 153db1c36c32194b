"""How large a made-up market is, and which of PJM's layouts each part of it is written in."""

from dataclasses import dataclass

from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import Month, month_at


@dataclass(frozen=True)
class Size:
    name: str
    nodes: int
    members: int
    first_year: int
    last: Auction
    awards_from: Auction  # earlier auctions have prices only
    workbooks_from: Auction  # earlier auctions are plain tables
    hourly_from: Month  # earlier months are monthly means
    options_from: Auction
    annual_awards: int  # per round
    monthly_awards: int  # per month on sale
    long_term_awards: int  # per round
    option_paths: int
    retirements: int  # per model update
    collateral_usd_per_mwh: float  # posted per MWh traded for the last year and later
    seed: int = 2018


SIZES = {
    "small": Size(
        name="small",
        nodes=66,
        members=18,
        first_year=2013,
        last=Auction.monthly(month_at(2024, 2)),
        awards_from=Auction.annual(2018, 1),
        workbooks_from=Auction.annual(2018, 1),
        hourly_from=month_at(2021, 6),
        options_from=Auction.annual(2022, 1),
        annual_awards=70,
        monthly_awards=8,
        long_term_awards=24,
        option_paths=10,
        retirements=1,
        collateral_usd_per_mwh=1.6,
    ),
    "full": Size(
        name="full",
        nodes=13_500,
        members=300,
        first_year=2006,
        last=Auction.monthly(month_at(2023, 10)),
        awards_from=Auction.long_term(2019, 3),
        workbooks_from=Auction.monthly(month_at(2023, 10)),
        hourly_from=month_at(2020, 10),
        options_from=Auction.annual(2019, 1),
        annual_awards=112_000,
        monthly_awards=8_800,
        long_term_awards=16_700,
        option_paths=4_000,
        retirements=25,
        collateral_usd_per_mwh=1.0,
    ),
}
