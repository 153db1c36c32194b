"""Numbers and ids as people write them. Each parser's ValueError says what was expected."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from babel.numbers import NumberFormatError, parse_decimal

from hsim_pipeline.common.arrays import Flags, Floats, Ints
from hsim_pipeline.ingest.tables.cells import as_text
from hsim_pipeline.ingest.tables.sheet import Column

LARGEST = 1e12
_DRESSED = re.compile(
    r"(?P<before>[-+(]?) ?\$? ?(?P<inner>[-+(]?)(?P<core>[\d.,][\d.,' ]*?)"
    r"(?P<power>[eE][-+]?\d{1,3})? ?\$? ?(?P<after>[-)]?)",
    re.ASCII,
)
_SAME = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", **dict.fromkeys("\u00a0\u202f\u2009", " ")})
_LOCALES = {".": "en_US", ",": "de_DE"}  # by decimal mark
_EXPECTED = "expected a number"


def _readings(text: str) -> dict[str, float]:
    """By decimal mark, the number that the text is. 1,234 has two readings, and what is no number has none."""
    text = " ".join(text.translate(_SAME).split()).removeprefix("'").removeprefix("USD").removesuffix("USD").strip()
    if re.fullmatch(r"\$ ?-", text):  # zero, in Excel's accounting format
        return dict.fromkeys(_LOCALES, 0.0)
    match = _DRESSED.fullmatch(text) if len(text) < 60 else None
    if match is None or (signs := match["before"] + match["inner"] + match["after"]) not in ("", "+", "-", "()"):
        return {}
    digits, found = re.sub(r"(?<=\d)[' ](?=\d{3}\b)", "", match["core"]), {}
    for mark, locale in _LOCALES.items():
        with suppress(NumberFormatError, ArithmeticError):
            size = float(f"{parse_decimal(digits, locale, strict=True):f}{match['power'] or ''}")
            found[mark] = -size if signs in ("-", "()") else size
    return found


def decimal_mark_shown(cells: Iterable[object], delimiter: str | None) -> str | None:
    """From the numbers with one reading, as $250,000 is taken to have. One slip, 40,00, must not make 250,000 250."""
    with_a_comma, is_at_stake = set[str](), False
    for text in (cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)):
        marks = list(_readings(text))
        if len(marks) > 1 and not re.match(r"[-( ]*\$.*,", text):
            is_at_stake |= "," in text
        elif "." in marks:
            return "."
        elif marks:
            with_a_comma.add(text)
            if delimiter == ";" or len(with_a_comma) > 1:
                return ","
    if not with_a_comma:
        return None
    return "." if is_at_stake else ","


def parse_number(cell: object, decimal_mark: str | None) -> float:
    number = cell
    if isinstance(cell, str) and (found := _readings(cell)):
        if decimal_mark is None and len(set(found.values())) > 1:
            raise ValueError(
                "the comma or point could be a decimal or a thousands mark, and no other number in the table says which"
            )
        if (number := found.get(mark := decimal_mark or ".")) is None:
            raise ValueError(f"{_EXPECTED}, with {mark!r} as its decimal mark like the rest of the table")
    if isinstance(number, bool) or not isinstance(number, int | float):
        raise ValueError(_EXPECTED)
    if not abs(number) < LARGEST:
        raise ValueError(f"expected a number under {LARGEST:,.0f} in size")
    return float(number)


def parse_whole(cell: object) -> int:
    """An id or a count. Excel's 51288.0 is 51288; its 2.15611E+09 has lost digits."""
    if isinstance(cell, float) and not (math.isfinite(cell) and cell.is_integer()):
        raise ValueError("expected a whole number")
    text = as_text(cell).translate(_SAME).removeprefix("'")
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text
    if match := re.fullmatch(r"(\d)(?:[.,](\d{1,20}))?[eE]\+?(\d{1,2})", text, re.ASCII):
        if len(match[2] or "") < int(match[3]):
            raise ValueError("a spreadsheet has rounded this id; export the file again, with the column as text")
        text = format(Decimal(text.replace(",", ".")), "f")
    if re.fullmatch(r"[1-9]\d{0,2}[.,]000", text):
        raise ValueError("the comma or point could be a decimal or a thousands mark")
    if match := re.fullmatch(r"(\d{1,15})(?:[.,]0+)?|([1-9]\d{0,2}(?:[,' ]\d{3}){1,4})(?:\.0+)?", text, re.ASCII):
        return int(match[1] or re.sub(r"\D", "", match[2]))
    if re.fullmatch(r"[1-9]\d{0,2}(\.\d{3}){2,4}", text, re.ASCII):
        return int(text.replace(".", ""))
    raise ValueError("expected a whole number")


def plain_floats(column: Column, *, from_text: bool) -> Floats | None:
    """The quick way, for numeric cells or text like -12.5. Empty cells are NaN. None if it does not apply."""
    with suppress(pa.ArrowInvalid):
        if column.is_numeric or (column.is_text and from_text):
            return np.asarray(column.array.cast(pa.float64(), safe=False))
    return None


def plain_wholes(column: Column) -> Ints | None:
    """The quick way, for a full column of whole numbers or of digits. None if it does not apply."""
    is_digits = column.is_text and pc.all(pc.ascii_is_decimal(column.array)).as_py()
    with suppress(pa.ArrowInvalid):
        if (is_digits or column.is_numeric) and not column.array.null_count:
            wholes: Ints = column.array.cast(pa.int64()).to_numpy()
            return wholes if wholes.min(initial=0) >= 0 and wholes.max(initial=0) < 10**15 else None
    return None


def is_single_precision(values: Floats) -> Flags:
    """Whether a 32-bit float holds each value exactly, as it does one that was rounded to fit."""
    return np.asarray(values.astype(np.float32) == values)


def same_in_single_precision(one: Floats, other: Floats) -> Flags:
    """Whether two values could be one, of which a copy was kept in 32 bits."""
    return np.asarray(one.astype(np.float32) == other.astype(np.float32))
