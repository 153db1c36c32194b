"""Which node and which hour a price is of, where an export has no id or no UTC time."""

from datetime import UTC

import pandas as pd
import pytest

from hsim_pipeline import BadInputError
from hsim_pipeline.inputs.gaps import lacking_nodes
from hsim_pipeline.inputs.names import node_labels
from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline_tests.ingest.exports import (
    BARE,
    BUSES,
    NAMED,
    PRICE,
    TABLE,
    UTC_TIME,
    csv,
    settled,
)
from hsim_pipeline_tests.ingest.samples import (
    BIG_ID,
    HOURS,
    KEY,
    NODAL,
    SAMPLES,
    faults,
    inputs_of,
    put,
    understood,
)
from hsim_pipeline_tests.markets import month


@pytest.mark.parametrize("pnodes", [BUSES, [row[:2] + row[3:] for row in BUSES]])
@pytest.mark.parametrize(
    ("described", "words"),
    [
        ({"voltage": "13 KV", "equipment": "T1", "type": "GEN"}, "BUS 13 KV T1 of type GEN"),
        ({"voltage": "13 KV", "equipment": "BUS"}, "BUS 13 KV BUS"),
        ({"voltage": "13 KV"}, "BUS 13 KV"),
        ({"type": "GEN"}, "BUS of type GEN"),
    ],
)
def test_a_bus_is_never_booked_to_an_aggregate(tmp_path, pnodes, described, words):
    rows = BARE.assign(pnode_name="BUS", **described)
    assert words in faults(put(tmp_path, {"day_ahead/a.csv": csv(rows), "pnodes/p.csv": pnodes}))


def test_a_buss_whole_name_is_found_in_a_list_without_types(tmp_path):
    pnodes = [["pnode_id", "pnode_name", "zone"], [7, "MAPLE", ""], [8, "MAPLE   13 KV   T1", ""]]
    rows = BARE.assign(pnode_name="MAPLE 13 KV T1", type="GEN")
    assert settled(tmp_path, {"a.csv": csv(rows), "pnodes/p.csv": pnodes})[0]["pnode_id"] == 8
    other = rows.assign(voltage="500 KV", equipment="G1")
    assert "500 KV G1 of type GEN" in faults(put(tmp_path, {"day_ahead/a.csv": csv(other)}))


@pytest.mark.parametrize("voltage", [0, "-"])
def test_an_aggregate_may_have_a_placeholder_for_its_voltage(tmp_path, voltage):
    rows = BARE.assign(pnode_name="BUS", voltage=voltage)
    assert settled(tmp_path, {"a.csv": csv(rows), "pnodes/p.csv": BUSES})[0]["pnode_id"] == 7


def test_an_accent_is_the_same_in_either_form(tmp_path):
    pnodes = [["pnode_id", "pnode_name", "zone"], [7, "CAFE\u0301", ""]]
    rows = BARE.assign(pnode_name="CAF\u00c9")
    assert settled(tmp_path, {"a.csv": csv(rows), "pnodes/p.csv": pnodes})[0]["pnode_id"] == 7


@pytest.mark.parametrize(("kind", "words"), [("Generator", "BUS of type Generator"), ("#N/A", "a spreadsheet's error")])
def test_nor_is_one_whose_type_is_written_otherwise(tmp_path, kind, words):
    rows = BARE.assign(pnode_name="BUS", type=kind)
    assert words in faults(put(tmp_path, {"day_ahead/a.csv": csv(rows), "pnodes/p.csv": BUSES}))


def test_real_time_prices_in_parquet_are_known_by_their_type(tmp_path):
    assert "names a market" in faults(put(tmp_path, {"day_ahead/a.parquet": TABLE.assign(type="RT").to_parquet()}))


def test_the_auctions_give_the_names_that_the_pnode_list_lacks(tmp_path):
    clean = settled(tmp_path / "clean", {"a.csv": csv(TABLE)})
    assert settled(put(tmp_path, {f"auctions/{KEY}.prices.csv": NODAL}), {"a.csv": csv(BARE)}) == clean
    assert inputs_of(tmp_path).node_names.find("bus t1", ()) == BIG_ID


@pytest.mark.parametrize("numbers", [[1, *range(3, 25)], [1, 2, *range(4, 25)], range(1, 24)])
def test_each_way_to_number_the_hours_of_the_day_that_the_clocks_go_forward(tmp_path, numbers):
    stamps = pd.date_range("2022-03-01", "2022-03-31 23:00", freq="h", tz=EASTERN)
    rows = pd.DataFrame({"pnode_id": 1, PRICE: range(743), "date": stamps.date, "HE": list(stamps.hour + 1)})
    rows.loc[stamps.day == 13, "HE"] = list(numbers)
    by_number, by_stamp = (
        understood(put(tmp_path / str(at), {"day_ahead/a.csv": csv(table)}))["settled"]
        for at, table in enumerate([rows, rows.assign(**{UTC_TIME: stamps.tz_convert(UTC)})])
    )
    assert by_number == by_stamp and len(by_stamp[month("2022-03")]) == 1


def test_names_follow_the_pnode_list_when_it_changes(tmp_path):
    assert settled(tmp_path, {"a.csv": csv(BARE)} | NAMED)[0]["pnode_id"] == BIG_ID
    assert (
        settled(tmp_path, {"pnodes/pnode.csv": [["pnode_id", "pnode_name", "zone"], [8, "bus t1", ""]]})[0]["pnode_id"]
        == 8
    )


