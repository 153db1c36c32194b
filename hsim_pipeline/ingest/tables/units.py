"""A title, a footnote or a row under the header can give the amounts another unit than their columns have."""

import re

from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.ingest.tables.cells import as_text
from hsim_pipeline.ingest.tables.finder import Guard, Table

_SCALE = r"(?:thousand|million|billion)s?|['\u2019]?000['\u2019]?s?|k|mm?|mn|bn"
_UNIT = re.compile(rf"[(\[]?(-|[kMG](Wh?|\$)|(in |\$|USD) ?(/ ?MWh?|{_SCALE})?|)[)\]]?", re.IGNORECASE)
_NOT_DOLLARS = re.compile(
    rf"(\$|USD) ?({_SCALE})\b|\bin (thousand|million|billion|cent|000|euro|EUR|CAD|GBP)s?\b|\b(thousand|million)s of "
    r"|(^|\()(thousands|millions|cents|000s?)\b|\bx ?1,?000\b|\b[km](\$|USD)|/ ?kWh?\b",
    re.IGNORECASE,
)
_NOT_MW = re.compile(r"(^\W?|\bin )(kWh?|GWh?|MWh)\b", re.IGNORECASE)
_PER = re.compile(r"(?:/|\bper) ?(?:MW|megawatt)(?:[-/ ]*(?:per )?(h|hr|hour|day|month|year)s?)?\b", re.IGNORECASE)
# What is denied, how to convert, and a rate such as a fee say nothing of the table's amounts.
_ASIDE = re.compile(r"\b(not|divide)\b[^,;)]*|\$[\d.]+ ?(/|per )\w+", re.IGNORECASE)


def is_unit(cell: object) -> bool:
    """Or a blank."""
    return bool(_UNIT.fullmatch(as_text(cell)))


def _is_other(text: str, units: Guard) -> bool:
    """Text that names the right unit of price may name others too."""
    spans = (span.lower() for span in _PER.findall(text))
    prices = ["$/MWh" if span.startswith("h") else f"$/MW{span}" for span in spans]
    is_other_price = bool(prices) and "/MW" in units.values[0] and not any(map(units.allows, prices))
    is_other_size = "MW" in units.values and bool(_NOT_MW.search(text))
    return is_other_price or is_other_size or bool(_NOT_DOLLARS.search(text))


def refuse_other_units(table: Table, cell: object, row_number: int | None) -> None:
    """The layout's column `units` says which are right."""
    units = next((one for one in table.layout.fields if isinstance(one, Guard) and one.name == "units"), None)
    if units and _is_other(_ASIDE.sub("", as_text(cell)), units):
        message = (
            f"{as_text(cell)[:100]!r} gives another unit than this {table.layout.title} must have ({units.values[0]}). "
            "Convert the amounts if they need it, and remove these words"
        )
        raise BadInputError(table.sheet.finding(message, row_number))


def refuse_other_units_above(table: Table) -> None:
    """In the sheet's name, beside the header, or in a title. A bare unit over an unknown column is that column's."""
    unknown = table.unknown_columns()
    refuse_other_units(table, table.sheet.name, None)
    for header in unknown.values():
        if is_unit(header) and _NOT_DOLLARS.search(header):
            refuse_other_units(table, header, table.header_rows)
    for number, row in enumerate(table.sheet.head[: table.header_rows - 1], 1):
        for at, cell in enumerate(row):
            if not (at in unknown and is_unit(cell)):
                refuse_other_units(table, cell, number)
