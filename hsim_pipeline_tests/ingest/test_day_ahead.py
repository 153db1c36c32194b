from datetime import UTC, date, datetime

import pandas as pd
import pytest

from hsim_pipeline.ingest.tables import delimited, sheet
from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline_tests.ingest.samples import BIG_ID, HOURLY, HOURS, each, faults, inputs_of, put, understood
from hsim_pipeline_tests.markets import month

NOVEMBER, HEADER, BODY = month("2022-11"), HOURLY[0], HOURLY[1:]
MEANS_HEADER = ["month", "pnode_id", "class_type", "congestion_usd_per_mwh"]


def settled(root, **files):
    return understood(put(root, {f"day_ahead/{name}.csv": rows for name, rows in files.items()}))["settled"][NOVEMBER]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return settled(tmp_path_factory.mktemp("clean"), a=HOURLY)


def test_each_block_is_the_mean_of_its_real_hours(tmp_path):
    def price(moment):
        local = moment.replace(tzinfo=UTC).astimezone(EASTERN)
        return {(24, 12): 144.0, (23, 12): 336.0, (6, 1): 241.0}.get((local.day, local.hour), 0.0)

    [row] = settled(tmp_path, a=[HEADER, *([at, 1, "", price(at), True, 1] for at in HOURS)])
    # The 24th is Thanksgiving, and 01:00 comes twice on the 6th.
    assert [row[f"{block}_usd_per_mwh"] for block in ("on_peak", "wknd_on_peak", "daily_off_peak")] == [1, 1, 2]


def test_a_month_split_over_overlapping_files(tmp_path, clean):
    assert settled(tmp_path, a=[HEADER, *BODY[:400]], b=[HEADER, *BODY[300:]], c=[HEADER, *BODY[5:9] * 2]) == clean


def test_one_missing_hour_leaves_a_node_unsettled(tmp_path):
    assert settled(tmp_path, a=HOURLY[:-1]) == []
    assert inputs_of(tmp_path).months[NOVEMBER].facts["most_hours_missing"] == 1


@pytest.mark.parametrize("same_file", [True, False])
@pytest.mark.parametrize("still_marked_current", [True, False])
def test_the_current_highest_version_wins(tmp_path, clean, same_file, still_marked_current):
    old, new = ([*BODY[0][:3], 999.0, still_marked_current, 1], [*BODY[0][:4], True, 2])
    withdrawn = [*BODY[0][:3], 888.0, False, 3]
    files = (
        {"a": [HEADER, new, *BODY[1:], old, withdrawn]}
        if same_file
        else {"a": [HEADER, old, *BODY[1:]], "b": [HEADER, new, withdrawn]}
    )
    assert settled(tmp_path, **files) == clean


def test_a_price_without_a_version_cannot_be_outranked(tmp_path):
    files = {"day_ahead/a.csv": HOURLY, "day_ahead/b.csv": [HEADER[:4], [*BODY[0][:3], 5.0]]}
    assert "the current price 5.0" in faults(put(tmp_path, files))


def test_hourly_prices_win_over_means_only_where_they_are_whole(tmp_path, clean):
    means = [MEANS_HEADER, ["2022-11", BIG_ID, "24H", 5], ["2022-11", 7, "24H", 6]]
    rows = settled(tmp_path, a=[*HOURLY, [HOURS[0], 7, "", 1.0, True, 1]], b=means)
    assert rows[1:] == clean and (rows[0]["is_hourly"], rows[0]["all_hours_usd_per_mwh"]) == (False, 6)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_the_table_that_gridstatus_returns(tmp_path, clean, ending):
    start = pd.DatetimeIndex(HOURS, tz="UTC").tz_convert("US/Eastern")
    table = pd.DataFrame({"Time": start, "Interval Start": start, "Interval End": start + pd.Timedelta(hours=1)})
    table = table.assign(**{"Market": "DAY_AHEAD_HOURLY", "Location Id": BIG_ID, "Location Name": "BUS", "LMP": 30.0})
    table = table.assign(Congestion=[row[3] for row in BODY], Loss=0.0)
    write = (lambda t: t.to_csv().encode()) if ending == "csv" else pd.DataFrame.to_parquet
    assert understood(put(tmp_path, {f"day_ahead/a.{ending}": write(table)}))["settled"][NOVEMBER] == clean
    put(tmp_path, {f"day_ahead/a.{ending}": write(table.assign(Market="REAL_TIME_HOURLY"))})
    assert "FTRs settle on day-ahead prices" in faults(tmp_path)


def test_local_times_serve_away_from_the_repeated_hour(tmp_path, clean):
    local = each(BODY[200:], [datetime], lambda at: at.replace(tzinfo=UTC).astimezone(EASTERN).replace(tzinfo=None))
    assert settled(tmp_path, a=HOURLY[:201], b=[["datetime_beginning_ept", *HEADER[1:]], *local]) == clean


@pytest.mark.parametrize("pattern", ["{:%m/%d/%Y %H:%M}", "{:%d/%m/%Y %H:%M}"])
def test_hours_that_run_past_midnight_show_which_is_the_day(tmp_path, monkeypatch, clean, pattern):
    monkeypatch.setattr(sheet, "CHUNK_ROWS", 7)  # so that the first chunks must wait for the evidence
    assert settled(tmp_path, a=each(HOURLY[:49], [datetime], pattern.format), b=[HEADER, *BODY[48:]]) == clean


@pytest.mark.parametrize("note", [["* A wide note", *[None] * 9], ["* A note of\ntwo lines"]])
def test_no_row_is_lost_at_an_odd_block(tmp_path, monkeypatch, clean, note):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 30_000)
    assert settled(tmp_path, a=[HEADER, *BODY[:400] * 20, note, *BODY[400:]]) == clean


@pytest.mark.parametrize("written", ["2022-11", "Nov-22", "11/1/2022", "01/11/2022", 202211, date(2022, 11, 1)])
def test_a_month_of_means(tmp_path, written):
    assert len(settled(tmp_path, a=[MEANS_HEADER, [written, 1, "24H", 5]])) == 1
