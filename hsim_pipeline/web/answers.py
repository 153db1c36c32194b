"""From the desk's answers to the API's."""

import io
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.common.data_dir import MADE_UP, DataDir
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.common.version import __version__
from hsim_pipeline.desk.account import Account, Accounts
from hsim_pipeline.desk.bids import read_bids, with_open_bids
from hsim_pipeline.desk.explanation import named_paths
from hsim_pipeline.desk.positions import Proposal
from hsim_pipeline.desk.trimming import costs_usd, trimmed
from hsim_pipeline.desk.what_if import what_if
from hsim_pipeline.ingest.positions import POSITIONS
from hsim_pipeline.ingest.tables.cells import header_label
from hsim_pipeline.ingest.tables.numbers import parse_number
from hsim_pipeline.inputs.listing import list_input
from hsim_pipeline.inputs.names import all_members, resolve
from hsim_pipeline.margin.attribution import setting_moves
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.members import folded
from hsim_pipeline.market.months import label
from hsim_pipeline.reports.figures import build_up_lines, departures, for_people, requirement_lines
from hsim_pipeline.reports.workbook import rows_with_header, write_workbook
from hsim_pipeline.web import models
from hsim_pipeline.web.models import Row

Kind = Literal["margin", "bids"]
_ASK: dict[Kind, Callable[[Account, Path | pd.DataFrame], Proposal]] = {"margin": what_if, "bids": with_open_bids}
_PATHS_SHOWN = 12
_AMOUNTS = {label for one in POSITIONS.fields if one.numeric for label in one.labels}


def records(rows: pd.DataFrame) -> list[Row]:
    """NaN becomes null."""
    return list(pa.Table.from_pandas(rows, preserve_index=False).to_pylist())


def _table(positions: list[Row]) -> pd.DataFrame:
    if len({name for row in positions for name in row}) > models.MOST_COLUMNS:
        raise BadInputError(Finding("positions", f"have more than the limit of {models.MOST_COLUMNS} columns"))
    for number, row in enumerate(positions, 1):
        for name, cell in row.items():
            text = f"{name}{cell}"
            if (
                isinstance(cell, list | dict)
                or len(text) > models.LONGEST_TEXT
                or text.encode(errors="replace").decode() != text
            ):
                message = f"expected a number, or a text of at most {models.LONGEST_TEXT} characters with its name"
                raise BadInputError(Finding("positions", message, row=number, column=name[: models.LONGEST_TEXT]))
    if not any(positions):
        raise BadInputError(Finding("positions", "expected at least one"))
    return pd.DataFrame(positions, dtype=object)


def account_of(accounts: Accounts, question: models.BookQuestion | models.MemberQuestion) -> Account:
    account = accounts.under(question.settings).of(question.member, question.as_of)
    account.set_limit(question.limit_usd if isinstance(question, models.BookQuestion) else None)
    return account


def bidder(accounts: Accounts, question: models.BookQuestion) -> Account:
    if question.member is None:
        raise BadInputError(Finding("member", "bids need a member"))
    return account_of(accounts, question)


def proposal_of(accounts: Accounts, kind: Kind, question: models.Question) -> tuple[Account, Proposal]:
    account = bidder(accounts, question) if kind == "bids" else account_of(accounts, question)
    return account, _ASK[kind](account, _table(question.positions))


def cleared_book(accounts: Accounts, question: models.BookQuestion) -> tuple[Account, Proposal]:
    account = account_of(accounts, question)
    account.notes += account.book_notes
    return account, Proposal(account.cases(), account.current)


def costs(accounts: Accounts, question: models.Question) -> models.Costs:
    """A row that is no bid, such as a blank one, has no cost."""
    bids, own = read_bids(account := bidder(accounts, question), _table(question.positions))
    by_number = dict(zip(own.numbers, costs_usd(bids).tolist(), strict=True))
    positions = [
        row | {"cost_usd": None if np.isnan(usd := by_number.get(number, np.nan)) else usd}
        for number, row in enumerate(question.positions, 1)
    ]
    return models.Costs(**dict(answer(account, bids.proposal(), explain=question.explain)), positions=positions)


def trim(accounts: Accounts, question: models.Question) -> models.Trim:
    cut = trimmed(*read_bids(account := bidder(accounts, question), _table(question.positions)))
    own, positions = cut.own.typed(), [dict(row) for row in question.positions]
    for number, row in zip(own.numbers, own.rows, strict=True):
        positions[number - 1] |= {str(own.above[-1][at]): row[at] for at in own.size_places}
    found = answer(account, cut.bids.proposal(), explain=question.explain)
    return models.Trim(**dict(found), positions=positions, outcome=cut.outcome)


