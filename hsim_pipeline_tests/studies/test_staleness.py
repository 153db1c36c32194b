"""A study stays in the report for as long as it is true of its as-of auction."""

import pytest

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.pipeline.state import is_up_to_date
from hsim_pipeline_tests.markets import published, run, small_market, studies_page, study

SHOWN, LEFT_OUT = 'id="stability"', "left out until they are run again: stability"


@pytest.fixture
def market(tmp_path, after_a_run):
    market = small_market()
    study(tmp_path, "stability")
    return market


def test_later_files_leave_it_as_it_was(market, tmp_path):
    before = published(tmp_path, ["study_stability"])
    market.price("monthly-2022-10", "OCT NOV", {1: 0, 2: 50, 3: 9})
    market.settle("2022-09", {1: 0, 2: 80, 3: 1})
    market.run(tmp_path)
    assert SHOWN in studies_page(tmp_path) and "As of monthly-2022-09, from" in studies_page(tmp_path)
    assert published(tmp_path, ["study_stability"]) == before


@pytest.mark.parametrize(
    "change",
    [
        lambda market, root: market.settle("2022-06", {2: 50}),
        lambda market, root: market.settings.update(scale=2),
        lambda market, root: market.quotes.pop("monthly-2022-09"),
        lambda market, root: (root / "reports/study_stability_history/current.parquet").write_bytes(b"PAR1"),
    ],
)
def test_a_correction_or_damage_takes_it_out_and_says_so(market, tmp_path, change):
    assert SHOWN in studies_page(tmp_path)
    change(market, tmp_path)
    market.run(tmp_path, accept_removals=True)
    assert SHOWN not in studies_page(tmp_path) and LEFT_OUT in studies_page(tmp_path)


@pytest.mark.parametrize(
    ("file", "name", "old", "new"),
    [
        ("data/f.csv", "comparison", "1.7", "17"),
        ("adjusted.csv", "comparison", "-9", "-90"),
        ("data/raw/pnodes/pnode.csv", "volatility", "B,ZONE", "B,HUB"),
    ],
)
def test_so_does_a_change_to_what_only_the_study_reads(tmp_path, file, name, old, new):
    market, root = small_market(), tmp_path / "data"
    market.settings["factor_table"] = "f.csv"
    (market.write(root) / "f.csv").write_text("scenario_count,confidence,factor\n2,0.99,3\n2,0.95,1.7\n")
    (root / "raw/pnodes/pnode.csv").write_text("pnode_id,pnode_name,pnode_subtype,zone\n1,A,ZONE,\n2,B,ZONE,\n")
    (tmp_path / "adjusted.csv").write_text("month,pnode_id,class_type,congestion_usd_per_mwh\n2022-11,1,24H,-9\n")
    run(root)
    study(root, name, adjusted_values=tmp_path / "adjusted.csv")
    assert is_up_to_date(TidyInputs(DataDir(root))) and f'id="{name}"' in studies_page(root)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    assert not is_up_to_date(TidyInputs(DataDir(root)))
    run(root)
    assert f"until they are run again: {name}" in studies_page(root) and is_up_to_date(TidyInputs(DataDir(root)))


def test_as_of_an_earlier_auction_is_as_if_nothing_later_had_arrived(tmp_path):
    market, tables = small_market(), []
    market.settings["mpor"] = 1
    for _ in range(2):
        market.write(tmp_path)
        tables.append(
            [
                *study(tmp_path, "comparison", as_of="monthly-2022-09"),
                study(tmp_path, "coverage", path="1:2", as_of="monthly-2022-09"),
            ]
        )
        market.price("monthly-2022-10", "OCT NOV", {1: 0, 2: 50, 3: 9})
        market.settle("2022-09", {1: 0, 2: 80, 3: 1})
    assert all(one.equals(other) for one, other in zip(*tables, strict=True))
