import tomllib
from copy import deepcopy
from dataclasses import replace

import pandas as pd
import pytest
from pytest import approx

from hsim_pipeline import BadInputError
from hsim_pipeline_tests.markets import long, random_market, report, studies_page, study

UNTOLD = [
    {"straight_sum_weight": 0.37, "scale": 1.18, "monthly_estimator": "stdev", "long_term_aggregation": "joint"},
    {"confidence": 0.95, "mpor": 3, "long_term_mpor": 1, "proxy_months": "seasonal", "long_term_estimator": "quantile"},
    {"weekend_ratio": 1.27, "settled_classes": "ratio", "scale": 0.8, "minimum_usd_per_mwh": 0.25},
]


@pytest.fixture(scope="module")
def market():
    market = random_market(7, "2019-03", 34, ragged=False)
    for key, quotes in market.quotes.items():  # two classes, as before 2022
        off_peak = {
            (node, period, "OffPeak"): usd + quotes[node, period, "WkndOnPeak"]
            for (node, period, kind), usd in quotes.items()
            if kind == "DailyOffPeak"
        }
        market.quotes[key] = {terms: usd for terms, usd in quotes.items() if terms[2] == "OnPeak"} | off_peak
    return market


def figures_under(market, root, **settings):
    """Every member's, at the last five auctions."""
    other = deepcopy(market)
    other.settings |= settings
    engine = other.engine(root)
    rows = pd.concat(engine.margins(auction).requirements for auction in market.auctions[-5:])
    return rows[["member", "auction", "posted_on", "initial_margin_usd", "requirement_usd"]].reset_index(drop=True)


def reconcile(market, root, figures, **options):
    figures.to_csv(market.write(root) / "figures.csv", index=False)
    return study(root, "reconcile", figures=root / "figures.csv", **options)


@long
@pytest.mark.parametrize("untold", UNTOLD)
def test_two_members_figures_give_every_members_margin(market, tmp_path, untold):
    truth = figures_under(market, tmp_path, **untold)
    given = truth[truth["member"] != "M2"].drop(columns="posted_on").round()
    rows, settings, remarks = reconcile(market, tmp_path, given, save=tmp_path / "fitted.toml")
    assert rows["fits"].all() and remarks.empty and rows["before_gap"].abs().max() > 0.05
    assert rows[["after_gap", "unseen_gap"]].abs().max(axis=None, skipna=False) < 0.001
    fitted = figures_under(market, tmp_path, **tomllib.loads((tmp_path / "fitted.toml").read_text()))
    for column in ("initial_margin_usd", "requirement_usd"):
        assert fitted[column].tolist() == approx(truth[column].tolist(), rel=0.001)
    assert "These settings reproduce the 20 figures" in studies_page(tmp_path)
    assert settings.set_index("setting").loc["mpor", "fitted"] == str(untold.get("mpor", 2))


def test_what_the_figures_cannot_tell_apart_stays_as_it_was_and_is_named(market, tmp_path):
    market = deepcopy(market)
    market.awards = {key: awards for key, awards in market.awards.items() if not key.startswith("longterm")}
    given = figures_under(market, tmp_path, scale=1.25, long_term_aggregation="joint")
    given["date"] = pd.to_datetime(given["posted_on"]) + pd.Timedelta(days=3)
    settings = reconcile(market, tmp_path, given[["member", "date", "initial_margin_usd"]])[1].set_index("setting")
    assert "no figure is at its minimum" in settings.loc["minimum_usd_per_mwh", "also_possible"]
    assert settings[settings["fitted"] != settings["in_force"]]["fitted"].to_dict() == {"scale": "1.25"}
    assert settings.loc["long_term_aggregation", "also_possible"] == "joint" and pd.isna(
        settings.loc["mpor", "also_possible"]
    )


