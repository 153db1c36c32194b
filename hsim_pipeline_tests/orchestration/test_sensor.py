import bz2
import os
import threading
import time

import dagster as dg
import pyarrow as pa
import pytest
from filelock import FileLock

from hsim_pipeline.common import digests
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.inputs.listing import list_input
from hsim_pipeline.orchestration.factory import build_definitions
from hsim_pipeline.orchestration.partitions import AUCTIONS, NAME
from hsim_pipeline.orchestration.sensors import JOB, evaluate
from hsim_pipeline.pipeline import arrivals, locking, state
from hsim_pipeline_tests.ingest.samples import HOURLY, WORKBOOK, gzipped, parquet, put, text, xlsx
from hsim_pipeline_tests.markets import published, report, small_market
from hsim_pipeline_tests.windows import held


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
            instance=self.instance,
            tags=tags,
            partition_key=request.partition_key,
            asset_selection=request.asset_selection,
            raise_on_error=False,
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


def test_an_instance_learns_of_reports_made_without_it(daemon, tmp_path, after_a_run):
    daemon.run()
    assert len(daemon.instance.get_materialized_partitions(dg.AssetKey("requirements"))) == 4
    assert "up to date" in daemon.reason()


def test_an_empty_directory_is_no_failure(daemon, tmp_path):
    for path in tmp_path.glob("raw/*/*"):
        path.unlink()
    assert "holds no file yet" in daemon.reason()


@pytest.mark.parametrize("folder", ["raw/auctions", "raw"])
def test_a_vanished_folder_fails_a_run_and_withdraws_nothing(daemon, tmp_path, folder):
    daemon.run()
    before = published(tmp_path)
    (tmp_path / folder).rename(tmp_path / "unmounted")
    assert not daemon.run()[1] and "refused these files" in daemon.reason() and published(tmp_path) == before
    (tmp_path / "unmounted").rename(tmp_path / folder)
    assert daemon.run()[1] and published(tmp_path) == before and not (tmp_path / "archive").exists()


def test_a_second_outage_fails_a_run_as_the_first_did(daemon, tmp_path, monkeypatch):
    daemon.run()
    for _ in range(2):
        (tmp_path / "raw/day_ahead").rename(tmp_path / "unmounted")
        assert not daemon.run()[1]
        (tmp_path / "unmounted").rename(tmp_path / "raw/day_ahead")
        with monkeypatch.context() as patch:
            patch.setattr(state, "looks_up_to_date", lambda *_: True)
            assert daemon.run()[1] and "up to date" in daemon.reason()


def test_another_teams_run_is_left_alone(daemon):
    theirs = daemon.instance.create_run_for_job(daemon.job, status=dg.DagsterRunStatus.STARTED, tags={"team": "other"})
    assert daemon.request() and daemon.request(9999)
    assert not daemon.instance.get_run_by_id(theirs.run_id).is_finished


@pytest.mark.parametrize("name", ["auctions/monthly-2022-09.awards.csv", "members/collateral.csv"])
def test_once_the_input_is_good_nothing_stays_red(tmp_path, monkeypatch, name):
    def failed():
        keys = [key for key in instance.all_asset_keys() if instance.get_materialized_partitions(key)]
        shown = [instance.get_status_by_partition(key, instance.get_dynamic_partitions(NAME), AUCTIONS) for key in keys]
        partitions = [key for one in shown for key, status in one.items() if status and status.value == "FAILED"]
        return partitions + [run.run_id for run in instance.get_runs(limit=1) if run.is_failure]

    monkeypatch.setattr(arrivals, "QUIET_SECONDS", 0)
    with dg.DagsterInstance.ephemeral() as instance:
        daemon = Daemon(small_market().write(tmp_path), instance)
        daemon.run()
        put(tmp_path, {name: b"<html>\n"})
        for _ in range(1 + name.startswith("auctions")):  # and then the auctions before the broken one
            assert not daemon.run()[1]
        assert failed()
        small_market().write(tmp_path)
        assert daemon.run()[1] and not failed() and "up to date" in daemon.reason()


def test_bad_input_stops_its_own_auction_only_and_waits_for_a_change(daemon, tmp_path):
    put(tmp_path, {"auctions/202210-ftr.xlsx": b"<html>\n"})
    tries = [daemon.run(), daemon.run()]
    assert [(request.partition_key[-2:], success) for request, success in tries] == [("10", False), ("09", False)]
    assert len(published(tmp_path, ["requirements"])) == 4 and "Waiting for them to change" in daemon.reason(100_000)
    (tmp_path / "raw/auctions/202210-ftr.xlsx").unlink()
    assert daemon.run()[1]


