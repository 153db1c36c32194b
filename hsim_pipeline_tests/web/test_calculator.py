"""The page, in a real browser."""

import io
import re

import pandas as pd
import pytest
from playwright.sync_api import expect
from python_calamine import CalamineWorkbook

import hsim_pipeline as hsim
from hsim_pipeline_tests.browser import watched_page
from hsim_pipeline_tests.ingest.samples import xlsx
from hsim_pipeline_tests.markets import TOKEN, csv_text, run
from hsim_pipeline_tests.web.conftest import ODD_NAME

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COLUMNS = ["source", "sink", "class_type", "period", "hedge_type", "trade_type", "mw", "price_usd_per_mw"]
TYPED = [1, 3, "24H", "NOV", "Obligation", "Buy", 7.5, "mark"]
PASTED = [
    [2, 3, "OnPeak", "OCT", "Obligation", "Buy", 40, -1500],
    [1, 2, "24H", "NOV", "Obligation", "Sell", 3, 900],
]


@pytest.fixture
def page(client, chromium):
    with watched_page(chromium, client.url, permissions=["clipboard-read", "clipboard-write"]) as page:
        page.goto(f"{client.url}/calculator?token={TOKEN}")
        page.get_by_label("Member").select_option("ANN")
        yield page


def cell(page, row, name):
    return page.locator(f".tabulator-row:has(.number :text-is('{row}')) [tabulator-field={name}]")


def fill(page, row, name, text):
    cell(page, row, name).click()
    cell(page, row, name).locator("input").fill(text)


def paste_at(page, row, rows):
    cell(page, row, "source").click()
    paste(page, rows)


def drop(page, name, text):
    script = "([name, text]) => { const d = new DataTransfer(); d.items.add(new File([text], name)); return d; }"
    page.dispatch_event("body", "drop", {"dataTransfer": page.evaluate_handle(script, [name, text])})


def download(page, button):
    with page.expect_download() as started:
        page.get_by_role("button", name=button).click()
    return started.value.suggested_filename, started.value.path()


def what_if(rows, root, member="ANN"):
    return hsim.margin_positions(pd.DataFrame(rows, columns=COLUMNS), root, member=member)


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
    cell(page, 1, "source").click()
    page.keyboard.type("bus 1")
    assert page.locator("#suggestions option").evaluate_all("all => all.map(one => one.value)") == ["BUS 1"]
    expect(page.locator("#status")).to_contain_text("Row 1 is not counted until it has: Sink, Period, MW")
    for text in ("BUS 3", "", "NOV", "", "", "7.5"):
        page.keyboard.press("Tab")
        page.keyboard.type(text)
    assert_shows(page, what_if([TYPED], tmp_path))

    paste_at(page, 2, [[*PASTED[0][:-1], "-1,500"], ["BUSS 1", *PASTED[1][1:]]])
    expect(cell(page, 3, "source")).to_have_accessible_description(re.compile("the nearest names are BUS 1, BUS 3"))
    expect(page.locator("#after")).to_have_text("\u2013")
    expect(page.locator("#download")).to_be_disabled()
    fill(page, 3, "source", "BUS 1")
    assert_shows(page, expected := what_if([TYPED, *PASTED], tmp_path))
    expect(page.locator("[aria-invalid]")).to_have_count(0)
    expect(page.locator("#paths tbody tr").last).to_contain_text(f"{round(expected['initial_margin_usd'][1]):,}")
    expect(page.locator("#gains .point").first).to_be_visible()

    name, path = download(page, "Download the workbook")
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(path.read_bytes()))
    header, _, after = workbook.get_sheet_by_index(0).to_python()
    assert after[header.index("requirement_usd")] == pytest.approx(expected["requirement_usd"][1])
    header, *rows = workbook.get_sheet_by_name("Positions").to_python()
    assert [row[header.index("mw")] for row in rows] == [7.5, 40, 3] and name == "hsim-margin-ANN-monthly-2022-09.xlsx"

    page.get_by_label("Bids").check()
    bids = pd.DataFrame([TYPED, *PASTED], columns=COLUMNS)
    assert_shows(page, hsim.margin_bids(bids, tmp_path, member="ANN").requirements)
    expect(page.locator("#directions")).to_be_visible()


