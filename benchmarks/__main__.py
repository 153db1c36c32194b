"""The benchmark, on the full-size demo market: python -m benchmarks DIRECTORY [PART]...

The parts are `runs`, `what-if`, `kernel`, `hourly`, `fetch` and `studies`. All need `runs` to have been done once.
"""

import shutil
import sys

from benchmarks import fetch, hourly, kernel
from benchmarks.measure import hsim, process, say, say_header, say_memory
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.demo.sizes import SIZES
from hsim_pipeline.demo.writer import holds_demo, write_demo
from hsim_pipeline.ingest.auction_names import workbook_name
from hsim_pipeline.ingest.settings_file import dagster_home
from hsim_pipeline.inputs.history import load_engine
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.studies.catalog import STUDIES, STUDY_TABLES

FULL = SIZES["full"]
_CALAMINE = """
import sys, dagster, python_calamine
workbook = python_calamine.CalamineWorkbook.from_path(sys.argv[1])
[workbook.get_sheet_by_name(name).to_python() for name in workbook.sheet_names]
"""
_POSITIONS = """source,sink,class_type,period,hedge_type,trade_type,mw,price_usd_per_mw
AEP,WESTERN HUB,OnPeak,JAN,Obligation,Buy,25,1400
BGE,COMED,24H,YR2,Obligation,Buy,10,-60000
"""


def runs(data: DataDir) -> None:
    workbook, aside = data.raw / "auctions" / workbook_name(FULL.last), data.root / workbook_name(FULL.last)
    for derived in (data.store, data.reports, data.archive, dagster_home(data)):
        shutil.rmtree(derived, ignore_errors=True)
    workbook.rename(aside)
    try:
        backfill = hsim("run", "--data", data.root)
    finally:
        aside.rename(workbook)
    arrival = hsim("run", "--data", data.root)
    count, seconds = len(list((data.reports / "requirements").glob("*.parquet"))), backfill.seconds + arrival.seconds
    say(f"all {count} auctions from raw files, in two runs", f"{seconds:.0f} s")
    say_memory("that backfill", backfill.peak_gib)

    floor = min(process("-c", _CALAMINE, workbook).seconds for _ in range(3))
    ratio = arrival.seconds / floor
    work, baseline = "a new workbook to every report, whole process", f"calamine and Dagster's start, {floor:.1f} s"
    say(work, f"{arrival.seconds:.1f} s", baseline, f"{ratio:.1f}x")
    say_memory("that run", arrival.peak_gib)
    say("a run with nothing to do", f"{min(hsim('run', '--data', data.root).seconds for _ in range(3)):.1f} s")


def what_if(data: DataDir) -> None:
    (file := data.root / "positions.csv").write_text(_POSITIONS, encoding="utf-8")
    for work, more in (("alone", ()), ("on the largest member's book", ("--member", "DEMO_TRADER_01"))):
        seconds = min(hsim("margin", file, "--data", data.root, *more).seconds for _ in range(3))
        say(f"a what-if {work}, whole process", f"{seconds:.2f} s")


def studies(data: DataDir) -> None:
    """Their tables are removed again, so that the other parts time a report without them."""
    for name in STUDIES:
        ran = hsim("study", name, "--data", data.root)
        say(f"`hsim study {name}`, whole process", f"{ran.seconds:.0f} s, {ran.peak_gib:.1f} GiB")
    for schema in STUDY_TABLES:
        shutil.rmtree(data.reports / schema.name)


def main(folder: str, *parts: str) -> None:
    data = DataDir.find(folder)
    if not holds_demo(data, FULL):
        write_demo(data, FULL)
    work = {
        "runs": lambda: runs(data),
        "what-if": lambda: what_if(data),
        "kernel": lambda: kernel.run(load_engine(TidyInputs(data)), FULL.last),
        "hourly": lambda: hourly.run(next((data.raw / "day_ahead").glob("da_hrl_lmps*")), data.root),
        "fetch": lambda: fetch.run(data.root),
        "studies": lambda: studies(data),
    }
    say_header()
    for part in parts or work:
        work[part]()


if __name__ == "__main__":
    main(*sys.argv[1:])