@pytest.mark.parametrize("has_change_time", [True, False], ids=["POSIX", "Windows"])
def test_a_tick_opens_no_raw_file_and_no_report(daemon, tmp_path, monkeypatch, has_change_time):
    def turning(action):
        with monkeypatch.context() as patch:
            for name in (
                "hashlib.file_digest",
                "pyarrow.parquet.ParquetFile",
                "hsim_pipeline.ingest.source.open_sheets",
            ):
                patch.setattr(name, None)
            patch.setattr(arrivals, "_patience_seconds", None)
            return action()

    monkeypatch.setattr(digests, "HAS_CHANGE_TIME", has_change_time)
    daemon.run()
    assert "up to date" in turning(daemon.reason)
    put(tmp_path, {f"auctions/2023{month:02}-ftr.xlsx": xlsx({"Sheet1": [["unknown"]]}) for month in range(1, 13)})
    assert turning(daemon.request).partition_key == "monthly-2023-12"


def test_a_change_that_keeps_the_size_and_the_modification_time_is_seen(daemon, tmp_path):
    daemon.run()
    path = tmp_path / "raw/auctions/monthly-2022-09.awards.csv"
    stat = path.stat()
    path.write_text(path.read_text().replace("BOB", "BEA"))
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert daemon.run()[1] and "BEA" in report(tmp_path, "requirements", "monthly-2022-09").index
    (tmp_path / "reports/requirements/monthly-2022-08.parquet").unlink()
    assert daemon.run()[1] and "up to date" in daemon.reason()


def test_a_run_that_waits_for_a_file_is_alive_and_blocks_no_person(daemon, tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "_LOOK_SECONDS", 0.05)
    run, waits = (
        daemon.instance.create_run_for_job(daemon.job, status=dg.DagsterRunStatus.STARTED, tags=daemon.job.run_tags),
        threading.Event(),
    )
    put(tmp_path, {"day_ahead/a.csv.gz": gzipped(text(HOURLY))[:-50]})
    waiter = threading.Thread(target=locking.wait_for_arrivals, args=(daemon.data, lambda _: waits.set()))
    waiter.start()
    try:
        assert waits.wait(60) and "under way" in daemon.reason(9999)
        assert not daemon.instance.get_run_by_id(run.run_id).is_finished
        FileLock(daemon.data.lock, timeout=0).acquire().lock.release()
    finally:
        put(tmp_path, {"day_ahead/a.csv.gz": gzipped(text(HOURLY))})
        waiter.join()


def test_a_store_that_is_held_open_is_tried_again_after_a_pause(daemon, tmp_path, monkeypatch):
    with held(monkeypatch, "scenarios.duckdb"):
        assert daemon.run()[1] and daemon.turn() and "Trying again in" in daemon.reason()
    assert daemon.run(later=90)[1] and "up to date" in daemon.reason()


def test_another_failure_is_tried_again_after_a_pause(daemon, tmp_path):
    (tmp_path / "reports").touch()  # nothing can be written under it
    assert not daemon.run()[1] and "Trying again in" in daemon.reason()
    (tmp_path / "reports").unlink()
    assert daemon.run(later=90)[1]


def test_a_killed_run_does_not_block_the_sensor_and_a_live_one_does(daemon):
    run = daemon.instance.create_run_for_job(daemon.job, status=dg.DagsterRunStatus.STARTED, tags=daemon.job.run_tags)
    with FileLock(daemon.data.lock):
        assert "under way" in daemon.reason(9999)
    assert daemon.request(9999) and daemon.instance.get_run_by_id(run.run_id).is_failure


@pytest.mark.parametrize(
    ("name", "content", "patience"),
    [
        ("auctions/202209-ftr.xlsx", xlsx(WORKBOOK), 600),
        ("day_ahead/a.csv.gz", gzipped(text(HOURLY)), 600),
        ("day_ahead/a.csv.bz2", bz2.compress(text(HOURLY)), 600),
        ("day_ahead/a.csv.zst", pa.compress(text(HOURLY), "zstd", asbytes=True), 600),
        ("day_ahead/a.parquet", parquet(HOURLY), 600),
        ("day_ahead/a.csv", text(HOURLY), 60),
    ],
    ids=["xlsx", "gzip", "bzip2", "zstd", "Parquet", "CSV"],
)
def test_a_file_is_left_until_it_is_whole(tmp_path, name, content, patience):
    def waits(seconds):
        return arrivals.still_arriving(list_input(DataDir(tmp_path)), time.time() + seconds) == [f"raw/{name}"]

    put(tmp_path, {name: content[:-50]})
    assert waits(patience - 20) and not waits(patience + 20)
    put(tmp_path, {name: content})
    assert waits(0) and not waits(20)