def test_the_work_outlives_reload_back_and_a_slip_of_the_hand(page, tmp_path):
    run(tmp_path)
    page.get_by_label("As of").select_option("monthly-2022-08")
    paste_at(page, 1, PASTED)
    expected = hsim.margin_positions(
        pd.DataFrame(PASTED, columns=COLUMNS), tmp_path, member="ANN", as_of="monthly-2022-08"
    )
    cell(page, 2, "price_usd_per_mw").click()
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    page.reload()
    assert_shows(page, expected)
    page.get_by_role("link", name="Open the report").click()
    page.go_back()
    assert_shows(page, expected)
    expect(page.get_by_label("Member")).to_have_value("ANN")
    page.get_by_label("Remove row 1").click()
    expect(cell(page, 1, "mw")).to_have_text("3")
    page.keyboard.press("Control+z")
    assert_shows(page, expected)


def test_an_open_page_learns_of_new_collateral_and_a_new_auction(page, market, tmp_path):
    paste_at(page, 1, [TYPED])
    expect(page.locator("#status")).to_contain_text("$60,000 of collateral")
    market.collateral["ANN", "2022-08-02"] = 7
    market.write(tmp_path)
    expect(page.locator("#status")).to_contain_text("does not fit the $7 of collateral")
    market.price("monthly-2022-10", "OCT NOV", {1: 0, 2: -9, 3: 4})
    market.write(tmp_path)
    expect(page.get_by_label("As of")).to_have_value("monthly-2022-10")
    assert_shows(page, what_if([TYPED], tmp_path))


def test_a_served_report_says_when_it_is_behind_its_files(page, client, tmp_path):
    run(tmp_path)
    page.goto(client.url)
    expect(page.locator("h1")).to_be_visible()
    expect(page.locator("#behind")).to_have_count(0)
    (tmp_path / "raw/auctions/monthly-2022-10.prices.csv").write_text("pnode_id,period\n1,OCT\n")
    page.reload()
    expect(page.locator("#behind")).to_contain_text("out of date")


def test_while_an_answer_is_on_its_way_no_other_members_verdict_shows(page):
    expect(page.locator("#status")).to_contain_text("$60,000 of collateral")
    page.route("**/api/book", lambda _: None)
    page.get_by_label("Member").select_option("BOB")
    assert page.inner_text("#status") == "Working\u2026" and page.inner_text("#headroom") == "\u2013"
    assert page.locator("#results").is_hidden()


def test_a_files_rows_are_the_truth_once_it_is_read(page, tmp_path):
    rows = [("Source", "Sink", "Class", "Period", "Bid MW", "Cleared MW"), ("BUS 11", 3, "24H", "NOV", 100, 10)]
    drop(page, "awards.csv", csv_text(rows))
    expect(cell(page, 1, "source")).to_have_attribute("aria-invalid", "true")
    fill(page, 1, "source", "1")
    fill(page, 1, "period", "OCT")
    mended = pd.DataFrame([(1, 3, "24H", "OCT", 100, 10)], columns=rows[0])
    assert_shows(page, hsim.margin_positions(mended, tmp_path, member="ANN"))
    page.get_by_label("Bids").check()
    expect(cell(page, 1, "mw")).to_have_text("100")
    drop(page, "awards (1).csv", csv_text(rows))
    expect(page.locator("#notice")).to_contain_text("count once")
    assert_shows(page, hsim.margin_bids(mended, tmp_path, member="ANN").requirements)
    expect(page.locator("#status")).not_to_contain_text("counted")


def test_a_paste_is_taken_row_by_row_with_any_headings_or_none(page, tmp_path):
    headings = ["Source", "Sink", "Class", "Period", "Hedge", "Trade", "MW", "Price, $/MW"]
    paste_at(page, 1, [headings, [2, 3, "OnPeek", *PASTED[0][3:]], [*TYPED[:-1], ""]])
    expect(cell(page, 1, "class_type")).to_have_attribute("aria-invalid", "true")
    fill(page, 1, "class_type", "OnPeak")
    paste_at(page, 3, [(1, 3, "24H", "NOV", 7.5)])
    expect(cell(page, 3, "mw")).to_have_text("7.5")
    priced = [1, 2, "24H", "2022-10 to 2022-11", "Obligation", "Buy", 2, 412.375]
    drop(page, "priced.csv", csv_text([COLUMNS, priced]))
    assert_shows(page, what_if([PASTED[0], TYPED, TYPED, priced], tmp_path))
    expect(cell(page, 4, "period")).to_have_text(priced[3])
    assert cell(page, 4, "period").evaluate("cell => cell.scrollWidth <= cell.clientWidth")


