"""Runs a study, keeps its tables, and puts it in the HTML report."""

from collections.abc import Mapping
from functools import partial

from hsim_pipeline.pipeline import cluster, state
from hsim_pipeline.pipeline.closing_steps import write_page
from hsim_pipeline.pipeline.loaded import LoadedMarket
from hsim_pipeline.reports.files import Stamp
from hsim_pipeline.studies.catalog import STUDIES
from hsim_pipeline.studies.kit.request import Request
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.results import About, StudyResult, write_result


def run_study(market: LoadedMarket, name: str, given: Mapping[str, object]) -> StudyResult:
    """Call it under the data directory's lock. `given` has the options' values by name."""
    request, inputs = Request(name, STUDIES[name].options, given), market.inputs
    scope = Scope(market, partial(cluster.spread, market), request)
    tables, was_up_to_date = STUDIES[name].calculate(scope), state.is_up_to_date(inputs)
    about = About(scope.as_of.key, request.command, scope.member, list(dict.fromkeys(scope.notes)), scope.files_read)
    stamp = Stamp(market.reports.stamps.of_study(scope.as_of), scope.settings.recorded(), inputs.data.is_made_up)
    result = write_result(inputs.data, name, about, stamp, tables)
    write_page(market)
    if was_up_to_date:  # or the new page would look like damage, and start a run
        state.record_complete_run(inputs)
    return result
