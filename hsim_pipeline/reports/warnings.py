"""The warnings in words, for the terminal and the HTML report alike."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hsim_pipeline.common.faults import listed
from hsim_pipeline.market.gaps import OUTSIDE_NODE_TYPES, OVERSOLD, PRICED_PER_MWH

Rows = list[dict[Any, Any]]
MEMBER_WARNINGS = {
    "proxied": "over a tenth of the exposure rests on filled-in moves",
    "few_scenarios": "an estimate of the tail rests on too few scenarios for its confidence",
    "missing_settlements": "over a fifth of the moves to settlement are missing, so margin is likely too low",
    "no_volatility": "a path has too few settled months for a volatility, so its minimum is $0.10 per MWh",
    "option_no_history": "it holds options with no past payoff on hand, which are valued at zero",
    "off_market": "a trade is priced further from the mark than its own margin",
    "few_backtests": "too few back-tests are complete for a market factor, so that is its starting value",
}
_OWN_GAPS = {
    OVERSOLD: "it has sold more than it holds, so a transfer or an auction is missing",
    OUTSIDE_NODE_TYPES: "it holds a node whose settled prices node_types leaves out",
    PRICED_PER_MWH: "the prices of its holdings or transfers look like $/MWh; give $/MW for the whole period, or if "
    f'they are that, put "{PRICED_PER_MWH}" in known_gaps',
}
_FLAWS = {
    ("month", "partial"): "months in which a node lacks hours",
    ("month", "spread"): "months whose means lack a block",
    ("node", "not_in_day_ahead"): "nodes that a month's auctions price and its day-ahead data lacks, so that their "
    "moves to settlement are filled in or left out",
    ("node", "no_price"): "held nodes that the latest auction does not price",
    ("node", "no_settled_price"): "held nodes with no price in the last settled month",
    ("node", "no_history"): "held nodes with no history of their own",
    ("node", "partial_history"): "held nodes with part of their history filled in",
}


def has_warning(cell: str, name: str) -> bool:
    return name in cell.split(",")


def gaps_that_reach(names: Sequence[str], requirements: Rows) -> list[str]:
    """Of the market's gaps. One that every member's holdings stand in for reaches none of these rows."""
    reached = {name for row in requirements for name in (row["gaps"] or "").split(",")}
    return [name for name in names if name in reached or not requirements]


def gap_warnings(names: Sequence[str]) -> list[str]:
    """One sentence on the market's gaps, if there are any."""
    months = [name for name in names if name[0].isdigit()]
    auctions = [name for name in names if name not in months]
    lacking = [f"the results of {listed(auctions)}"] if auctions else []
    lacking += [f"the settled prices of {listed(months)}"] if months else []
    if not lacking:
        return []
    return [
        f"incomplete: raw/ lacks {', and '.join(lacking)}. The true figures may be higher. "
        "`hsim check` lists what to add; to accept a gap, put it in known_gaps in hsim.toml"
    ]


def _naming(kinds: Mapping[str, Rows]) -> list[str]:
    return [f"{kind}: {listed(row['member'] for row in found)}" for kind, found in kinds.items() if found]


def _own_gap_warnings(rows: Rows) -> list[str]:
    return _naming(
        {
            f"incomplete ({meaning})": [row for row in rows if has_warning(row["gaps"] or "", name)]
            for name, meaning in _OWN_GAPS.items()
        }
    )


def member_warnings(rows: Rows) -> list[str]:
    unknown = [row for row in rows if row["status"] == "insufficient_history"]
    weak = {
        f"{name} ({meaning})": [row for row in rows if has_warning(row["warnings"], name)]
        for name, meaning in MEMBER_WARNINGS.items()
    }
    weak["positions that no auction prices, marked at cost"] = [row for row in rows if row["unmarked_mwh"]]
    too_few = _naming({"insufficient_history (too few scenarios for a margin)": unknown})
    return [*too_few, *_own_gap_warnings(rows), *_naming(weak)]


def doubtful_gains(rows: Rows) -> dict[str, str]:
    """For members whose prices come from their own holdings. A price that is left at 0 makes a large gain."""
    doubt = "its gain of ${:,.0f} is more than its margin; are its prices what it paid, for the whole period?"
    doubted = [row for row in rows if row["mta_usd"] > max(row["initial_margin_usd"], 0.5)]
    return {row["member"]: doubt.format(row["mta_usd"]) for row in doubted}


def data_warnings(quality: Rows, most_remarks: int | None = None) -> Iterator[str]:
    warnings = [row for row in quality if row["severity"] == "warning"]
    for (topic, status), meaning in _FLAWS.items():
        if found := [row for row in warnings if (row["topic"], row["status"]) == (topic, status)]:
            held_mwh = sum(row["mwh"] or 0 for row in found if topic == "node")
            names = [row["name"] or row["subject"] for row in found]
            yield f"{meaning}{f', with {held_mwh:,.0f} MWh on them' if held_mwh else ''}: {listed(names)}"
    remarks = [f"{row['subject']}: {row['detail']}" for row in warnings if row["status"] == "remark"]
    yield from remarks[:most_remarks]
    if most_remarks is not None and len(remarks) > most_remarks:
        yield f"{len(remarks) - most_remarks:,} more in reports/data_quality"
