"""Small made-up markets that tests describe in memory, write as raw files, and run."""

import csv
import io
import json
import os
import random
import subprocess
import sys
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.progress import silent
from hsim_pipeline.inputs.history import load_engine
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.blocks import CLASSES, class_hours, hour_blocks, month_start_utc
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.months import first_day, label, month_at, month_of
from hsim_pipeline.pipeline.closing_steps import update_page, update_restatements, update_standing
from hsim_pipeline.pipeline.input_steps import read_auctions, update_store
from hsim_pipeline.pipeline.locking import locked_run, studying
from hsim_pipeline.pipeline.report_steps import update_reports
from hsim_pipeline.pipeline.study_step import run_study
from hsim_pipeline.studies.catalog import STUDIES

long = pytest.mark.skipif(not os.environ.get("HSIM_LONG"), reason="it is slow, so `make test-long` and CI run it")
TOKEN = "a-token-for-the-tests"
# A bare 99% quantile, which can be worked on paper from a scenario or two. Such a market lacks most auctions.
BY_HAND = {"preset": "pjm-2023", "monthly_estimator": "quantile", "use_like_paths": False, "min_scenarios": 1}
BY_HAND |= {"known_gaps": ["*"]}
AWARD_HEADER = [
    *("FTRID", "Class Type", "Period Type", "Participant", "Source PNODEID", "Sink PNODEID"),
    *("Trade Type", "Hedge Type", "Cleared MW", "Obligation MCP", "Option MCP"),
]
TRANSFER_HEADER = "date,seller,buyer,source,sink,class_type,period,hedge_type,mw,price_usd_per_mw".split(",")  # noqa: SIM905
FIGURE_REPORTS = (
    "period_margins",
    "requirements",
    "requirement_changes",
    "collateral_calls",
    "backtest",
    "backtest_periods",
    "backtest_summary",
    "concentration",
)


def month(text):
    return month_at(*map(int, text.split("-")))


