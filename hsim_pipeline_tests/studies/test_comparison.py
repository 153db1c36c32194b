from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from hsim_pipeline import BadInputError
from hsim_pipeline.backtest import record
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.settings import Settings
from hsim_pipeline.studies.comparison.rules import OldTerms, rules_to_compare
from hsim_pipeline_tests.markets import (
    close,
    csv_text,
    long,
    month,
    random_market,
    report,
    small_market,
    studies_page,
    study,
)
from hsim_pipeline_tests.rule_twin import RuleTwin
from hsim_pipeline_tests.studies.conftest import studied_market

MEANS = ("month", "pnode_id", "class_type", "congestion_usd_per_mwh")


@pytest.fixture
def example(market):
    """7,440 MWh of May at a cost of -6,000 and an MTA of -1,500, with 2,000 of ARR credit."""
    for year, usd in ((2021, -5000), (2020, -4000), (2019, -8000)):
        market.settle(f"{year}-05", {1: 0, 2: usd / 7440})
    market.price("monthly-2022-04", "MAY", {1: 0, 2: -6000 / 7440})
    market.award("monthly-2022-04", "M", 1, 2, "MAY", 10)
    market.price("monthly-2022-05", "MAY", {1: 0, 2: -7500 / 7440})
    market.credits["M", 2021] = 2000 * 365 / 31
    return market


def old_rules(root, **options):
    return (
        study(root, "comparison", **options)[0]
        .set_index("rule")["requirement_usd"][["before-2022", "before-2018"]]
        .tolist()
    )


def test_the_old_rules_worked_example(example, tmp_path):
    assert old_rules(example.write(tmp_path)) == approx([17_330, 15_830])


def test_unused_arr_credit_covers_a_loss_in_mta(example, tmp_path):
    example.credits["M", 2021] = 18_830 * 365 / 31  # 1,000 more than the month needs
    assert old_rules(example.write(tmp_path)) == approx([500, 0])


@pytest.mark.parametrize(("adjusted_usd", "more_usd"), [(-10_000, 11_000 - 5_830), (-1_000, 0)])
def test_an_adjusted_value_counts_only_where_it_gives_more(example, tmp_path, adjusted_usd, more_usd):
    rows = [MEANS, ("2022-05", 1, "24H", 3), ("2022-05", 2, "24H", 3 + adjusted_usd / 7440), ("2022-05", 77, "24H", 1)]
    (file := tmp_path / "adjusted.csv").write_text(csv_text(rows))
    assert old_rules(example.write(tmp_path), adjusted_values=file) == approx([17_330 + more_usd, 15_830 + more_usd])
    assert "no file on hand has the nodes 77" in studies_page(tmp_path)
    assert f"adjusted values count in {2 * bool(more_usd)} of the old rule&#39;s 2 requirements" in studies_page(
        tmp_path
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([MEANS, ("2022-05", 1, "24H", "lots")], "row 2, column 'congestion_usd_per_mwh', value 'lots'"),
        ([MEANS, ("2022-05", 1, "24H", 1), ("2022-05", 1, "24H", 2)], "differs from 1"),
        ([MEANS, ("2022-05", 77, "24H", 1)], "has no adjusted value for any node on hand"),
        ([MEANS[:3], ("2022-05", 1, "24H")], "congestion_usd_per_mwh"),
    ],
)
def test_bad_adjusted_values_are_refused(example, tmp_path, rows, message):
    (file := tmp_path / "adjusted.csv").write_text(csv_text(rows))
    with pytest.raises(BadInputError, match=message):
        old_rules(example.write(tmp_path), adjusted_values=file)


@pytest.fixture(scope="module")
def compared(published_root):
    return study(published_root, "comparison")


