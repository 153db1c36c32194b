"""The sensor that starts a run when anything is stale, and the one that reports a failed run."""

import json
import time
import uuid
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

import dagster as dg

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import listed
from hsim_pipeline.common.locks import is_locked
from hsim_pipeline.inputs.listing import list_input
from hsim_pipeline.inputs.raw_files import auctions_named
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline.orchestration import input_assets, report_assets, study_assets
from hsim_pipeline.orchestration.checks import no_auction_is_overdue
from hsim_pipeline.orchestration.fetch_assets import is_a_fetch
from hsim_pipeline.orchestration.partitions import ALL, AUCTIONS_TAG, NAME
from hsim_pipeline.orchestration.recording import BAD_INPUT_TAG, GO_ON_TAG, UNFINISHED_TAG, own_tags
from hsim_pipeline.pipeline import state
from hsim_pipeline.pipeline.arrivals import just_changed
from hsim_pipeline.pipeline.locking import has_live_run
from hsim_pipeline.pipeline.webhook import notify_failure

JOB = "post_auction"
INPUTS_TAG = "hsim/inputs"
_TOLD_TAG = "hsim/faults_told"  # by the run before
_SENSOR = "raw_files"
_INTERVAL_SECONDS = 5
# For a run to take a lock: from its launch, and once its process has started.
_LAUNCH_SECONDS, _START_SECONDS = 120, 30
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 60, 3600
_STARTED = [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]


def failure_text(events: list[dg.DagsterEvent]) -> str:
    """What the failed steps said, each thing once, without tracebacks."""
    lines = []
    for event in events:
        data = event.step_failure_data
        if data.user_failure_data:
            lines += (data.user_failure_data.description or "").splitlines()
        elif data.error:
            lines.append(f"{event.step_key}: {(data.error.cause or data.error).message.strip()}")
    return "\n".join(dict.fromkeys(lines))


def request_for(partition: Auction | None, auctions: Sequence[Auction], tags: dict[str, str]) -> dg.RunRequest:
    """A run for these auctions; with none, for all that is stale.

    What is stale is known only once the files are read, and Dagster wants a partition first. So a tag says what to do.
    """
    specs = [spec for assets in (*input_assets.ASSETS, *report_assets.ASSETS) for spec in assets.specs]
    return dg.RunRequest(
        # A used run key is skipped for good, and inputs can return to what they once were.
        run_key=uuid.uuid4().hex,
        partition_key=partition.key if partition else None,
        asset_selection=None if partition else [spec.key for spec in specs if not spec.partitions_def],
        tags=tags | {AUCTIONS_TAG: ",".join(auction.key for auction in auctions) or ALL},
    )


def _is_busy(instance: dg.DagsterInstance, data: DataDir, now: float) -> bool:
    """A killed run stays "started" for ever, so the locks say what is alive. The dead are marked as failed."""
    queued = dg.RunsFilter(statuses=[dg.DagsterRunStatus.QUEUED], job_name=JOB, tags=own_tags(data))
    if has_live_run(data) or instance.get_runs_count(queued):
        return True
    records = instance.get_run_records(dg.RunsFilter(statuses=_STARTED, tags=own_tags(data)))
    ours = [record for record in records if not is_a_fetch(record.dagster_run)]
    for record in list(ours):
        has_started = record.dagster_run.status is dg.DagsterRunStatus.STARTED
        is_young = now - record.update_timestamp.timestamp() < (_START_SECONDS if has_started else _LAUNCH_SECONDS)
        if study_assets.is_of_studies(record.dagster_run) and (is_young or is_locked(data.study_lock)):
            ours.remove(record)
        elif is_young:
            return True
    if ours:
        time.sleep(1)  # a run that is between two locks needs a moment
        if has_live_run(data):
            return True
    for record in ours:
        run = instance.get_run_by_id(record.dagster_run.run_id)
        if run and not run.is_finished:
            message = "The run's process ended before the run did."
            instance.report_run_failed(run, message)
            if run.remote_job_origin is None:  # the failure sensor does not see the CLI's runs
                notify_failure(data, run.run_id, message)
    return False


def _own_runs(instance: dg.DagsterInstance, data: DataDir, most: int) -> Sequence[dg.RunRecord]:
    return instance.get_run_records(dg.RunsFilter(tags=own_tags(data) | {"dagster/sensor_name": _SENSOR}), limit=most)


def _shows_a_failure(instance: dg.DagsterInstance, data: DataDir) -> bool:
    """A failed run leaves assets red until one for all auctions succeeds, though its cause may have gone meanwhile."""
    for run in instance.get_runs(dg.RunsFilter(tags=own_tags(data)), limit=20):
        if is_a_fetch(run) or study_assets.is_of_studies(run):
            continue
        if run.is_failure or (run.is_success and run.tags.get(AUCTIONS_TAG) == ALL):
            return run.is_failure
    return False


def _tries(instance: dg.DagsterInstance, data: DataDir, digest: str, well_since: str | None) -> list[dg.RunRecord]:
    """The sensor's runs on these very files that did not finish the work, since all was last well. The newest first."""
    tries = []
    for record in _own_runs(instance, data, 10):
        run = record.dagster_run
        if run.run_id == well_since:
            break
        if run.tags.get(INPUTS_TAG) != digest or (run.is_success and UNFINISHED_TAG not in run.tags):
            break
        tries.append(record)
    return tries


