"""A holdings file as a member's whole book."""

import pandas as pd
import pytest
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline_tests.markets import BY_HAND, csv_text, on, page, published, report, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HEADER = ["member", "date", "source", "sink", "class_type", "period", "mw", "price_usd_per_mw"]
HELD = ["ann", "2022-08-01", 1, 2, "24H", "2022-10", 7, 4 * 744]


@pytest.fixture
def market(market):
    """ANN buys 1, 10 and 100 MW in turn. October stays at $5."""
    market.settings = dict(BY_HAND)
    market.price("monthly-2022-06", "AUG", {1: 0, 2: 6})
    for key, mw in (("monthly-2022-08", 1), ("monthly-2022-09", 10), ("monthly-2022-10", 100)):
        market.price(key, "OCT", {1: 0, 2: 5})
        market.award(key, "ANN", 1, 2, "OCT", mw)
        market.award(key, "BOB", 1, 2, "OCT", mw)
    market.price("monthly-2022-08", "AUG", {1: 0, 2: 5})
    return market


def hold(root, *rows, name="holdings.csv", header=HEADER):
    (root / "raw/members").mkdir(exist_ok=True)
    (root / "raw/members" / name).write_text(csv_text([header, *rows]))
    return root


def open_mw(root, member="ANN"):
    return (hsim.read_report("requirements", root).query("member == @member")["open_mwh"] / 744).tolist()


def test_it_stands_in_for_earlier_awards_and_transfers_and_later_ones_add(market, tmp_path):
    market.transfers = [
        (day, "BOB", "ANN", 1, 2, "24H", "2022-10", "Obligation", 0.5, 3720) for day in ("2022-08-01", "2022-08-02")
    ]
    run(hold(market.write(tmp_path), HELD))
    assert open_mw(tmp_path) == approx([1, 17.5, 117.5]) and open_mw(tmp_path, "BOB") == approx([1, 10, 110])
    assert report(tmp_path, "requirements", "monthly-2022-10").loc["ANN", "mta_usd"] == approx(7 * 744)
    [row] = hsim.holdings("ANN", tmp_path).differences.to_dict("records")
    assert (row["holdings_mw"], row["awards_mw"], row["difference_mwh"]) == approx((7, 1.5, 5.5 * 744))
    with hsim.open_store(tmp_path) as store:
        assert store.sql("select sum(signed_mw) from open_positions('ANN', 'monthly-2022-10')").fetchall() == [(117.5,)]


def test_the_latest_counts_and_removing_it_restates_as_from_scratch(market, tmp_path):
    market.run(tmp_path / "never")
    run(hold(root := market.write(tmp_path / "once"), HELD))
    run(hold(root, ["ANN", "2022-09-01", *HELD[2:6], 0, 0], name="holdings-september.csv"))
    assert open_mw(root) == approx([1, 17, 100])
    market.run(root, accept_removals=True)
    assert published(root) == published(tmp_path / "never")


def test_it_closes_the_gaps_of_that_member_alone(market, tmp_path):
    market.settings["known_gaps"] = ["monthly-2022-07", "longterm-2023-*"]  # which would leave scenarios out
    market.collateral = {("ANN", "2022-06-01"): 9e9, ("BOB", "2022-06-01"): 9e9}
    for month in ("06", "07", "08"):
        market.settle(f"2022-{month}", {1: 0, 2: 5})
    run(hold(market.write(tmp_path), ["ANN", "2022-09-20", *HELD[2:]]))
    assert report(tmp_path, "collateral_calls", "monthly-2022-10")["status"].tolist() == ["covered", "unknown"]


def test_a_member_can_start_with_no_awards_at_all(market, tmp_path):
    market.awards = {}
    run(hold(market.write(tmp_path), HELD))
    assert open_mw(tmp_path, "ann") == approx([7, 7])


@pytest.mark.parametrize(
    ("column", "words"), [("member", "whose book"), ("date", "on which day"), ("price_usd_per_mw", "what was paid")]
)
def test_a_file_that_is_not_a_whole_book_is_refused(market, tmp_path, column, words):
    header, row = zip(*(pair for pair in zip(HEADER, HELD, strict=True) if pair[0] != column), strict=True)
    with pytest.raises(hsim.BadInputError, match=words):
        run(hold(market.write(tmp_path), row, header=header))


def test_trade_dates_and_two_books_of_one_day_are_refused(market, tmp_path):
    with pytest.raises(hsim.BadInputError, match="days of its trades"):
        run(hold(market.write(tmp_path), HELD, ["ann", "2022-08-02", *HELD[2:7], 9]))
    run(hold(hold(tmp_path, HELD), HELD, name="holdings (1).csv"))
    assert open_mw(tmp_path) == approx([1, 17, 117])
    with pytest.raises(hsim.BadInputError, match="another book on 2022-08-01"):
        run(hold(tmp_path, [*HELD[:6], 8, 9], name="holdings (1).csv"))


