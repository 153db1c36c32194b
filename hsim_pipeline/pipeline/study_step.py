"""Runs a study, keeps its tables, and puts it in the HTML report."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial

from hsim_pipeline.pipeline import state, workers
from hsim_pipeline.pipeline.closing_steps import write_page
from hsim_pipeline.pipeline.locking import locked_run
from hsim_pipeline.pipeline.run_state import RunState
from hsim_pipeline.reports.files import Stamp
from hsim_pipeline.studies.catalog import STUDIES
from hsim_pipeline.studies.kit.request import Request
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.results import About, StudyResult, write_result


def run_study(
    run: RunState,
    name: str,
    given: Mapping[str, object],
    on_kept: Callable[[RunState, StudyResult], None] | None = None,
) -> StudyResult:
    """`given` has the options' values by name. Only keeping the result, and `on_kept`, hold up a run."""
    request, market = Request(name, STUDIES[name].options, given), run.market
    scope = Scope(market, partial(workers.spread, market), request)
    tables = STUDIES[name].calculate(scope)
    about = About(scope.as_of.key, request.command, scope.member, list(dict.fromkeys(scope.notes)), scope.files_read)
    made_from = market.reports.stamps.of_study(scope.as_of, with_collateral=scope.reads_collateral)
    stamp = Stamp(made_from, scope.settings.recorded(), run.data.is_made_up)
    with nullcontext(run) if run.may_publish else locked_run(run.data) as now:
        is_same = now.inputs.raw.listing.digest == run.inputs.raw.listing.digest
        was_up_to_date = is_same and state.is_up_to_date(now.inputs)
        result = write_result(run.data, name, about, stamp, tables)
        if is_same:  # else the run that the new files call for draws the page
            write_page(market)
        if was_up_to_date:  # or the new page would look like damage, and start a run
            state.record_complete_run(run.inputs)
        if on_kept:
            on_kept(now, result)
    return result
