"""A study stays in the report for as long as it is true of its as-of auction."""

import pytest

from hsim_pipeline_tests.markets import published, small_market, study

SHOWN, LEFT_OUT = 'id="stability"', "left out until they are run again: stability"


def page(root):
    return (root / "reports/report.html").read_text("utf-8")


@pytest.fixture
def market(tmp_path):
    market = small_market()
    market.run(tmp_path)
    study(tmp_path, "stability")
    return market


def test_later_files_leave_it_as_it_was(market, tmp_path):
    before = published(tmp_path, ["study_stability"])
    market.price("monthly-2022-10", "OCT NOV", {1: 0, 2: 50, 3: 9})
    market.settle("2022-09", {1: 0, 2: 80, 3: 1})
    market.run(tmp_path)
    assert SHOWN in page(tmp_path) and "As of monthly-2022-09, from" in page(tmp_path)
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
    assert SHOWN in page(tmp_path)
    change(market, tmp_path)
    market.run(tmp_path)
    assert SHOWN not in page(tmp_path) and LEFT_OUT in page(tmp_path)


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
