"""The rows of the scenario store's tables."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.common.version import FORMAT_VERSION, METHOD_VERSION, __version__
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.estimators import stdev_factor
from hsim_pipeline.margin.options import Payoffs
from hsim_pipeline.margin.scenarios import scenarios_entered_at
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.blocks import block_hours
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.history import History, path_ends
from hsim_pipeline.market.months import Month, first_day, planning_year, planning_year_of, single
from hsim_pipeline.market.nodes import chain
from hsim_pipeline.market.prices import Curve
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


def _strips(curve: Curve) -> tuple[Ints, dict[str, Any]]:
    """The keys that have a price in each strip; and the columns of their months and prices."""
    strip, key = np.nonzero(~np.isnan(curve.usd_per_mwh).all(axis=1))
    first, last = (np.array([first_day(s[end]) for s in curve.strips], "datetime64[s]")[strip] for end in (0, -1))
    prices = dict(zip(_PRICE_COLUMNS, curve.usd_per_mwh[strip, :, key].T, strict=True))
    return curve.keys[key], {"first_month": first, "last_month": last} | prices


def auction_prices(history: History, auction: Auction) -> pd.DataFrame:
    pnode_ids, columns = _strips(history.curves[auction])
    return pd.DataFrame(columns | {"pnode_id": pnode_ids})


def option_prices(history: History, auction: Auction) -> pd.DataFrame:
    paths, columns = _strips(history.option_curve(auction))
    source, sink = path_ends(paths)
    return pd.DataFrame(columns | {"source_id": history.nodes.ids[source], "sink_id": history.nodes.ids[sink]})


def option_paths(held: pd.DataFrame, history: History) -> pd.DataFrame:
    """From the `source_id` and `sink_id` that options were traded on: those, and all that they have become."""
    paths = held
    for day, successors in sorted(history.nodes.updates.items()):
        heirs = {old: chain(old, {day: successors})[-1] for old in successors}
        moved = {end: [heirs.get(node, node) for node in paths[end].tolist()] for end in ("source_id", "sink_id")}
        paths = pd.concat([paths, pd.DataFrame(moved, dtype="int64")]).drop_duplicates()
    return paths


def option_payoffs(history: History, month: Month, paths: pd.DataFrame) -> pd.DataFrame:
    source, sink = (history.nodes.index(paths[end].to_numpy()) for end in ("source_id", "sink_id"))
    return paths.assign(**dict(zip(_PRICE_COLUMNS, Payoffs(history).usd_per_mwh(month, source, sink), strict=True)))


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


def _own_entries(rows: pd.DataFrame) -> pd.DataFrame:
    """Transfers or holdings."""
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


def _rules(inputs: TidyInputs, most_scenarios: int) -> Iterator[tuple[Schema, pd.DataFrame]]:
    calendar, latest, rules = (
        inputs.calendar,
        inputs.settings_at(None),
        [inputs.settings, *inputs.rulebook.amended.values()],
    )
    rows = []
    for auction in inputs.sound:
        rule = sum(day <= calendar.posted_on(auction) for day in inputs.rulebook.amended)
        terms = [getattr(rules[rule], name) for name in schemas.AUCTION_RULES.names[4:-1]]
        is_alike = all(getattr(rules[rule], name) == getattr(latest, name) for name in _SETTINGS_USED)
        rows.append(
            (auction.key, first_day(calendar.prompt(auction)), calendar.front_year(auction), rule, *terms, is_alike)
        )
    yield schemas.AUCTION_RULES, _frame(schemas.AUCTION_RULES, rows)
    proxies = [
        (at, held, used) for at, one in enumerate(rules) for held in range(1, 13) for used in one.proxy_set(held)
    ]
    yield schemas.PROXY_MONTHS, _frame(schemas.PROXY_MONTHS, proxies)
    counts = np.arange(2, most_scenarios + 1)
    factors = [
        pd.DataFrame({"rule": at, "scenario_count": counts, "factor": stdev_factor(counts, one)})
        for at, one in enumerate(rules)
    ]
    yield schemas.STDEV_FACTORS, pd.concat(factors).dropna()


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
    months |= {month for auction in history.curves for month in calendar.open_months(auction)}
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
    yield schemas.TRANSFERS, _own_entries(inputs.transfers)
    yield schemas.HOLDINGS, _own_entries(inputs.holdings)
    yield from _rules(inputs, max(len(monthly), len(long_term)))
    yield schemas.EXPECTED_NODES, pd.DataFrame({"pnode_id": [] if inputs.chosen_ids is None else inputs.chosen_ids})
    yield schemas.MONTHLY_SCENARIOS, _frame(schemas.MONTHLY_SCENARIOS, monthly)
    yield schemas.LONG_TERM_SCENARIOS, _frame(schemas.LONG_TERM_SCENARIOS, long_term)
    yield (
        schemas.UNWIND_SCHEDULE,
        unwind_schedule(calendar.spanning(inputs.on_hand), calendar, inputs.settings_at(None)),
    )
