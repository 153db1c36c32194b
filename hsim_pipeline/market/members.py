"""Members' names and sectors."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import TypeVar

T = TypeVar("T")

OTHER = "Other"
NAMED_SECTORS = ("Generation Owner", "Electric Distributor", "Transmission Owner")


def folded(name: str) -> str:
    """A name without case and extra spaces, to find two spellings of one member."""
    return " ".join(name.casefold().split())


def owners_of(members: Collection[str], names: Iterable[str]) -> dict[str, str]:
    """The member whom each name means, where just one fits it but for case and spacing."""
    count, by_folded = Counter(map(folded, members)), {folded(member): member for member in members}
    return {name: by_folded[folded(name)] for name in names if count[folded(name)] == 1}


def look_up(members: Collection[str], table: Mapping[str, T]) -> dict[str, T]:
    """Each member's entry in a user's table. Case and spacing may differ where only one member and one entry fit."""
    entry_count = Counter(map(folded, table))
    loose = {member: name for name, member in owners_of(members, table).items() if entry_count[folded(name)] == 1}
    return {member: table[loose.get(member, member)] for member in members if member in table or member in loose}