def csv_text(rows, delimiter=",", newline="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator=newline, **options).writerows(rows)
    return out.getvalue()


@dataclass(frozen=True)
class Award:
    member: str
    source: int
    sink: int
    period: str
    mw: float
    price: float
    class_type: str = "24H"
    trade: str = "Buy"
    hedge: str = "Obligation"


@dataclass
class Market:
    quotes: dict = field(default_factory=dict)  # key -> {(node, period, class): $/MW}
    option_quotes: dict = field(default_factory=dict)  # key -> {((source, sink), period, class): $/MW}
    awards: dict = field(default_factory=dict)  # key -> [Award]
    means: dict = field(default_factory=dict)  # month -> {(node, class): $/MWh}
    hourly: dict = field(default_factory=dict)  # month -> {node: [$/MWh, or None for a missing hour]}
    updates: list = field(default_factory=list)  # (date, old, new)
    zones: dict = field(default_factory=dict)
    credits: dict = field(default_factory=dict)  # (member, year) -> $
    collateral: dict = field(default_factory=dict)  # (member, date) -> $
    transfers: list = field(default_factory=list)  # rows under TRANSFER_HEADER
    sectors: dict = field(default_factory=dict)
    schedule: dict = field(default_factory=dict)  # key -> date
    settings: dict = field(default_factory=dict)
    amendments: dict = field(default_factory=dict)  # "2023-12-01" -> settings

    def price(self, key, periods, usd_per_mwh, class_type="24H"):
        """Quote nodes in $/MWh, for each of the periods (a text such as "JUL AUG")."""
        for period in periods.split():
            hours = class_hours(Auction.from_key(key).periods[period])[CLASSES.index(class_type)]
            for node, price in usd_per_mwh.items():
                self.quotes.setdefault(key, {})[node, period, class_type] = float(price * hours)

    def award(self, key, member, source, sink, period, mw, class_type="24H", price=None, **more):
        if price is None:
            price = self.quotes[key][sink, period, class_type] - self.quotes[key][source, period, class_type]
        self.awards.setdefault(key, []).append(Award(member, source, sink, period, mw, price, class_type, **more))

    def settle(self, text, usd_per_mwh):
        for node, price in usd_per_mwh.items():
            self.means.setdefault(month(text), {}).update({(node, block): price for block in CLASSES[:3]})

    def settle_hourly(self, text, price_at_hour):
        hours = range(len(hour_blocks(month(text))))
        for node, price in price_at_hour.items():
            self.hourly.setdefault(month(text), {})[node] = [price(h) if callable(price) else price for h in hours]

    @property
    def calendar(self):
        return Calendar({Auction.from_key(key): day for key, day in self.schedule.items()})

    @property
    def auctions(self):
        return self.calendar.in_order(map(Auction.from_key, self.quotes))

    def tables(self):
        for key, quotes in self.quotes.items():
            rows = [(*terms, price) for terms, price in quotes.items()]
            yield f"auctions/{key}.prices.csv", [("pnode_id", "period", "class_type", "price_usd_per_mw"), *rows]
            if options := self.option_quotes.get(key):
                header = ("source_id", "sink_id", "period", "class_type", "price_usd_per_mw")
                rows = [(*path, *terms, price) for (path, *terms), price in options.items()]
                yield f"auctions/{key}.option_prices.csv", [header, *rows]
            if (awards := self.awards.get(key)) is not None:
                rows = [
                    (n, a.class_type, a.period, a.member, a.source, a.sink, a.trade, a.hedge, a.mw)
                    + (("", a.price) if a.hedge == "Option" else (a.price, ""))
                    for n, a in enumerate(awards, 1)
                ]
                yield f"auctions/{key}.awards.csv", [AWARD_HEADER, *rows]
        for at, means in self.means.items():
            rows = [(label(at), *key, price) for key, price in means.items()]
            yield (
                f"day_ahead/means-{label(at)}.csv",
                [("month", "pnode_id", "class_type", "congestion_usd_per_mwh"), *rows],
            )
        for at, nodes in self.hourly.items():
            start, hours = month_start_utc(at), range(max(map(len, nodes.values()), default=0))
            stamps = [f"{start + timedelta(hours=hour):%Y-%m-%dT%H:%M:%S}" for hour in hours]
            rows = [
                (stamps[hour], node, price)
                for node, prices in nodes.items()
                for hour, price in enumerate(prices)
                if price is not None
            ]
            yield (
                f"day_ahead/hourly-{label(at)}.csv",
                [("datetime_beginning_utc", "pnode_id", "congestion_price_da"), *rows],
            )
        for day in {day for day, _, _ in self.updates}:
            title = [f"FTRs Affected by LMP Bus Model Update - {day:%B} {day.day}, {day.year}"]
            rows = [(old, "Z", new, "Z") for then, old, new in self.updates if then == day]
            yield f"pnodes/update-{day}.csv", [title, ("Pnode ID", "Tx Zone", "Pnode ID", "Tx Zone"), *rows]
        small = {
            "pnodes/pnode.csv": (
                ("pnode_id", "pnode_name", "zone"),
                [(n, f"BUS  {n}", z) for n, z in self.zones.items()],
            ),
            "members/members.csv": (("member", "sector"), list(self.sectors.items())),
            "members/arr_credits.csv": (
                ("member", "planning_year", "credit_usd"),
                [(*k, v) for k, v in self.credits.items()],
            ),
            "members/collateral.csv": (
                ("member", "date", "collateral_usd"),
                [(*k, v) for k, v in self.collateral.items()],
            ),
            "members/transfers.csv": (TRANSFER_HEADER, self.transfers),
            "schedule/schedule.csv": (
                ("Market Name", "Product", "Auction Round", "Results Posted Day"),
                [(_market_name(a), "FTR", a.round, day) for a, day in self.calendar.scheduled.items()],
            ),
        }
        yield from ((name, [header, *rows]) for name, (header, rows) in small.items() if rows)

    def write(self, root):
        """Make raw/ and hsim.toml say what this market says, touching only what differs."""
        files = {root / "raw" / name: csv_text(rows) for name, rows in self.tables()}
        tables = [self.settings, *({"effective_on": day} | changes for day, changes in self.amendments.items())]
        files[root / "hsim.toml"] = "[[amendments]]\n".join(
            "".join(f"{name} = {json.dumps(value)}\n" for name, value in table.items()) for table in tables
        )
        for path in (root / "raw").glob("*/*"):
            if path not in files:
                path.unlink()
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            if not path.exists() or path.read_text("utf-8") != text:
                path.write_text(text, "utf-8")
        return root

    def run(self, root, **options):
        return run(self.write(root), **options)

    def publish(self, root, auctions):
        """Only these auctions' reports: no store, and no page."""
        with locked_run(DataDir(self.write(root)), accept_removals=True) as this_run:
            update_reports(this_run, auctions)

    def engine(self, root):
        inputs = TidyInputs(DataDir(self.write(root)))
        inputs.raise_faults()
        return load_engine(inputs)

    def requirements(self, root, key=None):
        """By member, as of an auction (the latest), without publishing."""
        as_of = Auction.from_key(key) if key else self.auctions[-1]
        return self.engine(root).margins(as_of).requirements.set_index("member")


def _market_name(auction):
    year = auction.year % 100
    names = (f"{year}/{year + 3} Long Term", f"{year}/{year + 1} Annual", f"{first_day(auction.start):%b %Y}")
    return f"{names[auction.kind]} Auction"


def run(root, progress=silent, accept_removals=False):
    """The pipeline's steps in the order of the asset graph, without Dagster, which would add seconds to each test."""
    with locked_run(DataDir(root), progress, accept_removals=accept_removals) as this_run:
        auctions = this_run.all_auctions()
        read_auctions(this_run)
        update_store(this_run)
        update_reports(this_run, auctions)
        update_standing(this_run)
        update_restatements(this_run)
        update_page(this_run)
    return this_run


def study(root, name, **options):
    """A study's tables, as they are read back."""
    with studying(DataDir(root)) as this_run:
        run_study(this_run, name, {key.rstrip("_"): value for key, value in options.items()})
    tables = [report(root, schema.name) for schema in STUDIES[name].tables]
    return tables if len(tables) > 1 else tables[0]


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-5, nan_ok=True)