@long
def test_the_old_rule_and_the_loss_to_date_agree_with_the_twin(compared):
    twin, history, known = (
        RuleTwin(studied_market()),
        compared[2].set_index(["auction", "member", "rule"]).sort_index(),
        0,
    )
    for key in compared[2]["auction"].unique()[::-4]:
        auction = Auction.from_key(key)
        for member, positions in twin.book(auction).items():
            rows = history.loc[key, member]
            for rule in ("before-2018", "before-2022"):
                expected = twin.old_rule(member, positions, auction, before_2018=rule == "before-2018")
                assert rows.loc[rule, "requirement_usd"] == close(expected)
            assert rows["loss_to_date_usd"].iloc[0] == close(-twin.value_to_date(positions, twin.auctions[-1]))
            known += rows["loss_to_date_usd"].drop("prudent").notna().all()
    assert known > 2


def test_each_rule_is_the_engine_with_other_settings(compared, published_root):
    engine, members = studied_market().engine(published_root), compared[1].set_index("rule")
    rules = rules_to_compare(engine.settings, dict.fromkeys((0.95, 0.97, 0.99), ()))
    for rule in (rule for rule in rules if not isinstance(rule.terms, OldTerms)):
        expected = engine.under(rule.terms).margins(list(engine.history.curves)[-1]).requirements["requirement_usd"]
        assert members.loc[rule.name, "requirement_usd"].tolist() == close(expected.tolist())
    assert compared[0]["mean_requirement_usd"].nunique() == len(rules) == 18


def test_the_rule_in_force_has_the_published_figures(compared, published_root):
    (rules, members, _), backtest = compared, report(published_root, "backtest").query("status != 'incomplete'")
    row, old = rules[rules["in_force"]].iloc[0], rules.set_index("rule").loc["before-2022"]
    required = report(published_root, "requirements", row["auction"])["requirement_usd"]
    short, im_short = backtest["requirement_shortfall_usd"], backtest["im_shortfall_usd"]
    assert (
        row["rule"] == "your-settings"
        and short.any()
        and set(rules.query("rule != 'prudent'")["tests"]) == {len(backtest)}
    )
    assert row[["requirement_usd", "change"]].tolist() == approx(
        [required.sum(), required.sum() / old["requirement_usd"] - 1]
    )
    assert row[["failure_rate", "shortfall_usd"]].tolist() == approx([(short > 0).mean(), short.sum()])
    assert row[["im_failure_rate", "im_shortfall_usd"]].tolist() == approx([(im_short > 0).mean(), im_short.sum()])
    assert np.isnan(old[["im_failure_rate", "im_shortfall_usd"]].tolist()).all()
    wide = members.pivot(index="member", columns="rule", values="requirement_usd")
    dearer = wide.gt(wide["before-2022"], axis=0)
    assert members.set_index(["member", "rule"])["pays_more"].to_dict() == dearer.stack().to_dict()
    assert rules.set_index("rule")["members_paying_more"].to_dict() == dearer.sum().to_dict() and dearer.any(axis=None)


def test_a_total_is_unknown_if_any_members_requirement_is(example, tmp_path):
    rules, members, _ = study(example.write(tmp_path), "comparison")
    row = rules.set_index("rule").loc["hsim-97"]
    assert row["in_force"] and row[["requirement_usd", "change", "failure_rate", "shortfall_usd"]].isna().all()
    assert members.set_index("rule")["pays_more"].isna()["hsim-99"] and np.isnan(row["members_paying_more"])
    assert "nobody, but unknown for 1" in studies_page(tmp_path)


def test_a_month_that_ended_without_prices_is_no_loss_at_its_mark(tmp_path):
    market = small_market()
    market.settings |= {"mpor": 1, "monthly_estimator": "quantile"}
    market.award("monthly-2022-06", "JULY", 1, 2, "JUL", 1)
    del market.means[month("2022-07")]
    history = study(market.write(tmp_path), "comparison")[2].query("auction == 'monthly-2022-06' and rule == 'hsim-99'")
    assert history.set_index("member")["loss_to_date_usd"].isna().to_dict() == {
        "ANN": False,
        "BOB": False,
        "JULY": True,
    }
    for note in (
        "incomplete: raw/ lacks the settled prices of 2022-07",
        "1 test month left out, for want of T2 or a settled month: monthly-2022-07",
        "so no value): 2 of the 2 back-tests under before-2022",
        "for its confidence): 2 of the 2 back-tests under hsim-99",
    ):
        assert note in studies_page(tmp_path)


