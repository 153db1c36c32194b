"""Many assets' events, written quickly to Dagster's SQLite log.

For each event Dagster opens two databases, writes it out three times, and waits for the disk four times. That is a
third of a first run. It has no setting for this, so one method is replaced for a while; Dagster's version is pinned.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable

_OF_PARTITIONS = (dg.DagsterEventType.ASSET_MATERIALIZATION, dg.DagsterEventType.ASSET_OBSERVATION)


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
