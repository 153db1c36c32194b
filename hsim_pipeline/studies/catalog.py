"""The list of studies. The command's flags, the Dagster assets, the docs' tables and the page all follow from it."""

from importlib import import_module

from hsim_pipeline.reports import schemas
from hsim_pipeline.studies.kit.study import Study

# Each is a module here, with `_` for `-`, that defines `STUDY`.
_NAMES = (
    "volatility",
    "decay",
    "moving-volatility",
    "path-backtest",
    "coverage",
    "stability",
    "margin-history",
    "calibration",
    "comparison",
    "stress",
    "reconcile",
)
STUDIES: dict[str, Study] = {name: import_module(f"{__package__}.{name.replace('-', '_')}").STUDY for name in _NAMES}
STUDY_TABLES = tuple(schema for study in STUDIES.values() for schema in study.tables)
TABLES = (*schemas.ALL, *STUDY_TABLES)  # all that has a folder under reports/
