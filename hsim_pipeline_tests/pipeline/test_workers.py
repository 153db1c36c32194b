"""A second process changes how long a run takes, and nothing else."""

import signal
import subprocess
import sys
import time
from concurrent.futures.process import BrokenProcessPool

import psutil
import pytest

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.pipeline import workers
from hsim_pipeline.pipeline.locking import has_live_run, studying
from hsim_pipeline.pipeline.study_step import run_study
from hsim_pipeline_tests.markets import long, published, random_market, report, run, small_market


def workers_of(process):
    return [child for child in process.children() if "spawn_main" in " ".join(child.cmdline())]


@pytest.fixture
def in_the_background():
    """There SIGINT is ignored, and Dagster gives SIGTERM the same handler."""
    before = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    yield
    signal.signal(signal.SIGTERM, before)


@long
def test_workers_give_the_same_bytes_and_a_lost_one_fails_the_run(tmp_path, monkeypatch, in_the_background):
    market = random_market(5, "2021-05", 10)
    market.settings["backtested_scale"] = True
    market.run(tmp_path / "alone")
    monkeypatch.setattr(workers, "LEAST_ITEMS", 1)
    monkeypatch.setattr(workers.os, "cpu_count", lambda: 2)
    monkeypatch.setattr(Engine, "margins", None)  # so that this process cannot have done the work

    def losing_a_worker(items, description):
        if description == "Computing margins":
            workers_of(psutil.Process())[0].kill()
        return items

    with pytest.raises(BrokenProcessPool):
        run(market.write(tmp_path / "spread"), losing_a_worker)
    assert not has_live_run(DataDir(tmp_path / "spread"))
    run(tmp_path / "spread")
    assert published(tmp_path / "spread") == published(tmp_path / "alone")
    assert not workers_of(psutil.Process())


@long
def test_no_worker_outlives_a_run_that_is_killed(tmp_path):
    code = "from hsim_pipeline.pipeline import workers as w; w.LEAST_ITEMS, w.os.cpu_count = 1, lambda: 2; "
    code += "from hsim_pipeline.cli.main import main; main()"
    with subprocess.Popen([sys.executable, "-c", code, "run", "--data", small_market().write(tmp_path)]) as command:
        while command.poll() is None and len(found := workers_of(psutil.Process(command.pid))) < 2:
            time.sleep(0.05)
        command.kill()
    for _ in range(600):
        if not (found := [one for one in found if one.is_running() and one.status() != psutil.STATUS_ZOMBIE]):
            break
        time.sleep(0.1)
    assert command.returncode < 0 and not found


def test_a_run_publishes_while_a_study_is_under_way(tmp_path):
    market = small_market()
    latest = market.auctions[-1].key
    with studying(DataDir(market.write(tmp_path))) as study:
        assert study.inputs.sound
        market.settings["minimum_usd_per_mwh"] = 1000
        market.run(tmp_path)
        rows = report(tmp_path, "requirements", latest)
        assert (rows["requirement_usd"] == 1000 * rows["open_mwh"]).all() and len(rows)
        run_study(study, "volatility", {"path": "1:2"})
    assert len(report(tmp_path, "study_volatility"))
