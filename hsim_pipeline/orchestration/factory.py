"""Puts the definitions together for one data directory, and runs the job for the CLI."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import dagster as dg

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import listed
from hsim_pipeline.ingest.settings_file import dagster_home
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.orchestration import fetch_assets, input_assets, report_assets, study_assets
from hsim_pipeline.orchestration.checks import CHECKS
from hsim_pipeline.orchestration.instance import is_damaged, open_instance, set_history_aside
from hsim_pipeline.orchestration.partitions import sync_partitions
from hsim_pipeline.orchestration.recording import own_tags
from hsim_pipeline.orchestration.sensors import INPUTS_TAG, JOB, build_sensors, failure_text, request_for
from hsim_pipeline.pipeline.input_steps import read_auctions
from hsim_pipeline.pipeline.locking import locked_run, studying, wait_for_arrivals
from hsim_pipeline.pipeline.run_state import RunState


def _logging(level: str) -> dict[str, object]:
    """For the terminal only. The UI's event log keeps everything."""
    return {"loggers": {"console": {"config": {"log_level": level}}}}


def build_definitions(data: DataDir, locked: RunState | None = None) -> dg.Definitions:
    """`locked` is a run that already holds the lock."""

    @dg.resource(description="The data directory, locked for the length of the run.")
    def run_resource(context: dg.InitResourceContext) -> Iterator[RunState]:
        assert context.instance and context.run and context.log
        log = context.log
        context.instance.add_run_tags(context.run.run_id, own_tags(data))  # one from the asset graph has no job of ours
        if study_assets.is_of_studies(context.run):
            with studying(data, on_wait=lambda: log.info("Waiting for another study to finish")) as run:
                yield run
            return
        if INPUTS_TAG in context.run.tags:
            wait_for_arrivals(data, lambda names: log.info(f"Waiting for the rest of {listed(names)}"))
        with locked_run(data, on_wait=lambda: log.info("Waiting for another run to finish")) as run:
            sync_partitions(context.instance, run.inputs.on_hand)
            yield run

    studies = dg.AssetSelection.groups(study_assets.GROUP)
    fetched = dg.AssetSelection.groups(fetch_assets.GROUP)
    return dg.Definitions(
        assets=[*input_assets.ASSETS, *report_assets.ASSETS, *study_assets.ASSETS, fetch_assets.build_asset(data)],
        asset_checks=CHECKS,
        jobs=[
            dg.define_asset_job(
                JOB,
                dg.AssetSelection.all() - studies - fetched,
                description="From raw files to reports, for the chosen auctions. Only what is stale is redone.",
                config=_logging("WARNING"),
                run_tags=own_tags(data),
            ),
            dg.define_asset_job(
                study_assets.JOB,
                studies,
                description="Every validation study.",
                config=_logging("WARNING"),
                run_tags=own_tags(data),
            ),
            dg.define_asset_job(
                fetch_assets.JOB,
                fetched,
                description="Downloads what raw/ lacks.",
                config=_logging("WARNING"),
                run_tags=own_tags(data),
            ),
        ],
        schedules=[fetch_assets.build_schedule(data)],
        sensors=build_sensors(data),
        resources={"run": dg.ResourceDefinition.hardcoded_resource(locked) if locked else run_resource},
        # A step costs seconds under the default executor, and the steps share the loaded history.
        executor=dg.in_process_executor,
    )


@dataclass(frozen=True)
class Execution:
    run_id: str
    error: str | None
    is_bad_input: bool


def execute(run: RunState, auctions: Sequence[Auction], warn: Callable[[str], None]) -> Execution:
    """The same job as in the UI, in this process, on a run that already holds the lock."""
    home = dagster_home(run.data)
    try:
        execution = _execute(run, auctions, home)
        if execution.error is None or execution.is_bad_input or not is_damaged(home):
            return execution
    except Exception:
        if not is_damaged(home):
            raise
    warn(set_history_aside(home))
    return _execute(run, auctions, home)


def _execute(run: RunState, auctions: Sequence[Auction], home: Path) -> Execution:
    with open_instance(home) as instance:
        sync_partitions(instance, run.inputs.on_hand)
        job = build_definitions(run.data, run).resolve_job_def(JOB)
        read_auctions(run)
        # The partition is one whose own files cannot fail the first step.
        request = request_for(run.inputs.latest_readable(auctions or run.inputs.on_hand), auctions, own_tags(run.data))
        result = job.execute_in_process(
            run_config=_logging("CRITICAL"),
            instance=instance,
            tags=request.tags,
            partition_key=request.partition_key,
            asset_selection=request.asset_selection,
            raise_on_error=False,
        )
    failures = list(result.get_step_failure_events())
    is_bad_input = bool(failures) and all(event.step_failure_data.user_failure_data for event in failures)
    error = None if result.success else failure_text(failures) or "the run was interrupted"
    return Execution(result.run_id, error, is_bad_input)
