"""The warnings in words, for the terminal and the HTML report alike."""

from collections.abc import Iterator
from typing import Any

from hsim_pipeline.common.faults import listed

Rows = list[dict[Any, Any]]
MEMBER_WARNINGS = {
    "proxied": "over a tenth of the exposure rests on filled-in moves",
    "few_scenarios": "an estimate of the tail rests on too few scenarios for its confidence",
    "missing_settlements": "over a fifth of the moves to settlement are missing, so margin is likely too low",
    "outside_node_types": "it holds a node that node_types leaves out, whose moves to settlement may be filled in, so "
    "margin is likely too low",
    "no_volatility": "a path has too few settled months for a volatility, so its minimum is $0.10 per MWh",
    "sold_options": "it has sold options, whose loss has no limit; PJM's method does not simulate them",
    "option_no_history": "it holds options with no past payoff on hand, which are valued at zero",
    "off_market": "a trade is priced further from the mark than its own margin",
    "few_backtests": "too few back-tests are complete for a market factor, so that is its starting value",
}
_GAPS = {
    ("auction", "missing"): "auctions missing from raw/, whose awards are left out",
    ("month", "missing"): "months with no day-ahead prices",
    ("month", "partial"): "months in which a node lacks hours",
    ("month", "spread"): "months whose means lack a block",
    ("member", "oversold"): "members who have sold more than they hold, so a transfer or an auction is missing",
    ("node", "not_in_day_ahead"): "nodes that a month's auctions price and its day-ahead data lacks, so that their "
    "moves to settlement are filled in or left out",
    ("node", "no_price"): "held nodes that the latest auction does not price",
    ("node", "no_settled_price"): "held nodes with no price in the last settled month",
    ("node", "no_history"): "held nodes with no history of their own",
    ("node", "partial_history"): "held nodes with part of their history filled in",
}


def has_warning(cell: str, name: str) -> bool:
    return name in cell.split(",")


def member_warnings(rows: Rows) -> Iterator[str]:
    kinds = {
        "insufficient_history (too few scenarios for a margin)": [r for r in rows if r["status"] != "ok"],
        **{
            f"{name} ({meaning})": [r for r in rows if has_warning(r["warnings"], name)]
            for name, meaning in MEMBER_WARNINGS.items()
        },
        "positions that no auction prices, marked at cost": [r for r in rows if r["unmarked_mwh"]],
    }
    yield from (f"{kind}: {listed(row['member'] for row in found)}" for kind, found in kinds.items() if found)


def data_warnings(quality: Rows, most_remarks: int | None = None) -> Iterator[str]:
    warnings = [row for row in quality if row["severity"] == "warning"]
    for (topic, status), meaning in _GAPS.items():
        if found := [row for row in warnings if (row["topic"], row["status"]) == (topic, status)]:
            held_mwh = sum(row["mwh"] or 0 for row in found if topic == "node")
            names = [row["name"] or row["subject"] for row in found]
            yield f"{meaning}{f', with {held_mwh:,.0f} MWh on them' if held_mwh else ''}: {listed(names)}"
    remarks = [f"{row['subject']}: {row['detail']}" for row in warnings if row["status"] == "remark"]
    yield from remarks[:most_remarks]
    if most_remarks is not None and len(remarks) > most_remarks:
        yield f"{len(remarks) - most_remarks:,} more in reports/data_quality"