def hsim(*arguments, **options):
    command = [sys.executable, "-m", "hsim_pipeline", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def report(root, name, key=None):
    rows = pd.read_parquet(root / "reports" / name / (f"{key}.parquet" if key else ""))
    return (
        rows.set_index("member")
        if key and name in ("requirements", "requirement_changes", "collateral_calls", "backtest")
        else rows
    )


def without_our_rules(requirements):
    """As the slow twin works them out: with no like paths, and no option simulated."""
    net_usd = requirements["plain_margin_usd"] - requirements["arr_credit_usd"] - requirements["mta_usd"]
    return requirements.assign(
        initial_margin_usd=requirements["plain_margin_usd"],
        option_margin_usd=requirements["option_margin_usd"] - requirements["simulated_options_usd"],
        requirement_usd=np.maximum(net_usd, requirements["minimum_usd"]),
    )


def page(root, name="report"):
    return (root / f"reports/{name}.html").read_text("utf-8")


def studies_page(root):
    return page(root, "studies")


def published(root, names=(*FIGURE_REPORTS, "data_quality")):
    """Each report file's bytes."""
    paths = [path for name in names for path in (root / "reports" / name).glob("*.parquet")]
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}


def small_market():
    """Four monthly auctions, three nodes and two members: the least that gives margins and a back-test."""
    settings = {"preset": "pjm-2023", "min_scenarios": 2, "known_gaps": ["annual-*", "longterm-*"]}
    market = Market(settings=settings, zones={1: "A", 2: "A", 3: "B"}, sectors={"ANN": "Generation Owner"})
    for number, prompt in enumerate(("2022-06", "2022-07", "2022-08", "2022-09")):
        for ahead, period in enumerate(("JUN", "JUL", "AUG", "SEP", "OCT", "NOV")[number:]):
            market.price(f"monthly-{prompt}", period, {1: 0, 2: 2 + (number * 3 + ahead) % 5, 3: -number * ahead})
        market.award(f"monthly-{prompt}", "ANN", 1, 2, "NOV", 5 + number)
        market.award(f"monthly-{prompt}", "BOB", 2, 3, "SEP", 10)
    for number, text in enumerate(("2022-06", "2022-07", "2022-08")):
        market.settle(text, {1: 0, 2: 1 + 2 * number, 3: -3})
    return market


