"""Builds store/scenarios.duckdb aside, changing only what changed, and switches to it in one step.

Margins are computed from the tidy tables, never from this file, so nothing done to it can reach a report.
"""

import json
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from hsim_pipeline.common.atomic import draft_beside, flush_to_disk, is_held, patiently, write_text
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.digests import FileDigests, digest_of, digest_of_tables
from hsim_pipeline.common.duck import connect, literal
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.common.version import FORMAT_VERSION, METHOD_VERSION, __version__
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import first_day, label
from hsim_pipeline.market.scenarios import Scenario
from hsim_pipeline.store import contents, schemas

_ROWS_AT_ONCE, _SCENARIOS_AT_ONCE = 1_000_000, 100
_MEDIANS = "medians"  # the slice for all that they rest on, beside each scenario's own prices
# DuckDB 1.x cannot open a file in 2.0's default format.
_STORAGE_VERSION = "v1.0.0"
HELD = (
    "store/scenarios.duckdb is out of date: another program has it open, so it could not be replaced. "
    "The reports do not depend on it. The first run after it is closed replaces it"
)


class StoreHeldError(Exception):
    """Windows and some shares do not let an open file be replaced."""


def behind_marker(data: DataDir) -> Path:
    return data.store / "OUT-OF-DATE.txt"


