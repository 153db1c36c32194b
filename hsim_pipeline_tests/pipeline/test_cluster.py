import subprocess
import sys
import time

import pytest
from distributed import Client, LocalCluster

from hsim_pipeline import BadInputError
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.pipeline import cluster
from hsim_pipeline.pipeline.locking import has_live_run
from hsim_pipeline.pipeline.workers import on_worker
from hsim_pipeline_tests.markets import long, published, random_market, run, small_market, study


@pytest.fixture
def workers():
    """A scheduler on loopback, and two workers in processes of their own."""
    with LocalCluster(n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0") as scheduler:
        address = scheduler.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with Client(address) as client:
                client.wait_for_workers(2, timeout=120)
            yield address, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


@long
def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(tmp_path, monkeypatch, workers):
    (address, processes), market = workers, random_market(5, "2021-05", 10)
    market.run(tmp_path / "local")
    market.settings["dask_scheduler"] = address
    monkeypatch.setattr(Engine, "margins", None)  # so that this process cannot have done the work

    def losing_a_worker(items, description):
        for done, item in enumerate(items):
            if (description, done) == ("Computing margins", 3):
                processes[0].kill()
                time.sleep(0.2)
            yield item

    run(market.write(tmp_path / "spread"), losing_a_worker)
    assert [process.poll() is None for process in processes] == [False, True]
    assert published(tmp_path / "spread") == published(tmp_path / "local")


def test_losing_the_last_worker_fails_the_run_and_frees_the_lock(tmp_path, monkeypatch, workers):
    (address, processes), market = workers, small_market()
    market.settings["dask_scheduler"] = address
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3)

    def as_the_workers_die(client, *arguments, submit=Client.submit, **options):
        for process in processes:
            process.kill()
        return submit(client, *arguments, **options)

    monkeypatch.setattr(Client, "submit", as_the_workers_die)
    with pytest.raises(ConnectionError, match="has had no worker for 3 seconds"):
        market.run(tmp_path)
    assert not has_live_run(DataDir(tmp_path))


@long
def test_a_cluster_sweeps_and_compares_to_the_same_bytes(tmp_path, monkeypatch, workers):
    market, grid = random_market(5, "2021-05", 10, ragged=False), {"confidence": 0.9, "mpor": 2, "proxy": "all"}
    market.awards = {key: awards for key, awards in market.awards.items() if not key.startswith("longterm")}
    for name in ("local", "spread"):
        study(market.write(tmp_path / name), "calibration", **grid, set="minimum_rule=months_list")
        study(tmp_path / name, "comparison", as_of="monthly-2021-12")
        market.settings["dask_scheduler"] = workers[0]
        monkeypatch.setattr(Engine, "margins", None)
    one, other = (
        published(tmp_path / name, ["study_calibration", "study_comparison_history"]) for name in ("local", "spread")
    )
    assert one == other and len(one) == 2


def test_a_worker_that_sees_other_files_refuses(tmp_path):
    with pytest.raises(RuntimeError, match="sees other files"):
        on_worker(DataDir(small_market().write(tmp_path)), "another digest", None, None)


def test_without_an_address_nothing_needs_dask(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    market = small_market()
    assert market.run(tmp_path / "local").margins
    market.settings["dask_scheduler"] = "tcp://127.0.0.1:9"
    with pytest.raises(BadInputError, match=r"extra \[dask\]"):
        market.run(tmp_path / "spread")
