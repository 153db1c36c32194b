"""Events, written quickly to Dagster's SQLite log.

For each event Dagster opens two databases, compiles its statements afresh, writes the event out three times, and waits
for the disk four times. It has no setting for this, so two methods are replaced for a while; its version is pinned.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable
from dagster._core.storage.sqlite import SQLITE_BUSY_TIMEOUT_SECONDS

_OF_PARTITIONS = (dg.DagsterEventType.ASSET_MATERIALIZATION, dg.DagsterEventType.ASSET_OBSERVATION)


@contextmanager
def kept_open(instance: dg.DagsterInstance) -> Iterator[None]:
    """Each of the log's databases stays open until the block ends. Every event is still committed at once."""
    storage = instance.event_log_storage
    if not isinstance(storage, SqliteEventLogStorage):
        yield
        return
    usual, engines = storage._connect, dict[str, sqlalchemy.Engine]()

    @contextmanager
    def connect(shard: str) -> Iterator[sqlalchemy.Connection]:
        if shard not in engines:
            with usual(shard) as first:  # which makes the tables
                timeout = {"timeout": SQLITE_BUSY_TIMEOUT_SECONDS}
                engines[shard] = sqlalchemy.create_engine(first.engine.url, connect_args=timeout)
        with storage._db_lock, engines[shard].begin() as connection:
            yield connection

    vars(storage)["_connect"] = connect
    try:
        yield
    finally:
        del vars(storage)["_connect"]
        for engine in engines.values():
            engine.dispose()


def _store_together(storage: SqliteEventLogStorage, events: list[dg.EventLogEntry]) -> None:
    """The last of each asset and kind goes the usual way, which also notes it as the asset's latest."""
    last = {(event.get_dagster_event().asset_key, event.dagster_event_type): at for at, event in enumerate(events)}
    first = 0
    for at in sorted(last.values()):
        if rows := [storage._event_to_row(event) for event in events[first:at]]:
            for database in (storage.run_connection(events[at].run_id), storage.index_connection()):
                with database as connection:
                    connection.execute(SqlEventLogStorageTable.insert(), rows)
        storage.store_event(events[at])
        first = at + 1


@contextmanager
def stored_together(instance: dg.DagsterInstance) -> Iterator[None]:
    """Holds one run's events of partitions, which have no tags, until the block ends.

    If the process is killed meanwhile, the next run records the partitions that Dagster has not heard of.
    """
    storage = instance.event_log_storage
    if not isinstance(storage, SqliteEventLogStorage):
        yield
        return
    usual, held = storage.store_event, list[dg.EventLogEntry]()

    def hold(event: dg.EventLogEntry) -> None:
        if event.dagster_event_type in _OF_PARTITIONS:
            held.append(event)
        else:
            usual(event)

    vars(storage)["store_event"] = hold
    try:
        yield
    finally:
        del vars(storage)["store_event"]
        _store_together(storage, held)
