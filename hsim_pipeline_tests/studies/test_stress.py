import pytest
from pytest import approx

from hsim_pipeline import BadInputError
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline_tests.markets import BY_HAND, Award, close, on, random_market, report, run, studies_page, study

HOURS = {"OCT": 744, "NOV": 721, "DEC": 744, "JAN": 744}


@pytest.fixture
def market(market):
    """Two windows. From June the first four months move by -1, -2, -3 and -4; from July by +5, -8, +1 and nothing."""
    market.settings = BY_HAND | {"minimum_usd_per_mwh": 1}
    curves = {
        "06": {"JUN": 0, "JUL": 0, "AUG": 0, "SEP": 0},
        "07": {"JUL": -7, "AUG": 18, "SEP": 9},
        "08": {"AUG": -3, "SEP": -4},
        "09": {"SEP": 10},
        "10": dict.fromkeys(HOURS, 0),
    }
    for prompt, curve in curves.items():
        for period, price in curve.items():
            market.price(f"monthly-2022-{prompt}", period, {1: 0, 2: price})
    for text, price in (("2022-06", -1), ("2022-07", -2), ("2022-08", 10)):
        market.settle(text, {1: 0, 2: price})
    for member, period, mw in (("A", "OCT", 1), ("A", "NOV", 1), ("B", "DEC", 2), ("B", "JAN", 1), ("C", "OCT", -1)):
        market.award("monthly-2022-10", member, 1, 2, period, abs(mw), trade="Buy" if mw > 0 else "Sell")
    market.collateral = {("A", "2022-09-01"): 1000, ("B", "2022-09-01"): 7000, ("B", "2022-10-01"): 0}
    return market


def test_each_month_takes_the_move_of_its_own_promptness(market, tmp_path):
    members, _, gains = study(market.write(tmp_path), "stress")
    gains, members = gains.set_index(["window", "member"]), members.set_index("member")
    assert gains["gain_usd"].to_dict() == approx(
        {
            ("monthly-2022-06", "A"): -744 - 2 * 721,
            ("monthly-2022-06", "B"): -3 * 2 * 744 - 4 * 744,
            ("monthly-2022-06", "C"): 744,
            ("monthly-2022-07", "A"): 5 * 744 - 8 * 721,
            ("monthly-2022-07", "B"): 2 * 744,
            ("monthly-2022-07", "C"): -5 * 744,
        }
    )
    assert gains["unmoved_share"].tolist() == approx([0, 0, 0, 0, 1 / 3, 0])
    assert "in 1 of the 2 windows, a period that is held today had no move" in studies_page(tmp_path)
    assert members["worst_loss_usd"].tolist() == approx([2186, 7440, 3720])
    assert members.loc["C", ["worst_window", "worst_from", "worst_to"]].tolist() == [
        *("monthly-2022-07", on("2022-06-25"), on("2022-08-31"))
    ]
    # September never settles, so B's months have no end.
    assert members["worst_settled_loss_usd"].tolist() == close([2186, float("nan"), 3720])


def test_what_is_left_uncovered_with_a_premium(market, tmp_path):
    market.transfers.append(("2022-09-01", "", "A", 1, 2, "24H", "NOV", "Obligation", 1, 100))  # it has lost $100
    market.awards["monthly-2022-10"].remove(Award("A", 1, 2, "NOV", 1, 0))
    members, windows, _ = study(market.write(tmp_path), "stress", premium="3")
    assert members["owed_usd"].tolist() == approx([4 * 2186 + 100, 4 * 7440, 4 * 3720])
    assert members["beyond_collateral_usd"].tolist() == approx([7844, 22_760, 14_880])
    beyond = (members["owed_usd"] - members["requirement_usd"]).clip(lower=0)
    assert members["beyond_requirement_usd"].tolist() == approx(beyond.tolist()) and beyond.any()
    posted = windows[windows["cover"] == "collateral"]
    assert posted[
        ["window", "first_member", "second_member", "one_default_usd", "two_defaults_usd"]
    ].values.tolist() == [
        ["monthly-2022-06", "B", "A", approx(22_760), approx(22_760 + 7844)],
        ["monthly-2022-07", "C", "A", approx(14_880), approx(14_880 + 4 * 2048 + 100 - 1000)],
    ]


def test_without_collateral_that_cover_is_unknown_and_a_new_balance_outdates_the_study(market, tmp_path):
    collateral, market.collateral = market.collateral, {}
    members, windows, _ = study(market.write(tmp_path), "stress")
    assert members["beyond_collateral_usd"].isna().all() and set(windows["cover"]) == {"requirement"}
    run(tmp_path)
    assert 'id="stress"' in studies_page(tmp_path)
    market.collateral = collateral
    market.run(tmp_path)
    assert 'id="stress"' not in studies_page(tmp_path)


def test_a_sold_option_loses_with_its_path_and_never_gains(market, tmp_path):
    market.award("monthly-2022-10", "D", 1, 2, "OCT", 1, price=50, hedge="Option", trade="Sell")
    gains = study(market.write(tmp_path), "stress")[2]
    assert gains[gains["member"] == "D"]["gain_usd"].tolist() == approx([0, -5 * 744])


@pytest.mark.parametrize("settings", [{}, {"margin_delivery_month": True, "mpor": 3}])
def test_a_book_that_is_held_again_a_year_later_gains_what_its_back_test_did(tmp_path, settings):
    """2022 and 2023 differ in their hours by block, so each block here has one price."""
    market = random_market(2, "2021-03", 24, ragged=False)
    market.awards, market.settings = {}, market.settings | settings
    for auction in market.auctions:
        for period in {period for _, period, _ in market.quotes.pop(auction.key)}:
            market.price(auction.key, period, {1: 0, 2: hash((auction.start, auction.round, *map(ord, period))) % 9})
    for at in market.means:
        market.means[at] = {(node, "24H"): (node - 1) * (at % 7) for node in (1, 2)}
    for member, year in (("THEN", 2021), ("NOW", 2022)):
        for key, period in (("monthly-{}-09", "SEP"), ("monthly-{}-10", "NOV"), ("monthly-{}-10", "JAN")):
            market.award(key.format(year), member, 1, 2, period, 3)
        market.award(f"longterm-{year + 1}-r1", member, 2, 1, "YR3", 2)
    market.publish(tmp_path, [Auction.from_key("monthly-2021-10")])
    gains = study(tmp_path, "stress", as_of="monthly-2022-10")[2].set_index(["window", "member"])["gain_usd"]
    assert gains["monthly-2021-10", "NOW"] == approx(
        report(tmp_path, "backtest", "monthly-2021-10").loc["THEN", "gain_loss_usd"]
    )
    assert max(gains.index)[0] == f"monthly-2022-{10 - settings.get('mpor', 2):02}"


@pytest.mark.parametrize("premium", ["-1", "lots", "true", "nan"])
def test_a_bad_premium_is_refused(market, tmp_path, premium):
    with pytest.raises(BadInputError, match=r"--premium.*expected a number"):
        study(market.write(tmp_path), "stress", premium=premium)
