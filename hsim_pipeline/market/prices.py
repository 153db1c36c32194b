"""From quotes in $/MW per period and class to $/MWh per month and block.

One principle: the narrowest quote stands, and a wider quote's remainder is spread evenly over the hours it has left.
NaN means "not priced" throughout.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import ALL_HOURS, CLASS_STEMS, NIGHT, OFF_PEAK, WEEKEND, block_hours, class_totals
from hsim_pipeline.market.months import overlap

QUOTE_COLUMNS = [f"{stem}_usd_per_mw" for stem in CLASS_STEMS]


def split_classes(quotes_usd_per_mw: Floats, hours: Floats, weekend_ratio: float) -> Floats:
    """One period's (5, keys) quotes per class to (3, keys) $/MW per block. `hours` is per block."""
    blocks = quotes_usd_per_mw[:3].copy()
    off_peak, weekend, night = quotes_usd_per_mw[OFF_PEAK], blocks[WEEKEND], blocks[NIGHT]
    by_ratio = weekend_ratio * off_peak * hours[WEEKEND] / (hours[WEEKEND] + hours[NIGHT])
    np.copyto(weekend, np.where(np.isnan(night), by_ratio, off_peak - night), where=np.isnan(weekend))
    np.copyto(night, off_peak - weekend, where=np.isnan(night))
    _spread_remainder(blocks, hours[:, None], quotes_usd_per_mw[ALL_HOURS])
    return blocks


def _spread_remainder(parts_usd: Floats, hours: Floats, total_usd: Floats) -> None:
    """In place: the unpriced parts along the first axis share what the priced ones leave of the total."""
    unpriced = np.isnan(parts_usd)
    if unpriced.any():
        remainder = total_usd - np.where(unpriced, 0, parts_usd).sum(axis=0)
        hours_left = np.maximum((unpriced * hours).sum(axis=0), 1)
        np.copyto(parts_usd, remainder * (hours / hours_left), where=unpriced)


@dataclass(frozen=True)
class Curve:
    """One auction's prices. The months of a strip share one $/MWh; a key is a node, or an option's path."""

    strips: tuple[range, ...]
    keys: Ints
    usd_per_mwh: Floats  # (strips, 3, keys)

    def block_usd_per_mw(self, months: range) -> Floats | None:
        """(3, keys) value of one MW over the months; None if the auction prices one of them nowhere."""
        parts = [(at, part) for at, strip in enumerate(self.strips) if (part := overlap(strip, months))]
        if not parts or sum(len(part) for _, part in parts) < len(months):
            return None
        total: Floats = np.add.reduce([self.usd_per_mwh[at] * block_hours(part)[:, None] for at, part in parts])
        return total

    def class_usd_per_mw(self, months: range) -> Floats | None:
        """(5, keys) value of one MW of each class over the months; None if a month has no price."""
        blocks = self.block_usd_per_mw(months)
        return None if blocks is None else class_totals(blocks)

    def block_usd_per_mwh(self, months: range) -> Floats | None:
        """(3, keys) mean price of each block over the months; None if a month has no price."""
        for strip, usd_per_mwh in zip(self.strips, self.usd_per_mwh, strict=True):
            if months and overlap(strip, months) == months:
                return np.array(usd_per_mwh)  # as it is, so that the strip's months are alike to the last bit
        blocks = self.block_usd_per_mw(months)
        return None if blocks is None else blocks / block_hours(months)[:, None]


def spread_quotes(quotes_usd_per_mw: Mapping[range, Floats], keys: Ints, weekend_ratio: float) -> Curve:
    """The curve of an auction's (5, keys) quotes per period."""
    cuts = sorted({edge for period in quotes_usd_per_mw for edge in (period.start, period.stop)})
    strips = tuple(range(a, b) for a, b in pairwise(cuts) if any(a in period for period in quotes_usd_per_mw))
    hours = np.array([block_hours(strip) for strip in strips]).reshape(-1, 3, 1)
    usd = np.full((len(strips), 3, len(keys)), np.nan)
    for period in sorted(quotes_usd_per_mw, key=len):
        inside = [at for at, strip in enumerate(strips) if strip.start in period]
        run = slice(inside[0], inside[-1] + 1)
        total = split_classes(quotes_usd_per_mw[period], block_hours(period), weekend_ratio)
        _spread_remainder(usd[run], hours[run], total)
    return Curve(strips, keys, usd / hours)


def quotes_by_period(auction: Auction, quotes: pd.DataFrame, at: Ints, size: int) -> dict[range, Floats]:
    """A table of `period` and the quote columns as (5, size) arrays, each row in its column `at`."""
    codes, names = pd.factorize(quotes["period"])
    grid = np.full((len(names), 5, size), np.nan)
    for class_index, column in enumerate(QUOTE_COLUMNS):
        grid[codes, class_index, at] = quotes[column].to_numpy()
    periods = auction.periods
    return {periods[name]: grid[code] for code, name in enumerate(names)}
