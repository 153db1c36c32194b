"""Works one member's plain margin out again in the store's SQL, and sets it beside the published one."""

import math
from collections import deque
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from hsim_pipeline.backtest.periods import OPTIONS
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.pipeline.run_state import RunState
from hsim_pipeline.reports import schemas
from hsim_pipeline.store.database import Database
from hsim_pipeline.store.session import open_session

A_CENT = 0.01
_MOST_POSITIONS = 1_000  # SQL takes a few seconds for so many, at PJM's size
_POSITIONS = """
select e.member, count(*)
from entries e join auctions a on a.auction = e.auction, rules_at($auction) r
where a.sequence <= r.sequence and e.last_month >= r.prompt_month
group by all
"""


@dataclass(frozen=True)
class Proof:
    member: str
    figures: int
    mismatches: list[str]


def _in_sql(data: DataDir, auction: Auction, turn: int) -> tuple[str, dict[str, float]] | None:
    """A member, and its margin by period. Those with small books take turns, and then the others by size."""
    with open_session(data, None) as store:
        counts = dict(store.execute(_POSITIONS, {"auction": auction.key}).fetchall())
        small = deque(sorted(member for member in counts if counts[member] <= _MOST_POSITIONS))
        small.rotate(-turn)
        for member in (*small, *sorted(counts.keys() - set(small), key=counts.__getitem__)):
            rows = store.execute("from member_margins(?, ?)", [member, auction.key]).df()
            if len(rows):  # holdings may have replaced all its awards
                return member, dict(zip(rows["period"], rows["plain_im_usd"].astype(float), strict=True))
    return None


def start_proof(run: RunState) -> None:
    """In a thread, so that it is done by the time that the engine is."""
    inputs = run.inputs
    if run.in_sql is None and not inputs.faults and inputs.on_hand and Database(inputs).is_current():
        pool = ThreadPoolExecutor(1)
        run.in_sql = pool.submit(_in_sql, run.data, inputs.on_hand[-1], len(inputs.on_hand))
        pool.shutdown(wait=False)


def _whole_usd(by_period_usd: Mapping[str, float], weight: float) -> float:
    months_usd = [usd for period, usd in by_period_usd.items() if period[0].isdigit()]
    others_usd = [usd for period, usd in by_period_usd.items() if not period[0].isdigit()]
    return weight * sum(months_usd) + (1 - weight) * math.hypot(*months_usd) + sum(others_usd)


def prove(run: RunState) -> Proof | None:
    """At the latest auction. None if it has no current margin, or the store is behind."""
    start_proof(run)
    if run.in_sql is None or (found := run.in_sql.result()) is None:
        return None
    inputs, reports, auction = run.inputs, run.market.reports, run.inputs.on_hand[-1]
    requirements = reports.requirements(auction)
    periods = reports.rows(schemas.PERIOD_MARGINS, auction.key, reports.stamps.of_margins(auction))
    if requirements is None or periods is None:
        return None
    member, in_sql = found[0], dict(found[1])
    in_sql["plain_margin_usd"] = _whole_usd(in_sql, inputs.settings_at(auction).straight_sum_weight)
    own = periods[periods["member"] == member]
    published = dict(zip(own["period"], own["plain_im_usd"], strict=True))
    published["plain_margin_usd"] = requirements.set_index("member")["plain_margin_usd"].get(member, 0.0)
    mismatches = []
    for name in sorted((in_sql.keys() | published.keys()) - {OPTIONS}):  # the options are in the whole
        ours_usd, theirs_usd = published.get(name, 0.0), in_sql.get(name, 0.0)
        if not (abs(ours_usd - theirs_usd) < A_CENT or (math.isnan(ours_usd) and math.isnan(theirs_usd))):
            mismatches.append(
                f"{member} at {auction}, {name}: ${ours_usd:,.2f} is published, and SQL gives ${theirs_usd:,.2f}"
            )
    return Proof(member, len(published), mismatches)
