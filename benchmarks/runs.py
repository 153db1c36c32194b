"""Whole commands: the demo, a backfill, a new workbook and the comparison."""

import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.measure import Cost, hsim, process, say, say_memory
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.demo.sizes import SIZES
from hsim_pipeline.demo.writer import write_demo
from hsim_pipeline.ingest.auction_names import workbook_name
from hsim_pipeline.ingest.settings_file import dagster_home
from hsim_pipeline.reports.schemas import RESTATEMENTS
from hsim_pipeline.studies.catalog import STUDIES, STUDY_TABLES

FULL = SIZES["full"]
_CALAMINE = """
import sys, dagster, python_calamine
workbook = python_calamine.CalamineWorkbook.from_path(sys.argv[1])
[workbook.get_sheet_by_name(name).to_python() for name in workbook.sheet_names]
"""
# From July's auction on, since its back-test is the one that the last auction is the first to learn from.
_PRUDENT = '[[amendments]]\neffective_on = 2023-06-20\npreset = "prudent"\n'


def demo(data: DataDir) -> None:
    with TemporaryDirectory(dir=data.root) as scratch:
        say("`hsim demo`", f"{hsim('demo', '--data', scratch).seconds:.0f} s")


def _afresh(data: DataDir, settings: str = "") -> None:
    for derived in (data.store, data.reports, data.archive, dagster_home(data)):
        shutil.rmtree(derived, ignore_errors=True)
    data.settings.write_text(settings, encoding="utf-8")


def _run(data: DataDir, settings: str = "") -> Cost:
    data.settings.write_text(settings, encoding="utf-8")
    return hsim("run", "--data", data.root)


def backfill(data: DataDir) -> None:
    _afresh(data)
    first = _run(data, "confidence = 0.97")
    changed = _run(data)
    count = len(list(data.reports.glob("requirements/*")))
    say(f"all {count} auctions from raw files", f"{first.seconds:.0f} s")
    say_memory("that backfill", first.peak_gib)
    ratio = f"{changed.seconds / first.seconds:.2f}"
    say("all of them after a changed setting", f"{changed.seconds:.0f} s", "that backfill", ratio)
    say("a run with nothing to do", f"{min(hsim('run', '--data', data.root).seconds for _ in range(3)):.1f} s")


def _run_without(data: DataDir, path: Path, settings: str) -> None:
    """Leaves a history to which that workbook is new, with no withdrawn reports to restate."""
    aside = path.rename(data.root / path.name)
    try:
        data.settings.write_text(settings, encoding="utf-8")
        hsim("run", "--accept-removals", "--data", data.root)
    finally:
        aside.rename(path)
    for key in {kept.parent.name for kept in data.archive.glob("*/*/*-withdrawn.parquet")}:
        data.report(RESTATEMENTS.name, key).unlink(missing_ok=True)
        for folder in data.archive.glob(f"*/{key}"):
            shutil.rmtree(folder)


def workbook(data: DataDir) -> None:
    """By turns, since the machine's speed drifts."""
    path = data.raw / "auctions" / workbook_name(FULL.last)
    for work, settings in (("a new workbook to every report", ""), ("the same under `prudent`", _PRUDENT)):
        floors, costs = [], []
        for _ in range(3):
            _run_without(data, path, settings)
            floors.append(process("-c", _CALAMINE, path).seconds)
            kept = set(data.store.glob("tidy/*/*"))
            costs.append(hsim("run", "--data", data.root))
            for made in set(data.store.glob("tidy/*/*")) - kept:  # or the next turn would find a back-test done
                shutil.rmtree(made)
        seconds, floor = median(cost.seconds for cost in costs), median(floors)
        say(work, f"{seconds:.1f} s", f"calamine and Dagster's start, {floor:.1f} s", f"{seconds / floor:.1f}x")
        say_memory("that run", max(cost.peak_gib for cost in costs))
    _run(data)


def _forget_studies(data: DataDir) -> None:
    """So that the other parts time a report without them."""
    for schema in STUDY_TABLES:
        shutil.rmtree(data.reports / schema.name, ignore_errors=True)


def comparison(data: DataDir) -> None:
    shutil.rmtree(data.store / "tidy/tests-opening", ignore_errors=True)
    shutil.rmtree(data.store / "tidy/tests-closing", ignore_errors=True)
    ours = hsim("study", "comparison", "--data", data.root)
    say("the comparison of 17 rules", f"{ours.seconds:.0f} s")
    say_memory("that study", ours.peak_gib)
    _forget_studies(data)


def studies(data: DataDir) -> None:
    for name in (name for name in STUDIES if name not in ("comparison", "reconcile")):
        ran = hsim("study", name, "--data", data.root)
        say(f"`hsim study {name}`", f"{ran.seconds:.0f} s, {ran.peak_gib:.1f} GiB")
    _forget_studies(data)


@contextmanager
def _cluster(workers: int) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address, local = f"tcp://127.0.0.1:{port}", ("--host", "127.0.0.1", "--no-dashboard")
    commands = [["distributed.cli.dask_scheduler", "--port", str(port), *local, "--dashboard-address", "127.0.0.1:0"]]
    commands += [
        ["distributed.cli.dask_worker", address, "--nthreads", "1", "--no-nanny", "--memory-limit", "0", *local]
    ] * workers
    started = [subprocess.Popen([sys.executable, "-m", *command], stderr=subprocess.DEVNULL) for command in commands]
    try:
        yield address
    finally:
        for one in started:
            one.kill()
            one.wait()


def dask(data: DataDir) -> None:
    """Each run restates every margin, and the second puts the settings back."""
    seconds = {}
    for workers, confidence in ((1, 0.97), (2, 0.99)):
        with _cluster(workers) as address:
            seconds[workers] = _run(data, f'confidence = {confidence}\ndask_scheduler = "{address}"').seconds
    _run(data)
    say(
        "a changed setting on two Dask workers",
        f"{seconds[2]:.0f} s",
        f"one worker, {seconds[1]:.0f} s",
        f"{seconds[2] / seconds[1]:.2f}",
    )


def more_hours(data: DataDir) -> None:
    with TemporaryDirectory(dir=data.root) as scratch:
        write_demo(other := DataDir(Path(scratch)), replace(FULL, hourly_from=FULL.hourly_from - 36))
        say_memory("a backfill with 72 months of hours", _run(other).peak_gib)
