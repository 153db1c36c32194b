"""A title, a footnote or a row under the header can give the amounts another unit than their columns have."""

import re

from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.ingest.tables.cells import as_text
from hsim_pipeline.ingest.tables.finder import Guard, Table

_UNIT = re.compile(r"[(\[]?(-|MWh?|(\$|USD) ?(/ ?MWh?|000'?s?|k|mm?)?|)[)\]]?", re.IGNORECASE)
_SCALE = re.compile(
    r"(^|\bin |[($] ?|USD )(thousands|millions|cents)\b|(\$|USD|\(|\bin )[ ']?000'?s?\b|(\$|USD) ?(k|mm?)(\)|$)"
    r"|\bk(\$|USD)|/ ?kWh?\b",
    re.IGNORECASE,
)
_PER = re.compile(r"(?:/|\bper) ?(MWh?)\b", re.IGNORECASE)


def is_unit(cell: object) -> bool:
    """Or a blank."""
    return bool(_UNIT.fullmatch(as_text(cell)))


def refuse_other_units(table: Table, cell: object, row_number: int) -> None:
    """The layout's column `units` says which are right. Text that names a right one may name others too."""
    guard = next((one for one in table.layout.fields if isinstance(one, Guard) and one.name == "units"), None)
    if guard is None:
        return
    text, is_a_price = as_text(cell), any(map(_PER.search, guard.values))
    named = [f"$/{energy}" for energy in _PER.findall(text)]
    if _SCALE.search(text) or (is_a_price and named and not any(map(guard.allows, named))):
        message = (
            f"{text[:100]!r} gives another unit than {guard.values[0]}, which a {table.layout.title} must be in. "
            "Convert the amounts if they need it, and remove these words"
        )
        raise BadInputError(table.sheet.finding(message, row_number))
