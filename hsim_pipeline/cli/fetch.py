"""hsim fetch"""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from hsim_pipeline.cli.terminal import DataOption, OutputOption, data_directory, say, say_error, say_table
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, Finding, counted

if TYPE_CHECKING:
    import pandas as pd

    from hsim_pipeline.fetch.holdings import Holdings
    from hsim_pipeline.fetch.record import Record
    from hsim_pipeline.inputs.tidy_inputs import TidyInputs


def fetch(
    since: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="Default: fetch_since, else 2006-06.")] = None,
    until: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="The last month. Default: this one.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what it would take, with no request.")] = False,
    data: DataOption = None,
    output: OutputOption = None,
) -> None:
    """Download what raw/ lacks from PJM, the newest first. Prices need a key in PJM_API_KEY."""
    from hsim_pipeline.cli.to_do import say_to_do
    from hsim_pipeline.fetch.download import fetching
    from hsim_pipeline.fetch.holdings import Holdings
    from hsim_pipeline.reports.exports import write_output

    directory = data_directory(data)
    directory.refuse_bad_output(output)
    months = _months(directory, since, until)
    if dry_run:
        write_output(_say_what_it_takes(directory, months), output)
        return
    try:
        with fetching(directory, months, say) as done:
            done.run()
            rows = _lacking(holdings := Holdings(directory), done.record)
    except KeyboardInterrupt:
        say_error("Stopped.", "`hsim fetch` goes on from here.")
        raise typer.Exit(1) from None
    asked = done.site.requests + done.miner.host.requests
    say(f"\nFetched {counted(len(done.fetched), 'file')}, in {counted(asked, 'request')}.", "bold")
    _say_if_it_starts_too_late(holdings.inputs, months)
    say_to_do(rows)
    write_output(rows, output)
    if done.failed:
        causes = "\n".join(dict.fromkeys(done.failed.values()))
        say_error(f"{counted(len(done.failed), 'file')} failed. `hsim fetch` goes on from here.", causes)
        raise typer.Exit(2 if done.is_set_up_wrongly else 1)
    say("\nNext: `hsim ui`. With fetch_since in hsim.toml, it also fetches what is new.")


def _say_if_it_starts_too_late(inputs: "TidyInputs", months: range) -> None:
    from hsim_pipeline.market.gaps import is_known
    from hsim_pipeline.market.months import first_day

    calendar = inputs.calendar
    still_open = calendar.with_open_awards(inputs.on_hand[-1]) if inputs.on_hand else []
    earlier = [a for a in still_open if calendar.posted_on(a) < first_day(months.start) and a not in inputs.on_hand]
    if lacking := [a for a in earlier if not is_known(a.key, inputs.settings_at(None).known_gaps)]:
        say(
            f"Figures will be incomplete: {counted(len(lacking), 'earlier auction')} may still have open awards. "
            f"`hsim fetch --since {calendar.posted_on(lacking[0]):%Y-%m}` asks for them.",
            "yellow",
        )


def _months(data: DataDir, since: str | None, until: str | None) -> range:
    from hsim_pipeline.ingest.settings_file import read_rulebook
    from hsim_pipeline.ingest.tables.dates import parse_month
    from hsim_pipeline.inputs.to_do import FIRST_MONTH, today
    from hsim_pipeline.market.months import label, month_of
    from hsim_pipeline.settings import MONTH_PATTERN

    for flag, text in (("--since", since), ("--until", until)):
        if text is not None and not re.fullmatch(MONTH_PATTERN, text):
            raise BadInputError(Finding(flag, "expected a month, such as 2020-01", value=text))
    first = parse_month(since or read_rulebook(data).top_level.fetch_since or label(FIRST_MONTH))
    last = min(parse_month(until), month_of(today())) if until else month_of(today())
    if first > last:
        raise BadInputError(
            Finding("--since" if since else "fetch_since", f"{label(first)} comes after the last month, {label(last)}")
        )
    return range(first, last + 1)


def _lacking(holdings: "Holdings", record: "Record") -> "pd.DataFrame":
    from hsim_pipeline.cli.to_do import to_do
    from hsim_pipeline.fetch.months import months_had

    fetched = months_had(holdings.data, range(*record.months), holdings.inputs.settings.node_types)
    return to_do(holdings.inputs, fetched | holdings.own_months, record)


def _say_what_it_takes(data: DataDir, months: range) -> "pd.DataFrame":
    from hsim_pipeline.cli.to_do import say_to_do
    from hsim_pipeline.fetch.download import NO_KEY, api_key
    from hsim_pipeline.fetch.estimate import cost_of_months, cost_of_workbooks, duration
    from hsim_pipeline.fetch.holdings import Holdings
    from hsim_pipeline.fetch.record import Record
    from hsim_pipeline.inputs.to_do import FIRST_OPEN_MONTHLY, month_item

    with TemporaryDirectory(prefix="hsim-") as scratch:
        holdings = Holdings(data, Path(scratch))
        rows, settings = _lacking(holdings, Record([months.start, months.stop])), holdings.inputs.settings
    say_to_do(rows, "Missing", most=40)
    lacking = [month for month in months if month_item(month).name in set(rows["file"])]
    years = rows[rows["folder"] == "raw/auctions"]["file"].str[:4].astype(int)
    workbooks = int((years >= FIRST_OPEN_MONTHLY // 12).sum())
    costs = {
        f"{workbooks} of {counted(len(years), 'auction')}": cost_of_workbooks(workbooks, settings),
        f"{counted(len(lacking), 'month')} of prices": cost_of_months(lacking, settings),
    }
    cells = [
        [name, f"{one.requests:,}", duration(one.seconds), f"{one.disk_bytes / 1e9:,.2f} GB"]
        for name, one in costs.items()
    ]
    title = f"What a fetch would take, by PJM's usual sizes, at {settings.requests_per_minute:g} requests a minute"
    say_table(title, ("", "requests", "time", "disk"), cells)
    say("The small files add some 60 requests. Most auctions before 2020 must be had by hand.")
    if lacking and not api_key():
        say(f"The prices would be left out, since {NO_KEY}.", "yellow")
    return rows
