"""The closing summary of a run, read back from the published files."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from hsim_pipeline.cli.terminal import MADE_UP, say, say_table
from hsim_pipeline.faults import counted, listed
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline.pipeline.run import CURRENT, Result, Run
from hsim_pipeline.pipeline.state import overdue_warning
from hsim_pipeline.reports import schemas
from hsim_pipeline.schema import Schema

Rows = list[dict[str, Any]]
_LARGEST = 10
_FILE_WARNINGS_SHOWN = 20
_MEMBER_WARNINGS = {
    "proxied": "over a tenth of the exposure rests on filled-in moves",
    "few_scenarios": "a quantile rests on too few scenarios for its confidence",
    "missing_settlements": "over a fifth of the moves to settlement are missing, so margin is likely too low",
}
_GAPS = {
    ("auction", "missing"): "auctions missing from raw/, whose awards are left out",
    ("month", "missing"): "months with no day-ahead prices",
    ("month", "partial"): "months in which a node lacks hours",
    ("month", "spread"): "months whose means lack a block",
    ("node", "no_price"): "held nodes that the latest auction does not price",
    ("node", "no_settled_price"): "held nodes with no price in the last settled month",
    ("node", "no_history"): "held nodes with no history of their own",
    ("node", "partial_history"): "held nodes with part of their history filled in",
}


def _amount(value: float | None) -> str:
    return "unknown" if value is None else f"{round(value):,}"


def _latest(run: Run, schema: Schema, auctions: Sequence[Auction]) -> tuple[Auction | None, Rows]:
    for auction in reversed(auctions):
        if report := run.publisher.read(schema, auction.key):
            return auction, report.rows.to_pylist()
    return None, []


def say_work(run: Run) -> None:
    margins, backtests = (Counter(o.result for o in outcomes.values()) for outcomes in (run.margins, run.backtests))
    withdrawn = margins[Result.WITHDRAWN] + backtests[Result.WITHDRAWN]
    rebuilt = run.store is not None and run.store.result is Result.WRITTEN
    done = [
        "the scenario store" if rebuilt else "",
        f"margins as of {counted(margins[Result.WRITTEN], 'auction')}" if margins[Result.WRITTEN] else "",
        counted(backtests[Result.WRITTEN], "back-test") if backtests[Result.WRITTEN] else "",
    ]
    if any(done):
        say(f"Updated {', '.join(filter(None, done))}.")
    elif not withdrawn:
        say("Nothing to do: the reports are up to date.")
    if withdrawn:
        say(f"Withdrew {counted(withdrawn, 'report')} whose inputs are gone. They are kept in {run.data.archive}.")
    if run.restated:
        auctions = listed(run.inputs.calendar.in_order(run.restated), 3)
        say(f"Published figures changed for {auctions}: see reports/restatements.", "yellow")


def _say_requirements(auction: Auction, rows: Rows) -> None:
    if not rows:
        say(f"\nNo member holds an open award as of {auction}.")
        return
    largest = sorted(
        rows, key=lambda row: (row["requirement_usd"] is None, -(row["requirement_usd"] or row["minimum_usd"]))
    )
    columns = ("initial_margin_usd", "arr_credit_usd", "mta_usd", "minimum_usd", "requirement_usd")
    table = [[row["member"], *(_amount(row[name]) for name in columns)] for row in largest[:_LARGEST]]
    totals = [None if any(row[name] is None for row in rows) else sum(row[name] for row in rows) for name in columns]
    table.append([f"all {counted(len(rows), 'member')}", *map(_amount, totals)])
    title = f"Largest requirements as of {auction}, posted {rows[0]['posted_on']} ($)"
    say_table(title, ("member", "initial margin", "ARR credit", "MTA", "minimum", "requirement"), table)


def _say_backtest(auction: Auction | None, rows: Rows) -> None:
    if auction is None:
        say("\nNo back-test yet: it needs a later monthly auction, and settled prices for the months between.")
        return
    table = [
        [
            row["test"].replace("_", " "),
            *(str(row[f"members_{count}"]) for count in ("tested", "short", "incomplete")),
            "unknown" if row["failure_rate"] is None else f"{row['failure_rate']:.1%}",
            _amount(row["total_shortfall_usd"]),
        ]
        for row in rows
    ]
    title = f"Latest back-test: {auction} to {rows[0]['t2_auction']} ({rows[0]['status']})"
    say_table(title, ("test", "tested", "short", "incomplete", "failure rate", "shortfall ($)"), table)


def _member_warnings(rows: Rows) -> Iterator[str]:
    kinds = {
        "insufficient_history (too few scenarios for a margin)": [r for r in rows if r["status"] != "ok"],
        **{
            f"{name} ({meaning})": [r for r in rows if name in r["warnings"]]
            for name, meaning in _MEMBER_WARNINGS.items()
        },
        "positions that no auction prices, marked at cost": [r for r in rows if r["unmarked_mwh"]],
        "options with no past payoff on hand, valued at zero": [r for r in rows if r["option_no_history_mwh"]],
    }
    yield from (f"{kind}: {listed(row['member'] for row in found)}" for kind, found in kinds.items() if found)


def data_warnings(quality: Rows, most_remarks: int | None = None) -> Iterator[str]:
    warnings = [row for row in quality if row["severity"] == "warning"]
    for (topic, status), meaning in _GAPS.items():
        if found := [row for row in warnings if (row["topic"], row["status"]) == (topic, status)]:
            mwh = f", with {sum(row['mwh'] for row in found):,.0f} MWh on them" if topic == "node" else ""
            yield f"{meaning}{mwh}: {listed(row['subject'] for row in found)}"
    remarks = [f"{row['subject']}: {row['detail']}" for row in warnings if row["status"] == "remark"]
    yield from remarks[:most_remarks]
    if most_remarks is not None and len(remarks) > most_remarks:
        yield f"{len(remarks) - most_remarks:,} more in reports/data_quality"


def say_warnings(warnings: Sequence[str]) -> None:
    say()
    say("Warnings" if warnings else "No warnings.", "bold yellow" if warnings else "")
    for warning in warnings:
        say(f"  - {warning}")


def say_summary(run: Run, chosen: Sequence[Auction]) -> None:
    auctions = run.inputs.calendar.in_order(chosen) or run.inputs.on_hand
    if run.data.is_made_up:
        say(MADE_UP, "bold magenta")
    say_work(run)
    auction, requirements = _latest(run, schemas.REQUIREMENTS, auctions)
    if auction:
        _say_requirements(auction, requirements)
        _say_backtest(*_latest(run, schemas.BACKTEST_SUMMARY, auctions))
    else:
        say("\nraw/auctions holds no auction, so there are no margins.")
    quality = run.publisher.read(schemas.DATA_QUALITY, CURRENT)
    late = overdue_warning(run.inputs, datetime.now(EASTERN).date())
    of_data = data_warnings(quality.rows.to_pylist() if quality else [], _FILE_WARNINGS_SHOWN)
    say_warnings([*_member_warnings(requirements), *of_data, *filter(None, [late])])
    say(f"\nReports: {run.data.reports}\nStore:   {run.data.database}")
    if run.data.is_made_up:
        say(MADE_UP, "bold magenta")
