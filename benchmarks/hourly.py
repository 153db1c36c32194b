"""From an hourly export to settled prices."""

import shutil
from pathlib import Path
from statistics import median_low
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import process, say, say_memory, timed
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.duck import connect
from hsim_pipeline.demo.grid import build_grid
from hsim_pipeline.demo.layouts import write_hourly
from hsim_pipeline.demo.sizes import SIZES
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.blocks import hour_blocks

# Only the group-by: no holidays, versions, overlaps or checks.
_BARE = """
    select pnode_id, month(ept), hour(ept) between 7 and 22, isodow(ept) > 5, avg(congestion_price_da)
    from (
        select *, datetime_beginning_ept as ept
        from read_csv($path, timestampformat = '%m/%d/%Y %I:%M:%S %p', types = {'datetime_beginning_ept': 'timestamp'})
    ) group by all
"""


def settle(root: Path) -> int:
    """From nothing: this digests, reads, checks and keeps the file."""
    shutil.rmtree(root / "store", ignore_errors=True)
    inputs = TidyInputs(DataDir(root))
    inputs.raise_faults()
    return sum(int(month.facts["nodes"]) for month in inputs.settled.values())


def _folder(scratch: str, name: str) -> Path:
    (folder := Path(scratch, name, "raw/day_ahead")).mkdir(parents=True)
    return folder


def run(data: DataDir) -> None:
    with TemporaryDirectory(dir=data.root) as scratch, connect() as database:
        random, month, export = np.random.default_rng(1), SIZES["full"].last.start - 1, Path(scratch, "da_hrl_lmps.csv")
        grid = build_grid(SIZES["full"], random)
        write_hourly(export, grid, month, np.round(random.normal(0, 9, (len(hour_blocks(month)), len(grid))), 6))
        (_folder(scratch, "whole") / export.name).symlink_to(export)
        theirs, ours = [], []
        for _ in range(5):  # by turns, since the machine's speed drifts
            theirs.append(timed(lambda: database.sql(_BARE, params={"path": str(export)}).fetchall()))
            ours.append(timed(lambda: settle(Path(scratch, "whole"))))
        (bare, rows), (seconds, nodes) = (median_low(turns) for turns in (theirs, ours))
        assert nodes == len(np.unique([row[0] for row in rows]))
        work, ratio = f"an hourly export of {nodes:,} nodes to settled prices", seconds / bare
        say(work, f"{seconds:.2f} s", f"bare DuckDB group-by, {bare:.2f} s", f"{ratio:.2f}x")

        with export.open("rb") as source, (_folder(scratch, "tenth") / "a.csv").open("wb") as tenth:
            tenth.writelines(line for number, line in enumerate(source) if number % 10 == 0)
        small, _ = timed(lambda: settle(Path(scratch, "tenth")), 3)
        say("the same", f"{seconds:.2f} s", f"a tenth of the nodes, {small:.2f} s", f"{seconds / small:.1f}x")

        with (_folder(scratch, "triple") / "a.csv").open("wb") as triple:
            for year in (b"/2021 ", b"/2022 ", b"/2023 "):
                with export.open("rb") as source:
                    while lines := source.readlines(1 << 24):
                        triple.write(b"".join(lines).replace(b"/2023 ", year))
        code = "import sys, pathlib, benchmarks.hourly as h; h.settle(pathlib.Path(sys.argv[1]))"
        for name, rows_read in (("whole", "that export"), ("triple", "three such months in one file")):
            say_memory(rows_read, process("-c", code, Path(scratch, name)).peak_gib)
