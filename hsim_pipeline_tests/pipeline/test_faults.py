import errno
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from hsim_pipeline import open_store
from hsim_pipeline.common import atomic
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.pipeline import state
from hsim_pipeline_tests.kills import kill_and_repair, restated
from hsim_pipeline_tests.markets import hsim, long, published, run, small_market
from hsim_pipeline_tests.store.test_database import contents

STORE = "store/scenarios.duckdb"


def corrected():
    market = small_market()
    market.settle("2022-07", {2: 40})
    return market


@pytest.fixture(scope="module")
def right(tmp_path_factory):
    """Where a first run and then the correction should end."""
    root = tmp_path_factory.mktemp("right")
    small_market().run(root)
    corrected().run(root)
    return published(root), contents(root), restated(root)


@long
def test_a_few_kills(tmp_path):
    assert kill_and_repair(3, tmp_path) == 3


@long
def test_two_runs_at_once(tmp_path, after_a_run, right):
    corrected().write(tmp_path)
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda _: hsim("run", "--data", tmp_path), range(2)))
    assert [one.returncode for one in runs] == [0, 0]
    assert sorted("Nothing to do" in one.stdout for one in runs) == [False, True]
    assert (published(tmp_path), contents(tmp_path), restated(tmp_path)) == right


@long
def test_a_full_disk_at_each_write_in_turn(tmp_path, monkeypatch, right):
    small_market().run(tmp_path / "start")
    corrected().write(tmp_path / "start")
    old, failures = published(tmp_path / "start"), 0
    while True:
        root, writes = shutil.copytree(tmp_path / "start", tmp_path / str(failures), symlinks=True), []

        def flush(path, writes=writes, room=failures):
            writes.append(path)
            if len(writes) > room:
                path.write_bytes(path.read_bytes()[:20])
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            patch.setattr(atomic, "flush_to_disk", flush)
            try:
                run(root)
            except OSError:
                failures += 1
            else:
                break
        assert all(content in (old[name], right[0][name]) for name, content in published(root).items())
        assert not list(root.glob("reports/*/.*"))
        run(root)
        assert (published(root), contents(root), restated(root)) == right
    assert failures > 10


@contextmanager
def analyst(root, read_only):
    """Another process with the store open, which runs each line that it is sent."""
    script = (
        "import duckdb, sys\n"
        f"store = duckdb.connect({str(root / STORE)!r}, read_only={read_only})\n"
        "for line in sys.stdin: print(store.execute(line).fetchall(), flush=True)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:

        def ask(sql):
            print(sql, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        try:
            yield ask
        finally:
            process.kill()  # which leaves a write-ahead log behind


@pytest.mark.parametrize("read_only", [True, False])
def test_an_analyst_with_the_store_open(tmp_path, after_a_run, right, read_only):
    with analyst(tmp_path, read_only) as ask:
        assert ask("select count(*) from awards") == "[(8,)]"
        if not read_only:
            ask("delete from awards where member = 'BOB'")
            ask("checkpoint")
            ask("delete from auction_prices")
        corrected().run(tmp_path)
        assert ask("select count(*) from settled_blocks") == "[(9,)]"  # their session lives on
        if not read_only:
            assert ask("delete from settled_blocks") == "[(9,)]"
    assert (published(tmp_path), contents(tmp_path), restated(tmp_path)) == right


def test_a_notebooks_session_neither_blocks_a_run_nor_hides_the_new_store(tmp_path, after_a_run, right):
    sql = "select max(congestion_usd_per_mwh) from settled_prices"
    with open_store(tmp_path) as old:
        corrected().run(tmp_path)
        with open_store(tmp_path) as new:
            assert (old.execute(sql).fetchone(), new.execute(sql).fetchone()) == ((5,), (40,))


def test_where_links_cannot_be_made(tmp_path, monkeypatch, right):
    def refuse(*_):
        raise OSError(errno.EPERM, "no links here")

    monkeypatch.setattr(Path, "symlink_to", refuse)
    small_market().run(tmp_path)
    with analyst(tmp_path, False) as ask:
        ask("delete from awards")
    corrected().run(tmp_path)
    assert not (tmp_path / STORE).is_symlink() and contents(tmp_path) == right[1]


def flip_middle(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 8 : len(content) // 8 + 40] = b"\xff" * 40
    path.write_bytes(content)


DAMAGE = {
    "store deleted": lambda root: shutil.rmtree(root / "store"),
    "database deleted": lambda root: (root / STORE).unlink(),
    "database's target deleted": lambda root: shutil.rmtree(root / "store/versions"),
    "database damaged": lambda root: flip_middle(root / STORE),
    "all of store/ damaged": lambda root: [flip_middle(p) for p in (root / "store").rglob("*") if p.is_file()],
    "a report deleted": lambda root: (root / "reports/backtest/monthly-2022-06.parquet").unlink(),
    "a report cut": lambda root: (root / "reports/requirements/monthly-2022-09.parquet").write_bytes(b"PAR1"),
    "a report damaged": lambda root: flip_middle(root / "reports/requirements/monthly-2022-08.parquet"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_noticed_and_repaired(tmp_path, right, damage):
    corrected().run(tmp_path)
    DAMAGE[damage](tmp_path)
    assert not state.is_up_to_date(TidyInputs(DataDir(tmp_path)))
    run(tmp_path)
    assert (published(tmp_path), contents(tmp_path)) == right[:2]
    assert state.is_up_to_date(TidyInputs(DataDir(tmp_path)))
