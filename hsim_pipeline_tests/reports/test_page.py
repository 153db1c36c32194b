import re

import pytest
from jinja2.nodes import Filter

import hsim_pipeline as hsim
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.pipeline.closing_steps import update_page
from hsim_pipeline.pipeline.locking import locked_run
from hsim_pipeline.pipeline.report_steps import update_reports
from hsim_pipeline.reports.html.frame import templates
from hsim_pipeline.reports.views import MOST_ROWS
from hsim_pipeline_tests.browser import watched_page
from hsim_pipeline_tests.markets import report, small_market, study

NAMES = [
    "<script>alert(1)</script>",
    "</script><img src=x onerror=alert(1)>",
    '<a href="x">b</a>',
    "=1+1",
    "O'Brien",
    "../x",
]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root, market = tmp_path_factory.mktemp("page"), small_market()
    market.settings |= {"mpor": 1}
    for number, name in enumerate(NAMES, 1):
        market.award("monthly-2022-06", name, 1, 3, "NOV", 30**number / 1000)
        market.collateral[name, "2022-07-01"] = 10
    for number in range(12):
        market.award("monthly-2022-09", f"M{number}", 1, 3, "NOV", 1)
        market.collateral[f"M{number}", "2022-07-01"] = 10
    market.run(root)
    for name in ("volatility", "decay", "path-backtest", "coverage"):
        study(root, name, path=["1:2", "2:3"])
    for name in ("stability", "margin-history", "comparison"):
        study(root, name, member=NAMES[1])
    return root


def drawn_requirement_usd(page):
    return page.evaluate("document.getElementById('history').data[0].customdata.at(-1)")


def test_the_pages_draw_offline_and_names_stay_text(root, chromium):
    latest = report(root, "requirements", "monthly-2022-09")["requirement_usd"]
    with watched_page(chromium, offline=True) as page:
        page.goto((root / "reports/report.html").as_uri())
        for chart, traces in (("market", 5), ("history", 3)):
            assert page.locator(f"#{chart} .scatterlayer path.js-line").count() == traces
        assert set(NAMES) < set(page.locator("tbody th").all_text_contents())
        page.select_option("#choice", label=NAMES[0])
        assert drawn_requirement_usd(page) == round(latest[NAMES[0]])

        page.get_by_role("link", name="Back-tests").click()
        page.wait_for_url("**/backtests.html")
        labels = set()
        for point in page.locator(".scatterlayer .point").all():
            point.hover(force=True)
            page.wait_for_timeout(80)
            labels.update(page.locator(".hovertext").all_text_contents())
        assert any(NAMES[2] in label for label in labels)

        page.get_by_role("link", name="Studies").click()
        page.wait_for_url("**/studies.html")
        charts = page.locator(".view .chart").all()
        assert len(charts) == 8 and all(chart.locator(".trace").count() for chart in charts)
        assert NAMES[1] in page.locator("#stability .legendtext").all_text_contents()
        assert NAMES[1] in page.inner_text("#comparison")

        page.go_back()
        page.go_back()
        assert drawn_requirement_usd(page) == round(latest[page.locator("#choice option:checked").inner_text()])


def test_every_call_shows_on_a_phone_and_in_print(root, chromium):
    called = report(root, "standing").query("status == 'call'")["member"].tolist()
    with watched_page(chromium, viewport={"width": 390, "height": 800}) as page:
        page.goto((root / "reports/report.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        for media in ("screen", "print"):
            page.emulate_media(media=media)
            assert set(called) <= set(page.locator("#calls tbody th:visible").all_text_contents()) and len(called) > 12


def test_a_past_statement_is_of_its_own_day(root, chromium, tmp_path):
    (tmp_path / "past.html").write_text(hsim.member_statement(NAMES[1], root, as_of="monthly-2022-06"), "utf-8")
    with watched_page(chromium, offline=True) as page:
        page.goto((tmp_path / "past.html").as_uri())
        assert page.inner_text("h1").endswith(NAMES[1]) and "Settings at monthly-2022-06" in page.inner_text("main")
        assert "2022-09" not in page.inner_text("#warnings")
        assert not any(":" in tick for tick in page.locator("#history .xtick").all_text_contents())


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
    assert re.search(r"The page has 400 of 42\d rows", (tmp_path / "reports/studies.html").read_text("utf-8"))


@pytest.mark.parametrize("name", ["page.html", "sections.html", "frame.html"])
def test_every_filter_in_a_template_exists(name):
    """Jinja misses one inside an `if` until that branch is taken."""
    tree = templates().parse(templates().loader.get_source(templates(), name)[0])
    used = {node.name for node in tree.find_all(Filter)}
    assert used and used <= templates().filters.keys()