@pytest.mark.parametrize("name", ["ANN.", "\uff21NN", "A N N"])
def test_a_slip_in_a_name_does_not_split_a_book(market, tmp_path, name):
    with pytest.raises(hsim.BadInputError, match=r"row 3, .* is nearly 'ANN'"):
        run(hold(market.write(tmp_path), HELD, [name, *HELD[1:]]))


@pytest.mark.parametrize(("price", "gaps"), [*((price, "priced_per_mwh") for price in (4, 15, -4)), (0, ""), (25, "")])
@pytest.mark.parametrize("is_transfer", [False, True])
def test_nobody_is_covered_on_prices_in_dollars_per_mwh(market, tmp_path, price, gaps, is_transfer):
    """The mark is $5 per MWh, or $3,720 per MW."""
    market.collateral = {(member, "2022-08-01"): 1e9 for member in ("ANN", "BOB")}
    if is_transfer:
        market.transfers = [("2022-08-01", "", "ANN", 1, 2, "24H", "2022-10", "Obligation", 7, price)]
    root = market.write(tmp_path)
    run(root if is_transfer else hold(root, [*HELD[:7], price]))
    calls = report(root, "collateral_calls", "monthly-2022-10")
    assert calls.loc["ANN", ["gaps", "status"]].tolist() == [gaps, "unknown" if gaps else "covered"]
    assert calls.loc["BOB", "status"] == "covered"


@pytest.mark.parametrize(
    ("rows", "gaps"),
    [
        ([("2022-06 to 2022-10", 7, 5)], "priced_per_mwh"),  # no auction on hand prices its first months
        ([("2022-10", 50, 5), ("2022-10", 1, 3720)], "priced_per_mwh"),
        ([("2022-10", 1, 5), ("2022-10", 50, 3720)], ""),
        ([("2022-10", 200, 0), ("2022-10", 1, 3720)], ""),
    ],
)
def test_each_price_is_judged_on_its_open_months(market, tmp_path, rows, gaps):
    root = hold(market.write(tmp_path), *(["ANN", "2022-09-26", *HELD[2:5], *row] for row in rows))
    assert hsim.standing(root).members.set_index("member").loc["ANN", "gaps"] == gaps


def test_such_prices_count_between_auctions_until_they_are_mended_or_accepted(market, tmp_path):
    def fits(root):
        trade = pd.DataFrame([{"source": 1, "sink": 2, "class": "24H", "period": "2022-10", "mw": 1}])
        return hsim.margin_positions(trade, root, member="ANN")["fits"].iloc[-1]

    market.collateral = {("ANN", "2022-08-01"): 1e9}
    root = hold(market.write(tmp_path / "slip"), slip := ["ANN", "2022-09-26", *HELD[2:7], 4])
    with pytest.warns(UserWarning, match=r"look like \$/MWh.*: ANN"):
        assert hsim.standing(root).members.set_index("member").loc["ANN", "status"] == "unknown"
    assert pd.isna(fits(root))
    assert fits(hold(root, ["ANN", "2022-09-27", *HELD[2:]], name="holdings-mended.csv"))
    market.settings["known_gaps"] = ["*", "priced_per_mwh"]
    assert fits(hold(market.write(tmp_path / "accepted"), slip))


def test_a_price_that_is_left_at_nothing_is_questioned(market, tmp_path):
    with pytest.warns(UserWarning, match=r"gain of \$26,040 is more than its margin"):
        hsim.holdings("ANN", hold(market.write(tmp_path), ["ANN", "2022-09-26", *HELD[2:7], 0]))


def test_a_row_that_still_names_a_retired_node_follows_it(market, tmp_path):
    market.price("monthly-2022-06", "OCT", {1: 0, 9: 8})
    market.award("monthly-2022-06", "CAT", 1, 9, "OCT", 7)
    market.updates = [(on("2022-07-01"), 9, 2)]
    run(hold(market.write(tmp_path), ["ANN", "2022-09-20", 1, 9, "24H", "2022-10", 7, 8 * 744]))
    with hsim.open_store(tmp_path) as store:
        assert store.sql("select distinct sink_id from open_positions('ANN', 'monthly-2022-10')").fetchall() == [(2,)]
    alone = hsim.margin_positions(tmp_path / "raw/members/holdings.csv", tmp_path)
    assert report(tmp_path, "requirements", "monthly-2022-10")["mta_usd"][["ANN", "CAT"]].tolist() == approx(
        [-3 * 7 * 744] * 2
    )
    assert alone["mta_usd"].tolist() == approx([-3 * 7 * 744])


@pytest.mark.parametrize(("day", "period"), [("2023-04-20", "All"), ("2023-05-25", "MAY"), ("2022-08-01", "YR2")])
def test_a_period_that_could_be_two_years_is_refused_unless_its_auction_is_named(market, tmp_path, day, period):
    row = ["ANN", day, *HELD[2:5], period, 1, 5]
    with pytest.raises(hsim.BadInputError, match="could be more than one year"):
        hsim.standing(hold(market.write(tmp_path), row))
    named = {"All": "annual-2022-r1", "MAY": "monthly-2022-09", "YR2": "longterm-2022-r1"}[period]
    assert len(hsim.standing(hold(tmp_path, [*row, named], header=[*HEADER, "Market Name"])).members)


