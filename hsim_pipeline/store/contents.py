"""The rows of the scenario store's tables."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.common.schema import Schema
from hsim_pipeline.common.version import FORMAT_VERSION, METHOD_VERSION, __version__
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.scenarios import scenarios_entered_at
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.blocks import block_hours
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import Month, first_day, planning_year, planning_year_of, single
from hsim_pipeline.market.scenarios import MONTHLY, Scenario
from hsim_pipeline.settings import Settings
from hsim_pipeline.store import schemas

_PRICE_COLUMNS = schemas.AUCTION_PRICES.names[-3:]
_SETTINGS_USED = ("mpor", "long_term_mpor", "min_node_coverage", "weekend_ratio", "settled_classes")


def store_info(inputs: TidyInputs) -> dict[str, str]:
    settings = inputs.settings_at(None)
    info = {
        "format_version": str(FORMAT_VERSION),
        "method_version": str(METHOD_VERSION),
        "product_version": __version__,
        "made_up": json.dumps(inputs.data.is_made_up),
        "settings": json.dumps({name: getattr(settings, name) for name in _SETTINGS_USED}),
    }
    return info | (
        {"settled_weekend_ratio": repr(settings.weekend_ratio)} if settings.settled_classes == "ratio" else {}
    )


def _frame(schema: Schema, rows: Sequence[Sequence[Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=schema.names)


def auction_prices(history: History, auction: Auction) -> pd.DataFrame:
    curve = history.curves[auction]
    strip, node = np.nonzero(~np.isnan(curve.usd_per_mwh).all(axis=1))
    first, last = (np.array([first_day(s[end]) for s in curve.strips], "datetime64[s]")[strip] for end in (0, -1))
    prices = dict(zip(_PRICE_COLUMNS, curve.usd_per_mwh[strip, :, node].T, strict=True))
    return pd.DataFrame({"first_month": first, "last_month": last, "pnode_id": curve.keys[node]} | prices)


def settled_blocks(inputs: TidyInputs, history: History, month: Month) -> pd.DataFrame:
    rows = inputs.settled[month].table("prices")[["pnode_id", "is_hourly"]]
    prices = history.settled_usd_per_mwh[month][:, history.nodes.index(rows["pnode_id"].to_numpy())]
    return rows.assign(**dict(zip(_PRICE_COLUMNS, prices, strict=True)))


def auctions(inputs: TidyInputs) -> pd.DataFrame:
    calendar = inputs.calendar
    listed = calendar.in_order({*calendar.spanning(inputs.on_hand), *calendar.scheduled})
    rows = [
        (a.key, calendar.posted_on(a), a.kind.name.lower(), a.year, a.round, number, a in inputs.raw.by_auction)
        for number, a in enumerate(listed, 1)
    ]
    return _frame(schemas.AUCTIONS, rows)


def model_updates(inputs: TidyInputs) -> pd.DataFrame:
    rows = [(day, *pair) for day, successors in sorted(inputs.model_updates.items()) for pair in successors.items()]
    return _frame(schemas.MODEL_UPDATES, rows)


def transfers(inputs: TidyInputs) -> pd.DataFrame:
    rows = inputs.transfers
    months = {"first_month": rows["start"].map(first_day), "last_month": (rows["stop"] - 1).map(first_day)}
    return rows.assign(auction=rows["auction"].where(rows["auction"] != ""), **months)


def _unwind_row(scenario: Scenario, calendar: Calendar) -> tuple[Any, ...]:
    entered, year = calendar.posted_on(scenario.entered), planning_year_of(scenario.contract.start)
    if not scenario.exited:
        out = (year, 6, -1)
    elif scenario.exited[0].kind is Kind.ANNUAL:
        out = (year, 4, 0)
    else:
        day = calendar.posted_on(scenario.exited[0])
        out = (day.year, day.month, year - scenario.exited[0].year + 1)
    return (entered.year, entered.month, scenario.tenor, *out, scenario.entered.key)


def unwind_schedule(auctions: Sequence[Auction], calendar: Calendar, settings: Settings) -> pd.DataFrame:
    rounds = [auction for auction in auctions if auction.kind is Kind.LONGTERM]
    rows = [_unwind_row(scenario, calendar) for one in rounds for scenario in scenarios_entered_at(one, settings)]
    return _frame(schemas.UNWIND_SCHEDULE, rows)


def whole_tables(
    inputs: TidyInputs, history: History, scenarios: Sequence[Scenario]
) -> Iterator[tuple[Schema, pd.DataFrame]]:
    calendar = history.calendar
    monthly, long_term = [], []
    for scenario in scenarios:
        start, entered, known_on = scenario.contract.start, scenario.entered, scenario.known_at(calendar)[0]
        out_key = scenario.exited[-1].key if scenario.exited else None
        if scenario.tenor == MONTHLY:
            out_promptness = start - scenario.exited[0].start + 1 if scenario.exited else 0
            monthly.append(
                (first_day(start), entered.key, start - entered.start + 1, out_key, out_promptness, known_on)
            )
        else:
            long_term.append((scenario.tenor, planning_year_of(start), entered.key, out_key, known_on))
    months = {month for auction in history.curves for month in (*planning_year(auction.year), *auction.months)}
    hours = [
        (first_day(month), planning_year_of(month), *map(int, block_hours(single(month))))
        for month in sorted(months | set(history.settled_usd_per_mwh))
    ]
    yield schemas.STORE_INFO, _frame(schemas.STORE_INFO, list(store_info(inputs).items()))
    yield schemas.AUCTIONS, auctions(inputs)
    yield schemas.MONTH_HOURS, _frame(schemas.MONTH_HOURS, hours)
    yield schemas.PNODES, inputs.pnodes.assign(zone=inputs.pnodes["zone"].where(inputs.pnodes["zone"] != ""))
    yield schemas.MODEL_UPDATES, model_updates(inputs)
    yield schemas.MEMBERS, inputs.sectors
    yield schemas.ARR_CREDITS, inputs.arr_credits
    yield schemas.COLLATERAL, inputs.collateral
    yield schemas.TRANSFERS, transfers(inputs)
    yield schemas.MONTHLY_SCENARIOS, _frame(schemas.MONTHLY_SCENARIOS, monthly)
    yield schemas.LONG_TERM_SCENARIOS, _frame(schemas.LONG_TERM_SCENARIOS, long_term)
    yield (
        schemas.UNWIND_SCHEDULE,
        unwind_schedule(calendar.spanning(inputs.on_hand), calendar, inputs.settings_at(None)),
    )
