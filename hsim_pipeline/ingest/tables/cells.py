"""What one cell says, whatever its type."""

import re
import unicodedata
from functools import lru_cache

UNCALCULATED = "#UNCALCULATED!"  # stands for a workbook's formula that has no result
NEVER_CALCULATED = "is a formula that was never calculated; open the workbook in Excel and save it"
_REMARK = re.compile(
    r"[#*†©`]|[-=_]{3,}$|\(?\d{1,2}[.)]? +[^\W\d]+ +\w|\(?\d+ rows?\b|completion time:|(grand |sub)?totals?:?$"
    r"|(sources?|notes?|totals?) ?:|(generated|exported|printed|end of|(data )?as of|confidential|copyright)\b",
    re.IGNORECASE,
)
_DATELINE = re.compile(r"((data )?as of|(generated|exported|printed)( on| at)?):?|```", re.IGNORECASE)
_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # as a spreadsheet shows one
_FIGURE = re.compile(r"[-+($]*\d[-+\d\s.,:/)TZAPME]*")


def is_blank(cell: object) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or (isinstance(cell, float) and cell != cell)


def as_text(cell: object) -> str:
    """A cell as its author sees it: a spreadsheet holds 7 as 7.0."""
    if is_blank(cell):
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return unicodedata.normalize("NFC", str(cell).strip())


def squeezed(cell: object) -> str:
    """A label without case, spacing or punctuation."""
    return _squeezed(as_text(cell))


@lru_cache(4_096)
def _squeezed(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def header_label(cell: object) -> str:
    """Without a unit or a footnote mark: 'Obligation MCP ($/MW)' is the same column."""
    text = re.sub(r"^\$/MW$", "price", as_text(cell), flags=re.IGNORECASE)
    return squeezed(re.sub(r"\s*[(\[](\$|USD|\$/MW)[)\]]\s*$|(?<=MW)\s*[(\[]MW[)\]]$", "", text, flags=re.IGNORECASE))


def as_name(cell: object) -> str:
    """Names that look alike are alike, whichever spaces their systems use."""
    text = re.sub(r'^"([^"]*)"$|[\u200b\ufeff]', r"\1", as_text(cell))
    return " ".join(text.split())


def as_member(cell: object) -> str:
    if is_error(cell):
        raise ValueError("is a spreadsheet's error, not a name")
    return as_name(cell)


def is_error(cell: object) -> bool:
    return bool(_ERROR.fullmatch(as_text(cell)))


def is_null_word(cell: object) -> bool:
    """How databases and data frames write an empty cell."""
    return as_text(cell).upper().strip("()[]<>") in ("NULL", "NAN", "NONE", "NA", "N/A", "\\N")


def is_remark(cell: object) -> bool:
    """Whether a row's first cell says outright that the row is no data: a total, a source, a numbered footnote."""
    return bool(_REMARK.match(as_text(cell)))


def is_dateline(cell: object) -> bool:
    """A footer such as "Data as of", whose date can fill the next column. No member is called this."""
    return bool(_DATELINE.fullmatch(as_text(cell)))


def is_figure(cell: object) -> bool:
    """Whether a cell looks like a number or a date, or what is left of one."""
    return bool(_FIGURE.fullmatch(as_text(cell)))
