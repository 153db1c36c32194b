import time

import dagster as dg
import pytest

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.fetch.download import fetching
from hsim_pipeline.inputs.to_do import today
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import label, month_of
from hsim_pipeline.orchestration import fetch_assets
from hsim_pipeline.orchestration.factory import build_definitions
from hsim_pipeline_tests.fetch.conftest import RANGE, configure, hourly_market
from hsim_pipeline_tests.fetch.stand_in import KEY, MONTHLY
from hsim_pipeline_tests.markets import long, report, run
from hsim_pipeline_tests.orchestration.test_daemon import served


@pytest.fixture
def instance():
    with dg.DagsterInstance.ephemeral() as ephemeral:
        yield ephemeral


def tick(instance, root, later=0):
    """Why the schedule waits; or the result of the run that it starts."""
    found = fetch_assets.evaluate(instance, DataDir(root), time.time() + later)
    if isinstance(found, dg.SkipReason):
        return found.skip_message
    job = build_definitions(DataDir(root)).resolve_job_def(fetch_assets.JOB)
    return job.execute_in_process(instance=instance, tags={"dagster/schedule_name": "it"}, raise_on_error=False)


def test_without_the_setting_nothing_is_asked(pjm, instance, tmp_path):
    assert "fetch_since is not set" in tick(instance, tmp_path)
    assert build_definitions(DataDir(tmp_path)).resolve_job_def("fetch").execute_in_process().success
    configure(tmp_path, pjm.settings | {"fetch_since": "2089-01"})
    assert tick(instance, tmp_path) == "Nothing is due before 2089-01." and not pjm.asked


def test_a_late_auction_is_looked_for_again_and_old_gaps_are_not(pjm, instance, tmp_path):
    late = pjm.files.pop(f"{MONTHLY}202209-ftr.xlsx")
    configure(tmp_path, pjm.settings | {"fetch_since": "2022-03"})
    result = tick(instance, tmp_path)
    assert result.success and KEY not in str(instance.all_logs(result.run_id))
    assert "Looking again" in tick(instance, tmp_path)
    pjm.files[f"{MONTHLY}202209-ftr.xlsx"] = late
    pjm.asked.clear()
    assert tick(instance, tmp_path, 60).success and (tmp_path / "raw/auctions/fetched/202209-ftr.xlsx").exists()
    assert not [path for _, path, query, _ in pjm.asked if "202204" in path or "3-1-2022" in str(query)]


def test_with_nothing_due_it_waits_for_the_daily_look(pjm, instance, tmp_path, monkeypatch):
    monkeypatch.delenv("PJM_API_KEY")
    monkeypatch.setattr("hsim_pipeline.fetch.download.auctions_due", lambda *_: [])
    configure(tmp_path, pjm.settings | {"fetch_since": label(month_of(today()))})
    assert tick(instance, tmp_path).success and "Nothing is due before" in tick(instance, tmp_path, 1)
    assert tick(instance, tmp_path, 90_000).success


def test_a_fetch_holds_up_no_run_and_no_second_fetch_starts(pjm, hsim, instance, tmp_path):
    configure(hourly_market().write(tmp_path), pjm.settings | {"fetch_since": "2022-05"})
    with fetching(DataDir(tmp_path), range(month_of(today()), month_of(today()) + 1), print):
        assert run(tmp_path).store.exists and tick(instance, tmp_path) == "A fetch is under way."
        assert "another fetch is under way" in hsim("fetch", *RANGE)[1]


def test_the_schedule_does_not_fill_an_unmounted_share(pjm, instance, tmp_path):
    configure(hourly_market().write(tmp_path), pjm.settings | {"fetch_since": "2022-05"})
    run(tmp_path)
    (tmp_path / "raw/day_ahead").rename(tmp_path / "unmounted")
    assert not tick(instance, tmp_path).success and not pjm.asked and "was refused" in tick(instance, tmp_path, 60)


@long
def test_a_newly_posted_auction_is_published_with_no_click(pjm, tmp_path):
    market, root = hourly_market(), tmp_path / "data"
    configure(root, pjm.settings | {"fetch_since": "2022-05"})
    with served(root, tmp_path / "log") as service:
        service.wait_for((root / "reports/backtest/monthly-2022-07.parquet").exists)
        market.price("monthly-2022-10", "NOV", {1: 0, 2: 1, 3: 0})
        market.award("monthly-2022-10", "NEW", 1, 2, "NOV", 3)
        pjm.post(Auction.from_key("monthly-2022-10"), dict(market.tables()))
        service.wait_for((root / "reports/requirements/monthly-2022-10.parquet").exists)
        assert service.end(service.process.terminate) == 0
    assert report(root, "requirements", "monthly-2022-10").loc["NEW", "open_mwh"] == 3 * 721
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and KEY.encode() in path.read_bytes()]
