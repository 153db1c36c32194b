"""Which rows of a table of prices are PJM's current day-ahead ones, and which nodes they are for."""

import re
from collections import Counter
from functools import partial

import numpy as np

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.faults import BadInputError, Findings, counted, listed
from hsim_pipeline.ingest.node_names import NodeNames
from hsim_pipeline.ingest.tables.cells import as_text, is_blank, is_error, is_figure, is_null_word, squeezed
from hsim_pipeline.ingest.tables.file_names import is_part
from hsim_pipeline.ingest.tables.finder import Field, Guard, Table, how_to_map, stand_in
from hsim_pipeline.ingest.tables.numbers import parse_whole
from hsim_pipeline.ingest.tables.rows import Rows

NODE, MARKET, _CURRENT, _OPERATOR = "pnode_id", "Market", "row_is_current", "ISO"
# gridstatus has put the id under `Location`, and the name.
_NAMES = ("Location", "pnode_name")
_DESCRIPTION = ("type", "voltage", "equipment")
NODE_FIELDS = (
    Field(NODE, ("Pricing Node ID", "Location Id")),
    stand_in(NODE, _NAMES[0]),
    stand_in(NODE, _NAMES[1], "Pricing Node Name", "Location Name"),
    Field("type", ("Pricing Node Type", "Location Type", "pnode_type", "pnode_subtype", "node_type"), required=False),
    Field("voltage", ("voltage_level",), required=False),
    Field("equipment", required=False),
)
MARKET_FIELD = Field(MARKET, ("market_type", "market_run_id", "DA/RT"), required=False)
ROW_FIELDS = (
    Field(_CURRENT, ("Latest Version", "is_current"), required=False),
    Field(_OPERATOR, ("RTO",), required=False),
    Guard("units", ("uom", "price_unit", "currency"), values=("$/MWh", "USD/MWh", "dollars per MWh", "USD")),
)
_FLAGS = dict.fromkeys(("true", "t", "1", "1.0", "yes", "y", "wahr", "vrai"), True)
_FLAGS |= dict.fromkeys(("false", "f", "0", "0.0", "no", "n", "falsch", "faux"), False)
_OTHER_OPERATORS = ("caiso", "ercot", "isone", "miso", "nyiso", "spp", "ieso", "aeso")
_UNKNOWN = -1


class NeedsNodeNamesError(Exception):
    """The file gives nodes by name, so what is made of it also depends on the pnode list."""


def _parse_flag(cell: object) -> bool:
    if as_text(cell).lower() not in _FLAGS:
        raise ValueError("expected TRUE or FALSE")
    return _FLAGS[as_text(cell).lower()]


def _is_ours(header: str, must_say: bool, cell: object) -> bool:
    word = squeezed(cell).removeprefix("markets").removeprefix("pjm")
    if word.startswith(("realtime", "rt", *_OTHER_OPERATORS)) and word != "rto":
        return False
    if re.match(r"dayahead|da(m|h|lmp|$)", word) or (word in ("", "rto", "energy", "interconnection") and not must_say):
        return True
    raise ValueError(f"expected a market, such as DAY_AHEAD_HOURLY; if it is none, {how_to_map(header, '')}")


def refuse_real_time_as_type(table: Table) -> None:
    """`type` is taken for the node's, so real-time rows under it would pass for day-ahead ones."""
    types = table.first_cells(table.columns["type"]) if "type" in table.columns and MARKET not in table.labels else []
    if any(re.match("rt$|realtime", squeezed(cell)) for cell in types):
        header = table.labels["type"]
        raise BadInputError(table.sheet.finding(f"column {header!r} names a market; {how_to_map(header, MARKET)}"))


def by_id_if_given(table: Table) -> Table:
    """Where there are ids, ten million names need not be read."""
    return table.without((*_NAMES, *_DESCRIPTION)) if NODE in table.labels else table


