"""Which auctions and months are on hand, and which held nodes lack prices or history."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import sum_by
from hsim_pipeline.common.faults import Finding, counted, listed
from hsim_pipeline.inputs.entries import hourly_pieces
from hsim_pipeline.inputs.gaps import gaps_at, inventory_of, lacking_nodes, oversold
from hsim_pipeline.inputs.names import node_labels
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.delivery import hours_of_days
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.netting import NetBook
from hsim_pipeline.margin.requirement import MOST_PROXIED_SHARE
from hsim_pipeline.market.blocks import hour_blocks
from hsim_pipeline.market.gaps import Gaps, is_known
from hsim_pipeline.market.members import folded, look_up
from hsim_pipeline.market.months import Month, label, month_of
from hsim_pipeline.market.scenarios import LONG_TERM_TENORS, MONTHLY
from hsim_pipeline.reports.positions import holdings_differences
from hsim_pipeline.reports.standing import books_on, latest_day, whole_days
from hsim_pipeline.reports.warnings import doubtful_gains


class Row(NamedTuple):
    topic: str
    subject: str
    status: str
    severity: str
    detail: str
    mwh: float | None = None
    name: str | None = None


def _gap_row(inputs: TidyInputs, gaps: Gaps, topic: str, name: str, status: str, detail: str) -> Row:
    """A warning while it leaves the latest figures incomplete, and else a note."""
    if name in gaps.names:
        return Row(topic, name, status, "warning", f"{detail}, so the latest figures are incomplete")
    if is_known(name, inputs.settings_at(None).known_gaps):
        return Row(topic, name, status, "note", f"{detail}; known_gaps accepts that")
    return Row(topic, name, status, "note", f"{detail}; the latest figures do not need it")


def auction_rows(inputs: TidyInputs, gaps: Gaps) -> Iterator[Row]:
    """From the first auction on hand to the last, and the earlier ones whose awards may still be open."""
    calendar, lacking_awards = inputs.calendar, inventory_of(inputs).lacking_awards()
    still_open = calendar.with_open_awards(inputs.on_hand[-1]) if inputs.on_hand else []
    for auction in calendar.in_order({*still_open, *calendar.spanning(inputs.on_hand)}):
        posted_on = calendar.posted_on(auction)
        if auction not in inputs.raw.by_auction:
            detail = f"posted {posted_on} by the calendar, and not in raw/"
            yield _gap_row(inputs, gaps, "auction", auction.key, "missing", detail)
        elif auction in lacking_awards:
            detail = f"posted {posted_on}; it has no table of awards, not even an empty one"
            yield _gap_row(inputs, gaps, "auction", auction.key, "no_awards", detail)
        elif entry := inputs.auction(auction):
            detail = f"{counted(entry.facts['priced_nodes'], 'node')}, {counted(entry.facts['award_rows'], 'award')}"
            yield Row("auction", auction.key, "on_hand", "ok", f"posted {posted_on}; {detail}")


def _is_in_progress(inputs: TidyInputs, month: Month) -> bool:
    """The last month with prices, if no auction is later and it stops where a day ends. A cut export does not."""
    if not inputs.on_hand or month in inputs.settled or month != max(inputs.months):
        return False
    hours = {int(piece.hours.max()) + 1 for _, piece in hourly_pieces(inputs.day_ahead, month)}
    ends_with_a_day = (
        max(hours, default=-1) == hours_of_days(month, whole_days(inputs, month)) < len(hour_blocks(month))
    )
    return ends_with_a_day and month >= month_of(inputs.calendar.posted_on(inputs.on_hand[-1]))


def month_rows(inputs: TidyInputs, gaps: Gaps) -> Iterator[Row]:
    """The months that files touch, and those that ended between the first auction and the last."""
    due = range(0)
    if inputs.on_hand:
        due = range(min(a.start for a in inputs.on_hand), month_of(inputs.calendar.posted_on(inputs.on_hand[-1])))
    settled = range(min(inputs.settled, default=0), max(inputs.settled, default=0))
    label_of, lacking_by_month = node_labels(inputs), lacking_nodes(inputs)
    for month in sorted({*due, *settled, *inputs.months}):
        if month not in inputs.months:
            yield _gap_row(inputs, gaps, "month", label(month), "missing", "no day-ahead prices")
            continue
        facts = inputs.months[month].facts
        detail = f"{counted(facts['nodes'], 'node')} settled, {facts['hourly_nodes']:,} from hourly prices"
        if facts["partial_nodes"]:
            names = listed(map(label_of, inputs.months[month].array("partial_ids")[:5]))
            detail += (
                f"; {counted(facts['partial_nodes'], 'node')} short of up to {facts['most_hours_missing']} hours, "
                f"such as {names}"
            )
        if (lacking := lacking_by_month.get(month)) is not None:
            names = listed(map(label_of, lacking[:5]))
            detail += f"; no price at all for {counted(len(lacking), 'node')} that its auctions price, such as {names}"
        if _is_in_progress(inputs, month):
            yield Row("month", label(month), "so_far", "note", f"its first {counted(whole_days(inputs, month), 'day')}")
        elif facts["partial_nodes"] or lacking is not None:
            yield Row("month", label(month), "partial", "warning", detail)
        elif facts["nodes_without_all_blocks"]:
            detail += f"; {facts['nodes_without_all_blocks']:,} lack a block's own mean, so a wider class is spread"
            yield Row("month", label(month), "spread", "warning", detail)
        else:
            yield Row("month", label(month), "on_hand", "ok", detail)


def lacking_node_rows(inputs: TidyInputs) -> Iterator[Row]:
    months_of: dict[int, list[str]] = {}
    for month, pnode_ids in lacking_nodes(inputs).items():
        for pnode_id in pnode_ids.tolist():
            months_of.setdefault(pnode_id, []).append(label(month))
    label_of = node_labels(inputs)
    for pnode_id in sorted(months_of, key=lambda pnode_id: (-len(months_of[pnode_id]), pnode_id)):
        detail = f"auctions price it, and the day-ahead data lacks it, in {listed(months_of[pnode_id], 3)}"
        yield Row("node", str(pnode_id), "not_in_day_ahead", "warning", detail, name=label_of(pnode_id))


def file_rows(inputs: TidyInputs, strays: list[Finding]) -> Iterator[Row]:
    warnings = [*inputs.findings.warnings, *strays]
    for severity, findings in (("warning", warnings), ("note", inputs.findings.notes)):
        for finding in sorted(set(findings), key=str):
            yield Row("file", finding.file, "remark", severity, str(finding).removeprefix(finding.file).lstrip(",: "))


def member_rows(inputs: TidyInputs) -> Iterator[Row]:
    members = sorted({*inputs.members, *inputs.holdings["member"]})
    spellings: dict[str, list[str]] = {}
    for member in members:
        spellings.setdefault(folded(member).lstrip("0"), []).append(member)
    for first, *others in spellings.values():
        if others:
            detail = f"the awards also name {listed(map(repr, others))}; each spelling is margined as its own member"
            yield Row("member", first, "remark", "warning", detail)
    unmatched: set[str] = set()
    for _, names in inputs.arr_credits.groupby("planning_year")["member"] if members else ():
        unmatched |= set(names) - set(look_up(members, {name: name for name in names}).values())
    for name in sorted(unmatched):
        yield Row("member", name, "remark", "warning", "has an ARR credit, but no award under this name")
    known = {folded(member) for member in members}
    for name in sorted(name for name in set(inputs.collateral["member"]) if members and folded(name) not in known):
        yield Row("member", name, "remark", "warning", "has collateral, but no award under this name")
    awarded = {member for entry in inputs.sound.values() for member in entry.facts["members"]}
    for kind, table in (("a transfer", inputs.transfers), ("holdings", inputs.holdings)):
        for name in sorted(set(table["member"]) - awarded) if awarded else ():
            yield Row("member", name, "remark", "warning", f"has {kind}, but no award under this name")
    for party, count in inputs.transfers[inputs.transfers["auction"] == ""].groupby("member").size().items():
        detail = f"has {counted(count, 'transfer')} dated after the latest auction, which only `standing` counts so far"
        yield Row("member", str(party), "remark", "note", detail)


def holdings_rows(inputs: TidyInputs, engine: Engine) -> Iterator[Row]:
    """A difference is to be expected while awards are missing, and is a warning otherwise."""
    if inputs.holdings.empty or not inputs.on_hand:
        return
    as_of = inputs.on_hand[-1]
    engine = books_on(engine, inputs, set(inputs.holdings["member"]), as_of, latest_day(inputs))
    for name, doubt in doubtful_gains(engine.margins(as_of).requirements.to_dict("records")).items():
        yield Row("member", name, "remark", "warning", doubt)
    has_awards = any(entry.facts["has_awards"] for entry in inputs.sound.values())
    severity = "warning" if has_awards and not gaps_at(inputs).of_books else "note"
    for member, rows in holdings_differences(inputs, engine.history, as_of).groupby("member"):
        mwh, largest = float(rows["difference_mwh"].abs().sum()), rows.iloc[0]
        detail = (
            f"its holdings differ from the awards and transfers on hand by {mwh:,.0f} MWh, most from "
            f"{largest['source']} to {largest['sink']}; the holdings count, and `hsim holdings` lists the differences"
        )
        yield Row("member", str(member), "remark", severity, detail, mwh)


def book_rows(inputs: TidyInputs, engine: Engine) -> Iterator[Row]:
    """Of the members' books and the nodes that they hold, as of the latest auction."""
    history = engine.history
    if not history.curves:
        return
    as_of, nodes = list(history.curves)[-1], history.nodes
    day, moment = history.calendar.posted_on(as_of), history.calendar.moment(as_of)
    book = history.book(as_of).on(day, nodes)
    if not len(book):
        return
    for member, sold_mwh, remark in oversold(inputs, NetBook(book), nodes):
        yield Row("member", member, "oversold", "warning", remark, sold_mwh)
    gross = np.abs(book.mwh())
    mwh = sum_by(book.source, gross, len(nodes)) + sum_by(book.sink, gross * (book.sink != book.source), len(nodes))

    gaps = {"no_price": (np.isnan(history.curves[as_of].usd_per_mwh).all(axis=(0, 1)), f"{as_of} does not price it")}
    if settled := [month for month in history.settled_usd_per_mwh if month < month_of(day)]:
        lacking = np.isnan(history.settled_usd_per_mwh[max(settled)]).all(axis=0)
        gaps["no_settled_price"] = (lacking, f"it has no settled price for {label(max(settled))}")
    filled, usable = np.zeros((2, len(nodes)))
    for moves in map(engine.simulation.moves, (MONTHLY, *LONG_TERM_TENORS)):
        counts = moves.row_counts(np.arange(moves.count_known(moment)))
        filled, usable = filled + counts[0].reshape(3, -1).sum(axis=0), usable + counts[1].reshape(3, -1).sum(axis=0)
    share = filled / np.maximum(usable, 1)
    gaps["no_history"] = (share == 1, "it has a move of its own in no scenario")
    gaps["partial_history"] = ((share > MOST_PROXIED_SHARE) & (share < 1), "its move is filled in {:.0%} of scenarios")
    label_of = node_labels(inputs)
    for status, (has_gap, detail) in gaps.items():
        for node in sorted(np.flatnonzero(has_gap & (mwh > 0)), key=lambda node: -mwh[node]):
            pnode_id = int(nodes.ids[node])
            yield Row(
                "node", str(pnode_id), status, "warning", detail.format(share[node]), mwh[node], label_of(pnode_id)
            )


def data_quality(inputs: TidyInputs, engine: Engine | None, strays: list[Finding]) -> pd.DataFrame:
    """Without an engine, as when a file is faulty, the nodes are left out."""
    gaps = gaps_at(inputs)
    rows = [*auction_rows(inputs, gaps), *month_rows(inputs, gaps), *member_rows(inputs), *lacking_node_rows(inputs)]
    rows += [*book_rows(inputs, engine), *holdings_rows(inputs, engine)] if engine else []
    return pd.DataFrame([*rows, *file_rows(inputs, strays)], columns=list(Row._fields))
