"""The sensor that starts a run when anything is stale, and the one that reports a failed run."""

import json
import time
import uuid
from collections.abc import Sequence
from datetime import datetime

import dagster as dg

from hsim_pipeline.data_dir import DataDir
from hsim_pipeline.faults import listed
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline.orchestration import input_assets, report_assets, study_assets
from hsim_pipeline.orchestration.checks import no_auction_is_overdue
from hsim_pipeline.orchestration.partitions import ALL, AUCTIONS_TAG, NAME, sync_partitions
from hsim_pipeline.orchestration.recording import BAD_INPUT_TAG
from hsim_pipeline.pipeline import state
from hsim_pipeline.pipeline.arrivals import still_arriving
from hsim_pipeline.pipeline.locking import is_locked
from hsim_pipeline.pipeline.webhook import notify_failure
from hsim_pipeline.store.inputs import Inputs

JOB = "post_auction"
INPUTS_TAG = "hsim/inputs"
_SENSOR = "raw_files"
_INTERVAL_SECONDS = 5
_START_SECONDS = 120  # for a launched run to take the lock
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


def request_for(inputs: Inputs, auctions: Sequence[Auction], **tags: str) -> dg.RunRequest:
    """A run for these auctions; with none, for all that is stale."""
    # What is stale is known only once the files are read, and Dagster wants a partition first. So the tag says what
    # to do, and the partition is one whose own files cannot fail the first step.
    partition = inputs.latest_readable(auctions or inputs.on_hand)
    specs = [spec for assets in (*input_assets.ASSETS, *report_assets.ASSETS) for spec in assets.specs]
    return dg.RunRequest(
        # A used run key is skipped for good, and inputs can return to what they once were.
        run_key=f"{state.inputs_digest(inputs)}-{uuid.uuid4().hex[:8]}",
        partition_key=partition.key if partition else None,
        asset_selection=None if partition else [spec.key for spec in specs if not spec.partitions_def],
        tags=tags | {AUCTIONS_TAG: ",".join(auction.key for auction in auctions) or ALL},
    )


def _is_busy(instance: dg.DagsterInstance, data: DataDir, now: float) -> bool:
    """A killed run stays "started" for ever, so the lock says what is alive. The dead are marked as failed."""
    if is_locked(data) or instance.get_runs_count(dg.RunsFilter(statuses=[dg.DagsterRunStatus.QUEUED], job_name=JOB)):
        return True
    records = instance.get_run_records(dg.RunsFilter(statuses=_STARTED))
    ours = [record for record in records if record.dagster_run.job_name in (JOB, study_assets.JOB, "__ASSET_JOB")]
    if any(now - record.update_timestamp.timestamp() < _START_SECONDS for record in ours):
        return True
    for record in ours:
        time.sleep(1)  # a run that is handing over the lock needs a moment
        run = instance.get_run_by_id(record.dagster_run.run_id)
        if is_locked(data):
            return True
        if run and not run.is_finished:
            message = "The run's process ended before the run did."
            instance.report_run_failed(run, message)
            if run.remote_job_origin is None:  # the failure sensor does not see the CLI's runs
                notify_failure(data, run.run_id, message)
    return False


def _reason_to_wait(instance: dg.DagsterInstance, digest: str, now: float) -> str | None:
    """Bad input waits for a change. Other failures, such as a full disk, are retried less and less often."""
    failures = []
    for record in instance.get_run_records(dg.RunsFilter(tags={"dagster/sensor_name": _SENSOR}), limit=10):
        if record.dagster_run.tags.get(INPUTS_TAG) != digest or record.dagster_run.is_success:
            break
        failures.append(record)
    if not failures:
        return None
    if BAD_INPUT_TAG in failures[0].dagster_run.tags:
        return f"Run {failures[0].dagster_run.run_id[:8]} refused these files. Waiting for them to change."
    pause = min(_FIRST_RETRY_SECONDS * 2 ** (len(failures) - 1), _LAST_RETRY_SECONDS)
    left = failures[0].update_timestamp.timestamp() + pause - now
    return f"The last run did not finish. Trying again in {left:.0f} seconds." if left > 0 else None


def _knows_everything(instance: dg.DagsterInstance, inputs: Inputs) -> bool:
    """A new or wiped instance has yet to hear of the reports that exist."""
    keys = [auction.key for auction in inputs.on_hand]
    recorded = instance.get_materialized_partitions(dg.AssetKey("requirements"))
    return list(instance.get_dynamic_partitions(NAME)) == keys and recorded.issuperset(keys)


def evaluate(instance: dg.DagsterInstance, data: DataDir, cursor: str | None, now: float) -> dg.SensorResult:
    if not data.raw.is_dir():
        return dg.SensorResult(skip_reason=f"{data.raw} does not exist.")
    if _is_busy(instance, data, now):
        return dg.SensorResult(skip_reason="A run is under way.")
    if arriving := still_arriving(data, now):
        return dg.SensorResult(skip_reason=f"Waiting for files that may still be being copied: {listed(arriving)}.")
    inputs = Inputs(data)
    if not inputs.raw.digests:
        return dg.SensorResult(skip_reason=f"{data.raw} holds no file yet.")
    digest, last = state.inputs_digest(inputs), json.loads(cursor or "{}")
    up_to_date = state.is_up_to_date(inputs) and _knows_everything(instance, inputs)
    inputs.digests.save()
    if up_to_date:
        late = state.overdue_warning(inputs, datetime.fromtimestamp(now, EASTERN).date())
        # The calendar moves on without any run, so the sensor itself keeps this check current.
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
            cursor=json.dumps({"overdue": late}),
        )
    # A file server's clock can be off, so the files must also look the same on two turns in a row.
    if last.get("seen") != digest:
        return dg.SensorResult(
            skip_reason="Something is stale. Looking once more.", cursor=json.dumps(last | {"seen": digest})
        )
    if reason := _reason_to_wait(instance, digest, now):
        return dg.SensorResult(skip_reason=reason)
    sync_partitions(instance, inputs.on_hand)
    return dg.SensorResult(run_requests=[request_for(inputs, [], **{INPUTS_TAG: digest})])


def build_sensors(data: DataDir) -> list[dg.SensorDefinition]:
    running = dg.DefaultSensorStatus.RUNNING

    @dg.sensor(
        name=_SENSOR,
        job_name=JOB,
        minimum_interval_seconds=_INTERVAL_SECONDS,
        default_status=running,
        description="Starts a run when the content of raw/, the settings or the published files has changed.",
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
        error = failure_text(list(context.get_step_failure_events())) or context.failure_event.message or "unknown"
        if problem := notify_failure(data, context.dagster_run.run_id, error):
            context.log.warning(problem)

    return [raw_files, failure_webhook]
