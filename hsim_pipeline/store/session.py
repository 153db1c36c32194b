"""A read-only DuckDB session on the store, which can be cut at an auction."""

import warnings

import duckdb

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.duck import connect, literal
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.store import schemas
from hsim_pipeline.store.database import HELD, behind_marker, columns_of, queries

_KNOWN = "select auction from auctions"
_DAY = "(select max(posted_on) from auctions)"
_CUTS = {
    schemas.AUCTION_PRICES: f"auction in ({_KNOWN})",
    schemas.AWARDS: f"auction in ({_KNOWN})",
    schemas.TRANSFERS: f"auction in ({_KNOWN})",
    schemas.HOLDINGS: f"auction in ({_KNOWN})",
    schemas.OPTION_PRICES: f"auction in ({_KNOWN})",
    schemas.AUCTION_RULES: f"auction in ({_KNOWN})",
    schemas.OPTION_PAYOFFS: f"last_day(month) < {_DAY}",
    schemas.SETTLED_BLOCKS: f"last_day(month) < {_DAY}",
    schemas.MODEL_UPDATES: f"effective_on <= {_DAY}",
    schemas.COLLATERAL: f"date <= {_DAY}",
    schemas.UNWIND_SCHEDULE: f"in_auction in ({_KNOWN})",
} | dict.fromkeys(
    (schemas.MONTHLY_SCENARIOS, schemas.LONG_TERM_SCENARIOS),
    f"in_auction in ({_KNOWN}) and known_on <= {_DAY} and (out_auction is null or out_auction in ({_KNOWN}))",
)


def open_session(data: DataDir, as_of: str | None) -> duckdb.DuckDBPyConnection:
    if not data.database.exists():
        raise BadInputError(Finding(str(data.database), "does not exist; `hsim run` builds it"))
    if behind_marker(data).exists():
        warnings.warn(HELD, stacklevel=3)
    session = connect()
    try:
        session.execute(f"attach {literal(data.database.resolve())} as scenarios (read_only)")
        cuts = {}
        if as_of is not None:
            found = session.execute("select sequence from scenarios.auctions where auction = ?", [as_of]).fetchone()
            if found is None:
                raise BadInputError(Finding(str(data.database), f"has no auction {as_of!r}"))
            cuts = _CUTS | {schemas.AUCTIONS: f"sequence <= {int(found[0])}"}
        found_tables = session.execute("select table_name from duckdb_tables() where database_name = 'scenarios'")
        stored = {name for (name,) in found_tables.fetchall()}
        for schema in dict.fromkeys((schemas.AUCTIONS, *schemas.SLICED, *schemas.WHOLE)):
            if schema.name in stored:
                rows = f"from scenarios.{schema.name} where {cuts.get(schema, 'true')}"
                session.execute(f"create view {schema.name} as {rows}")
            else:  # a store of an earlier format, which had no such rows
                session.execute(f"create table {schema.name} ({columns_of(schema)})")
        session.execute(queries())
        if as_of is not None and schemas.SCENARIO_MEDIANS.name in stored:
            known = "from scenarios.scenario_medians where scenario in (select scenario from all_scenarios)"
            session.execute(f"create or replace view scenario_medians as {known}")
    except BaseException:
        session.close()
        raise
    return session
