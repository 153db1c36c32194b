import gc
import os
import shutil
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright

from hsim_pipeline.common.atomic import draft_beside
from hsim_pipeline.common.garbage import collect_seldom
from hsim_pipeline.inputs.tidy import READER_VERSIONS, TidyCache
from hsim_pipeline_tests.browser import QUIET
from hsim_pipeline_tests.markets import TOKEN, Market, small_market

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A developer's own settings must not aim a test at real data or a real webhook.
for name in ("HSIM_DATA", "HSIM_WEBHOOK_URL", "HSIM_PAGERDUTY_ROUTING_KEY", "HSIM_DAGSTER_HOME", "DAGSTER_HOME"):
    os.environ.pop(name, None)
os.environ.pop("PJM_API_KEY", None)
os.environ["HSIM_TOKEN"] = TOKEN  # so that no test keeps one in the developer's home
os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
os.environ["no_proxy"] = "127.0.0.1,localhost"

# Workers take a file at a time. With these first, none is left alone on a long one at the end.
LONGEST = (
    *(
        "test_shared.py",
        "test_daemon.py",
        "test_demo.py",
        "test_faults.py",
        "test_schedule.py",
        "test_upgrade.py",
        "test_fetch.py",
        "test_docs.py",
    ),
    *("test_commands.py", "test_staleness.py", "test_sensor.py", "test_against_twin.py", "test_forms.py"),
    *("test_properties.py", "test_amendments.py", "test_backtested_scale.py", "test_prudent.py", "test_routes.py"),
)
OF_FIGURES = ("margin", "backtest", "desk", "studies", "test_proof.py", "test_amendments.py", "test_gaps.py")
OF_FIGURES += ("test_transfers.py", "test_shares.py", "test_study.py", "test_questions.py", "test_page.py")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:  # the studies share a market that is slow to run
        item.add_marker(pytest.mark.xdist_group("studies" if item.path.parent.name == "studies" else item.path.stem))
    items.sort(key=lambda item: LONGEST.index(item.path.name) if item.path.name in LONGEST else len(LONGEST))
    gc.freeze()  # the libraries' millions of objects are not worth searching
    collect_seldom()


@pytest.fixture(scope="session", autouse=True)
def _no_worker_processes():
    """The tests' workers already fill every core."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hsim_pipeline.pipeline.workers.LEAST_ITEMS", 10_000)
        yield


@pytest.fixture(scope="module", autouse=True)
def _files_read_once(request, tmp_path_factory):
    """Where the figures are under test, and not the reading, a file that another test has read is not read again."""
    if not {request.path.parent.name, request.path.name} & set(OF_FIGURES):
        yield
        return
    base, build = tmp_path_factory.getbasetemp(), TidyCache._built
    shelf = (base.parent if hasattr(request.config, "workerinput") else base) / "read"

    def built(cache, folder, fill):
        kept = shelf / folder.parent.name / folder.name
        if folder.parent.name not in READER_VERSIONS:
            return build(cache, folder, fill)
        if kept.exists():
            shutil.copytree(kept, folder, dirs_exist_ok=True)
            return cache._verified(folder)
        record = build(cache, folder, fill)
        with suppress(OSError):  # another worker was first
            shutil.copytree(folder, draft_beside(kept)).rename(kept)
        return record

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TidyCache, "_built", built)
        yield


@pytest.fixture(autouse=True)
def _usual_umask():
    """A run narrows its process's to that of raw/."""
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.fixture
def market():
    return Market()


@pytest.fixture(scope="module")
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path and not os.environ.get("CI"):
        pytest.skip("no chromium on PATH, so no page is opened")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="session")
def _small_run(tmp_path_factory):
    small_market().run(root := tmp_path_factory.mktemp("small"))
    return root


@pytest.fixture
def after_a_run(_small_run, tmp_path):
    """`tmp_path` holds the small market and its reports. A copy is far quicker than a run."""
    shutil.copytree(_small_run, tmp_path, symlinks=True, dirs_exist_ok=True)
