"""The studies as assets. They run on demand, never as part of the post-auction job."""

from typing import Any

import dagster as dg

from hsim_pipeline.ingest.settings_file import dagster_home
from hsim_pipeline.orchestration.instance import open_instance
from hsim_pipeline.orchestration.recording import PAGE_LINK, Metadata, column_schema, facts, refusing
from hsim_pipeline.pipeline.run_state import RunState
from hsim_pipeline.pipeline.study_step import run_study
from hsim_pipeline.reports.schemas import CURRENT
from hsim_pipeline.studies.catalog import STUDIES
from hsim_pipeline.studies.kit.request import NothingToStudyError
from hsim_pipeline.studies.kit.study import Study
from hsim_pipeline.studies.results import StudyResult

GROUP = JOB = "studies"


def _describe(run: RunState, result: StudyResult) -> Metadata:
    about, path = result.about, run.data.report(STUDIES[result.name].tables[0].name, CURRENT)
    words = {"findings": " ".join(result.view.findings) or None, "warnings": "; ".join(about.notes) or None}
    return facts(run, len(result.tables[0]), path, as_of=about.as_of, command=about.command, **words) | PAGE_LINK


def _asset(name: str, study: Study) -> dg.AssetsDefinition:
    @dg.asset(
        name=study.tables[0].name,
        description=f"{study.question} {study.tables[0].description}",
        metadata=column_schema(study.tables[0]),
        deps=["scenario_store"],
        group_name=GROUP,
        kinds={"parquet"},
        # Any, so that a number need not be quoted, nor one value put in a list. The request checks them.
        config_schema={one.name: dg.Field(dg.Any, is_required=False, description=one.help) for one in study.options},
    )
    def asset(context: dg.AssetExecutionContext, run: dg.ResourceParam[RunState]) -> dg.MaterializeResult[Any]:
        with refusing(context):
            try:
                result = run_study(run, name, context.op_execution_context.op_config or {})
            except NothingToStudyError as lack:  # a backfill of every asset must not fail on a young market
                context.log.warning(str(lack))
                return dg.MaterializeResult(metadata=facts(run, 0, status=f"not run: {lack.faults[0].message}"))
        return dg.MaterializeResult(metadata=_describe(run, result))

    return asset


def record_study(run: RunState, result: StudyResult) -> None:
    """Tells the UI of a study that the command ran."""
    with open_instance(dagster_home(run.data)) as instance:
        event = dg.AssetMaterialization(STUDIES[result.name].tables[0].name, metadata=_describe(run, result))
        instance.report_runless_asset_event(event)


def is_of_studies(run: dg.DagsterRun) -> bool:
    """Their job, or only their assets. Such a run publishes no margin, and holds up no other."""
    keys = {assets.key for assets in ASSETS}
    return run.job_name == JOB or bool(run.asset_selection and keys.issuperset(run.asset_selection))


ASSETS = [_asset(name, study) for name, study in STUDIES.items()]
