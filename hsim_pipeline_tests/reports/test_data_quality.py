from hsim_pipeline_tests.markets import on, report, small_market


def test_gaps_are_rows_with_the_mwh_that_rides_on_them(tmp_path):
    market = small_market()
    del market.quotes["monthly-2022-07"], market.means[min(market.means)]
    market.settle_hourly("2022-09", {1: lambda hour: None if hour < 3 else 0})
    market.award("monthly-2022-09", "Ann", 1, 9, "OCT", 2, price=5)
    market.credits["NOBODY", 2022] = 5
    market.run(tmp_path)
    rows = report(tmp_path, "data_quality")
    found = {(row.topic, row.subject, row.status): row for row in rows[rows["severity"] == "warning"].itertuples()}
    assert set(found) == {
        ("auction", "monthly-2022-07", "missing"),
        ("month", "2022-06", "missing"),
        ("month", "2022-09", "partial"),
        *(("node", "9", status) for status in ("no_price", "no_settled_price", "no_history")),
        ("member", "ANN", "remark"),
        ("member", "NOBODY", "remark"),
        ("file", "raw/auctions/monthly-2022-09.awards.csv", "remark"),
    }
    assert "known_gaps accepts that" in rows.set_index("subject").loc["annual-2022-r1", "detail"]
    assert found["node", "9", "no_history"].mwh == 2 * 744
    assert "short of up to 3 hours" in found["month", "2022-09", "partial"].detail
    assert rows.query("status == 'on_hand'")["subject"].tolist()[-2:] == ["2022-07", "2022-08"]


def test_a_successor_that_starts_mid_month_is_no_gap(market, tmp_path):
    market.updates = [(on("2022-08-11"), 2, 3)]
    market.settle_hourly("2022-08", {2: lambda h: 1 if h < 240 else None, 3: lambda h: None if h < 240 else 1})
    market.run(tmp_path)
    assert report(tmp_path, "data_quality")["status"].tolist() == ["on_hand"]
