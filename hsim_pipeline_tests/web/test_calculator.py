"""The page, in a real browser."""

import os

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from python_calamine import CalamineWorkbook

import hsim_pipeline as hsim
from hsim_pipeline_tests.ingest.samples import xlsx
from hsim_pipeline_tests.markets import TOKEN
from hsim_pipeline_tests.reports.test_page import CHROMIUM, QUIET
from hsim_pipeline_tests.web.conftest import ODD_NAME

pytestmark = [
    pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="no chromium on PATH, so no page is opened"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
COLUMNS = ["source", "sink", "class_type", "period", "hedge_type", "trade_type", "mw", "price_usd_per_mw"]
TYPED = [1, 3, "24H", "NOV", "Obligation", "Buy", 7.5, "mark"]
PASTED = [
    [2, 3, "OnPeak", "OCT", "Obligation", "Buy", 40, -1500],
    [1, 2, "24H", "NOV", "Obligation", "Sell", 3, 900],
]


@pytest.fixture
def page(client):
    with sync_playwright() as playwright:
        browser, problems = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET), []
        page = browser.new_page(locale="en-US", permissions=["clipboard-read", "clipboard-write"])
        page.on("console", lambda one: one.type == "error" and "422" not in one.text and problems.append(one.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: problems.append("a script ran") or dialog.dismiss())
        page.on("request", lambda one: one.url.startswith((client.url, "data:", "blob:")) or problems.append(one.url))
        expect.set_options(timeout=15_000)
        page.goto(f"{client.url}/calculator?token={TOKEN}")
        yield page
        assert not problems


def paste(page, rows):
    page.evaluate(
        "text => navigator.clipboard.writeText(text)", "".join("\t".join(map(str, row)) + "\r\n" for row in rows)
    )
    page.keyboard.press("Control+V")


def assert_shows(page, rows):
    """To the cent, which is in the figure's tooltip."""
    expect(page.locator("#after")).to_have_attribute("title", f"${rows['requirement_usd'].iloc[-1]:,.2f}")
    expect(page.locator("body")).not_to_have_class("stale")


def test_type_paste_mend_and_download(page, tmp_path):
    page.get_by_label("Member").select_option("ANN")
    page.get_by_label("Source, row 1").press_sequentially("bus 1")
    assert page.locator("#suggestions option").evaluate_all("all => all.map(one => one.value)") == ["BUS 1"]
    expect(page.locator("#status")).to_contain_text("Row 1 is not counted until it has: Sink, Period, MW")
    for text in ("BUS 3", "", "NOV", "", "", "7.5"):
        page.keyboard.press("Tab")
        page.keyboard.type(text)
    assert_shows(page, hsim.margin_positions(pd.DataFrame([TYPED], columns=COLUMNS), tmp_path, member="ANN"))

    page.get_by_label("Source, row 2").focus()
    paste(page, [[*PASTED[0][:-1], "-1,500"], ["BUSS 1", *PASTED[1][1:]]])
    cell = page.get_by_label("Source, row 3")
    expect(cell).to_have_accessible_description("is not in the pnode list; the nearest names are BUS 1, BUS 3, BUS 2")
    expect(page.locator("#after")).to_have_text("\u2013")
    expect(page.locator("#download")).to_be_disabled()
    cell.fill("BUS 1")
    trades = pd.DataFrame([TYPED, *PASTED], columns=COLUMNS)
    assert_shows(page, expected := hsim.margin_positions(trades, tmp_path, member="ANN"))
    expect(page.locator("[aria-invalid]")).to_have_count(0)
    expect(page.locator("#paths tbody tr").last).to_contain_text(f"{round(expected['initial_margin_usd'][1]):,}")
    expect(page.locator("#gains .point").first).to_be_visible()

    with page.expect_download() as download:
        page.get_by_role("button", name="Download").press("Enter")
    download.value.save_as(tmp_path / download.value.suggested_filename)
    header, _, after = (
        CalamineWorkbook.from_path(tmp_path / "hsim-margin-monthly-2022-09.xlsx").get_sheet_by_index(0).to_python()
    )
    assert after[header.index("requirement_usd")] == pytest.approx(expected["requirement_usd"][1])

    page.get_by_label("Bids").check()
    assert_shows(page, hsim.margin_bids(trades, tmp_path, member="ANN").requirements)
    expect(page.locator("#directions")).to_be_visible()


def test_a_file_a_block_with_its_own_header_and_a_name_that_is_markup(page, tmp_path):
    page.get_by_label("Member").select_option(ODD_NAME)
    (tmp_path / "trades.xlsx").write_bytes(xlsx({"Trades": [COLUMNS, *[PASTED[0]] * 250]}))
    page.locator("#file").set_input_files(tmp_path / "trades.xlsx")
    expect(page.locator("#grid")).to_contain_text("49 more rows are counted, and not shown")
    page.get_by_label("Source, row 251").focus()
    paste(page, [("MW", "Period", "Class", "Sink", "Source"), (7.5, "NOV", "24H", ODD_NAME, 1)])
    expect(page.locator(".fault")).to_contain_text("is not in the pnode list")
    page.get_by_label("Sink, row 251").fill("3")
    assert_shows(
        page,
        hsim.margin_positions(pd.DataFrame([*[PASTED[0]] * 250, TYPED], columns=COLUMNS), tmp_path, member=ODD_NAME),
    )

    dropped = page.evaluate_handle(
        "() => { const d = new DataTransfer(); d.items.add(new File(['a,b'], '<b>.csv')); return d; }"
    )
    page.dispatch_event("body", "drop", {"dataTransfer": dropped})
    expect(page.locator("#refused")).to_contain_text("Nothing was added from <b>.csv")
    page.evaluate("dispatchEvent(new Event('focus'))")
    expect(page.locator("#status")).to_contain_text("Nothing from <b>.csv is counted")
    page.get_by_role("button", name="Dismiss").click()
    expect(page.locator("#status")).not_to_contain_text("Nothing from")


def test_a_file_is_read_again_as_bids_and_keeps_what_was_mended(page, tmp_path):
    rows = [("Source", "Sink", "Class", "Period", "Bid MW", "Cleared MW"), ("BUS 11", 3, "24H", "NOV", 100, 10)]
    page.get_by_label("Member").select_option("ANN")
    page.get_by_label("Source, row 1").focus()
    paste(page, rows)
    expect(page.locator(".fault")).to_be_visible()
    page.get_by_label("Source, row 1").fill("1")
    mended = pd.DataFrame([(1, *rows[1][1:])], columns=rows[0])
    assert_shows(page, hsim.margin_positions(mended, tmp_path, member="ANN"))
    page.get_by_label("Bids").check()
    assert_shows(page, hsim.margin_bids(mended, tmp_path, member="ANN").requirements)
    expect(page.get_by_label("MW, row 1", exact=True)).to_have_value("100")


def test_a_file_of_bids_is_never_answered_as_a_what_if(page, tmp_path):
    bids = pd.DataFrame([(2, 1, "24H", "NOV", 100)], columns=["Source", "Sink", "Class", "Period", "Bid MW"])
    bids.to_csv(tmp_path / "bids.csv", index=False)
    page.get_by_label("Member").select_option("ANN")
    page.locator("#file").set_input_files(tmp_path / "bids.csv")
    expect(page.get_by_label("Bids")).to_be_checked()
    assert_shows(page, hsim.margin_bids(bids, tmp_path, member="ANN").requirements)
    expect(page.locator("#steps")).to_contain_text("if every bid cleared")
    page.get_by_label("What-if").check()
    expect(page.locator("#faults")).to_contain_text("bids.csv holds bids")
    expect(page.locator("#headroom")).to_have_text("\u2013")


def test_with_a_gap_there_is_no_headroom_to_show(page, market, tmp_path):
    market.collateral["ANN", "2022-08-01"] = 9e9
    del market.settings["known_gaps"]
    market.write(tmp_path)
    page.reload()
    page.get_by_label("Member").select_option("ANN")
    expect(page.locator("#status")).to_contain_text("The figure is incomplete")
    expect(page.locator("#headroom")).to_have_text("unknown")
    expect(page.locator("#warnings")).to_contain_text("raw/ lacks the results of longterm-2020-r1")
