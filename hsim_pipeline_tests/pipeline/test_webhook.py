import pytest

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.pipeline.webhook import format_for, notify_failure
from hsim_pipeline_tests.markets import Market, report, run, small_market
from hsim_pipeline_tests.orchestration.webhooks import mail_server, webhook

ERROR = "row 2, value '[click](http://x) <!channel>'\n" + "é" * 2000


def fail(root, *statuses, **settings):
    with webhook(*statuses) as (address, calls):
        problem = notify_failure(
            DataDir(Market(settings={"webhook_url": address} | settings).write(root)), "run", ERROR
        )
    return problem, calls


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_is_a_failure(tmp_path, status):
    problem, calls = fail(tmp_path, status)
    assert f"status {status}, a redirect" in problem and "127.0.0.1" not in problem and len(calls) == 1


def test_a_busy_service_is_tried_again(tmp_path, monkeypatch):
    monkeypatch.setattr("hsim_pipeline.pipeline.webhook.PAUSE_SECONDS", 0.01)
    problem, calls = fail(tmp_path, 429, 503, 429)
    assert problem is None and calls == calls[:1] * 4
    assert fail(tmp_path, *[429] * 4)[0] == "the webhook call failed: status 429"


def test_an_email_goes_beside_the_webhook_and_stays_text(tmp_path, monkeypatch):
    monkeypatch.setattr("hsim_pipeline.pipeline.webhook.PAUSE_SECONDS", 0.01)
    with mail_server(busy=1) as (mail, messages), webhook() as (address, calls):
        market = Market(settings={"webhook_url": f"{mail} {address}"})
        assert notify_failure(DataDir(market.write(tmp_path)), "run", ERROR) is None
    [message] = messages
    assert (message["To"], message["Subject"]) == ("credit@a.invalid", f"hsim run failed in {tmp_path}")
    assert message.get_content_type() == "text/plain" and message.get_content().splitlines() == ERROR.splitlines()
    assert len(calls) == 1


def test_recipients_may_be_parted_as_outlook_does(tmp_path):
    with mail_server() as (mail, messages):
        market = Market(settings={"webhook_url": f"{mail};risk@a.invalid"})
        assert notify_failure(DataDir(market.write(tmp_path)), "run", ERROR) is None
    assert sorted(message["To"] for message in messages) == ["credit@a.invalid", "risk@a.invalid"]


def test_plain_json(tmp_path):
    problem, [body] = fail(tmp_path)
    assert problem is None and body.keys() == {"event", "run_id", "data_directory", "error", "text"}
    assert body["error"] == ERROR and "&lt;!channel&gt;" in body["text"]


def test_teams_gets_a_card_in_which_nothing_is_markdown(tmp_path):
    problem, [body] = fail(tmp_path, 202, webhook_format="teams")
    [attachment] = body["attachments"]
    assert problem is None and body["type"] == "message" and attachment["content"]["type"] == "AdaptiveCard"
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    runs = [inline for block in attachment["content"]["body"] for inline in block["inlines"]]
    assert {run["type"] for run in runs} == {"TextRun"} and [run["text"] for run in runs[1:]] == ERROR.splitlines()


def test_pagerduty_gets_an_event(tmp_path):
    assert fail(tmp_path, webhook_format="pagerduty") == (
        "the webhook was not called: it needs the setting pagerduty_routing_key",
        [],
    )
    (_, [body]), (_, [again]) = (
        fail(tmp_path, 202, webhook_format="pagerduty", pagerduty_routing_key="K") for _ in "12"
    )
    assert (body["routing_key"], body["event_action"], body["dedup_key"]) == ("K", "trigger", again["dedup_key"])
    payload = body["payload"]
    assert (payload["severity"], payload["source"]) == ("error", str(tmp_path))
    assert 1000 < len(payload["summary"].encode()) <= 1024


