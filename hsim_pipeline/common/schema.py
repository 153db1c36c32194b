"""A column is defined once. Parquet schemas, the store's tables, Dagster's metadata and the docs come from here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa

_ARROW = {
    "VARCHAR": pa.string(),
    "DOUBLE": pa.float64(),
    "BIGINT": pa.int64(),
    "DATE": pa.date32(),
    "BOOLEAN": pa.bool_(),
}


@dataclass(frozen=True)
class Column:
    name: str
    type: str  # as DuckDB names it
    meaning: str
    unit: str = ""
    nullable: bool = False
    since_format: int = 1  # a file of an earlier format lacks the column
    words_since_format: Mapping[str, int] = field(default_factory=dict, hash=False)  # of a list with commas, likewise


def text(name: str, meaning: str, *, nullable: bool = False) -> Column:
    return Column(name, "VARCHAR", meaning, nullable=nullable)


def count(name: str, meaning: str, *, nullable: bool = False) -> Column:
    return Column(name, "BIGINT", meaning, nullable=nullable)


def number(name: str, meaning: str, unit: str = "", *, nullable: bool = True) -> Column:
    return Column(name, "DOUBLE", meaning, unit, nullable)


def share(name: str, meaning: str, *, nullable: bool = True) -> Column:
    return number(name, meaning, "0 to 1", nullable=nullable)


def price(name: str, meaning: str, *, nullable: bool = True) -> Column:
    return number(name, meaning, "$/MWh", nullable=nullable)


def flag(name: str, meaning: str, *, nullable: bool = False) -> Column:
    return Column(name, "BOOLEAN", meaning, nullable=nullable)


def usd(name: str, meaning: str, *, nullable: bool = False) -> Column:
    return Column(name, "DOUBLE", meaning, "$", nullable)


class Schema:
    def __init__(self, name: str, description: str, *columns: Column) -> None:
        self.name, self.description, self.columns = name, description, columns

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def to_arrow(self, rows: pd.DataFrame) -> pa.Table:
        """NaN becomes null. A null where the schema allows none is a bug, and is never written."""
        arrays = []
        for column in self.columns:
            kind = _ARROW[column.type]
            cells = rows[column.name].values if len(rows) else pa.array([], kind)
            if (array := pa.array(cells, from_pandas=True)).type != kind:
                array = array.cast(kind)
            if array.null_count and not column.nullable:
                raise AssertionError(f"{self.name}.{column.name} has {array.null_count} nulls")
            arrays.append(array)
        return pa.table(arrays, names=self.names)

    def in_this_format(self, rows: pa.Table, format_version: int) -> tuple[pa.Table, list[str]] | None:
        """A file's rows with nulls in each column added since, and what it lacks. None if it is no such file.

        What it lacks is those columns, and as `column:word` each word that a list has gained.
        """
        added = [column for column in self.columns if column.since_format > format_version]
        if rows.column_names != [column.name for column in self.columns if column not in added]:
            return None
        for column in added:
            rows = rows.append_column(column.name, pa.nulls(len(rows), _ARROW[column.type]))
        words = [
            f"{c.name}:{word}"
            for c in self.columns
            for word, since in c.words_since_format.items()
            if since > format_version
        ]
        return rows.select(self.names), [*(column.name for column in added), *words]

    def to_frame(self, tables: Sequence[pa.Table]) -> pd.DataFrame:
        """Files' rows one after another, with the columns even if there are none."""
        rows: pd.DataFrame = pa.concat_tables(tables or [self.to_arrow(pd.DataFrame())]).to_pandas()
        return rows


def without(rows: pa.Table, lacking: Iterable[str]) -> pa.Table:
    """The rows as an earlier format would have them."""
    for name, _, word in (one.partition(":") for one in dict.fromkeys(lacking)):
        if word:
            cells = [",".join(own for own in cell.split(",") if own != word) for cell in rows[name].to_pylist()]
            rows = rows.set_column(rows.column_names.index(name), name, pa.array(cells, pa.string()))
        else:
            rows = rows.drop_columns(name)
    return rows


AUCTION = Column("auction", "VARCHAR", "The auction's key, such as `monthly-2022-09`.")
MEMBER = Column("member", "VARCHAR", "The participant, as the awards name it.")
POSTED_ON = Column("posted_on", "DATE", "The auction's posting date.")
