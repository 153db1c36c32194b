import dagster as dg
import pandas as pd
import pytest

import hsim_pipeline
from hsim_pipeline.orchestration.instance import open_instance
from hsim_pipeline_tests.ingest.samples import put
from hsim_pipeline_tests.markets import page, published, small_market


def test_volatility_gives_the_columns_that_programs_rely_on(hsim, tmp_path):
    small_market().write(tmp_path)
    status, said = hsim(
        "study", "volatility", "--path", "bus 1:2", "--class", "OnPeak", "--output", tmp_path / "out.csv"
    )
    rows = pd.read_csv(tmp_path / "out.csv")
    assert status == 0 and list(rows)[-4:] == ["scenario_count", "std_usd_per_mwh", "p01_usd_per_mwh", "kurtosis"]
    assert rows["scenario_count"].tolist() == [8] and f"{rows['std_usd_per_mwh'][0]:.2f}" in said
    pd.testing.assert_frame_equal(rows, hsim_pipeline.read_report("study_volatility").astype({"mpor": int}))
    with pytest.raises(hsim_pipeline.BadInputError, match="`hsim study` writes it"):
        hsim_pipeline.read_report("study_decay")


def test_all_runs_what_it_can_tells_the_ui_and_leaves_the_run_up_to_date(hsim, tmp_path):
    market = small_market()
    market.settings["mpor"] = 1
    market.write(tmp_path)
    assert hsim("run")[0] == 0
    before = published(tmp_path)
    status, said = hsim("study", "all", "--path", "1:2")
    assert status == 0 and "not run: moving-volatility: no path has 24 months" in said and "Rules side by side" in said
    assert said.count("assume more independence than there is") == 3
    with open_instance(tmp_path / "dagster") as instance:
        event = instance.get_latest_materialization_event(dg.AssetKey("study_decay"))
    assert event.asset_materialization.metadata["command"].value == "hsim study decay --path 1:2"
    assert "Nothing to do" in hsim("run")[1] and published(tmp_path) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("volatilty", "did you mean 'volatility'?"),
        ("volatility", "name a path: --path SOURCE:SINK"),
        ("volatility --path 1", "expected SOURCE:SINK"),
        ("volatility --path 1:1", "the same node at both ends"),
        (
            "volatility --path BUS:99",
            "is not in the pnode list; the nearest names are BUS 3, BUS 2, BUS 1\n  --path, value '99'",
        ),
        ("volatility --path 1:2 --class peak", "value 'peak': expected one of OnPeak"),
        ("volatility --path 1:2 --member ANN", "--member: is not an option of volatility"),
        ("coverage --mpor 3", "use --set mpor=VALUE"),
        ("calibration --proxy table", "proxy_months = 'table': expected"),
        ("volatility --path 1:2 --as-of monthly-2022-06", "no monthly scenario known at monthly-2022-06"),
        ("decay --path 1:2 --as-of monthly-2031-01", "has no monthly-2031-01"),
        ("decay --path 1:2 --set confidance=0.9", "--set: unknown setting 'confidance'"),
        ("decay --path 1:2 --set scale", "expected KEY=VALUE"),
        ("decay --path 1:2 --set dask_scheduler=x:1", "can be set only in hsim.toml"),
        ("path-backtest --path 1:2 --set min_scenarios=50", "knew 50 scenarios"),
        ("path-backtest --path 1:2 --scale 1,125%", "--scale: scale = '125%': expected a number above 0"),
        ("stability --member AN", "the nearest names are ANN"),
        ("stability --member ANN --member BOB", "--member: expected one value"),
        ("stability --since monthly-2022-09 --as-of monthly-2022-08", "comes after the as-of auction"),
        ("calibration --confidence 99", "expected a number above 0.5 and below 1"),
        ("calibration --target 1%", "expected a failure rate from 0 to below 1"),
        ("calibration --test both", "expected requirement or initial_margin"),
        ("calibration", "no member has a complete back-test"),
        ("comparison --adjusted-values nowhere.csv", "there is no such file"),
        ("all --output out.csv", "name one study"),
    ],
)
def test_refusals_name_their_cause_and_write_nothing(hsim, tmp_path, arguments, message):
    small_market().write(tmp_path)
    status, said = hsim("study", *arguments.split())
    assert status == 2 and message in said and not (tmp_path / "reports").exists()


def test_an_exported_workbook_says_what_it_is(hsim, tmp_path):
    put(small_market().write(tmp_path), {"MADE-UP.txt": b""})
    assert hsim("study", "stability", "--set", "scale=2", "--output", tmp_path / "out.xlsx")[0] == 0
    table, about = pd.read_excel(tmp_path / "out.xlsx", None, header=None, engine="calamine").values()
    about = dict(about.to_numpy().tolist())
    assert table.iloc[1, 0] == "ANN" and about["data"].startswith("MADE-UP")
    assert (about["as of"], about["scale"], about["command"]) == (
        "monthly-2022-09",
        "2.0",
        "hsim study stability --set scale=2",
    )
    assert "No margins are up to date" in page(tmp_path)


def test_optional_rules_are_named_beside_their_figures_and_a_study_can_turn_them_off(hsim, tmp_path):
    market = small_market()
    market.settings |= {"mta_weights": "gradual", "liquidity_share": 0.5}
    market.write(tmp_path)
    for said in (hsim("run")[1], hsim("explain", "ANN")[1], page(tmp_path), hsim_pipeline.member_statement("ANN")):
        assert "mark to auction is the weighted amount; the liquidity add-on" in said
    assert (
        "hsim-99 (yours)"
        in hsim("study", "comparison", "--set", "mta_weights=none", "--set", "liquidity_share=none")[1]
    )


def test_a_faulty_file_stops_a_study(hsim, tmp_path):
    put(small_market().write(tmp_path), {"auctions/monthly-2022-10.prices.csv": b"<html>Sign in</html>\n"})
    status, said = hsim("study", "stability", "--as-of", "monthly-2022-08")
    assert status == 2 and "monthly-2022-10.prices.csv" in said


def test_a_rule_that_only_the_study_turns_on_is_named(hsim, tmp_path):
    small_market().write(tmp_path)
    assert "gradual marks" in hsim("study", "margin-history", "--set", "mta_weights=gradual")[1]