def _dollars(amounts_usd: Floats) -> list[float | None]:
    return [None if np.isnan(usd) else usd for usd in np.round(amounts_usd, 2).tolist()]


def _behind(account: Account, whole: Assessment) -> models.Behind:
    paths = named_paths(account, whole)
    shown = paths.loc[paths["contribution_usd"].abs().sort_values(ascending=False, kind="stable").index[:_PATHS_SHOWN]]
    before = {p.gains.period: p.gains.gains_usd[0] for p in account.current.periods if p.gains.held[0]}
    scenarios = [
        models.PeriodScenarios(
            period=period.gains.period,
            im_usd=_dollars(whole.factor * period.im_usd)[0],
            ended=list(map(label, period.gains.ended_in.tolist())),
            before_usd=_dollars(before.get(period.gains.period, np.zeros(0))),
            after_usd=_dollars(period.gains.gains_usd[0]),
        )
        for period in whole.periods
        if period.gains.held[0]
    ]
    return models.Behind(
        initial_margin_usd=_dollars(whole.initial_margin_usd)[0],
        paths=records(shown.sort_index()),
        other_paths=len(paths) - len(shown),
        other_paths_usd=_dollars(np.array([paths["contribution_usd"].drop(shown.index).sum(skipna=False)]))[0],
        moves=records(setting_moves(account.engine, whole)),
        scenarios=scenarios,
    )


def answer(account: Account, found: Proposal, *, explain: bool) -> models.Answer:
    return models.Answer(
        requirements=[models.Case(**row) for row in records(account.against_collateral(found.cases))],
        warnings=account.warnings(found.cases),
        made_up=account.inputs.data.is_made_up,
        rules=departures(account.engine.settings.recorded()),
        lines=requirement_lines(found.cases),
        build_up=build_up_lines(found.cases.to_dict("records")),
        directions=records(found.directions),
        behind=_behind(account, found.whole) if explain and len(found.whole.book) else None,
    )


def _typed(column: str, cell: object) -> object:
    """An amount that came as text is a number in the workbook."""
    with suppress(ValueError):
        if header_label(column) in _AMOUNTS and isinstance(cell, str):
            return parse_number(cell, None)
    return cell


def workbook(account: Account, found: Proposal, kind: Kind, question: models.WorkbookQuestion) -> bytes:
    tables = {
        "Requirement": for_people(account.against_collateral(found.cases)),
        "By direction": found.directions,
        "Paths": named_paths(account, found.whole),
        "Past moves": setting_moves(account.engine, found.whole),
    }
    positions = question.positions
    columns = list(dict.fromkeys(name for row in positions for name in row))
    about = [
        *([("data", MADE_UP)] if account.inputs.data.is_made_up else []),
        *(("made by", f"hsim {__version__}"), ("question", "bids" if kind == "bids" else "what-if")),
        *(("member", account.name), ("as of", account.as_of.key)),
        *([("note", "Paths and past moves are as if every bid had cleared.")] if kind == "bids" else []),
        *(("warning", warning) for warning in (*question.notes, *account.warnings(found.cases))),
        *((name, str(value)) for name, value in account.engine.settings.recorded().items()),
    ]
    sheets: dict[str | None, Iterable[Sequence[object]]] = {
        title: rows_with_header(pa.Table.from_pandas(rows, preserve_index=False))
        for title, rows in tables.items()
        if len(rows)
    }
    given: list[Sequence[object]] = [columns, *([_typed(name, row.get(name)) for name in columns] for row in positions)]
    write_workbook(out := io.BytesIO(), "the workbook", {**sheets, "Positions": given, "About": about})
    return out.getvalue()


def version(data: DataDir) -> str:
    """It changes whenever a file does, and opens none."""
    return list_input(data).digest


def market(accounts: Accounts) -> models.Market:
    inputs = accounts.inputs
    resolve(inputs, None)
    if not inputs.sound:
        inputs.raise_faults()
    exact = inputs.node_names.names
    alike = Counter(map(folded, exact))
    names = sorted(" ".join(name.split()) if alike[folded(name)] == 1 else name for name in exact)
    calendar = inputs.calendar
    return models.Market(
        auctions=[auction.key for auction in reversed(inputs.on_hand)],
        members=sorted(all_members(inputs), key=folded),
        nodes=names or list(map(str, accounts.engine.history.nodes.ids.tolist())),
        periods={
            a.key: [*map(label, calendar.bopp_months(a)), *(f"PY{year}" for year in calendar.long_term_years(a))]
            for a in inputs.on_hand
        },
        made_up=inputs.data.is_made_up,
        version=inputs.raw.listing.digest,
    )