@long
@pytest.mark.parametrize(
    ("spoil", "remark"),
    [
        (
            lambda rows: rows["member"] == "M1",
            "Without the figures of M1, the other 20 fit: that member's book may lack",
        ),
        (lambda rows: rows["auction"] == "monthly-2021-12", "Without the figures of monthly-2021-12"),
    ],
)
def test_figures_that_no_setting_explains(market, tmp_path, spoil, remark):
    given = figures_under(market, tmp_path).drop(columns="posted_on")
    given.loc[spoil(given), ["initial_margin_usd", "requirement_usd"]] *= 1.3
    rows, _, remarks = reconcile(market, tmp_path, given, save=tmp_path / "fitted.toml")
    assert not rows["fits"].any() and remarks["remark"].str.startswith(remark).any()
    assert "No setting explains the 30 figures" in studies_page(tmp_path) and not (tmp_path / "fitted.toml").exists()


@long
def test_saving_keeps_the_file_and_changes_the_amendment_in_force(market, tmp_path):
    figures_under(market, tmp_path, scale=2.0).to_csv(tmp_path / "figures.csv", index=False)
    text = "# ours\nmin_scenarios = 2\nliquidity_share = 0.5\n\n"
    text += '[[amendments]]\neffective_on = 2020-01-01\npreset = "prudent"\n'
    (tmp_path / "hsim.toml").write_text(text)
    study(tmp_path, "reconcile", figures=tmp_path / "figures.csv", save=tmp_path / "hsim.toml")
    assert (tmp_path / "hsim.toml").read_text().startswith(text)
    rows = study(tmp_path, "reconcile", figures=tmp_path / "figures.csv")[0]
    assert rows["before_gap"].abs().max() < 1e-9


@pytest.fixture(scope="module")
def amended_root(market, tmp_path_factory):
    return replace(market, amendments={"2021-01-01": {"scale": 2.0}}).write(tmp_path_factory.mktemp("amended"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("member,auction\nM0,monthly-2021-12", "initial_margin_usd"),
        ("member,auction,requirement_usd\nM9,monthly-2021-12,5", "row 2: M9: is no member on hand"),
        (
            "member,auction,requirement_usd\nM0,monthly-2025-12,5",
            "row 2: is as of monthly-2025-12, which is not in raw/",
        ),
        ("member,date,requirement_usd\nM0,2021-12-01,-5", "cannot be negative"),
        ("member,date,requirement_usd\nM0,2021-12-01,5\nm0,2021-12-02,6", "differs from 5"),
        ("member,date,initial_margin_usd,requirement_usd\nM0,2021-12-01,,", "a row needs a figure"),
        ("member,date,requirement_usd\nM0,2021-12-01,5\nM0,2020-12-01,6", "an amendment takes effect between"),
    ],
)
def test_bad_figures_are_refused(amended_root, tmp_path, text, message):
    (tmp_path / "figures.csv").write_text(text + "\n")
    with pytest.raises(BadInputError, match=message):
        study(amended_root, "reconcile", figures=tmp_path / "figures.csv")


@long
def test_figures_from_both_sides_of_pjms_change_of_confidence_fit_together(tmp_path):
    market = random_market(7, "2023-05", 10, ragged=False)
    market.settings |= {"long_term_mpor": 1, "scale": 1.3}
    market.publish(tmp_path / "truth", auctions := market.auctions[-6:])
    figures = pd.concat(report(tmp_path / "truth", "requirements", a.key).reset_index() for a in auctions)
    del market.settings["scale"]
    given = figures[["member", "auction", "initial_margin_usd"]].dropna()
    assert {"monthly-2023-12", "monthly-2024-01"} < set(given["auction"])
    rows, settings, _ = reconcile(market, tmp_path, given, save=tmp_path / "fitted.toml")
    assert rows["fits"].all() and settings.set_index("setting").loc["confidence", "fitted"] == "by date"
    saved = tomllib.loads((tmp_path / "fitted.toml").read_text())
    assert saved == approx(market.settings | {"scale": 1.3, "use_like_paths": False})
