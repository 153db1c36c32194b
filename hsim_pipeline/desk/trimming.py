"""What each bid costs, and the most of the bids that fits."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import HALF_A_CENT, Floats
from hsim_pipeline.common.faults import BadInputError, Finding, counted
from hsim_pipeline.desk.bids import OpenBids
from hsim_pipeline.ingest.own_rows import OwnRows
from hsim_pipeline.ingest.positions import BID_COST, PRIORITY
from hsim_pipeline.margin.sizing.figures import without_each_usd
from hsim_pipeline.margin.sizing.search import Search
from hsim_pipeline.reports.figures import amount, percent


def costs_usd(bids: OpenBids) -> Floats:
    """Per row: what the collateral that is needed falls by without it. A sell offer counts too, if it has a price."""
    signed_mw, buys = bids.rows["signed_mw"].to_numpy(), np.flatnonzero(bids.is_buy)
    without_usd = np.full(len(signed_mw), bids.needed_usd)
    is_left = signed_mw != 0
    if np.isnan(bids.needed_usd):
        return without_usd
    if is_left.sum() > 1 and not bids.engine.settings.charge_off_market:
        is_left = bids.is_buy.copy()
    if len(buys) > 1 and bids.figures_are_exact:
        without_usd[buys] = np.maximum(without_each_usd(bids.figures_usd, len(buys))[1:], bids.cleared_usd)
        is_annual = bids.is_annual[buys]
        is_left[buys] = np.where(is_annual, is_annual.sum(), (~is_annual).sum()) == 1  # the last of its kind
    for row in bids.account.inputs.progress(np.flatnonzero(is_left).tolist(), "Asking without each bid"):
        without_usd[row] = bids.resized(np.where(np.arange(len(signed_mw)) == row, 0, signed_mw)).needed_usd
    return np.asarray(np.round(bids.needed_usd - without_usd, 6) + 0.0)


def with_costs(bids: OpenBids, own: OwnRows) -> pd.DataFrame:
    return own.frame().assign(**{BID_COST: costs_usd(bids)})


def _worth(bids: OpenBids) -> Floats:
    """Per row, in full: its priority, or else its MWh. A sell offer has none."""
    worth = np.zeros(len(bids.rows))
    priorities = bids.rows[PRIORITY].to_numpy()[bids.is_buy]
    worth[bids.is_buy] = np.where(np.isnan(priorities), bids.book.mwh(), priorities)
    return worth


def _most_of(bids: OpenBids, limit_usd: float) -> Floats | None:
    """Signed MW for each row, if any sizes of the buy bids fit."""
    signed_mw = bids.rows["signed_mw"].to_numpy()
    if bids.needed_usd < limit_usd + HALF_A_CENT:
        return signed_mw
    if not bids.is_buy.any():
        return None

    def with_buys(mw: Floats) -> Floats:
        sizes_mw = signed_mw.copy()
        sizes_mw[bids.is_buy] = mw
        return sizes_mw

    def exact_usd(mw: Floats) -> float:
        return bids.resized(with_buys(mw)).needed_usd

    found = Search(signed_mw[bids.is_buy], _worth(bids)[bids.is_buy], bids.figures_usd, exact_usd).best(limit_usd)
    return with_buys(found.mw) if found.usd < limit_usd + HALF_A_CENT else None


@dataclass(frozen=True)
class Trimmed:
    bids: OpenBids
    own: OwnRows
    outcome: str  # in words


def _kept_mw(bids: OpenBids, limit_usd: float) -> Floats:
    signed_mw, worth = bids.rows["signed_mw"].to_numpy(), _worth(bids)
    pools = [bids]
    if bids.without_annual and bids.needed_usd > limit_usd:
        pools.append(bids.without_annual)  # which has another front year
    found = [mw for pool in pools if (mw := _most_of(pool, limit_usd)) is not None]
    return max(found, key=lambda mw: float(worth @ (mw / np.where(bids.is_buy, signed_mw, 1))), default=0 * signed_mw)


def trimmed(bids: OpenBids, own: OwnRows) -> Trimmed:
    """To the member's collateral, or to the limit that stands in for it. If nothing fits, every buy bid has 0 MW."""
    account, signed_mw = bids.account, bids.rows["signed_mw"].to_numpy()
    limit_usd = account.collateral_usd
    if np.isnan(limit_usd):
        raise BadInputError(Finding(account.name, "has no collateral on file to trim its bids to; give a limit"))
    if np.isnan(bids.needed_usd):
        raise BadInputError(Finding(account.name, "has too few scenarios for a margin, so its bids cannot be trimmed"))
    short_usd = bids.cleared_usd - limit_usd
    kept_mw = _kept_mw(bids, limit_usd) + 0.0 if short_usd < HALF_A_CENT else np.where(bids.is_buy, 0.0, signed_mw)
    after = bids.resized(kept_mw)
    if short_usd >= HALF_A_CENT:
        outcome = f"Even with no bids, the book is ${amount(short_usd)} short. Every buy bid is cut to 0 MW."
    elif (kept_mw == signed_mw).all():
        outcome = "Nothing had to be cut."
    elif after.is_empty:
        outcome = "No bid fits, however small, since any row splits the book by direction. Every row is cut to 0 MW"
        outcome += ", the sell offers too." if (signed_mw < 0).any() else "."
    else:
        was_mw, now_mw = signed_mw[bids.is_buy], kept_mw[bids.is_buy]
        share = np.average(now_mw / was_mw, weights=bids.book.mwh())
        whole, dropped = int((now_mw == was_mw).sum()), int((now_mw == 0).sum())
        outcome = (
            f"{percent(share)} of the MWh are kept. Of {counted(len(was_mw), 'buy bid')}: {whole:,} whole, "
            f"{len(was_mw) - whole - dropped:,} cut, {dropped:,} dropped."
        )
    return Trimmed(after, own.with_mw(signed_mw, kept_mw), outcome)