def _sql(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def queries() -> str:
    """The views and the macros."""
    return _sql("queries.sql") + _sql("margin.sql")


def columns_of(schema: Schema) -> str:
    return ", ".join(f'"{column.name}" {column.type}' for column in schema.columns)


def write_ahead_log(database: Path) -> Path:
    return database.with_name(f"{database.name}.wal")


def has_foreign_writes(data: DataDir) -> bool:
    """hsim leaves no write-ahead log, so one beside the store is someone else's."""
    return any(write_ahead_log(path).exists() for path in (data.database, data.database.resolve()))


@contextmanager
def _place_to_write(path: Path) -> Iterator[Path]:
    """DuckDB takes a question mark in a path for the start of a query, and then cannot write its log."""
    if "?" not in str(path.resolve()):
        yield path
        return
    with TemporaryDirectory(prefix="hsim-") as folder:
        yield Path(folder, path.name)
        shutil.move(Path(folder, path.name), path)


class _Inserter:
    """Gathers small tables, since each statement has its cost."""

    def __init__(self, database: duckdb.DuckDBPyConnection) -> None:
        self.database, self._waiting = database, dict[Schema, list[pa.Table]]()

    def insert(self, schema: Schema, rows: pd.DataFrame, constant: object = None) -> None:
        """`constant` fills the first column."""
        table = Schema(schema.name, "", *schema.columns[constant is not None :]).to_arrow(rows)
        if constant is not None:
            table = table.add_column(0, schema.names[0], pa.repeat(pa.scalar(constant), len(table)))
        self._waiting.setdefault(schema, []).append(table)
        if sum(map(len, self._waiting[schema])) >= _ROWS_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        for schema, tables in self._waiting.items():
            if len(rows := pa.concat_tables(tables)):
                self.database.register("given", rows)
                self.database.execute(f"insert into {schema.name} from given")
        self._waiting.clear()


class Database:
    def __init__(self, inputs: TidyInputs) -> None:
        self._inputs, self._data = inputs, inputs.data
        self._record_path = inputs.data.store / "scenarios.json"
        shape = [__version__, METHOD_VERSION, FORMAT_VERSION, inputs.settings.weekend_ratio, queries()]
        parts = {a.key: entry for a, entry in inputs.sound.items()} | {label(m): e for m, e in inputs.settled.items()}
        self._slices = {name: digest_of([shape, entry.facts["content"]]) for name, entry in parts.items()}
        of_medians = [contents.store_info(inputs)["settings"], digest_of_tables(inputs.zones)]
        of_medians += [] if inputs.chosen_ids is None else [digest_of_tables(inputs.chosen_ids)]
        self._slices[_MEDIANS] = digest_of([shape, of_medians])
        small = (contents.auctions(inputs), contents.model_updates(inputs), inputs.pnodes, inputs.sectors)
        own = (inputs.arr_credits, inputs.collateral, inputs.transfers, inputs.holdings)
        by_type = {name: digest_of_tables(ids) for name, ids in inputs.nodes_by_type.items()}
        terms = [contents.store_info(inputs), inputs.rulebook.resolved(), by_type]
        self._made_from = digest_of([self._slices, terms, inputs.calendar.recorded, digest_of_tables(*small, *own)])

    def _record(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, TypeError):
            checksum, record = json.loads(self._record_path.read_text(encoding="utf-8"))
            if checksum == digest_of(record):
                return dict(record)
        return {"made_from": None, "file": "", "slices": {}, "rows": {}}

    def row_counts(self) -> dict[str, int]:
        return dict(self._record()["rows"])

    def is_current(self) -> bool:
        record = self._record()
        intact = self._inputs.digests.of_if_there(self._data.database) == record["file"]
        return intact and record["made_from"] == self._made_from and not has_foreign_writes(self._data)

    def rebuild(self, history: History, scenarios: Sequence[Scenario]) -> int:
        """Returns how many auctions and months were written."""
        path = self._data.store / "versions" / uuid.uuid4().hex[:12] / self._data.database.name
        path.parent.mkdir(parents=True)
        try:
            with _place_to_write(path) as draft:
                written, rows = self._write(draft, self._start_from_published(draft), history, scenarios)
            flush_to_disk(path)
            record = {
                "made_from": self._made_from,
                "file": FileDigests().of(path),
                "slices": self._slices,
                "rows": rows,
            }
            self._switch_to(path)
            self._inputs.digests.remember(self._data.database, str(record["file"]))
            write_text(self._record_path, json.dumps([digest_of(record), record]))
        finally:
            self._sweep()
        return written

    def _start_from_published(self, path: Path) -> dict[str, str]:
        """The slices that a copy of the published store already holds; none if anyone has changed it."""
        record = self._record()
        if any(self._slices.get(name) == digest for name, digest in record["slices"].items()):
            with suppress(OSError):
                shutil.copyfile(self._data.database, path)
                if FileDigests().of(path) == record["file"]:
                    return dict(record["slices"])
            path.unlink(missing_ok=True)
        return {}

    def _write(
        self, path: Path, held: dict[str, str], history: History, scenarios: Sequence[Scenario]
    ) -> tuple[int, dict[str, int]]:
        inputs = self._inputs
        outdated = [name for name, digest in held.items() if self._slices.get(name) != digest]
        auctions = [a for a in inputs.sound if held.get(a.key) != self._slices[a.key]]
        months = [m for m in inputs.settled if held.get(label(m)) != self._slices[label(m)]]
        with connect() as database:
            database.execute(f"attach {literal(path)} as scenarios (storage_version '{_STORAGE_VERSION}')")
            database.execute("use scenarios; begin")
            for schema in (*schemas.SLICED, *schemas.WHOLE):
                create = "create table if not exists" if schema in schemas.SLICED else "create or replace table"
                database.execute(f"{create} {schema.name} ({columns_of(schema)})")
            for schema in schemas.SLICED if outdated else ():
                name = {"auction": "auction", "month": "strftime(month, '%Y-%m')"}.get(schema.names[0])
                if name:
                    database.execute(f"delete from {schema.name} where {name} in (select unnest(?))", [outdated])
            rows = _Inserter(database)
            for auction in inputs.progress(auctions, "Writing the scenario store"):
                facts = inputs.sound[auction].facts
                rows.insert(schemas.AUCTION_PRICES, contents.auction_prices(history, auction), auction.key)
                if facts["award_rows"]:
                    rows.insert(schemas.AWARDS, inputs.sound[auction].table("awards"), auction.key)
                if facts["option_price_rows"]:
                    rows.insert(schemas.OPTION_PRICES, contents.option_prices(history, auction), auction.key)
            for month in months:
                rows.insert(schemas.SETTLED_BLOCKS, contents.settled_blocks(inputs, history, month), first_day(month))
            for schema, table in contents.whole_tables(inputs, history, scenarios):
                rows.insert(schema, table)
            rows.flush()
            database.execute(queries())
            self._add_payoffs(rows, history)
            self._add_medians(database, outdated)
            each = (f"select '{one.name}', count(*) from {one.name}" for one in (*schemas.SLICED, *schemas.WHOLE))
            counts = dict(sorted(database.execute(" union all ".join(each)).fetchall()))
            database.execute("commit; checkpoint scenarios; use memory; detach scenarios")
        return len(auctions) + len(months), counts

    def _add_payoffs(self, rows: _Inserter, history: History) -> None:
        """For the months and the paths that lack them."""
        database = rows.database
        traded = database.sql("select distinct source_id, sink_id from entries where hedge_type = 'Option'").df()
        database.register("paths", paths := contents.option_paths(traded, history))
        database.execute(
            "delete from option_payoffs where (source_id, sink_id) not in (select (source_id, sink_id) from paths)"
        )
        hourly = [month for month, entry in self._inputs.settled.items() if entry.facts["hourly_nodes"]]
        lacking = "from paths except select source_id, sink_id from option_payoffs where month = ? order by all"
        for month in hourly if len(paths) else ():
            if len(new := database.execute(lacking, [first_day(month)]).df()):
                rows.insert(schemas.OPTION_PAYOFFS, contents.option_payoffs(history, month, new), first_day(month))
        rows.flush()

    def _add_medians(self, database: duckdb.DuckDBPyConnection, outdated: list[str]) -> None:
        """For the scenarios that are new, or whose prices have changed."""
        sound = "select scenario from scenario_ends group by all having not bool_or(source in (select unnest($names)))"
        database.execute(
            f"delete from scenario_medians where $all or scenario not in ({sound})",
            {"all": _MEDIANS in outdated, "names": [*outdated, ""]},
        )
        new = "select scenario from all_scenarios except select scenario from scenario_medians order by all"
        keys, coverage = (
            [key for (key,) in database.sql(new).fetchall()],
            self._inputs.settings_at(None).min_node_coverage,
        )
        for first in self._inputs.progress(range(0, len(keys), _SCENARIOS_AT_ONCE), "Finding the scenarios' medians"):
            database.execute(
                _sql("medians.sql"), {"scenarios": keys[first : first + _SCENARIOS_AT_ONCE], "coverage": coverage}
            )

    def _switch_to(self, path: Path) -> None:
        """Through a link, an analyst's write-ahead log stays beside the version that they opened."""
        published = self._data.database
        link = draft_beside(published)
        try:
            link.symlink_to(path.relative_to(published.parent))
        except OSError:  # Windows grants links only to some users
            link = path
        try:
            patiently(lambda: write_ahead_log(published).unlink(missing_ok=True))
            patiently(lambda: link.replace(published))
        except OSError as error:
            link.unlink()
            if not is_held(error):
                raise
            write_text(behind_marker(self._data), HELD)
            raise StoreHeldError(HELD) from error

    def _sweep(self) -> None:
        for folder in (self._data.store / "versions").iterdir():
            path = folder / self._data.database.name
            if path.resolve() != self._data.database.resolve() and not _is_in_use(path):
                shutil.rmtree(folder, ignore_errors=True)


def _is_in_use(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        duckdb.connect(path).close()
    except duckdb.Error as error:
        return isinstance(error, duckdb.ConnectionException) or "lock" in str(error).split('"')[0].lower().split()
    return False