class PriceRows:
    """Sifts one table's rows, and then says what it left out."""

    def __init__(self, table: Table, node_names: NodeNames | None, findings: Findings) -> None:
        self._table, self._node_names, self._findings = table, node_names, findings
        self._other_markets: Counter[str] = Counter()
        self._unknown_names: dict[str, None] = {}
        self._has_known_name = self._has_our_market = False

    def current(self, rows: Rows) -> Rows:
        for name in (_OPERATOR, MARKET):
            if name in rows:
                must_say = name == MARKET and "Congestion" in rows  # a header that does not say day-ahead
                is_ours = partial(_is_ours, rows.table.labels[name], must_say)
                ours = rows.parsed(name, is_ours, bool) if must_say else rows.parsed(name, is_ours, bool, True)
                codes, cells = rows.columns[name].distinct
                counts = np.bincount(codes[~ours], minlength=len(cells)).tolist()
                self._other_markets += Counter(dict(zip(map(as_text, cells), counts, strict=True)))
                rows = rows.where(ours)
        self._has_our_market |= bool(len(rows))
        return rows.where(rows.parsed(_CURRENT, _parse_flag, bool)) if _CURRENT in rows else rows

    def id_of(self, cell: object, kind: str = "", voltage: str = "", equipment: str = "") -> int:
        """Negative for a name that is not known."""
        if is_figure(cell):
            return parse_whole(cell)
        if self._node_names is None:
            raise NeedsNodeNamesError
        if (pnode_id := self._node_names.id_described(as_text(cell), kind, voltage, equipment)) is None:
            name = " ".join(filter(None, (as_text(cell), voltage, equipment)))
            self._unknown_names[f"{name} of type {kind}" if kind else name] = None
            return _UNKNOWN
        self._has_known_name = True
        return pnode_id

    def with_nodes(self, rows: Rows) -> tuple[Rows, Ints]:
        """The rows whose node is known, and its id."""
        if NODE in rows:
            return rows, rows.ids(NODE)
        name = next(name for name in _NAMES if name in rows)
        given = [part for part in (name, *_DESCRIPTION) if part in rows]
        codes, examples = rows.alike(given)
        cells = {part: rows.columns[part].cells_at(examples) for part in given}
        ids, problems = np.full(len(examples), _UNKNOWN), {}
        for code, cell in enumerate(cells[name]):
            parts = (cells[part][code] if part in cells else None for part in _DESCRIPTION)
            try:
                if is_blank(cell):
                    raise ValueError("is empty; a value is required")
                if errors := [cells[part][code] for part in given if is_error(cells[part][code])]:
                    raise ValueError(f"the row has a spreadsheet's error, {errors[0]}, where it describes its node")
                ids[code] = self.id_of(cell, *("" if is_null_word(part) else as_text(part) for part in parts))
            except ValueError as error:
                problems[code] = str(error)
        rows.refuse_each(codes, name, problems)
        pnode_ids = ids[codes]
        return rows.where(pnode_ids >= 0), pnode_ids[pnode_ids >= 0]

    def say_what_was_left_out(self) -> None:
        """Leaving out all of a file is a fault, unless it is only one part of a table."""
        sheet, findings = self._table.sheet, self._findings
        if NODE not in self._table.labels and set(_NAMES) <= self._table.labels.keys():
            used, other = (self._table.labels[name] for name in _NAMES)
            findings.notes.append(sheet.finding(f"column {used!r} gives the nodes, and not {other!r}"))
        is_whole = not (is_part(sheet.file) or sheet.constants)
        if self._other_markets and not findings.faults:
            rows = f"{counted(self._other_markets.total(), 'row')} of {listed(self._other_markets)}"
            kept = findings.faults if is_whole and not self._has_our_market else findings.notes
            kept.append(sheet.finding(f"{rows} cannot be used: PJM's FTRs settle on day-ahead prices"))
        if self._unknown_names:
            kept = findings.faults if is_whole and not self._has_known_name else findings.warnings
            names = listed(self._unknown_names, 20)
            kept.append(
                sheet.finding(
                    f"no pnode list in raw/pnodes has {names}, nor does any auction, so their prices cannot be used"
                )
            )
