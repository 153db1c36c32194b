"""Runs a study, keeps its tables, and puts it in the HTML report."""

from collections.abc import Callable

import pandas as pd

from hsim_pipeline.atomic import write_text
from hsim_pipeline.pipeline import state
from hsim_pipeline.pipeline.calculator import Calculator
from hsim_pipeline.pipeline.pages import market_page
from hsim_pipeline.reports.files import Stamp
from hsim_pipeline.reports.studies.catalog import STUDIES, About, Result, write_result
from hsim_pipeline.studies import of_members, of_paths, of_rules, of_settings
from hsim_pipeline.studies.bench import Bench
from hsim_pipeline.studies.request import Request

_WORK: dict[str, Callable[[Bench], list[pd.DataFrame]]] = {
    "volatility": of_paths.volatility,
    "decay": of_paths.decay,
    "moving-volatility": of_paths.moving_volatility,
    "path-backtest": of_paths.path_backtest,
    "coverage": of_members.coverage,
    "stability": of_members.stability,
    "margin-history": of_members.margin_history,
    "calibration": of_settings.calibration,
    "comparison": of_rules.comparison,
}


def run_study(calculator: Calculator, request: Request) -> Result:
    """Call it under the data directory's lock."""
    bench, inputs = Bench(calculator, request), calculator.inputs
    tables, was_up_to_date = _WORK[request.study](bench), state.is_up_to_date(inputs)
    about = About(bench.as_of.key, request.command, bench.member, list(dict.fromkeys(bench.notes)), bench.files_read)
    stamp = Stamp(calculator.stamps.of_study(bench.as_of), bench.settings.recorded(), inputs.data.is_made_up)
    result = write_result(inputs.data, STUDIES[request.study], about, stamp, tables)
    write_text(inputs.data.page, market_page(calculator))
    if was_up_to_date:  # or the new page would look like damage, and start a run
        state.record_complete_run(inputs)
    return result
