"""Many events, written quickly to Dagster's SQLite log.

For each event Dagster opens two databases, compiles its statements afresh, and waits for the disk four times. That is a
third of a first run. It has no setting for this, so one private method is replaced; Dagster's version is pinned.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage
from sqlalchemy.pool import StaticPool

_BUSY_SECONDS = 60


@contextmanager
def kept_open(instance: dg.DagsterInstance) -> Iterator[None]:
    """Each event is still a transaction of its own. A power cut can lose the last few, and the next run adds them."""
    storage = instance.event_log_storage
    if not isinstance(storage, SqliteEventLogStorage):
        yield
        return
    usual, engines, turn = storage._connect, dict[str, sqlalchemy.Engine](), threading.Lock()

    @contextmanager
    def connect(shard: str) -> Iterator[sqlalchemy.Connection]:
        with turn:
            if shard not in engines:
                with usual(shard):  # which makes the tables
                    options = {"timeout": _BUSY_SECONDS, "check_same_thread": False}
                    url = storage.conn_string_for_shard(shard)
                    engines[shard] = sqlalchemy.create_engine(url, poolclass=StaticPool, connect_args=options)
                with engines[shard].connect() as connection:
                    connection.exec_driver_sql("pragma synchronous = normal")
            with engines[shard].begin() as connection:
                yield connection

    vars(storage)["_connect"] = connect
    try:
        yield
    finally:
        del vars(storage)["_connect"]
        for engine in engines.values():
            engine.dispose()
