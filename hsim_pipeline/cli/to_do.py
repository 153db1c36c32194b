"""The to-do list that `hsim fetch` and `hsim check` end on."""

from collections.abc import Container

import numpy as np
import pandas as pd

from hsim_pipeline.cli.terminal import say
from hsim_pipeline.common.faults import counted
from hsim_pipeline.fetch.download import PNODE_LIST
from hsim_pipeline.fetch.record import Record
from hsim_pipeline.inputs.gaps import gaps_at
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.inputs.to_do import Item, auction_item, auctions_due, lacking_items, ranked, today
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.gaps import is_known
from hsim_pipeline.market.months import Month, month_of


def _margin_usd(engine: Engine | None) -> dict[bool, float]:
    """The market's monthly and long-term margin at the latest auction, where there is any."""
    if engine is None or not engine.history.curves:
        return {}
    unscaled = engine.under(engine.settings.but(backtested_scale=False))  # a factor would change no rank
    now = unscaled.margins(list(engine.history.curves)[-1])
    totals = {True: float(np.nansum(now.bopp_im_usd)), False: float(np.nansum(now.long_term_im_usd))}
    return totals if any(totals.values()) else {}


def to_do(
    inputs: TidyInputs,
    settled: Container[Month],
    record: Record,
    engine: Engine | None = None,
    *,
    with_gaps: bool = False,
) -> pd.DataFrame:
    """Over the months of the last fetch. Without one, from the first auction on hand to the last."""
    calendar, on_hand, until = inputs.calendar, inputs.on_hand, today()
    months = range(*record.months) if record.months else range(0)
    if not record.months and on_hand:
        until = calendar.posted_on(on_hand[-1])
        months = range(month_of(calendar.posted_on(on_hand[0])), month_of(until) + 1)
    items, due = [], []
    if months:
        items = lacking_items(calendar, months, until, inputs.settings.pjm_url, on_hand, settled)
        due = auctions_due(calendar, months, until)
    if not record.months:
        spanned = {*calendar.spanning(on_hand), *range(min((a.start for a in on_hand), default=0), months.stop)}
        items = [item for item in items if item.subject in spanned]
    if with_gaps:  # auctions before those months, and ones that have only prices
        lacking = [auction_item(Auction.from_key(key), inputs.settings.pjm_url) for key in gaps_at(inputs).of_books]
        items += [item for item in lacking if item not in items]
    known_gaps = inputs.settings_at(None).known_gaps
    items = [item for item in items if not is_known(item.gap_name, known_gaps)]
    names = {name.rpartition("/")[2] for name in inputs.raw.digests} | (
        {PNODE_LIST.name} if len(inputs.pnodes) else set()
    )
    items += [Item(name, folder, where) for name, folder, where in record.others if name not in names]
    rows = [
        (item.name, f"raw/{item.folder}", item.where, record.why_not.get(item.name, ""), rests)
        for item, rests in ranked(items, calendar, due, inputs.settings_at(None), _margin_usd(engine) if items else {})
    ]
    return pd.DataFrame(rows, columns=["file", "folder", "where", "why_not_fetched", "rests_on_it"], dtype="str")


def say_to_do(rows: pd.DataFrame, title: str = "To do", most: int | None = None) -> None:
    """A line each and no table, so that an address is never folded."""
    if len(rows):
        say(f"\n{title}: {counted(len(rows), 'file')}, by how much margin rests on each", "bold")
    for row in rows[:most].to_dict("records"):
        why = f" Not fetched: {row['why_not_fetched']}." if row["why_not_fetched"] else ""
        say(f"  {row['file']} -> {row['folder']}, from {row['where']} (for {row['rests_on_it']}).{why}")
    if most is not None and len(rows) > most:
        say(f"  and {len(rows) - most:,} more; --output has them all")