def random_market(seed, first="2021-03", months=12, *, ragged=True, missing_auctions=0.08):
    """With `ragged`: auctions, nodes, quotes and months go missing, nodes retire, and some awards are options."""
    draw, market, nodes = random.Random(seed), Market(settings={"min_scenarios": 2}), [1, 2, 3, 4, 5, 6]
    start = first_day(month(first))
    end = first_day(month(first) + months)

    def drops(chance):
        return ragged and draw.random() < chance

    def day():
        return start + timedelta(draw.randrange((end - start).days))

    market.zones = {1: "A", 2: "A", 3: "A", 4: "B", 5: ""}
    market.sectors = {"M0": "Electric Distributor", "M1": "Other Supplier"}
    market.credits = {("M0", year): draw.randrange(100_000) for year in range(start.year - 1, end.year + 1)}
    market.collateral = {("M0", start + timedelta(60)): 500_000}
    if ragged:
        market.updates = [(day(), 3, 2), (day(), 4, 5), (day(), 5, 6)]
    for auction in Calendar().between(start, end):
        if drops(missing_auctions):
            continue
        on_sale = {name: period for name, period in auction.periods.items() if period.start >= auction.start}
        periods = [name for name, period in on_sale.items() if not drops(0.15) and (ragged or len(period) in (1, 12))]
        periods = periods or list(on_sale)
        live = [node for node in nodes if node < 3 or not drops(0.2)]
        classes = (
            draw.choice([CLASSES[:3], ("OnPeak", "OffPeak"), ("24H",), ("24H", "WkndOnPeak", "OffPeak")])
            if ragged
            else CLASSES[:3]
        )
        for period in periods:
            for class_type in classes:
                market.price(auction.key, period, {node: round(draw.gauss(node, 3), 2) for node in live}, class_type)
        for _ in range(3):
            (source, sink), period, class_type = draw.sample(live, 2), draw.choice(periods), draw.choice(classes)
            terms = (
                auction.key,
                f"M{draw.randrange(3)}",
                source,
                sink,
                period,
                draw.randrange(1, 200) / 10,
                class_type,
            )
            trade = draw.choice(["Buy", "Buy", "Sell", "SelfScheduled"])
            if auction.kind is not Kind.LONGTERM and drops(0.15):
                price = draw.randrange(1, 5000)
                market.option_quotes.setdefault(auction.key, {})[(source, sink), period, class_type] = price
                market.award(*terms, price=price, trade=trade, hedge="Option")
            else:
                market.award(*terms, trade=trade)
    for at in range(month_of(start) - 12 * ragged, month_of(end)):
        live = [node for node in nodes if not drops(0.1)]
        if drops(0.4):
            market.settle_hourly(label(at), {node: lambda _, n=node: round(draw.gauss(n, 9), 2) for node in live[:4]})
        if at >= month_of(start) and not drops(0.08):
            market.means[at] = {(node, block): round(draw.gauss(node, 5), 2) for node in live for block in CLASSES[:3]}
    return market


def on(text):
    return date.fromisoformat(text)
