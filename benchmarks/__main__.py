"""The benchmark, on the full-size demo market: python -m benchmarks DIRECTORY [PART]...

All parts after `backfill` need that to have been done once.
"""

import sys

from benchmarks import fetch, hourly, kernel, runs, trim, what_if
from benchmarks.measure import say_header
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.demo.writer import holds_demo, write_demo

PARTS = {
    "demo": runs.demo,
    "backfill": runs.backfill,
    "workbook": runs.workbook,
    "what-if": what_if.run,
    "trim": trim.run,
    "kernel": kernel.run,
    "hourly": hourly.run,
    "fetch": fetch.run,
    "comparison": runs.comparison,
    "studies": runs.studies,
    "dask": runs.dask,
    "more-hours": runs.more_hours,
}


def main(folder: str, *parts: str) -> None:
    if unknown := set(parts) - PARTS.keys():
        sys.exit(f"There is no part {', '.join(sorted(unknown))}. Choose from {', '.join(PARTS)}.")
    data = DataDir.find(folder)
    if not holds_demo(data, runs.FULL):
        write_demo(data, runs.FULL)
    say_header()
    for part in parts or PARTS:
        PARTS[part](data)


if __name__ == "__main__":
    main(*sys.argv[1:])