def test_nodes_that_the_auctions_price_and_the_day_ahead_data_lacks_are_named(tmp_path):
    hours = [[at, 51288, 1.0] for at in pd.date_range("2022-10-01 04:00", periods=744, freq="h")]
    put(
        tmp_path,
        {
            f"auctions/{KEY}.prices.csv": NODAL,
            "day_ahead/a.csv": [[UTC_TIME, "pnode_id", PRICE], *hours, *([at, 51288, 1.0] for at in HOURS)],
        },
    )
    inputs = inputs_of(tmp_path)
    assert {at: list(map(node_labels(inputs), ids)) for at, ids in lacking_nodes(inputs).items()} == {
        month("2022-10"): [f"BUS T1 ({BIG_ID})"]
    }
    assert not lacking_nodes(inputs_of(put(tmp_path, {"pnodes/u.csv": SAMPLES["model update"].rows})))  # it had retired


def zoneless(first_hour, count=48):
    stamps = pd.date_range(f"2024-07-01 {first_hour}:00", periods=count, freq="h")
    rows = pd.DataFrame({"datetime_beginning": stamps, "pnode_id": 1, "congestion_price_da": range(count)})
    return {"day_ahead/prices.csv": csv(rows)}


@pytest.mark.parametrize(("first_hour", "count"), [(4, 48), (0, 30)])
def test_times_with_no_zone_must_run_in_whole_eastern_days(tmp_path, first_hour, count):
    with pytest.raises(BadInputError, match=r"gives no time zone, and does not run in whole Eastern days.*time_zone"):
        inputs_of(put(tmp_path, zoneless(first_hour, count))).raise_faults()


@pytest.mark.parametrize(("zone", "first_hour"), [("UTC", 4), ("Eastern", 0)])
def test_a_setting_gives_them_their_zone(tmp_path, zone, first_hour):
    put(tmp_path, zoneless(first_hour, 744))
    (tmp_path / "hsim.toml").write_text(f'time_zone = "{zone}"')
    [(settled, entry)] = inputs_of(tmp_path).settled.items()
    nights = [hour for hour in range(744) if hour % 24 < 7 or hour % 24 == 23]
    assert settled == month("2024-07")
    assert entry.table("prices")["daily_off_peak_usd_per_mwh"].tolist() == pytest.approx([sum(nights) / len(nights)])


JULY = pd.date_range("2024-07-01", periods=744, freq="h", tz=EASTERN)


def july(root, **times):
    rows = pd.DataFrame({"pnode_id": 1, PRICE: range(744)} | times)
    return understood(put(root, {"day_ahead/a.csv": csv(rows)}))["settled"]


@pytest.mark.parametrize(("day", "hour"), [("date", "Hour Ending EPT"), ("Operating Date", "HE")])
def test_the_markets_day_stays_eastern_under_that_setting(tmp_path, day, hour):
    right = july(tmp_path / "right", **{UTC_TIME: JULY.tz_convert(UTC)})
    (tmp_path / "hsim.toml").write_text('time_zone = "UTC"')
    assert july(tmp_path, **{day: JULY.date, hour: JULY.hour + 1}) == right


@pytest.mark.parametrize("has_offsets", [False, True])
def test_hours_ends_under_a_bare_header_are_not_taken_for_their_starts(tmp_path, has_offsets):
    right, ends = july(tmp_path / "right", **{UTC_TIME: JULY.tz_convert(UTC)}), JULY + pd.Timedelta(hours=1)
    ends = ends if has_offsets else ends.tz_localize(None)
    (tmp_path / "hsim.toml").write_text('time_zone = "Eastern"')
    with pytest.raises(BadInputError, match="Head the column 'Interval End'"):
        july(tmp_path, Time=ends)
    assert july(tmp_path, **{"Interval End": ends}) == right


def test_a_date_with_a_clock_time_is_read_once_the_user_says_which_end_it_is(tmp_path):
    right, times = july(tmp_path / "right", **{UTC_TIME: JULY.tz_convert(UTC)}), JULY.strftime("%H:%M")
    with pytest.raises(BadInputError, match='"Time" = "hour_beginning"'):
        july(tmp_path, Date=JULY.date, Time=times)
    (tmp_path / "hsim.toml").write_text('[columns]\n"Time" = "hour_beginning"')
    assert july(tmp_path, Date=JULY.date, Time=times) == right


def test_pandas_months_in_parquet(tmp_path):
    header, *rows = SAMPLES["means"].rows
    means = pd.DataFrame(rows, columns=header).assign(month=pd.PeriodIndex([row[0] for row in rows], freq="M"))
    packed = understood(put(tmp_path / "packed", {"day_ahead/a.parquet": means.to_parquet()}))
    assert packed == understood(put(tmp_path / "plain", {"day_ahead/a.csv": [header, *rows]}))


def test_pandas_planning_year_is_not_taken_for_the_year_of_its_end(tmp_path):
    credits = pd.DataFrame(
        {"member": "ANN", "planning_year": pd.PeriodIndex(["2022-06"], freq="Y-MAY"), "credit_usd": 5}
    )
    assert "expected a planning year" in faults(put(tmp_path, {"members/arr_credits.parquet": credits.to_parquet()}))


def test_a_mean_may_be_dated_by_its_months_last_day(tmp_path):
    header, row = SAMPLES["means"].rows[:2]
    last, first = ({"day_ahead/a.csv": [header, [day, *row[1:]]]} for day in ("2022-11-30", "2022-11-01"))
    assert understood(put(tmp_path / "last", last)) == understood(put(tmp_path / "first", first))


def test_a_failed_look_up_is_no_zone(tmp_path):
    rows = [[at, f"BUS {at}", zone] for at, zone in enumerate(["AEP", "#N/A", "#REF!", 0, "-"], 1)]
    inputs = inputs_of(put(tmp_path, {"pnodes/p.csv": [["pnode_id", "pnode_name", "zone"], *rows]}))
    assert inputs.zones.to_numpy().tolist() == [[1, "AEP"]]
