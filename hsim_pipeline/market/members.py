"""Members' names and sectors."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import TypeVar

T = TypeVar("T")

OTHER = "Other"
NAMED_SECTORS = ("Generation Owner", "Electric Distributor", "Transmission Owner")


def folded(name: str) -> str:
    """A name without case and extra spaces, to find two spellings of one member."""
    return " ".join(name.casefold().split())


def look_up(members: Collection[str], table: Mapping[str, T]) -> dict[str, T]:
    """Each member's entry in a user's table. Case and spacing may differ where only one member and one entry fit."""
    member_count, entry_count = Counter(map(folded, members)), Counter(map(folded, table))
    loose = {folded(name): entry for name, entry in table.items()}
    return {
        member: table[member] if member in table else loose[folded(member)]
        for member in members
        if member in table or member_count[folded(member)] == entry_count[folded(member)] == 1
    }
