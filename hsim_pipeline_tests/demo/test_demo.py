import re
from dataclasses import replace
from pathlib import Path

import duckdb
import numpy as np
import pytest

import hsim_pipeline
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.demo.grid import ZONES
from hsim_pipeline.demo.sizes import SIZES
from hsim_pipeline.demo.trading import RECKLESS
from hsim_pipeline.demo.writer import write_demo
from hsim_pipeline.desk.account import Accounts
from hsim_pipeline.desk.bids import read_bids
from hsim_pipeline.desk.trimming import costs_usd, trimmed
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline_tests.margin.test_backtested_scale import assert_the_promise_is_kept
from hsim_pipeline_tests.markets import close, hsim, long, month, report
from hsim_pipeline_tests.test_shared import SHARED


def path_moves(root, source, sink):
    with hsim_pipeline.open_store(root) as store:
        return store.execute("from path_scenarios(?, ?, '24H')", [ZONES[source][0], ZONES[sink][0]]).df()


def assert_the_reckless_trader_is_flagged_early(root):
    rows = hsim_pipeline.read_report("concentration", root)
    later, others = rows[rows["auction"].tolist().index("monthly-2022-02") :], rows[rows["member"] != RECKLESS]
    assert (later["flags"][later["member"] == RECKLESS] != "").all() and (others["flags"] != "").mean() < 0.1


def assert_the_manuals_sql_gives_the_margins(root):
    page = (Path(__file__).parents[2] / "docs/validating-a-figure.md").read_text("utf-8")
    choice, book, *parts, whole = re.findall(r"```sql\n(.*?)```", page, re.DOTALL)
    cases = [("DEMO_TRADER_01", "monthly-2024-02"), ("DEMO_GEN_05", "annual-2022-r2"), (RECKLESS, "longterm-2022-r3")]
    for member, key in cases:
        own = report(root, "requirements", key).loc[member]
        periods = report(root, "period_margins", key).set_index("period")
        expected = periods["plain_im_usd"][periods["member"] == member].to_dict()
        expected["options"] = own["option_margin_usd"] - own["simulated_options_usd"]
        with duckdb.connect(root / "store/scenarios.duckdb", read_only=True) as store:
            store.execute(choice.replace(cases[0][0], member).replace(cases[0][1], key))
            assert dict(row for part in parts for row in store.sql(part).fetchall()) == close(expected)
            assert store.sql(whole).df()["plain_im_usd"].sum() == close(sum(expected.values())) and len(store.sql(book))


def assert_400_bids_are_trimmed_well(root):
    """Against scaling all alike, and dropping the dearest one at a time."""
    if not (path := SHARED / "cases/verdicts/400-bids.csv").exists():
        print("../shared is absent, so its 400 bids are not trimmed")
        return
    account = Accounts(TidyInputs(DataDir(root))).of("DEMO_TRADER_01", None)
    bids, own = read_bids(account, path)
    limit_usd, mw, trim = account.collateral_usd, bids.rows["signed_mw"].to_numpy(), trimmed(bids, own).bids
    scaled = (bids.resized(np.floor(mw * percent / 10) / 10) for percent in range(99, 0, -1))
    alike, fewer = next(some for some in scaled if some.needed_usd <= limit_usd), bids
    while fewer.needed_usd > limit_usd:
        left_mw = fewer.rows["signed_mw"].to_numpy()
        fewer = fewer.resized(np.where(np.arange(len(mw)) == costs_usd(fewer).argmax(), 0, left_mw))
    kept = [one.book.mwh().sum() / bids.book.mwh().sum() for one in (trim, alike, fewer)]
    print("shares kept by the trim, by scaling and by dropping:", kept)
    assert trim.needed_usd <= limit_usd and kept[0] > max(kept[1:])


@long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_demo_is_a_believable_market_that_says_it_is_made_up(tmp_path):
    ran = hsim("demo", "--data", tmp_path)
    assert ran.returncode == 0 and "MADE-UP" in ran.stdout, ran.stderr
    requirements, backtest = (hsim_pipeline.read_report(name, tmp_path) for name in ("requirements", "backtest"))
    assert requirements.attrs["made_up"] and requirements["member"].str.startswith("DEMO_").all()
    assert set(hsim_pipeline.read_report("data_quality", tmp_path).query("severity == 'warning'")["topic"]) <= {"node"}

    # Table 1 of PJM's 2019 report, to within a half either way.
    for source, sink, deviation in (
        ("AECO", "AEP", 4.19),
        ("AECO", "BGE", 2.07),
        ("AEP", "DAY", 0.39),
        ("PECO", "PPL", 0.52),
    ):
        assert path_moves(tmp_path, source, sink)["Diff"].std() == pytest.approx(deviation, rel=0.5)
    moves = path_moves(tmp_path, "AECO", "AEP")
    by_promptness = moves.groupby("inPromptNum")["Diff"].std()
    assert moves["conYYYY"].nunique() > 10 and 50 < moves["Diff"].kurt() + 3 < 200
    assert by_promptness[2] > 2 * by_promptness[3] > 2 * by_promptness[7]

    latest = requirements[requirements["auction"] == SIZES["small"].last.key].set_index("member")
    assert latest["mta_usd"].idxmin() == latest["requirement_usd"].idxmax() == RECKLESS
    assert latest["option_margin_usd"].gt(0).any() and latest["arr_credit_usd"].gt(0).any()
    storm = backtest[
        backtest["auction"].isin(["monthly-2022-11", "monthly-2022-12"]) & (backtest["member"] != RECKLESS)
    ]
    assert storm["im_shortfall_usd"].gt(0).any()
    assert set(hsim_pipeline.read_report("collateral_calls", tmp_path).tail(18)["status"]) == {"call", "covered"}

    assert_the_reckless_trader_is_flagged_early(tmp_path)
    assert_the_manuals_sql_gives_the_margins(tmp_path)
    summary = hsim_pipeline.read_report("backtest_summary", tmp_path).query("test == 'initial_margin'")
    assert (summary["members_short"].sum(), summary["new_moves"].sum()) == (98, 49)
    assert_400_bids_are_trimmed_well(tmp_path)

    compared = hsim("study", "comparison", "--data", tmp_path)
    assert (
        f"What {RECKLESS} would have posted, and what it later lost" in compared.stdout and "MADE-UP" in compared.stdout
    )
    history = hsim_pipeline.read_report("study_comparison_history", tmp_path)
    bet = history[(history["member"] == RECKLESS) & (history["auction"] == "monthly-2022-03")].set_index("rule")
    assert history.attrs["made_up"] and len(bet) == 17 and bet["requirement_usd"].idxmin() == "before-2018"
    assert (bet["loss_to_date_usd"] > bet["loss_by_t2_usd"]).all() and bet.loc["before-2018", "shortfall_usd"] > 0
    assert_the_promise_is_kept(tmp_path, tests=1198, plain_failures=65)
    assert "Nothing to do" in hsim("demo", "--data", tmp_path).stdout


def test_the_same_seed_writes_the_same_bytes(tmp_path):
    size = replace(
        SIZES["small"], first_year=2020, last=Auction.monthly(month("2023-03")), hourly_from=month("2023-01")
    )
    size = replace(size, workbooks_from=size.last)
    for name in "ab":
        write_demo(DataDir(tmp_path / name), size)
    one, other = ({p.name: p.read_bytes() for p in (tmp_path / name).rglob("*") if p.is_file()} for name in "ab")
    assert one == other and "202303-ftr.xlsx" in one
