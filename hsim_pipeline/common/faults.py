"""What hsim says about its input: faults stop work, warnings and notes do not."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

_LONGEST_VALUE = 80


@dataclass(frozen=True)
class Finding:
    """Something wrong or notable, and where it is. Rows count from 1, as in a spreadsheet."""

    file: str
    message: str
    sheet: str | None = None
    row: int | None = None
    column: str | None = None
    value: str | None = None
    may_pass: bool = False  # the cause is not in the file's content, so another try can succeed

    def __str__(self) -> str:
        place = [self.file]
        if self.sheet is not None:
            place.append(f"sheet {self.sheet!r}")
        if self.row is not None:
            place.append(f"row {self.row}")
        if self.column is not None:
            place.append(f"column {self.column!r}")
        if self.value is not None:
            cut = "..." if len(self.value) > _LONGEST_VALUE else ""
            place.append(f"value {self.value[:_LONGEST_VALUE] + cut!r}")
        return f"{', '.join(place)}: {self.message}"


class BadInputError(ValueError):
    """Input that hsim refuses. `faults` lists every cause found."""

    def __init__(self, *faults: Finding) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


@dataclass(frozen=True)
class Page:
    """One part of a service's reply, from `start` up to `stop`: in rows or in pages, counted from 1."""

    file: str
    reply: str  # the same for the pages of one reply
    start: int | None  # None if the reply does not say
    stop: int | None
    is_last: bool
    content: str  # a digest, so that a second download of a page is known
    extent: str  # in words


@dataclass
class Findings:
    """Gathers findings, so that a user sees all faults at once."""

    faults: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)
    pages: list[Page] = field(default_factory=list)  # each a fault, unless the rest of its reply is found

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Record a refusal inside the block, and go on after it."""
        try:
            yield
        except BadInputError as error:
            self.faults += [fault for fault in error.faults if fault not in self.faults]

    def sorted_faults(self) -> list[Finding]:
        """Readers go column by column, and people mend a file row by row."""
        places = list(dict.fromkeys((fault.file, fault.sheet) for fault in self.faults))
        return sorted(self.faults, key=lambda fault: (places.index((fault.file, fault.sheet)), fault.row or math.inf))

    def raise_faults(self) -> None:
        if self.faults:
            raise BadInputError(*self.sorted_faults())


def listed(items: Iterable[object], most: int = 5) -> str:
    """'a, b, c and 7 more'."""
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
