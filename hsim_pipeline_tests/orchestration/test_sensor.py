import time

import dagster as dg
import pytest
from filelock import FileLock

from hsim_pipeline.data_dir import DataDir
from hsim_pipeline.orchestration.factory import build_definitions
from hsim_pipeline.orchestration.sensors import JOB, evaluate
from hsim_pipeline.pipeline import arrivals
from hsim_pipeline_tests.ingest.samples import HOURLY, WORKBOOK, gzipped, parquet, put, text, xlsx
from hsim_pipeline_tests.markets import small_market


class Daemon:
    """Turns the sensor by hand, at a time when the files have been still for a while."""

    def __init__(self, root, instance):
        self.data, self.instance, self.cursor = DataDir(root), instance, None
        self.job = build_definitions(self.data).resolve_job_def(JOB)

    def turn(self, later=30):
        result = evaluate(self.instance, self.data, self.cursor, time.time() + later)
        self.cursor = result.cursor or self.cursor
        return result

    def reason(self, later=30):
        return self.turn(later).skip_reason.skip_message

    def request(self, later=30):
        [request] = self.turn(later).run_requests or self.turn(later).run_requests
        return request

    def run(self, later=30):
        request = self.request(later)
        tags = request.tags | {"dagster/sensor_name": "raw_files"}
        return request, self.job.execute_in_process(
            instance=self.instance, tags=tags, partition_key=request.partition_key, raise_on_error=False
        ).success


@pytest.fixture
def daemon(tmp_path, monkeypatch):
    monkeypatch.setattr(arrivals, "QUIET_SECONDS", 0)
    small_market().write(tmp_path)
    with dg.DagsterInstance.ephemeral() as instance:
        yield Daemon(tmp_path, instance)


def test_inputs_that_return_to_an_earlier_state_run_again(daemon, tmp_path):
    market, keys = small_market(), set()
    for scale in (1.0, 2.0, 1.0):
        market.settings["scale"] = scale
        market.write(tmp_path)
        request, success = daemon.run()
        assert success and "up to date" in daemon.reason()
        keys.add(request.run_key)
    assert len(keys) == 3


def test_an_overdue_auction_is_a_warning_said_once(daemon):
    daemon.run()
    first, second = daemon.turn(), daemon.turn()
    assert "overdue by the calendar, from 2022-09-25: monthly-2022-10" in first.skip_reason.skip_message
    assert [event.passed for event in first.asset_events] == [False] and not second.asset_events


def test_an_instance_learns_of_reports_made_without_it(daemon, tmp_path):
    small_market().run(tmp_path)
    daemon.run()
    assert len(daemon.instance.get_materialized_partitions(dg.AssetKey("requirements"))) == 4
    assert "up to date" in daemon.reason()


def test_an_empty_directory_is_no_failure(daemon, tmp_path):
    for path in tmp_path.glob("raw/*/*"):
        path.unlink()
    assert "holds no file yet" in daemon.reason()


def test_bad_input_waits_for_a_change(daemon, tmp_path):
    put(tmp_path, {"auctions/202210-ftr.xlsx": b"<html>\n"})
    assert not daemon.run()[1] and "Waiting for them to change" in daemon.reason(100_000)
    (tmp_path / "raw/auctions/202210-ftr.xlsx").unlink()
    assert daemon.run()[1]


def test_another_failure_is_tried_again_after_a_pause(daemon, tmp_path):
    (tmp_path / "reports").touch()  # nothing can be written under it
    assert not daemon.run()[1] and "Trying again in" in daemon.reason()
    (tmp_path / "reports").unlink()
    assert daemon.run(later=90)[1]


def test_a_killed_run_does_not_block_the_sensor_and_a_live_one_does(daemon):
    run = daemon.instance.create_run_for_job(daemon.job, status=dg.DagsterRunStatus.STARTED)
    with FileLock(daemon.data.lock):
        assert "under way" in daemon.reason(9999)
    assert daemon.request(9999) and daemon.instance.get_run_by_id(run.run_id).is_failure


@pytest.mark.parametrize(
    ("name", "content", "patience"),
    [
        ("auctions/202209-ftr.xlsx", xlsx(WORKBOOK), 600),
        ("day_ahead/a.csv.gz", gzipped(text(HOURLY)), 600),
        ("day_ahead/a.parquet", parquet(HOURLY), 600),
        ("day_ahead/a.csv", text(HOURLY), 60),
    ],
    ids=["xlsx", "gzip", "Parquet", "CSV"],
)
def test_a_file_is_left_until_it_is_whole(tmp_path, name, content, patience):
    def waits(seconds):
        return arrivals.still_arriving(DataDir(tmp_path), time.time() + seconds) == [f"raw/{name}"]

    put(tmp_path, {name: content[:-50]})
    assert waits(patience - 20) and not waits(patience + 20)
    put(tmp_path, {name: content})
    assert waits(0) and not waits(20)
