"""Finds what a user names, and names what a message is about."""

import difflib
from collections.abc import Callable, Iterable
from functools import cache, partial

import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, listed
from hsim_pipeline.ingest.pnodes import named_node
from hsim_pipeline.ingest.tables.cells import as_name
from hsim_pipeline.inputs.raw_files import NO_INPUT
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.members import folded
from hsim_pipeline.market.nodes import Nodes


def resolve(inputs: TidyInputs, key: str | None) -> Auction:
    """The auction on hand that a user's key names; without a key, the latest."""
    try:
        auction = Auction.from_key(key) if key else next(reversed(inputs.on_hand), None)
    except ValueError as error:
        raise BadInputError(Finding(str(key), str(error))) from None
    if auction is None or auction not in inputs.raw.by_auction:
        latest = f"the latest on hand is {inputs.on_hand[-1]}" if inputs.on_hand else "none is on hand"
        if inputs.raw.is_empty:
            raise BadInputError(*inputs.faults or [Finding(str(inputs.data.raw), NO_INPUT)])
        faults = inputs.findings.faults if inputs.on_hand else inputs.faults
        raise BadInputError(*faults, Finding("raw/auctions", f"has no {key or 'auction'}; {latest}"))
    return auction


def resolve_sound(inputs: TidyInputs, key: str | None) -> Auction:
    """As `resolve`, but an auction that a fault spoils is refused."""
    auction = resolve(inputs, key)
    if inputs.is_spoilt(auction):
        inputs.raise_faults()
    return auction


def all_members(inputs: TidyInputs) -> list[str]:
    """As the awards spell them, or else as members/ does."""
    traders = sorted({*inputs.members, *inputs.transfers["member"], *inputs.holdings["member"]})
    spelt = set(map(folded, traders))
    tables = (inputs.sectors, inputs.parents, inputs.arr_credits, inputs.collateral)
    return [*traders, *sorted({name for table in tables for name in table["member"] if folded(name) not in spelt})]


def member_named(inputs: TidyInputs, name: str) -> str:
    names, name = all_members(inputs), as_name(name)
    alike = [member for member in names if folded(member) == folded(name)]
    if name in alike or len(alike) == 1:
        return name if name in alike else alike[0]
    by_folded = {folded(member): member for member in names}
    close = alike or [by_folded[match] for match in difflib.get_close_matches(folded(name), by_folded, 3)]
    raise BadInputError(
        Finding(name, "is no member on hand" + (f"; the nearest names are {listed(close)}" if close else ""))
    )


def node_finder(inputs: TidyInputs, nodes: Nodes) -> Callable[[object], int]:
    """From a name or an id to the id. It raises ValueError, which says why there is none."""
    return partial(inputs.node_names.find, known_ids=set(nodes.ids.tolist()))


def _names_in(table: pd.DataFrame) -> dict[int, str]:
    return dict(zip(table["pnode_id"].tolist(), table["pnode_name"].tolist(), strict=True))


def listed_names(inputs: TidyInputs, pnode_ids: Iterable[int]) -> list[str]:
    """For a table: each node's name in the pnode list, else its id."""
    names = _names_in(inputs.pnodes)
    return [names.get(pnode_id) or str(pnode_id) for pnode_id in pnode_ids]


def node_labels(inputs: TidyInputs) -> Callable[[int], str]:
    """For a message: name and id. A retired node is not in the pnode list, and goes by the auctions' name for it."""
    in_list = cache(lambda: _names_in(inputs.pnodes))

    @cache
    def in_auctions() -> dict[int, str]:
        tables = inputs.names_in_auctions()
        return {pnode_id: name for table in tables for pnode_id, name in _names_in(table).items() if name}

    return lambda pnode_id: named_node(pnode_id, in_list().get(pnode_id) or in_auctions().get(pnode_id))
