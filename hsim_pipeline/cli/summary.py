"""The closing summary of a run, read back from the published files."""

from collections import Counter
from collections.abc import Mapping, Sequence

from hsim_pipeline.cli.terminal import say, say_table, say_warnings
from hsim_pipeline.common.data_dir import MADE_UP
from hsim_pipeline.common.faults import counted, listed
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.common.version import __version__
from hsim_pipeline.inputs.gaps import gaps_at
from hsim_pipeline.inputs.raw_files import NO_INPUT
from hsim_pipeline.inputs.to_do import today
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.pipeline.run_state import Result, RunState
from hsim_pipeline.pipeline.state import overdue_warning
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.figures import amount, departures, percent
from hsim_pipeline.reports.files import Stamp, read_report_file
from hsim_pipeline.reports.publisher import kept_files
from hsim_pipeline.reports.schemas import CURRENT
from hsim_pipeline.reports.warnings import Rows, data_warnings, gap_warnings, gaps_that_reach, member_warnings
from hsim_pipeline.settings import OF_HISTORY

_LARGEST = 10
_FILE_WARNINGS_SHOWN = 20


def _latest(run: RunState, schema: Schema, auctions: Sequence[Auction]) -> tuple[Auction | None, Rows]:
    for auction in reversed(auctions):
        if report := run.publisher.read(schema, auction.key):
            return auction, report.rows.to_pylist()
    return None, []


def _replaced_stamps(run: RunState) -> dict[Auction, Stamp]:
    """Those of the requirements that this run restated."""
    stamps = {}
    for auction in run.restated or ():
        kept = kept_files(run.data, schemas.REQUIREMENTS.name, auction.key)
        earlier = read_report_file(kept[-1].path, schemas.REQUIREMENTS) if kept else None
        if earlier and kept[-1].ended_at >= run.started_at:
            stamps[auction] = earlier.stamp
    return stamps


def _top_level_changes(run: RunState, replaced: Mapping[Auction, Stamp]) -> list[str]:
    """The settings that restated an auction in this run, and that no amendment sets there."""
    top_level, changed = run.inputs.settings.recorded(), set[str]()
    for auction, stamp in replaced.items():
        was, now = stamp.settings, run.inputs.settings_at(auction).recorded()
        changed |= {key for key in was | now if was.get(key) != now.get(key) == top_level.get(key)}
    return sorted(changed - {"factors", "known_gaps", *OF_HISTORY})


def say_work(run: RunState) -> None:
    margins, backtests = (Counter(o.result for o in outcomes.values()) for outcomes in (run.margins, run.backtests))
    withdrawn = margins[Result.WITHDRAWN] + backtests[Result.WITHDRAWN]
    rebuilt = run.store is not None and run.store.result is Result.WRITTEN
    done = [
        "the scenario store" if rebuilt else "",
        f"margins as of {counted(margins[Result.WRITTEN], 'auction')}" if margins[Result.WRITTEN] else "",
        "collateral calls" if any(outcome.result is Result.WRITTEN for outcome in run.calls.values()) else "",
        counted(backtests[Result.WRITTEN], "back-test") if backtests[Result.WRITTEN] else "",
    ]
    if any(done):
        say(f"Updated {', '.join(filter(None, done))}.")
    elif not withdrawn:
        say("No figure was stale." if run.store else "Nothing to do: the reports are up to date.")
    if withdrawn:
        say(f"Withdrew {counted(withdrawn, 'report')} whose inputs are gone. They are kept in {run.data.archive}.")
    if run.restated:
        auctions = listed(run.inputs.calendar.in_order(run.restated), 3)
        say(f"Published figures changed for {auctions}: see reports/restatements.", "yellow")
        replaced = _replaced_stamps(run)
        if any(stamp.is_of_an_earlier_method for stamp in replaced.values()):
            say(
                f"The method changed with hsim {__version__}, which restates the past. The earlier reports are in "
                f"{run.data.archive}. CHANGELOG.md says what changed, and which settings keep the old figures.",
                "yellow",
            )
        elif changed := _top_level_changes(run, replaced):
            say(
                f"The top-level {listed(changed)} in hsim.toml changed, which restates the past. An amendment would "
                "not have: put the old value back, and the new one under [[amendments]] with its effective_on date.",
                "yellow",
            )


