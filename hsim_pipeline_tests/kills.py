"""Kills `hsim run` at random moments, and checks what is left: python -m hsim_pipeline_tests.kills COUNT"""

import random
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import pandas as pd

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.pipeline.input_steps import guard_the_input
from hsim_pipeline_tests.markets import hsim, published, random_market, run
from hsim_pipeline_tests.store.test_database import contents


def finish(root):
    started, ran = time.monotonic(), hsim("run", "--data", root)
    assert ran.returncode == 0, ran.stderr
    return time.monotonic() - started


def restated(root):
    if not (root / "reports/restatements").exists():
        return None
    return pd.read_parquet(root / "reports/restatements").drop(columns=["restated_at", "earlier_file"]).to_csv()


def kill_and_repair(count, scratch, say=lambda text: None):
    """Half the kills hit a first run, and half a restatement. A kill that comes too late does not count."""
    draw, market, starts = random.Random(count), random_market(3, "2021-05", 7), [scratch / "first", scratch / "again"]
    market.write(starts[0])
    run(shutil.copytree(starts[0], starts[1]))
    market.settings |= {"confidence": 0.9, "weekend_ratio": 1.1}
    del market.quotes[market.auctions[len(market.auctions) // 2].key]
    market.write(starts[1])
    guard_the_input(TidyInputs(DataDir(starts[1]), accept_removals=True))
    ends = [shutil.copytree(start, start.with_suffix(".end"), symlinks=True) for start in starts]
    seconds, landed = [finish(end) for end in ends], 0
    while (number := landed) < count:
        start, end = starts[number % 2], ends[number % 2]
        root = shutil.copytree(start, scratch / str(number), symlinks=True)
        delay = draw.uniform(0.25, 0.95) * seconds[number % 2]  # the first quarter goes on imports
        command = [sys.executable, "-m", "hsim_pipeline", "run", "--data", root]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            time.sleep(delay)
            process.kill()
        if process.returncode == 0:
            seconds[number % 2] = delay
            shutil.rmtree(root)
            continue
        landed += 1

        left, old, new = published(root), published(start), published(end)
        assert all(content in (old.get(name), new.get(name)) for name, content in left.items()), "a file is not whole"
        for folder in {path.parent for path in root.glob("reports/*/*.parquet")}:
            assert len(pd.read_parquet(folder)) == len(duckdb.read_parquet(f"{folder}/*.parquet"))
        if (root / "store/scenarios.duckdb").exists():
            assert contents(root) == contents(end) or contents(root) == contents(start)
        finish(root)
        assert (published(root), contents(root), restated(root)) == (new, contents(end), restated(end))
        done = sum(content != old.get(name) for name, content in left.items())
        say(f"kill {number + 1} at {delay:.2f} s, with {done} of {len(new)} report files new: repaired")
        shutil.rmtree(root)
    return landed


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        landed = kill_and_repair(int(sys.argv[1]), Path(folder), print)
    print(f"{landed} kills landed mid-run. No file was unreadable, and no figure wrong afterwards.")
