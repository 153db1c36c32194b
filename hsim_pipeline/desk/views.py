"""The desk's answers as tables and charts, for the terminal and the calculator alike."""

import pandas as pd

from hsim_pipeline.common.arrays import HALF_A_CENT
from hsim_pipeline.common.faults import counted
from hsim_pipeline.desk.bids import OpenBids
from hsim_pipeline.desk.cure import Cure
from hsim_pipeline.desk.holdings import Holdings
from hsim_pipeline.desk.standing import Standing
from hsim_pipeline.reports.figures import amount
from hsim_pipeline.reports.positions import position_rows
from hsim_pipeline.reports.views import (
    COUNT,
    POSTING_DATES,
    PRICE,
    Chart,
    Columns,
    Table,
    View,
    fixed,
    money_axis,
    series,
    table,
)

_MW = fixed(",.1f")


def _name(name: str) -> str:
    return " ".join(name.split())


def _position_table(title: str, rows: pd.DataFrame, more: Columns, note: str = "", shown: int = 10) -> Table:
    rows = rows.assign(source=rows["source"].map(_name), sink=rows["sink"].map(_name))
    columns: Columns = {"source": ("Source", None), "sink": ("Sink", None), "class_type": ("Class", None)}
    columns = {**columns, "period": ("Period", None)}
    if (rows["hedge_type"] == "Option").any():
        columns = {**columns, "hedge_type": ("Hedge", None)}
    return table(title, rows, {**columns, **more}, note, shown)


def costs_view(bids: OpenBids, costs: pd.DataFrame) -> View:
    buys = position_rows(bids.account.inputs, bids.engine.history.nodes, bids.book).assign(
        row=bids.rows["row"].to_numpy()[bids.is_buy],
        mw=bids.book.mw,
        cost_usd=costs["cost_usd"].to_numpy()[bids.is_buy],
    )
    note = "A cost is what dropping that bid alone would free, so costs do not add up."
    if hedges := int((buys["cost_usd"] < -HALF_A_CENT).sum()):
        note += f" Dropping any one of {counted(hedges, 'bid')} would raise what is needed."
    columns: Columns = {"mw": ("MW", _MW), "cost_usd": ("Cost", amount), "row": ("Row", COUNT)}
    return View(_position_table("The dearest bids ($)", buys.sort_values("cost_usd", ascending=False), columns, note))


def holdings_view(found: Holdings, shown: int = 10) -> View:
    rows = found.positions
    columns: Columns = {
        "mw": ("Net MW", _MW),
        "mark_usd": ("Mark", amount),
        "contribution_usd": ("In margin", amount),
        "saving_if_sold_usd": ("Freed if sold", amount),
    }
    note = "Each saving is for that sale alone, at the mark. The mark is no promise of a price."
    signed = rows.assign(mw=rows["mw"].where(rows["trade_type"] == "Buy", -rows["mw"]))
    parts = [_position_table("Open positions, by what selling each would free ($)", signed, columns, note, shown)]
    if len(found.differences):
        columns = {"holdings_mw": ("Holdings, MW", _MW), "awards_mw": ("Awards, MW", _MW)}
        title = "Where the holdings differ from the awards and transfers on hand"
        parts.append(_position_table(title, found.differences, columns, "The holdings count.", shown))
    return View(*parts) if len(rows) else View(*parts[1:], findings=["There is no open position."])


def cure_view(found: Cure, shown: int = 10) -> View:
    columns: Columns = {"mw": ("MW", _MW), "mwh": ("MWh", COUNT), "price_usd_per_mw": ("Mark, $/MW", PRICE)}
    parts = [_position_table("The sales", found.sales, columns, shown=shown)] if len(found.sales) else []
    return View(*parts, findings=[found.outcome])


def _first_call(rows: pd.DataFrame, column: str, case: str) -> str:
    short_usd = rows[column] - rows["collateral_usd"]
    if not (short_usd >= HALF_A_CENT).any():
        is_unknown = short_usd.isna().any() or (rows["status"] != "ok").any()
        if is_unknown:
            return f"{case}, whether collateral is enough is unknown."
        return f"{case}, collateral is enough from {rows['auction'].iloc[0]} to {rows['auction'].iloc[-1]}."
    first, most = rows["auction"][short_usd >= HALF_A_CENT].iloc[0], rows["auction"].iloc[int(short_usd.argmax())]
    rest = " Where the figure is unknown, it may be short by more." if short_usd.isna().any() else ""
    return f"{case}, collateral is first short at {first}, and by most at {most}: ${amount(short_usd.max())}.{rest}"


def forecast_view(rows: pd.DataFrame) -> View:
    columns: Columns = {
        "auction": ("Auction", None),
        "requirement_usd": ("Requirement", amount),
        "bad_case_usd": ("Bad case", amount),
        "initial_margin_usd": ("Initial margin", amount),
        "arr_credit_usd": ("ARR credit", amount),
        "mta_usd": ("MTA", amount),
        "changes": ("What changes", None),
    }
    size, axis = money_axis(rows[["requirement_usd", "bad_case_usd", "collateral_usd"]].max().max())
    days, labels = rows["posted_on"], rows["auction"]
    lines = [
        series("Requirement", days, rows["requirement_usd"] / size, "marked line", "navy", labels=labels),
        series("Bad case", days, rows["bad_case_usd"] / size, "marked line", "red", labels=labels),
        series("Posted collateral", days, rows["collateral_usd"] / size, "dashed", "green", labels=labels),
    ]
    note = "Nothing is traded. The bad case adds what today's book could lose by then, given scenarios enough."
    return View(
        Chart("Against posted collateral", POSTING_DATES, axis, lines),
        table("At each coming auction ($)", rows, columns, note, shown=len(rows)),
        findings=[
            _first_call(rows, "requirement_usd", "At today's marks"),
            _first_call(rows, "bad_case_usd", "In the bad case"),
        ],
    )


def standing_view(found: Standing) -> View:
    rows = found.members.sort_values(["call_usd", "requirement_usd"], ascending=False, kind="stable")
    owed: Columns = {
        "status": ("Status", None),
        "requirement_usd": ("Required", amount),
        "collateral_usd": ("Posted", amount),
        "call_usd": ("Call", amount),
    }
    if rows.empty:
        return View(findings=["No member has a position or a balance."])
    title = f"Standing on {rows['date'].iloc[0]}, at the prices of {rows['auction'].iloc[0]} ($)"
    columns: Columns = {"member": ("Member", None), **owed}
    note = ""
    if (rows["delivery_usd"] != 0).any():  # else the current month is still open, and in the margin
        columns = {**columns, "delivery_usd": ("Month in delivery", amount)}
        note = "The month in delivery is its gain so far, and is in no call."
    parts = [table(title, rows, columns, note, shown=len(rows))]
    if len(found.parents):
        columns = {"parent": ("Parent", None), "accounts": ("Accounts", None), **owed}
        columns = {**columns, "as_one_account_usd": ("As one account", amount), "saving_usd": ("Saving", amount)}
        note = "Each account is margined on its own, so the saving is only what netting them would give."
        parts.append(table("By parent ($)", found.parents, columns, note, shown=len(found.parents)))
    return View(*parts)