def _reason_to_wait(tries: list[dg.RunRecord], now: float) -> str | None:
    """Bad input waits for a change. Other failures, such as a full disk, are retried less and less often."""
    tags = tries[0].dagster_run.tags if tries else {}
    if not tries or (GO_ON_TAG in tags and _TOLD_TAG not in tags):
        return None
    if BAD_INPUT_TAG in tags:
        return f"Run {tries[0].dagster_run.run_id[:8]} refused these files. Waiting for them to change."
    pause = min(_FIRST_RETRY_SECONDS * 2 ** (len(tries) - 1), _LAST_RETRY_SECONDS)
    left = tries[0].update_timestamp.timestamp() + pause - now
    return f"The last run did not finish. Trying again in {left:.0f} seconds." if left > 0 else None


def _knows_everything(instance: dg.DagsterInstance, auctions: Collection[Auction]) -> bool:
    """A new or wiped instance has yet to hear of the reports that exist."""
    keys = {auction.key for auction in auctions}
    recorded = instance.get_materialized_partitions(dg.AssetKey("requirements"))
    return set(instance.get_dynamic_partitions(NAME)) == keys and recorded.issuperset(keys)


def _idle(data: DataDir, auctions: Collection[Auction], last: dict[str, Any], now: float) -> dg.SensorResult:
    """The calendar moves on without any run, so the sensor itself keeps the check of it current."""
    late = state.overdue_warning(data, state.last_calendar(data), auctions, datetime.fromtimestamp(now, EASTERN).date())
    check = dg.AssetCheckEvaluation(
        asset_key=no_auction_is_overdue.check_key.asset_key,
        check_name=no_auction_is_overdue.check_key.name,
        passed=late is None,
        severity=dg.AssetCheckSeverity.WARN,
        metadata={"which": late or "none"},
    )
    return dg.SensorResult(
        skip_reason="Everything is up to date." + (f" Warning: {late}." if late else ""),
        asset_events=[check] if late != last.get("overdue") else [],
        cursor=json.dumps(last | {"overdue": late, "seen": None}),
    )


def evaluate(instance: dg.DagsterInstance, data: DataDir, cursor: str | None, now: float) -> dg.SensorResult:
    """A tick is cut off after a minute, so it opens no raw file: it goes by names, sizes and times."""
    if not data.root.is_dir():
        raise FileNotFoundError(f"the data directory {data.root} is gone")
    if _is_busy(instance, data, now):
        return dg.SensorResult(skip_reason="A run is under way.")
    listing, last = list_input(data), json.loads(cursor or "{}")
    if not (listing.paths or listing.faults or data.reports.exists()):
        return dg.SensorResult(skip_reason=f"{data.raw} holds no file yet.")
    if arriving := just_changed(listing, now):
        return dg.SensorResult(skip_reason=f"Waiting for files that may still be being copied: {listed(arriving)}.")
    auctions = auctions_named(listing)
    is_shown = _knows_everything(instance, auctions) and not _shows_a_failure(instance, data)
    if is_shown and state.looks_up_to_date(data, listing):
        well_since = next((record.dagster_run.run_id for record in _own_runs(instance, data, 1)), None)
        return _idle(data, auctions, last | {"well_since": well_since}, now)
    # A file server's clock can be off, so the files must also look the same on two turns in a row.
    if last.get("seen") != listing.digest:
        cursor = json.dumps(last | {"seen": listing.digest})
        return dg.SensorResult(skip_reason="Something is stale. Looking once more.", cursor=cursor)
    tries = _tries(instance, data, listing.digest, last.get("well_since"))
    if reason := _reason_to_wait(tries, now):
        return dg.SensorResult(skip_reason=reason)
    partition = max(auctions, key=state.last_calendar(data).moment, default=None)
    tags = own_tags(data) | {INPUTS_TAG: listing.digest}
    # If that auction's files were refused, the reports before it must still go ahead.
    if tries and (earlier := tries[0].dagster_run.tags.get(GO_ON_TAG)):
        partition, tags[_TOLD_TAG] = Auction.from_key(earlier), "true"
    if partition:
        instance.add_dynamic_partitions(NAME, [partition.key])
    return dg.SensorResult(run_requests=[request_for(partition, [], tags)])


def build_sensors(data: DataDir) -> list[dg.SensorDefinition]:
    running = dg.DefaultSensorStatus.RUNNING

    @dg.sensor(
        name=_SENSOR,
        job_name=JOB,
        minimum_interval_seconds=_INTERVAL_SECONDS,
        default_status=running,
        description="Starts a run when a file in raw/, the settings or a published file has changed.",
    )
    def raw_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        return evaluate(context.instance, data, context.cursor, time.time())

    @dg.run_failure_sensor(
        name="failure_webhook",
        minimum_interval_seconds=_INTERVAL_SECONDS,
        default_status=running,
        description="Calls `webhook_url`, if it is set, when a run fails.",
    )
    def failure_webhook(context: dg.RunFailureSensorContext) -> None:
        if {_TOLD_TAG, BAD_INPUT_TAG} <= context.dagster_run.tags.keys():
            return
        error = failure_text(list(context.get_step_failure_events())) or context.failure_event.message or "unknown"
        if problem := notify_failure(data, context.dagster_run.run_id, error):
            context.log.warning(problem)

    return [raw_files, failure_webhook]
