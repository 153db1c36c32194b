"""The requirement of a user's own positions, alone or on top of a member's book."""

import difflib
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from hsim_pipeline.faults import BadInputError, Finding, Findings, listed
from hsim_pipeline.ingest.positions import node_finder, position_periods, read_positions
from hsim_pipeline.ingest.tables.sheet import Sheet
from hsim_pipeline.margin.requirement import Engine
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.members import look_up
from hsim_pipeline.reports.schemas import REQUIREMENTS
from hsim_pipeline.store.history import load_history
from hsim_pipeline.store.inputs import Inputs

ALONE = "(positions)"


def what_if(inputs: Inputs, sheet: Sheet, as_of_key: str | None, member: str | None) -> pd.DataFrame:
    """The positions count as awards of the as-of auction."""
    as_of = inputs.resolve(as_of_key)
    if inputs.is_spoilt(as_of):
        inputs.raise_faults()
    history = load_history(inputs, inputs.settings)
    market, months = history.book(as_of), history.calendar.open_months(as_of)
    if member is not None and member not in market.members:
        close = difflib.get_close_matches(member.upper(), market.members, 3)
        raise BadInputError(
            Finding(member, "has no awards" + (f"; the nearest names are {listed(close)}" if close else ""))
        )

    periods, spellings = position_periods(as_of, history.calendar)
    find_node, findings, name = node_finder(inputs.pnodes, set(history.nodes.ids.tolist())), Findings(), member or ALONE
    awards = read_positions(sheet, periods, spellings, months.start, find_node, findings).assign(member=name)
    for note in findings.notes:
        warnings.warn(str(note), stacklevel=3)
    added = Book.of(awards, periods, history.calendar.posted_on(as_of), history.nodes, [name]).during(months)

    own = market.where(market.member == (market.members.index(name) if member else -1))
    own = replace(own, members=(name,), member=np.zeros_like(own.member))
    # A loosely spelt ARR row must be matched among all members, as a real run would.
    holders = [market.members[at] for at in np.flatnonzero(market.holders())]
    names = list(dict.fromkeys([*holders, name]))
    credits = {year: look_up(names, by_name) for year, by_name in history.arr_credits_usd.items()} if member else {}
    engine = Engine(replace(history, arr_credits_usd=credits), inputs.settings)
    cases = {"before": own, "after": Book.joined([own, added])}
    tables = [engine.margins(as_of, book).requirements.assign(case=case) for case, book in cases.items() if len(book)]
    return pd.concat(tables, ignore_index=True)[["case", *REQUIREMENTS.names]]