def test_pjms_rules_stay_pjms_when_another_is_in_force():
    factors, own = dict.fromkeys((0.95, 0.97, 0.99), ()), {"monthly_estimator": "expected_shortfall"}
    usual = rules_to_compare(Settings(), factors)
    for more, in_force in (({}, "expected-shortfall"), ({"mta_weights": "gradual"}, "your-settings")):
        rules = rules_to_compare(Settings(**own, **more), factors)
        assert [rule.terms for rule in rules[: len(usual)]] == [rule.terms for rule in usual]
        assert [rule.name for rule in rules if rule.in_force] == [in_force]


def test_a_factor_table_serves_the_confidences_that_it_has(tmp_path):
    market = small_market()
    market.settings |= {"monthly_estimator": "stdev", "factor_table": "f.csv"}
    (tmp_path / "f.csv").write_text("scenario_count,confidence,factor\n2,0.99,6\n2,0.95,2\n")
    history = study(market.write(tmp_path), "comparison")[2].query("auction == 'monthly-2022-09' and member == 'ANN'")
    im_usd = history.set_index("rule")["initial_margin_usd"]
    assert (im_usd[["hsim-99", "hsim-95"]] / im_usd["parametric-var"]).tolist() == approx([6 / 1.64, 2 / 1.64])
    assert "f.csv has no factor at 0.97" in studies_page(tmp_path)


@long
def test_prudent_has_the_figures_of_its_own_run(compared, tmp_path):
    market = studied_market()
    market.settings |= {"preset": "prudent", "confidence": 0.99}
    market.publish(tmp_path, market.auctions)
    row, backtest = compared[0].set_index("rule").loc["prudent"], report(tmp_path, "backtest")
    required = report(tmp_path, "requirements", row["auction"])["requirement_usd"]
    short = backtest[["requirement_shortfall_usd", "im_shortfall_usd"]]
    assert row[["requirement_usd", "shortfall_usd", "im_shortfall_usd"]].tolist() == approx(
        [required.sum(), *short.sum()]
    )
    assert short.any().all()


@long
def test_prudents_loss_to_date_has_the_month_in_delivery(compared):
    twin, known = RuleTwin(studied_market()), 0
    twin.calendar = replace(twin.calendar, delivery_is_open=True)
    rows = compared[2][compared[2]["rule"] == "prudent"].set_index(["auction", "member"])["loss_to_date_usd"]
    for key in compared[2]["auction"].unique():
        for member, positions in twin.book(Auction.from_key(key)).items():
            assert rows[key, member] == close(-twin.value_to_date(positions, twin.auctions[-1]))
            known += not np.isnan(rows[key, member])
    assert known > 2


@long
def test_the_back_tests_that_the_study_keeps_are_those_that_a_run_works_out(tmp_path, monkeypatch):
    market = random_market(21, "2021-03", 10, missing_auctions=0)
    market.settings["processes"] = 1
    with monkeypatch.context() as patch:
        patch.setattr(record, "outcome_of", None)  # the study has each outcome already
        study(market.write(tmp_path / "studied"), "comparison")
    market.settings["preset"] = "prudent"
    market.publish(tmp_path / "run", market.auctions)
    studied, run = (
        {path.relative_to(root): path.read_bytes() for path in root.glob("store/tidy/tests-*/*/*.npy")}
        for root in (tmp_path / "studied", tmp_path / "run")
    )
    assert run.items() <= studied.items() and {path.parts[2] for path in run} == {"tests-opening", "tests-closing"}
