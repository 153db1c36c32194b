"""hsim check"""

from pathlib import Path
from tempfile import TemporaryDirectory

from hsim_pipeline.cli.terminal import (
    DataOption,
    OutputOption,
    data_directory,
    say,
    say_table,
    say_warnings,
    show_progress,
)
from hsim_pipeline.common.data_dir import MADE_UP
from hsim_pipeline.common.faults import BadInputError, Finding

_STATUSES = ("on_hand", "partial", "spread", "no_awards", "missing")
_LACKING_NODES_SHOWN = 25


def check(data: DataOption = None, output: OutputOption = None) -> None:
    """Read every raw file and list all faults and gaps. Writes nothing to the data directory."""
    from hsim_pipeline.cli.to_do import say_to_do, to_do
    from hsim_pipeline.fetch.months import month_file, months_had
    from hsim_pipeline.fetch.record import Record
    from hsim_pipeline.inputs.gaps import gaps_at
    from hsim_pipeline.inputs.history import load_engine
    from hsim_pipeline.inputs.raw_files import NO_INPUT
    from hsim_pipeline.inputs.tidy_inputs import TidyInputs
    from hsim_pipeline.inputs.to_do import today
    from hsim_pipeline.pipeline.state import overdue_warning
    from hsim_pipeline.reports.data_quality import data_quality
    from hsim_pipeline.reports.exports import write_output
    from hsim_pipeline.reports.folders import strays
    from hsim_pipeline.reports.schemas import DATA_QUALITY
    from hsim_pipeline.reports.warnings import data_warnings, gap_warnings
    from hsim_pipeline.studies.catalog import TABLES

    directory = data_directory(data)
    directory.refuse_bad_output(output)
    with TemporaryDirectory(prefix="hsim-") as scratch:
        inputs = TidyInputs(directory, show_progress, Path(scratch))
        engine = None if inputs.faults else load_engine(inputs)
        table = DATA_QUALITY.to_arrow(data_quality(inputs, engine, strays(directory, TABLES)))
        missing = gaps_at(inputs).names
        fetched = [month for month in inputs.settled if month_file(directory, month).exists()]
        short = set(fetched) - months_had(directory, fetched, inputs.settings.node_types)
        lacking_files = to_do(inputs, inputs.settled.keys() - short, Record.read(directory), engine, with_gaps=True)
    if inputs.raw.is_empty and not inputs.faults:
        raise BadInputError(Finding(str(directory.raw), NO_INPUT))
    if not inputs.raw.digests:
        inputs.raise_faults()
    rows = table.to_pylist()
    if directory.is_made_up:
        say(MADE_UP, "bold magenta")
    counts = [
        [f"{topic}s", *(str(sum((row["topic"], row["status"]) == (topic, s) for row in rows)) for s in _STATUSES)]
        for topic in ("auction", "month")
    ]
    say_table(f"Read {len(inputs.raw.digests):,} files in {directory.raw}", ("", "whole", *_STATUSES[1:]), counts)
    late = overdue_warning(directory, inputs.calendar, inputs.on_hand, today())
    say_warnings([*gap_warnings(missing), *data_warnings(rows), *filter(None, [late])])
    gaps = [row for row in rows if row["severity"] != "ok" and (row["status"] != "remark" or row["severity"] == "note")]
    lacking = [row for row in gaps if row["status"] == "not_in_day_ahead"]
    unshown = {row["subject"] for row in lacking[_LACKING_NODES_SHOWN:]}
    gaps = [row for row in gaps if row["status"] != "not_in_day_ahead" or row["subject"] not in unshown]
    if gaps:
        cells = [
            [
                row["topic"],
                row["name"] or row["subject"],
                "" if row["mwh"] is None else f"{row['mwh']:,.0f}",
                row["detail"],
            ]
            for row in gaps
        ]
        say_table("Each gap and note", ("", "which", "MWh", "detail"), cells, left=(0, 1, 3))
    if unshown:
        say(f"{len(unshown):,} more nodes are not in the day-ahead data; --output has them all.")
    write_output(table.to_pandas(), output)
    if not inputs.faults:
        say("\nNo faults.")
    say_to_do(lacking_files)
    inputs.raise_faults()
