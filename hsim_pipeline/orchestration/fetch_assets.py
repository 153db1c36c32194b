"""The download as an asset, and the schedule that keeps raw/ current. The sensor does the rest."""

import time
from typing import Any

import dagster as dg

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, listed
from hsim_pipeline.fetch import timing
from hsim_pipeline.fetch.download import fetching, is_running
from hsim_pipeline.fetch.record import Record
from hsim_pipeline.ingest.settings_file import read_rulebook, unchecked_setting
from hsim_pipeline.ingest.tables.dates import parse_month
from hsim_pipeline.inputs.listing import list_input
from hsim_pipeline.inputs.removals import vanished_folders
from hsim_pipeline.inputs.to_do import today
from hsim_pipeline.market.months import month_of
from hsim_pipeline.orchestration.recording import BAD_INPUT_TAG, own_tags, refusing

GROUP = JOB = "fetch"
KEY = dg.AssetKey("fetched_files")
_OFF = "fetch_since is not set in hsim.toml, so nothing is downloaded."
_LAUNCH_SECONDS = 180
_UNFINISHED = [dg.DagsterRunStatus[name] for name in ("QUEUED", "NOT_STARTED", "STARTING", "STARTED", "CANCELING")]


def is_a_fetch(run: dg.DagsterRun) -> bool:
    return run.job_name == JOB or run.asset_selection == {KEY}


def _fetch(context: dg.AssetExecutionContext, data: DataDir) -> dict[str, Any]:
    settings = read_rulebook(data).top_level
    if settings.fetch_since is None:
        return {"status": _OFF}
    if not is_a_fetch(context.run):  # such a run holds the data directory's lock, and a fetch can take days
        return {"status": f"left to the job {JOB}"}
    if faults := vanished_folders(data, list_input(data)):  # or all of it would be downloaded into the mount point
        raise BadInputError(*faults)
    is_thorough = "dagster/schedule_name" not in context.run.tags
    is_thorough |= timing.needs_thorough_fetch(Record.read(data), settings, time.time())
    months = range(parse_month(settings.fetch_since), month_of(today()) + 1)
    if not months:
        return {"status": f"nothing is due before {settings.fetch_since}"}
    with fetching(data, months, context.log.info, is_thorough=is_thorough) as fetch:
        fetch.run()
        if is_thorough:
            fetch.record.terms, fetch.record.thorough_at = timing.terms_of(settings), time.time()
    if fetch.failed:
        name, why = next(iter(fetch.failed.items()))
        message = f"{listed(fetch.failed)} could not be fetched. {name}: {why}"
        if is_thorough:  # so the webhook hears of an outage once a day
            raise dg.Failure(message, allow_retries=False)
        context.log.warning(message)
    lacking = fetch.record.why_not
    return {"fetched": listed(fetch.fetched, 20) or "nothing", "to do": listed(lacking, 20) or "nothing"}


def build_asset(data: DataDir) -> dg.AssetsDefinition:
    @dg.asset(key=KEY, group_name=GROUP, description="PJM's files from `fetch_since` on, in raw/FOLDER/fetched/.")
    def fetched_files(context: dg.AssetExecutionContext) -> dg.MaterializeResult[Any]:
        with refusing(context):
            return dg.MaterializeResult(metadata=_fetch(context, data))

    return fetched_files


def evaluate(instance: dg.DagsterInstance, data: DataDir, now: float) -> dg.RunRequest | dg.SkipReason:
    if unchecked_setting(data, "fetch_since") is None:
        return dg.SkipReason(_OFF)
    if is_running(data):
        return dg.SkipReason("A fetch is under way.")
    for record in instance.get_run_records(dg.RunsFilter(job_name=JOB, statuses=_UNFINISHED, tags=own_tags(data))):
        is_queued = record.dagster_run.status is dg.DagsterRunStatus.QUEUED
        if is_queued or now - record.update_timestamp.timestamp() < _LAUNCH_SECONDS:
            return dg.SkipReason("A fetch is starting.")
        instance.report_run_failed(record.dagster_run, "The fetch's process ended before the fetch did.")
    try:
        reason = timing.reason_to_wait(Record.read(data), read_rulebook(data).top_level, now)
    except BadInputError as error:  # the sensor's run reports bad settings
        reason = str(error)
    latest = instance.get_run_records(dg.RunsFilter(job_name=JOB, tags=own_tags(data)), limit=1)
    if (
        not reason
        and latest
        and BAD_INPUT_TAG in latest[0].dagster_run.tags
        and now - latest[0].update_timestamp.timestamp() < 3600
    ):
        reason = "The last fetch was refused. Trying again within the hour."
    return dg.SkipReason(reason) if reason else dg.RunRequest()


def build_schedule(data: DataDir) -> dg.ScheduleDefinition:
    @dg.schedule(
        name="fetch_when_due",
        job_name=JOB,
        cron_schedule="* * * * *",
        default_status=dg.DefaultScheduleStatus.RUNNING,
        description="With `fetch_since` set: fetches each auction when it is due, and each month when it has ended.",
    )
    def fetch_when_due(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        return evaluate(context.instance, data, time.time())

    return fetch_when_due
