import pytest
from pandas.testing import assert_frame_equal

import hsim_pipeline as hsim
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.ingest.settings_file import read_rulebook
from hsim_pipeline.margin.changes import CAUSES
from hsim_pipeline.market.auctions import Kind
from hsim_pipeline_tests.markets import FIGURE_REPORTS, close, long, on, page, published, random_market, report, study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DAY = "2021-11-25"  # when monthly-2021-12 is posted


def market_of(**settings):
    market = random_market(5, "2021-05", 12, missing_auctions=0)
    market.settings |= {"min_node_coverage": 0.3, "long_term_mpor": 1} | settings
    return market


def rulebook(root, text, **overrides):
    (root / "hsim.toml").write_text(text)
    return read_rulebook(DataDir(root), overrides)


@long
@pytest.mark.parametrize("changes", [{"preset": "pjm-2023"}, {"preset": "prudent", "mpor": 1}])
def test_each_auction_has_the_rule_of_its_date_and_nothing_earlier_is_restated(tmp_path, changes):
    root, market, new = tmp_path / "amended", market_of(preset="pjm-2022"), market_of(**changes)
    market.run(tmp_path / "old"), new.run(tmp_path / "new"), market.run(root)
    before, market.amendments[DAY] = published(root, FIGURE_REPORTS), changes
    restated = market.run(root).restated
    earlier = [a.key for a in market.auctions if market.calendar.posted_on(a) < on(DAY)]
    now = published(root, FIGURE_REPORTS)
    assert restated and not {a.key for a in restated} & set(earlier)
    assert all(now[name] == content for name, content in before.items() if name.split("/")[-1][:-8] in earlier)
    for auction in market.auctions[len(earlier) :]:
        names = ["requirements", "period_margins"]
        names += ["backtest"] * (tmp_path / f"new/reports/backtest/{auction}.parquet").exists()
        for name in names:
            assert_frame_equal(report(root, name, auction.key), report(tmp_path / "new", name, auction.key))

    rows, old = (report(one, "requirement_changes", "monthly-2021-12") for one in (root, tmp_path / "old"))
    assert_frame_equal(rows[list(CAUSES[:-1])], old[list(CAUSES[:-1])])
    assert rows["rule_change_usd"].tolist() == close((rows["requirement_usd"] - old["requirement_usd"]).tolist())
    assert set(report(root, "requirement_changes").query("rule_change_usd.abs() > 0")["auction"]) == {"monthly-2021-12"}
    explained = hsim.explain("M0", root, as_of="monthly-2021-12").change
    assert explained.loc[0, list(CAUSES)].tolist() == close(rows.loc["M0", list(CAUSES)].tolist())
    assert f"From {DAY}: confidence = 0.99" in page(root)

    # The studies of what members were asked for go by date too.
    history = study(root, "margin-history").set_index(["auction", "member"]).sort_index()
    asked = report(root, "requirements").set_index(["auction", "member"]).sort_index()
    assert history["requirement_usd"].tolist() == close(asked["requirement_usd"].tolist())
    pooled = study(root, "coverage", path="1:2").query("backtest == 'initial_margin' and subject.isna()").iloc[0]
    short = report(root, "backtest")["im_shortfall_usd"]
    assert (pooled["tests"], pooled["failures"]) == (short.count(), (short > 0).sum())


def test_an_amendment_that_is_still_to_come_changes_nothing(tmp_path):
    market = market_of()
    market.run(tmp_path)
    before, market.amendments["2030-01-01"] = published(tmp_path, FIGURE_REPORTS), {"preset": "prudent"}
    assert not market.run(tmp_path).has_published and published(tmp_path, FIGURE_REPORTS) == before


@long
def test_the_change_of_rule_is_restated_with_the_rule_before_it(tmp_path):
    market = market_of(scale=2.0)
    market.amendments[DAY] = {"scale": 3.0}
    market.run(tmp_path / "kept")
    market.settings["scale"] = 1.0
    market.run(tmp_path / "kept"), market.run(tmp_path / "fresh")
    assert published(tmp_path / "kept") == published(tmp_path / "fresh")
    assert [a for a in market.auctions if a.kind is Kind.MONTHLY][-1].key not in set(
        report(tmp_path / "kept", "restatements")["auction"]
    )