def _say_requirements(auction: Auction, rows: Rows) -> None:
    if not rows:
        say(f"\nNo member holds an open award as of {auction}.")
        return
    largest = sorted(
        rows, key=lambda row: (row["requirement_usd"] is None, -(row["requirement_usd"] or row["minimum_usd"]))
    )
    columns = ("initial_margin_usd", "arr_credit_usd", "mta_usd", "minimum_usd", "requirement_usd")
    table = [[row["member"], *(amount(row[name]) for name in columns)] for row in largest[:_LARGEST]]
    totals = [None if any(row[name] is None for row in rows) else sum(row[name] for row in rows) for name in columns]
    table.append([f"all {counted(len(rows), 'member')}", *map(amount, totals)])
    title = f"Largest requirements as of {auction}, posted {rows[0]['posted_on']} ($)"
    if incomplete := sum(row["status"] == "incomplete" for row in rows):
        title += f". INCOMPLETE for {counted(incomplete, 'member')}: see the warnings"
    say_table(title, ("member", "initial margin", "ARR credit", "MTA", "minimum", "requirement"), table)


def _say_calls(rows: Rows) -> None:
    calls = [row["call_usd"] for row in rows if row["status"] == "call"]
    unknown = sum(row["status"] == "unknown" for row in rows)
    if rows:
        on = f", on {rows[0]['date']}" if "date" in rows[0] else ""
        more = f" The call on {counted(unknown, 'more member')} is unknown." if unknown else ""
        say(f"Collateral is called from {counted(len(calls), 'member')}: ${amount(sum(calls))}{on}.{more}")


def _say_flags(rows: Rows) -> None:
    flagged = sorted((row for row in rows if row["flags"]), key=lambda row: -(row["open_mwh_share"] or 0))
    if flagged:
        say("To watch: " + listed(f"{row['member']} ({row['flags'].replace(',', ', ')})" for row in flagged) + ".")


def _say_backtest(auction: Auction | None, rows: Rows) -> None:
    if auction is None:
        say("\nNo back-test yet: it needs a later monthly auction, and settled prices for the months between.")
        return
    table = [
        [
            row["test"].replace("_", " "),
            *(str(row[f"members_{count}"]) for count in ("tested", "short", "incomplete")),
            percent(row["failure_rate"]),
            amount(row["total_shortfall_usd"]),
        ]
        for row in rows
    ]
    title = f"Latest back-test: {auction} to {rows[0]['t2_auction']} ({rows[0]['status']})"
    say_table(title, ("test", "tested", "short", "incomplete", "failure rate", "shortfall ($)"), table)


def say_summary(run: RunState, chosen: Sequence[Auction]) -> None:
    auctions = run.inputs.calendar.in_order(chosen) or run.inputs.on_hand
    if run.data.is_made_up:
        say(MADE_UP, "bold magenta")
    say_work(run)
    auction, requirements = _latest(run, schemas.REQUIREMENTS, auctions)
    if auction:
        _say_requirements(auction, requirements)
        if rules := departures(run.inputs.settings_at(auction).recorded()):
            say(rules, "yellow")
        standing = run.publisher.read(schemas.STANDING, CURRENT) if auction == run.inputs.on_hand[-1] else None
        if len(run.inputs.collateral):
            _say_calls(standing.rows.to_pylist() if standing else _latest(run, schemas.COLLATERAL_CALLS, [auction])[1])
        _say_flags(_latest(run, schemas.CONCENTRATION, [auction])[1])
        _say_backtest(*_latest(run, schemas.BACKTEST_SUMMARY, auctions))
    elif run.inputs.raw.is_empty:
        say(f"\n{run.data.raw} {NO_INPUT}.")
    else:
        say("\nraw/auctions holds no auction, so there are no margins.")
    quality = run.publisher.read(schemas.DATA_QUALITY, CURRENT)
    late = overdue_warning(run.data, run.inputs.calendar, run.inputs.on_hand, today())
    gaps = gaps_at(run.inputs, auction if auction in run.inputs.sound else None)
    of_data = data_warnings(quality.rows.to_pylist() if quality else [], _FILE_WARNINGS_SHOWN)
    say_warnings(
        [
            *run.alarms,
            *gap_warnings(gaps_that_reach(gaps.names, requirements)),
            *member_warnings(requirements),
            *of_data,
            *run.unfinished,
            *filter(None, [late]),
        ]
    )
    say(f"\nOpen:    {run.data.page.as_uri()}\nReports: {run.data.reports}\nStore:   {run.data.database}")
    if run.data.is_made_up:
        say(MADE_UP, "bold magenta")
