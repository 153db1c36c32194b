"""One report file: its rows, and the stamp that says what they were made from."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from hsim_pipeline.common.atomic import patiently, replacing
from hsim_pipeline.common.digests import digest_of, digest_of_texts
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.common.schema import Schema, without
from hsim_pipeline.common.version import FORMAT_VERSION, METHOD_VERSION, __version__

_MADE_BY = {"hsim.product_version": __version__, "hsim.method_version": str(METHOD_VERSION)}


def is_same(figure: str, was: object, now: object) -> bool:
    """Adding in another order, as another release of hsim or NumPy may, moves the last digits of a float."""
    if isinstance(was, float) and isinstance(now, float) and was != now:  # infinity is the same as itself
        return abs(was - now) < (1e-4 if figure.endswith(("_usd", "_mwh")) else 1e-9)
    return was == now


@dataclass(frozen=True)
class Stamp:
    inputs: dict[str, str]  # each input's name, and its value or the digest of its content
    settings: dict[str, Any]
    made_up: bool
    order: str = ""  # sorts files as their auctions were posted

    @property
    def is_of_an_earlier_method(self) -> bool:
        return int(self.inputs.get("method version", METHOD_VERSION)) < METHOD_VERSION

    @cached_property
    def digest(self) -> str:
        return digest_of([self.inputs, self.settings, self.made_up, self.order])

    @cached_property
    def note(self) -> str:
        """Far quicker than the digest, for which every run would sort each report's inputs. No report holds it."""
        rest = json.dumps([self.settings, self.made_up, self.order, FORMAT_VERSION])
        return digest_of_texts([*self.inputs, *self.inputs.values(), rest])


@dataclass(frozen=True)
class Report:
    rows: pa.Table  # with every column of today's schema
    stamp: Stamp
    lacking: Sequence[str] = ()  # columns that were added after it was made, and so are null; and new words
    is_as_stored: bool = True  # false if the file does not have those columns at all
    made_by: Mapping[str, str] = field(default_factory=dict)  # the versions that worked its figures out

    def has_the_figures_of(self, rows: pa.Table) -> bool:
        """A column or a warning that is new restates nothing, and nor does rounding."""
        old, new = without(self.rows, self.lacking), without(rows, self.lacking)
        if old.schema != new.schema or len(old) != len(new):
            return False
        return all(
            old[name].equals(new[name])
            or all(map(partial(is_same, name), old[name].to_pylist(), new[name].to_pylist()))
            for name in old.column_names
        )


def write_report(
    path: Path, rows: pa.Table, stamp: Stamp, lacking: Sequence[str] = (), made_by: Mapping[str, str] = _MADE_BY
) -> None:
    """Nothing in the file depends on the time or the place, so the same inputs give the same bytes."""
    metadata = {
        **made_by,
        "hsim.format_version": str(FORMAT_VERSION),
        "hsim.settings": json.dumps(stamp.settings),
        "hsim.inputs_digest": stamp.digest,
        "hsim.inputs": json.dumps(stamp.inputs, separators=(",", ":")),
        "hsim.made_up": json.dumps(stamp.made_up),
        "hsim.order": json.dumps(stamp.order),
        "hsim.lacking": json.dumps(lacking),
    }
    rows = rows.replace_schema_metadata()
    with (
        replacing(path) as draft,
        pq.ParquetWriter(draft, rows.schema, store_schema=False, write_page_checksum=True) as writer,
    ):
        writer.write_table(rows)
        writer.add_key_value_metadata(metadata)


def read_report_file(path: Path, schema: Schema) -> Report | None:
    """None if the file is missing, damaged, or not one of this report. An earlier format is read as today's."""
    return patiently(lambda: _read(path, schema))


def _opened(path: Path) -> pq.ParquetFile:
    return pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False)  # reading ahead costs threads


def _read(path: Path, schema: Schema) -> Report | None:
    try:
        with _opened(path) as file:
            metadata = {key.decode(): value.decode() for key, value in (file.metadata.metadata or {}).items()}
            version = int(metadata["hsim.format_version"])
            if version <= FORMAT_VERSION:
                stamp = Stamp(
                    *(json.loads(metadata[f"hsim.{name}"]) for name in ("inputs", "settings", "made_up", "order"))
                )
                rows = file.read(use_threads=False).replace_schema_metadata()
                whole = stamp.digest == metadata["hsim.inputs_digest"] and len(rows) == file.metadata.num_rows
                if not whole or (found := schema.in_this_format(rows, version)) is None:
                    return None
                rows, added = found
                lacking = [*json.loads(metadata.get("hsim.lacking", "[]")), *added]
                return Report(rows, stamp, lacking, not added, {name: metadata[name] for name in _MADE_BY})
    except PermissionError:
        raise
    except (OSError, pa.ArrowException, KeyError, ValueError):
        return None
    raise BadInputError(Finding(str(path), f"is in format {version}, which needs a later hsim than {__version__}"))


def read_columns(path: Path, names: list[str]) -> pa.Table:
    """Of a file that is known to be sound."""
    with patiently(lambda: _opened(path)) as file:
        return file.read(names, use_threads=False)


def migrate(path: Path, schema: Schema) -> None:
    """Gives a file of an earlier format today's columns, so that a folder can be read as one table."""
    if (report := read_report_file(path, schema)) and not report.is_as_stored:
        write_report(path, report.rows, report.stamp, report.lacking, report.made_by)
