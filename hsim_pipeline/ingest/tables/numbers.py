"""Numbers and ids as people write them. Each parser's ValueError says what was expected."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats
from hsim_pipeline.ingest.tables.sheet import as_text

LARGEST = 1e12
_DRESSED = re.compile(
    r"(?P<before>[-+(]?) ?\$? ?(?P<inner>[-+(]?)(?P<core>[\d.,][\d.,' ]*?)"
    r"(?P<power>[eE][-+]?\d{1,3})? ?\$? ?(?P<after>[-)]?)",
    re.ASCII,
)
_SAME = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", **dict.fromkeys("\u00a0\u202f\u2009", " ")})
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WITH_A_POINT = re.compile(r"-?\d{1,20}\.(\d{1,2}|\d{4,20})", re.ASCII)
_EXPECTED = "expected a number"


def _undressed(text: str) -> tuple[int, str, str]:
    """Sign, digits with their marks, and exponent."""
    text = " ".join(text.translate(_SAME).split()).removeprefix("'").removeprefix("USD").removesuffix("USD").strip()
    if re.fullmatch(r"\$ ?-", text):  # zero, in Excel's accounting format
        return 1, "0", ""
    match = _DRESSED.fullmatch(text) if len(text) < 60 else None
    signs = match["before"] + match["inner"] + match["after"] if match else None
    if match is None or signs not in ("", "+", "-", "()"):
        raise ValueError(_EXPECTED)
    return -1 if signs in ("-", "()") else 1, match["core"], match["power"] or ""


def decimal_mark_shown(texts: Iterable[str]) -> str | None:
    """The decimal mark that most of the telling numbers use. 1,234 tells nothing."""
    votes: Counter[str] = Counter()
    for text in texts:
        if _WITH_A_POINT.fullmatch(text):  # the usual case, and a slow one below
            votes["."] += 1
            continue
        try:
            core = _undressed(text)[1]
        except ValueError:
            continue
        marks = [character for character in core if character in ".,"]
        if "," in marks and _EITHER_WAY.fullmatch(core) and re.match(r"[-( ]*\$", text):
            votes["."] += 1  # $250,000
        elif marks and not _EITHER_WAY.fullmatch(core):
            votes[marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")] += 1
    return max(".,", key=votes.__getitem__) if votes else None


def parse_number(cell: object, decimal_mark: str | None, delimiter: str | None) -> float:
    """Where the table shows no decimal mark, the delimiter decides what it can."""
    if isinstance(cell, bool) or not isinstance(cell, int | float | str):
        raise ValueError(_EXPECTED)
    number = _from_text(cell, decimal_mark, delimiter) if isinstance(cell, str) else cell
    if not abs(number) < LARGEST:
        raise ValueError(f"expected a number under {LARGEST:,.0f} in size")
    return float(number)


def _from_text(text: str, decimal_mark: str | None, delimiter: str | None) -> float:
    sign, core, power = _undressed(text)
    if decimal_mark is None and delimiter != "," and _EITHER_WAY.fullmatch(core):
        raise ValueError(
            "the comma or point could be a decimal or a thousands mark, and no other number in the table says which"
        )
    decimal, group = (",", ".") if decimal_mark == "," else (".", ",")
    whole, _, fraction = core.partition(decimal)
    grouped = re.fullmatch(rf"\d*|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+", whole)
    if not grouped or not re.fullmatch(r"\d*", fraction) or not whole + fraction:
        raise ValueError(f"{_EXPECTED}, with {decimal!r} as its decimal mark like the rest of the table")
    return sign * float(f"{re.sub(r'[^0-9]', '', whole) or 0}.{fraction or 0}{power}")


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


def is_single_precision(values: Floats) -> Flags:
    """Whether a 32-bit float holds each value exactly, as it does one that was rounded to fit."""
    return np.asarray(values.astype(np.float32) == values)


def same_in_single_precision(one: Floats, other: Floats) -> Flags:
    """Whether two values could be one, of which a copy was kept in 32 bits."""
    return np.asarray(one.astype(np.float32) == other.astype(np.float32))