def test_amendments_are_overlaid_in_date_order_with_the_preset_first(tmp_path):
    text = """
        confidence = 0.9
        scale = 2.0
        use_like_paths = false
        [[amendments]]
        effective_on = 2024-01-01
        preset = "pjm-2023"
        liquidity_share = "none"
        [[amendments]]
        effective_on = "2023-01-01"
        straight_sum_weight = 0.5
        preset = "pjm-2022"
        liquidity_share = 0.5
        [[amendments]]
        effective_on = 2025-01-01
        preset = "prudent"
        [[amendments]]
        effective_on = 2026-01-01
        preset = "pjm-2022"
    """
    keys = ("confidence", "straight_sum_weight", "scale", "liquidity_share", "use_like_paths", "backtested_scale")
    found = {
        day: tuple(getattr(rulebook(tmp_path, text).on(on(day)), key) for key in keys)
        for day in ("2022-12-31", "2023-01-01", "2024-01-01", "2025-06-01", "2026-01-01")
    }
    assert list(found.values()) == [
        (0.9, 0.2, 2, None, False, False),
        (0.97, 0.5, 2, 0.5, False, False),
        (0.99, 0.2, 2, None, False, False),
        (0.99, 0.2, 2, None, True, True),
        (0.97, 0.2, 2, None, True, False),
    ]
    assert rulebook(tmp_path, text, confidence=0.8).on(on("2024-06-01")).confidence == 0.8


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("scale = 2.0", "amendment 1: effective_on is missing"),
        ('effective_on = "soon"\nscale = 2.0', "effective_on = soon: expected a date"),
        ("effective_on = 2023-01-01T09:00:00\nscale = 2.0", "expected a date"),
        ("effective_on = 2023-01-01", "it changes no setting"),
        ("effective_on = 2023-01-01\nweekend_ratio = 1.1", "weekend_ratio shapes the history of prices, and cannot be"),
        ('effective_on = 2023-01-01\nfetch_since = "2020-01"', "must stand above the first"),
        ("effective_on = 2023-01-01\nconfidance = 0.9", "amendment 1: unknown setting 'confidance'; did you mean"),
        ("effective_on = 2023-01-01\nconfidence = 2", "amendment 1: confidence = 2: expected a number above 0.5"),
        ('effective_on = 2023-01-01\npreset = ["a"]', "preset = \\['a'\\]: expected"),
        ('effective_on = 2023-01-01\nfactor_table = "f.csv"', "there is no such file"),
        ("effective_on = 2023-01-01\nmpor = 1\n[[amendments]]\neffective_on = 2023-01-01\nmpor = 3", "has that date"),
    ],
)
def test_a_bad_amendment_is_refused_by_name(tmp_path, lines, message):
    with pytest.raises(hsim.BadInputError, match=message):
        rulebook(tmp_path, f"[[amendments]]\n{lines}")


@pytest.mark.parametrize(
    ("text", "message"), [("[amendments]", "tables that each start"), ("[[amendment]]", "'amendments'")]
)
def test_a_misspelt_heading_is_refused(tmp_path, text, message):
    with pytest.raises(hsim.BadInputError, match=message):
        rulebook(tmp_path, f"{text}\neffective_on = 2023-01-01\nscale = 2.0")


@pytest.mark.parametrize(
    ("text", "confidences"),
    [
        ("", [0.97, 0.97, 0.99]),
        ("confidence = 0.99", [0.99, 0.99, 0.99]),
        ('preset = "pjm-2022"', [0.97, 0.97, 0.97]),
        ("[[amendments]]\neffective_on = 2023-06-01\nscale = 2", [0.97, 0.97, 0.99]),
        ("[[amendments]]\neffective_on = 2023-06-01\nconfidence = 0.9", [0.97, 0.9, 0.9]),
        ('confidence = 0.9\n[[amendments]]\neffective_on = 2023-06-01\npreset = "pjm"', [0.9, 0.97, 0.99]),
    ],
)
def test_pjms_rule_follows_its_date_unless_a_confidence_is_given(tmp_path, text, confidences):
    days = ("2023-01-25", "2023-11-30", "2023-12-01")
    assert [rulebook(tmp_path, text).on(on(day)).confidence for day in days] == confidences