def test_every_row_can_be_reached_and_a_name_that_is_markup_stays_text(page, tmp_path):
    page.get_by_label("Member").select_option(ODD_NAME)
    rows = [[*row, ODD_NAME] for row in (*[PASTED[0]] * 249, [1, ODD_NAME, *TYPED[2:]])]
    (tmp_path / "trades.xlsx").write_bytes(xlsx({"Trades": [[*COLUMNS, "<img src=y>"], *rows]}))
    page.locator("#file").set_input_files(tmp_path / "trades.xlsx")
    page.get_by_role("button", name="Row 250", exact=True).click()
    page.get_by_label("Sink, row 250").fill("3")
    assert_shows(page, what_if([*[PASTED[0]] * 249, TYPED], tmp_path, ODD_NAME))
    page.pdf()
    expect(page.locator("#printed tbody tr")).to_have_count(250)

    drop(page, "<b>.csv", "a,b")
    expect(page.locator("#refused")).to_contain_text("Nothing was added from <b>.csv")
    expect(page.locator("#status")).to_contain_text("Nothing from <b>.csv is counted")
    page.get_by_role("button", name="Dismiss").click()
    expect(page.locator("#status")).not_to_contain_text("Nothing from")


def test_a_dropped_file_is_costed_trimmed_and_given_back_in_its_own_form(page, tmp_path):
    rows = [
        ("Ref", "Source", "Sink", "Class", "Period", "Bid MW"),
        ("007", 2, 1, "24H", "NOV", 900),
        ("008", 1, 3, "24H", "OCT", 70),
    ]
    (path := tmp_path / "bids.csv").write_text(csv_text(rows))
    drop(page, path.name, path.read_text())
    expect(page.get_by_label("Bids")).to_be_checked()
    assert_shows(page, (whole := hsim.margin_bids(path, tmp_path, member="ANN").requirements))
    page.get_by_role("button", name="Cost each bid").click()
    expect(cell(page, 1, "cost_usd")).to_have_text(
        f"{hsim.cost_bids(path, tmp_path, member='ANN')['cost_usd'][0]:,.0f}"
    )
    page.get_by_label("Limit").fill(str(limit_usd := round(whole["needed_usd"][1] / 2)))
    page.get_by_role("button", name="Trim to fit").click()
    expect(page.locator("#outcome")).to_contain_text("which fits")
    (trimmed := tmp_path / "trimmed.csv").write_bytes(download(page, "Download the trimmed file")[1].read_bytes())
    back = pd.read_csv(trimmed, dtype=str)
    assert tuple(back) == rows[0] and back["Ref"].tolist() == ["007", "008"]
    after = hsim.margin_bids(trimmed, tmp_path, member="ANN").requirements
    assert 0.99 * limit_usd < after["needed_usd"][1] <= limit_usd
    page.get_by_role("button", name="Put these MW in the rows").click()
    assert_shows(page, after)

    page.get_by_label("What-if").check()
    expect(page.locator("#faults")).to_contain_text("bids.csv holds bids")
    expect(page.locator("#headroom")).to_have_text("\u2013")


def test_the_questions_about_a_members_own_book(page, tmp_path):
    answer = page.locator("#book-answer")
    page.get_by_role("button", name="Holdings").click()
    expect(answer).to_contain_text(f"{hsim.holdings('ANN', tmp_path).positions['saving_if_sold_usd'][0]:,.0f}")
    page.get_by_role("button", name="Forecast").click()
    expect(answer.locator(".trace").first).to_be_visible()
    page.get_by_role("button", name="Standing").click()
    expect(answer).to_contain_text(ODD_NAME)
    page.get_by_label("Sum to free").fill("20,000")
    page.get_by_role("button", name="Find the smallest sale").click()
    page.get_by_role("button", name="Try these sales").click()
    assert_shows(page, hsim.cure("ANN", tmp_path, free_usd=20_000).requirements)


def test_with_a_gap_there_is_no_headroom_to_show(page, market, tmp_path):
    market.collateral["ANN", "2022-08-01"] = 9e9
    del market.settings["known_gaps"]
    market.write(tmp_path)
    page.reload()
    page.get_by_label("Member").select_option("ANN")
    expect(page.locator("#status")).to_contain_text("The figure is incomplete")
    expect(page.locator("#headroom")).to_have_text("unknown")
    expect(page.locator("#warnings")).to_contain_text("raw/ lacks the results of longterm-2020-r1")