def test_the_standing_and_the_report_question_it_too(market, tmp_path):
    run(hold(market.write(tmp_path), ["ANN", "2022-09-26", *HELD[2:7], 0]))
    with pytest.warns(UserWarning, match=r"ANN: its gain of \$26,040"):
        hsim.standing(tmp_path)
    assert "gain of $26,040 is more than its margin" in page(tmp_path)


@pytest.mark.parametrize("sink", [2, 9])
def test_a_node_that_has_just_been_replaced_has_one_mark_under_either_name(market, tmp_path, sink):
    market.updates = [(on("2022-09-27"), 2, 9)]
    market.transfers = [("2022-09-29", "BOB", "", 1, sink, "24H", "2022-10", "Obligation", 111, 5 * 744)]
    hold(market.write(tmp_path), ["ANN", "2022-09-28", 1, sink, "24H", "2022-10", 7, 8 * 744])
    rows = hsim.standing(tmp_path).members.set_index("member")
    # The moves are -$1 and nothing, and ANN paid $3 over the mark.
    assert rows["requirement_usd"].to_dict() == approx({"ANN": 7 * 744 * (0.99 + 3), "BOB": 0})
    assert not any(rows["gaps"])
    sale = pd.DataFrame([{"source": 1, "sink": sink, "class": "24H", "period": "OCT", "mw": 7, "trade_type": "Sell"}])
    assert hsim.margin_positions(sale, tmp_path, member="ANN")["requirement_usd"].iloc[-1] == approx(7 * 744 * 3)


def test_a_successor_that_was_priced_already_keeps_its_own_mark(market, tmp_path):
    market.updates = [(on("2022-09-27"), 2, 9)]
    market.price("monthly-2022-10", "OCT", {9: 6})
    hold(market.write(tmp_path), ["ANN", "2022-09-28", 1, 9, "24H", "2022-10", 7, 8 * 744])
    assert hsim.holdings("ANN", tmp_path).positions["mark_usd"].tolist() == approx([7 * 744 * 6])


@pytest.mark.parametrize(("day", "period"), [("2022-05-10", "JUN"), ("2022-04-12", "Q1"), ("2022-08-01", "YR2")])
def test_a_period_that_could_be_two_years_is_refused(market, tmp_path, day, period):
    rows = [["ANN", day, 1, 2, "24H", period, 7, 1, ""], ["ANN", day, *HELD[2:], "2022/2023"]]
    with pytest.raises(hsim.BadInputError, match=f"value '{period}': could be more than one year"):
        run(hold(market.write(tmp_path), *rows, header=[*HEADER, "Planning Year"]))


def test_a_file_of_bids_is_no_book(market, tmp_path):
    with pytest.raises(hsim.BadInputError, match="so these are bids"):
        run(hold(market.write(tmp_path), HELD, header=[*HEADER[:6], "Bid MW", "Bid Price"]))


@pytest.mark.parametrize(("priced", "mark"), [({}, 5), ({9: 6}, 6)])
def test_a_long_term_round_that_lacks_a_node_makes_it_no_newcomer(market, tmp_path, priced, mark):
    market.price("monthly-2022-10", "OCT", priced)
    market.price("longterm-2023-r3", "YR1", {1: 0, 3: 1})
    market.updates = [(on("2022-10-14"), 2, 9)]
    hold(market.write(tmp_path), ["ANN", "2022-10-15", 1, 9, "24H", "2022-10", 7, 8 * 744])
    assert hsim.holdings("ANN", tmp_path).positions["mark_usd"].tolist() == approx([7 * 744 * mark])


def test_holdings_may_keep_the_price_that_was_bid_beside_the_cleared_one(market, tmp_path):
    header = [*HEADER[:7], "Bid Price", "Cleared Price"]
    run(hold(market.write(tmp_path), [*HELD[:7], 9999, HELD[7]], header=header))
    assert report(tmp_path, "requirements", "monthly-2022-10").loc["ANN", "mta_usd"] == approx(7 * 744)


def test_a_list_of_trades_is_refused_though_one_repeats(market, tmp_path):
    trades = [["ANN", f"2022-08-0{day}", *HELD[2:6], mw, HELD[7]] for day, mw in ((1, 100), (2, 7), (3, 7))]
    with pytest.raises(hsim.BadInputError, match="days of its trades"):
        hsim.standing(hold(market.write(tmp_path), *trades))
    run(hold(tmp_path, *trades[1:], ["ANN", "2022-09-01", *HELD[2:6], 0, 0]))
    assert open_mw(tmp_path) == approx([1, 17, 100])


def test_one_ftr_counts_once_under_two_spellings_of_its_owner(market, tmp_path):
    run(hold(market.write(tmp_path), [*HELD, 71], ["ANN", *HELD[1:], 71], header=[*HEADER, "FTRID"]))
    assert open_mw(tmp_path) == approx([1, 17, 117])
