"""An obligation's price must be its sink's nodal price minus its source's. This guards the inferred sign and units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats, locate, places_in
from hsim_pipeline.common.faults import Findings
from hsim_pipeline.ingest.source import finding_at
from hsim_pipeline.ingest.tables.rows import MOST_LISTED
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import ALL_HOURS, CLASSES, NIGHT, OFF_PEAK, ON_PEAK, WEEKEND
from hsim_pipeline.market.prices import quotes_by_period

# Each nodal price is rounded to the cent, and a price that is not quoted itself is a sum of several.
TOLERANCE_USD_PER_MW = 0.10
# Further off than both of these, a price is no rounding or adjustment: a digit is lost, or the sign.
_GROSS_USD_PER_MW, _GROSS_SHARE = 10.0, 0.25
_EXAMPLES = 3


@dataclass(frozen=True)
class PriceCheck:
    checked: int
    mismatched: int
    unchecked: int  # the nodal prices do not quote the award's nodes, period and class


def _or_else(first: Floats, second: Floats) -> Floats:
    return np.where(np.isnan(first), second, first)


def _quoted_or_summed(auction: Auction, quotes: dict[range, Floats], size: int) -> Floats:
    """(periods, 5, nodes): each quote, else the sum of the narrower quotes that make it up. Nothing is spread."""
    known: dict[range, Floats] = {}
    for period in sorted(auction.periods.values(), key=len):
        prices = quotes.get(period, np.full((5, size), np.nan)).copy()
        prices[OFF_PEAK] = _or_else(prices[OFF_PEAK], prices[WEEKEND] + prices[NIGHT])
        prices[ALL_HOURS] = _or_else(prices[ALL_HOURS], prices[ON_PEAK] + prices[OFF_PEAK])
        if parts := [known[part] for part in known if len(part) < len(period) and part.start in period]:
            prices = _or_else(prices, np.add.reduce(parts))
        known[period] = prices
    return np.array([known[period] for period in auction.periods.values()])


def check_prices(auction: Auction, awards: pd.DataFrame, quotes: pd.DataFrame, findings: Findings) -> PriceCheck:
    """A few small mismatches are a warning. A gross one is a fault, and so is a majority."""
    awards = awards[awards["hedge_type"] == "Obligation"]
    if awards.empty:
        return PriceCheck(0, 0, 0)
    ids, at = np.unique(quotes["pnode_id"].to_numpy(), return_inverse=True)
    nodal = _quoted_or_summed(auction, quotes_by_period(auction, quotes, at, len(ids)), len(ids))
    period = places_in(list(auction.periods), awards["period"])
    class_type = places_in(CLASSES, awards["class_type"])
    (source, has_source), (sink, has_sink) = (locate(ids, awards[end].to_numpy()) for end in ("source_id", "sink_id"))
    path = np.where(has_source & has_sink, nodal[period, class_type, sink] - nodal[period, class_type, source], np.nan)
    given = awards["price_usd_per_mw"].to_numpy()
    apart = np.abs(given - path)
    wrong = np.flatnonzero(apart > TOLERANCE_USD_PER_MW)
    gross = np.flatnonzero((apart > _GROSS_USD_PER_MW) & (apart > _GROSS_SHARE * np.fmax(np.abs(given), np.abs(path))))
    unchecked = np.flatnonzero(np.isnan(path))
    check = PriceCheck(len(awards) - len(unchecked), len(wrong), len(unchecked))

    shown = awards.rename(columns={"price_usd_per_mw": "Obligation MCP"})
    refused = 2 * check.mismatched > check.checked
    for row in wrong[:_EXAMPLES].tolist():
        message = (
            f"the nodal prices give {path[row]:.2f} (sink minus source). "
            f"{check.mismatched:,} of {check.checked:,} awards disagree like this"
            + (", so the sign or the units are not what hsim expects" if refused else "; each keeps its own price")
        )
        (findings.faults if refused else findings.warnings).append(
            finding_at(shown.iloc[row], message, "Obligation MCP")
        )
    for row in gross[:MOST_LISTED].tolist() if not refused else ():
        message = f"the nodal prices give {path[row]:.2f} (sink minus source); is one of them cut short or mistyped?"
        findings.faults.append(finding_at(shown.iloc[row], message, "Obligation MCP"))
    if len(unchecked):
        message = (
            "the nodal prices do not quote this award's nodes, period and class, so its price cannot be checked "
            f"({check.unchecked:,} of {len(awards):,} awards)"
        )
        findings.warnings.append(finding_at(shown.iloc[int(unchecked[0])], message))
    return check
