import os
import re
import shutil

import pytest
from jinja2.nodes import Filter
from playwright.sync_api import sync_playwright

import hsim_pipeline as hsim
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.pipeline.closing_steps import update_page
from hsim_pipeline.pipeline.locking import locked_run
from hsim_pipeline.pipeline.report_steps import update_reports
from hsim_pipeline.reports.html.page import _template
from hsim_pipeline.reports.views import MOST_ROWS
from hsim_pipeline_tests.markets import page, report, small_market, study

NAMES = [
    "<script>alert(1)</script>",
    "</script><img src=x onerror=alert(1)>",
    '<a href="x">b</a>',
    "=1+1",
    "O'Brien",
    "../x",
]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root, market = tmp_path_factory.mktemp("page"), small_market()
    market.settings |= {"mpor": 1}
    for number, name in enumerate(NAMES, 1):
        market.award("monthly-2022-06", name, 1, 3, "NOV", 30**number / 1000)
        market.collateral[name, "2022-07-01"] = 10
    market.run(root)
    for name in ("volatility", "decay", "path-backtest", "coverage"):
        study(root, name, path=["1:2", "2:3"])
    for name in ("stability", "margin-history", "comparison"):
        study(root, name, member=NAMES[1])
    return root


@pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("CI"), reason="no chromium on PATH, so the report is not opened"
)
def test_the_report_draws_offline_and_names_stay_text(root, tmp_path):
    (tmp_path / "statement.html").write_text(hsim.member_statement(NAMES[1], root), "utf-8")
    with sync_playwright() as playwright:
        page, problems = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page(offline=True), []
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: problems.append("a script ran") or dialog.dismiss())
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url))

        page.goto((root / "reports/report.html").as_uri())
        for chart, traces in (("market", 5), ("history", 3)):
            assert page.locator(f"#{chart} .scatterlayer path.js-line").count() == traces
        assert set(NAMES) < set(page.locator("tbody th").all_text_contents())
        page.select_option("#choice", label=NAMES[0])
        drawn = page.evaluate("document.getElementById('history').data[0].customdata.at(-1)")
        assert drawn == round(report(root, "requirements", "monthly-2022-09").loc[NAMES[0], "requirement_usd"])

        labels = set()
        for point in page.locator("#tests .scatterlayer .point").all():
            point.hover(force=True)
            page.wait_for_timeout(80)
            labels.update(page.locator("#tests .hovertext").all_text_contents())
        assert any(label.startswith(NAMES[2]) for label in labels)

        charts = page.locator(".study .chart").all()
        assert len(charts) == 8 and all(chart.locator(".trace").count() for chart in charts)
        assert NAMES[1] in page.locator("#stability .legendtext").all_text_contents()
        assert page.locator("#comparison h3").last.inner_text() == "Warnings" and NAMES[1] in page.inner_text(
            "#comparison"
        )

        page.goto((tmp_path / "statement.html").as_uri())
        assert not page.locator(".study").count()
        assert (
            page.locator("h1").inner_text().endswith(NAMES[1])
            and page.locator("#history .scatterlayer path.js-line").count() == 3
        )
    assert not problems


def test_a_statement_holds_no_other_members_data(tmp_path, after_a_run):
    market = small_market()
    alone = hsim.member_statement("ANN", tmp_path)
    market.award("monthly-2022-07", "SECRET", 1, 9, "NOV", 123, price=5)  # which also earns warnings
    market.credits["ANOTHER", 2022] = 5
    market.run(tmp_path)
    assert hsim.member_statement("ANN", tmp_path) == alone and "BOB" not in alone.partition("<script>")[0]
    assert "SECRET" in (tmp_path / "reports/report.html").read_text("utf-8")


def test_reports_that_are_stale_are_left_out_and_named(tmp_path, after_a_run):
    market = small_market()
    market.settings["scale"] = 2
    with locked_run(DataDir(market.write(tmp_path))) as run:
        update_reports(run, [Auction.from_key("monthly-2022-08")])
        update_page(run)
    page = (tmp_path / "reports/report.html").read_text("utf-8")
    assert (
        "As of the auction monthly-2022-08" in page
        and "full run: monthly-2022-06, monthly-2022-07, monthly-2022-09" in page
    )


@pytest.mark.parametrize("harm", ["cut short", "removed", "another's"])
def test_an_earlier_report_that_changed_since_it_was_found_current_is_not_charted(tmp_path, after_a_run, harm):
    path = tmp_path / "reports/requirements/monthly-2022-07.parquet"
    assert "2022-06-25" in hsim.member_statement("ANN", tmp_path)
    others = {"cut short": path.read_bytes()[:-9], "another's": path.with_stem("monthly-2022-08").read_bytes()}
    path.unlink()
    if harm in others:
        path.write_bytes(others[harm])
    with pytest.raises(hsim.BadInputError, match=r"not up to date \(monthly-2022-07\)"):
        hsim.member_statement("ANN", tmp_path)


def test_a_statement_is_refused_rather_than_left_without_its_call(tmp_path):
    market = small_market()
    market.collateral["ANN", "2022-08-01"] = 5
    market.run(tmp_path)
    market.collateral["BOB", "2022-08-01"] = 5
    with pytest.raises(hsim.BadInputError, match="collateral_calls of monthly-2022-09"):
        hsim.member_statement("ANN", market.write(tmp_path))


def test_a_study_with_more_rows_than_the_page_holds_says_so(tmp_path):
    market = small_market()
    for number in range(MOST_ROWS + 20):
        market.award("monthly-2022-09", f"M{number}", 1, 3, "NOV", 1 + number)
    market.run(tmp_path)
    study(tmp_path, "stability")
    assert re.search(r"The next 390 of 42\d; all are in the Parquet file", page(tmp_path))


@pytest.mark.parametrize("name", ["page.html", "studies.html"])
def test_every_filter_in_a_template_exists(name):
    """Jinja misses one inside an `if` until that branch is taken."""
    templates = _template().environment
    tree = templates.parse(templates.loader.get_source(templates, name)[0])
    used = {node.name for node in tree.find_all(Filter)}
    assert used and used <= templates.filters.keys()
