"""The studies as assets. They run on demand, never as part of the post-auction job."""

from collections.abc import Sequence
from typing import Any

import dagster as dg

from hsim_pipeline.ingest.settings_file import dagster_home
from hsim_pipeline.orchestration.instance import open_instance
from hsim_pipeline.orchestration.recording import PAGE_LINK, Metadata, column_schema, facts, refusing
from hsim_pipeline.pipeline.run import Run
from hsim_pipeline.reports.schemas import CURRENT
from hsim_pipeline.reports.studies.catalog import STUDIES, Result, Study
from hsim_pipeline.studies.options import HELP, OPTIONS
from hsim_pipeline.studies.request import NothingToStudyError, Request
from hsim_pipeline.studies.runner import run_study

GROUP = JOB = "studies"


def _describe(run: Run, result: Result) -> Metadata:
    about, path = result.about, run.data.report(result.study.tables[0].name, CURRENT)
    words = {"findings": " ".join(result.view.findings) or None, "warnings": "; ".join(about.notes) or None}
    return facts(run, len(result.tables[0]), path, as_of=about.as_of, command=about.command, **words) | PAGE_LINK


def _asset(study: Study) -> dg.AssetsDefinition:
    @dg.asset(
        name=study.tables[0].name,
        description=f"{study.question} {study.tables[0].description}",
        metadata=column_schema(study.tables[0]),
        deps=["scenario_store"],
        group_name=GROUP,
        kinds={"parquet"},
        # Any, so that a number need not be quoted, nor one value put in a list. The request checks them.
        config_schema={
            name: dg.Field(dg.Any, is_required=False, description=HELP[name]) for name in OPTIONS[study.name]
        },
    )
    def asset(context: dg.AssetExecutionContext, run: dg.ResourceParam[Run]) -> dg.MaterializeResult[Any]:
        with refusing(context):
            try:
                result = run_study(run.calculator, Request(study.name, context.op_execution_context.op_config or {}))
            except NothingToStudyError as lack:  # a backfill of every asset must not fail on a young market
                context.log.warning(str(lack))
                return dg.MaterializeResult(metadata=facts(run, 0, status=f"not run: {lack.faults[0].message}"))
        return dg.MaterializeResult(metadata=_describe(run, result))

    return asset


def record_studies(run: Run, results: Sequence[Result]) -> None:
    """Tells the UI of studies that the command ran."""
    with open_instance(dagster_home(run.data)) as instance:
        for result in results:
            event = dg.AssetMaterialization(result.study.tables[0].name, metadata=_describe(run, result))
            instance.report_runless_asset_event(event)


ASSETS = [_asset(study) for study in STUDIES.values()]
