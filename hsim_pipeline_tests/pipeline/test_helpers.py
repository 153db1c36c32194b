"""A second process changes how long a run takes, and nothing else."""

import os
import threading
import time
from concurrent.futures import wait
from functools import partial
from pathlib import Path

import psutil
import pytest

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.pipeline import helpers, input_steps, study_step
from hsim_pipeline.pipeline.locking import locked_run, studying
from hsim_pipeline.pipeline.report_steps import margin_ahead, update_reports
from hsim_pipeline.pipeline.study_step import run_study
from hsim_pipeline_tests.markets import long, published, random_market, report, run, small_market


def _running():
    return [child for child in psutil.Process().children() if "pipeline.worker" in " ".join(child.cmdline())]


def _slow_pid(market, item):
    time.sleep(0.1)
    return psutil.Process().pid


@pytest.fixture
def own_work(monkeypatch):
    """Any step gets a helper, and the run waits for it to start. The list has what the run margined itself."""
    done, margins, start = [], Engine.margins, helpers._Helper.__init__

    def slowly(engine, auction, *more, **options):
        done.append(auction)
        time.sleep(0.2)
        return margins(engine, auction, *more, **options)

    def started(helper):
        start(helper)
        helper.wait_until_ready()

    monkeypatch.setattr(Engine, "margins", slowly)
    monkeypatch.setattr(helpers._Helper, "__init__", started)
    monkeypatch.setattr(helpers, "_usable_cores", lambda: 2)
    monkeypatch.setattr(helpers, "_PACE_KNOWN_SECONDS", 0)
    monkeypatch.setattr(helpers, "WORTH_A_HELPER_SECONDS", 1e-9)
    return done


@long
@pytest.mark.parametrize(("is_killed", "learns"), [(False, False), (True, False), (False, True)])
def test_a_helper_gives_the_same_bytes_and_ends_with_the_run(tmp_path, own_work, is_killed, learns):
    market, killed = random_market(5, "2021-05", 10), []
    market.settings |= {"processes": 1, "backtested_scale": learns}
    market.run(tmp_path / "alone")
    all_alone = set(own_work)
    own_work.clear()

    def progress(items, description):
        for done, item in enumerate(items):
            if is_killed and (description, done) == ("Computing margins", 3):
                killed.extend(_running())
                killed[0].kill()
            yield item

    market.settings["processes"] = 2
    run(market.write(tmp_path / "helped"), progress)
    assert published(tmp_path / "helped") == published(tmp_path / "alone")
    assert len(killed) == 1 if is_killed else set(own_work) < all_alone
    assert not _running()


@long
def test_a_helper_reads_and_margins_ahead_of_the_runs_steps(tmp_path, own_work, monkeypatch):
    market = random_market(5, "2021-05", 6)
    market.settings["processes"] = 1
    market.run(tmp_path / "alone")
    own_work.clear()
    market.settings["processes"] = 2
    monkeypatch.setattr(input_steps, "_WORTH_A_HELPER_BYTES", 0)

    def let_it_finish():
        wait([task for tasks in helpers._teams[this_run.market].tasks.values() for task in tasks.values()])

    with locked_run(DataDir(market.write(tmp_path / "helped"))) as this_run:
        reader, auctions = this_run.inputs.reader, this_run.all_auctions()
        input_steps.start_reading(this_run)
        let_it_finish()
        assert all(map(reader.has_read, auctions)) and not reader.unread_day_ahead()
        input_steps.read_auctions(this_run, auctions)
        assert this_run.read_now == set(auctions)  # or Dagster would not hear of a corrected file
        input_steps.read_day_ahead(this_run)
        input_steps.update_store(this_run, margin_ahead)
        let_it_finish()
        update_reports(this_run, auctions[:-2])
        assert not own_work and set(this_run.margins) == set(auctions[:-2])
    run(tmp_path / "helped")
    assert published(tmp_path / "helped") == published(tmp_path / "alone")


@pytest.mark.parametrize(("least_awards", "count"), [(7, 1), (8, 0)])
def test_a_study_of_many_awards_has_its_helper_from_the_start(tmp_path, monkeypatch, least_awards, count):
    monkeypatch.setattr(helpers, "_usable_cores", lambda: 2)
    monkeypatch.setattr(study_step, "_WORTH_A_HELPER_AWARDS", least_awards)
    with studying(DataDir(small_market().write(tmp_path))) as this_run:
        study_step._spread(this_run.market, _slow_pid, this_run.inputs.on_hand, "")
        assert len(_running()) == count


def test_a_helper_does_jobs_while_more_are_made_and_a_fault_is_met_here(tmp_path, own_work):
    def jobs(*names):
        yield partial(Path.touch, tmp_path / "first")
        assert any(time.sleep(0.1) or (tmp_path / "first").exists() for _ in range(600))
        yield from (partial(Path.touch, tmp_path / name) for name in names)

    helpers.do_jobs(jobs("second", "third"))
    assert {path.name for path in tmp_path.iterdir()} == {"first", "second", "third"}
    with pytest.raises(FileNotFoundError, match="no folder"):
        helpers.do_jobs(jobs("no folder/fourth"))
    assert not _running()


@pytest.mark.parametrize("is_needed", [True, False])
def test_the_helper_of_some_jobs_serves_the_next_run_and_ends_with_it(tmp_path, monkeypatch, is_needed):
    monkeypatch.setattr(helpers, "_usable_cores", lambda: 2)
    helpers.do_jobs([partial(Path.touch, tmp_path / "done")])
    (spare,) = _running()
    with studying(DataDir(small_market().write(tmp_path / "data"))) as this_run:
        if is_needed:
            helpers.start(this_run.market)
            assert helpers._teams[this_run.market].submit(os.getpid).result() == spare.pid
        assert _running() == [spare]
    assert not _running()


def test_a_helper_starts_once_the_load_allows_and_then_serves_whatever_the_load(tmp_path, own_work, monkeypatch):
    cores = iter([1, 2])
    monkeypatch.setattr(helpers, "_usable_cores", lambda: next(cores, 1))
    with studying(DataDir(small_market().write(tmp_path))) as this_run:
        for _ in range(2):
            found = dict(helpers.results(this_run.market, _slow_pid, range(12), in_order=False))
            assert len(found) == 12 and len(set(found.values())) == 2


@pytest.mark.parametrize("fails_at_first", [False, True])
def test_a_new_auction_is_margined_while_the_store_is_written(tmp_path, monkeypatch, fails_at_first):
    market, threads, margins = small_market(), [], Engine.margins
    market.run(tmp_path / "whole")
    files, aside = market.write(tmp_path / "later") / "raw/auctions", tmp_path / "aside"
    aside.mkdir()
    moved = [path.rename(aside / path.name) for path in list(files.glob(f"{market.auctions[-1]}*"))]
    run(tmp_path / "later")
    for path in moved:
        path.rename(files / path.name)

    def watched(engine, *terms):
        threads.append(threading.current_thread() is threading.main_thread())
        if fails_at_first and len(threads) == 1:
            raise MemoryError
        return margins(engine, *terms)

    monkeypatch.setattr(Engine, "margins", watched)
    run(tmp_path / "later")
    assert threads == ([False, True] if fails_at_first else [False])
    assert published(tmp_path / "later") == published(tmp_path / "whole")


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
