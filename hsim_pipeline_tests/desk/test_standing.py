import math
import re

import pytest
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.pipeline.state import is_up_to_date
from hsim_pipeline_tests.markets import BY_HAND, month, on, page, report

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LATEST = "monthly-2022-08"  # posted on 2022-07-25


@pytest.fixture
def market(market):
    """Margin is $1 per MWh from node 1 to 2. ANN owes $7,440 and has posted $5,000."""
    market.settings = BY_HAND
    market.price("monthly-2022-06", "JUL AUG", {1: 0, 2: 6})
    market.price(LATEST, "AUG OCT", {1: 0, 2: 5})
    market.award(LATEST, "ANN", 1, 2, "OCT", 10)
    market.award(LATEST, "BOB", 2, 1, "OCT", 4)
    market.collateral = {("ANN", "2022-07-01"): 5000, ("BOB", "2022-07-01"): 5000}
    return market


def members(root, **options):
    return hsim.standing(root, **options).members.set_index("member")


def test_a_deposit_and_a_withdrawal_show_before_the_next_auction(market, tmp_path):
    market.run(tmp_path)
    assert report(tmp_path, "standing")["status"].tolist() == ["call", "covered"]
    market.collateral |= {("ANN", "2022-07-28"): 8000, ("BOB", "2022-07-29"): 100}
    market.run(tmp_path)
    rows = report(tmp_path, "standing").set_index("member")
    assert rows["status"].tolist() == ["covered", "call"] and rows["call_usd"].tolist() == approx([0, 297.6 - 100])
    assert set(rows["date"]) == {on("2022-07-29")} and rows.equals(members(tmp_path))
    assert members(tmp_path, on="2022-07-28")["status"].tolist() == ["covered", "covered"]
    assert report(tmp_path, "collateral_calls", LATEST)["call_usd"].tolist() == approx([2440, 0])
    assert "Who owes what, on 29 July 2022" in page(tmp_path)
    assert "<th>ANN</th><td>covered</td>" in hsim.member_statement("ANN", tmp_path)


def test_a_transfer_counts_from_its_day_at_the_latest_auctions_prices(market, tmp_path):
    market.transfers = [("2022-07-27", "ANN", "NEW", 1, 2, "24H", "2022-10", "Obligation", 6, 5 * 744)]
    market.write(tmp_path)
    assert members(tmp_path, on="2022-07-26")["requirement_usd"].to_dict() == approx({"ANN": 7440, "BOB": 297.6})
    assert members(tmp_path)["requirement_usd"].to_dict() == approx({"ANN": 4 * 744, "BOB": 297.6, "NEW": 6 * 744})


def test_the_month_in_delivery_by_hand(market, tmp_path):
    """Ten days of July at $2, and $-6 in the first hour of each. Its 3 MW cost $6 per MWh."""
    market.award("monthly-2022-06", "ANN", 1, 2, "JUL", 3)
    market.award("monthly-2022-06", "OPT", 1, 2, "JUL", 1, price=31, hedge="Option")
    market.hourly[month("2022-07")] = {1: [0] * 245, 2: [2 if hour % 24 else -6 for hour in range(245)]}
    with pytest.warns(UserWarning, match="counts only to 2022-07-10"):
        rows = members(market.write(tmp_path))
    assert rows["delivery_usd"].to_dict() == approx({"ANN": 3 * (460 - 60 - 6 * 240), "BOB": 0, "OPT": 460 - 10})
    assert rows.loc["ANN", "call_usd"] == approx(2440)
    market.hourly[month("2022-07")][2][5] = None
    assert math.isnan(members(market.write(tmp_path)).loc["ANN", "delivery_usd"])


def test_a_parents_total_and_what_one_account_would_save(market, tmp_path):
    market.write(tmp_path)
    (tmp_path / "raw/members/members.csv").write_text("member,sector,parent\nANN,,Hold Co\nbob,,hold co\n")
    [row] = hsim.standing(tmp_path).parents.to_dict("records")
    assert (row["parent"], row["accounts"], row["status"]) == ("Hold Co", "ANN, BOB", "call")
    figures = [row[f"{name}_usd"] for name in ("requirement", "collateral", "call", "as_one_account", "saving")]
    assert figures == approx([7737.6, 10_000, 2440, 6 * 744, 7737.6 - 6 * 744])


@pytest.mark.parametrize(("day", "words"), [("2022-01-01", "before the first auction"), ("soon", "expected a date")])
def test_a_day_that_has_no_standing_is_refused(market, tmp_path, day, words):
    with pytest.raises(hsim.BadInputError, match=words):
        hsim.standing(market.write(tmp_path), on=day)


@pytest.mark.parametrize(
    ("row", "words"),
    [(("ANM", "2022-07-28"), "ANM has collateral, but no"), (("ANN", "2092-07-28"), "dated 2092-07-28")],
)
def test_a_slip_in_a_deposit_is_named(market, tmp_path, row, words):
    market.collateral[row] = 8000
    with pytest.warns(UserWarning, match=words):
        assert members(market.write(tmp_path)).loc["ANN", "status"] == "call"


def test_a_planned_deposit_meets_a_call_on_its_day_and_not_before(market, tmp_path, monkeypatch):
    market.collateral["ANN", "2022-08-03"] = 8000
    for day, status in (("2022-08-02", "call"), ("2022-08-03", "covered")):
        for module in ("reports.standing", "pipeline.state"):
            monkeypatch.setattr(f"hsim_pipeline.{module}.today", lambda day=day: on(day))
        assert not is_up_to_date(TidyInputs(DataDir(market.write(tmp_path))))
        market.run(tmp_path)
        assert report(tmp_path, "standing")["status"][0] == status and is_up_to_date(TidyInputs(DataDir(tmp_path)))


def test_nobody_is_covered_once_an_auction_that_is_not_on_hand_has_been_posted(market, tmp_path):
    market.settings = BY_HAND | {"known_gaps": ["annual-*", "longterm-*", "monthly-2022-07", "2022-*"]}
    market.collateral["BOB", "2022-08-26"] = 6000  # the day after the next auction is posted
    market.run(tmp_path)
    rows = report(tmp_path, "standing").set_index("member")
    assert rows["status"].tolist() == ["call", "unknown"] and set(rows["gaps"]) == {"monthly-2022-09"}
    assert rows.equals(members(tmp_path)) and re.search("as raw/ lacks .*monthly-2022-09", page(tmp_path))
    assert "<th>BOB</th><td>unknown</td>" in hsim.member_statement("BOB", tmp_path)
    assert members(tmp_path, on="2022-08-25")["status"].tolist() == ["call", "covered"]
    market.settings["known_gaps"].append("monthly-2022-09")
    market.run(tmp_path)
    assert report(tmp_path, "standing")["status"].tolist() == ["call", "covered"]


@pytest.mark.parametrize(("table", "key"), [("collateral", ("BOB.", "2022-07-28")), ("credits", ("B O B", 2022))])
def test_an_amount_under_a_name_that_is_nearly_a_members_is_refused(market, tmp_path, table, key):
    getattr(market, table)[key] = 0  # as a withdrawal, it would have left BOB covered
    with pytest.raises(hsim.BadInputError, match=f"column 'member', value '{key[0]}': is nearly 'BOB'"):
        members(market.write(tmp_path))