@pytest.mark.parametrize(
    ("address", "name"),
    [
        ("https://events.eu.pagerduty.com/v2/enqueue", "pagerduty"),
        ("https://prod-1.westus.logic.azure.com:443/workflows/1", "teams"),
        ("https://x.environment.api.powerplatform.com/powerautomate/1", "teams"),
        ("https://example.invalid/events.pagerduty.com/", "json"),
    ],
)
def test_the_format_follows_from_the_address(address, name):
    assert format_for(address, "auto") == name  # nothing is sent


def test_new_calls_and_restatements_are_told_once_even_if_the_first_try_fails(tmp_path):
    market = small_market()
    market.collateral = {("ANN", "2022-06-01"): 5, ("BOB", "2022-06-01"): 1e9}
    with webhook(400) as (address, calls):
        market.settings |= {"webhook_url": address, "webhook_events": ["collateral_calls", "restatements"]}
        assert "status 400" in market.run(tmp_path).unfinished[0]
        assert not run(tmp_path).unfinished and not run(tmp_path).unfinished
        call_usd = report(tmp_path, "collateral_calls", "monthly-2022-09").loc["ANN", "call_usd"]
        assert [body["calls"] for body in calls] == [[{"member": "ANN", "call_usd": call_usd}]] * 2

        market.collateral["ANN", "2022-08-20"] = 10  # a smaller call is no news, but it restates
        market.run(tmp_path)
        assert [(body["event"], body["auctions"]) for body in calls[2:]] == [("restatements", ["monthly-2022-09"])]
        assert notify_failure(DataDir(tmp_path), None, "x") is None and len(calls) == 3


def test_what_was_there_before_the_webhook_asked_is_no_news(tmp_path):
    market = small_market()
    market.collateral = {("ANN", "2022-06-01"): 5}
    with webhook() as (address, calls):
        market.settings["webhook_url"] = address
        market.run(tmp_path)
        market.settings["webhook_events"] = ["collateral_calls"]
        market.run(tmp_path)
    assert not calls


def test_a_run_that_lacks_the_address_leaves_the_news_to_one_that_has_it(tmp_path, monkeypatch):
    market = small_market()
    market.settings["webhook_events"] = ["restatements"]
    market.run(tmp_path)
    market.settings["scale"] = 2.0
    market.run(tmp_path)
    with webhook() as (address, calls):
        monkeypatch.setenv("HSIM_WEBHOOK_URL", address)
        run(tmp_path)
    assert [body["event"] for body in calls] == ["restatements"]


def test_a_withdrawal_between_auctions_is_told_and_a_call_that_was_met_is_not(tmp_path):
    market = small_market()
    market.collateral = {("ANN", "2022-06-01"): 5, ("ANN", "2022-08-26"): 1e9, ("BOB", "2022-06-01"): 1e9}
    with webhook() as (address, calls):
        market.settings |= {"webhook_url": address, "webhook_events": ["collateral_calls"]}
        market.run(tmp_path)
        market.collateral["BOB", "2022-08-30"] = 100
        market.run(tmp_path)
    assert [(body["date"], [call["member"] for call in body["calls"]]) for body in calls] == [("2022-08-30", ["BOB"])]


def test_a_slip_in_the_settings_is_told_too(tmp_path):
    with webhook() as (address, calls):
        (tmp_path / "hsim.toml").write_text(f'time_zone = UTC\nwebhook_url = "{address}"\n')
        assert notify_failure(DataDir(tmp_path), "run", "not valid TOML") is None
    assert [body["error"] for body in calls] == ["not valid TOML"]


def test_a_long_list_of_calls_says_that_it_is_cut(tmp_path, monkeypatch):
    monkeypatch.setattr("hsim_pipeline.pipeline.notices._LINES", 1)
    market = small_market()
    market.collateral = {("ANN", "2022-06-01"): 5, ("BOB", "2022-06-01"): 5}
    with webhook() as (address, calls):
        market.settings |= {"webhook_url": address, "webhook_events": ["collateral_calls"]}
        market.run(tmp_path)
    assert calls[0]["text"].endswith("and 1 more") and len(calls[0]["calls"]) == 2
