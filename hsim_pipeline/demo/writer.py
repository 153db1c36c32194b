"""Plays the made-up market month by month, and writes what PJM would have published."""

import shutil
from collections import Counter
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats, sum_by
from hsim_pipeline.common.atomic import DRAFTS, draft_beside
from hsim_pipeline.common.data_dir import MADE_UP_MARKER, DataDir
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.common.progress import Progress, silent
from hsim_pipeline.demo import layouts
from hsim_pipeline.demo.grid import build_grid
from hsim_pipeline.demo.prices import Market
from hsim_pipeline.demo.sizes import Size
from hsim_pipeline.demo.trading import Members, classes_on
from hsim_pipeline.ingest.auction_names import workbook_name
from hsim_pipeline.inputs.raw_files import FETCHED
from hsim_pipeline.inputs.to_do import prices_name
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.blocks import CLASSES, class_hours, class_totals
from hsim_pipeline.market.calendar import Calendar, usual_posting_date
from hsim_pipeline.market.months import Month, first_day, label, month_at, month_of, planning_year_of

_LAST_QUARTERS = month_at(2020, 5)  # later monthly auctions sell every month on its own


def _marker_text(size: Size) -> str:
    return (
        f"{layouts.NOTICE}\nSize: {size.name}\n"
        "While this file is here, hsim labels all results from this directory as made up.\n"
        "Keep real data in another directory.\n"
    )


def holds_demo(data: DataDir, size: Size) -> bool:
    """False for a directory that is free for the demo. Any other is refused."""
    if data.is_made_up and f"Size: {size.name}\n" in (data.raw / MADE_UP_MARKER).read_text("utf-8", "replace"):
        return True
    for folder in (data.raw, data.reports):
        if taken := next((path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir()), None):
            message = (
                f"already holds files, such as {taken.name}. Give the demo its own directory: --data demo-{size.name}"
            )
            raise BadInputError(Finding(str(folder), message))
    return False


def write_demo(data: DataDir, size: Size, progress: Progress = silent) -> None:
    for abandoned in data.root.glob(f".raw{DRAFTS}"):
        shutil.rmtree(abandoned, ignore_errors=True)
    draft = draft_beside(data.raw)
    try:
        _Writer(draft, size).write(progress)
        if data.raw.exists():
            for empty in [*sorted(data.raw.rglob("*"), reverse=True), data.raw]:
                empty.rmdir()
        draft.rename(data.raw)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _periods_on_sale(auction: Auction) -> dict[str, range]:
    periods = {
        name: months for name, months in auction.periods.items() if months.start >= auction.start and name != "YRALL"
    }
    if auction.kind is not Kind.MONTHLY:
        return periods
    if auction.start > _LAST_QUARTERS:
        return {name: months for name, months in periods.items() if len(months) == 1}
    # Quarters, and the months before the first whole one or within three of the prompt month.
    return {name: months for name, months in periods.items() if len(months) == 3 or months.start < auction.start + 3}


class _Writer:
    def __init__(self, raw: Path, size: Size) -> None:
        self._raw, self._size = raw, size
        of_grid, of_prices, of_trades = np.random.default_rng(size.seed).spawn(3)
        self._grid = build_grid(size, of_grid)
        self._market = Market(self._grid, month_at(size.first_year - 1, 4), of_prices)
        self._members = Members(size, self._grid, of_trades)
        year = first_day(size.last.start).year - 1
        scheduled = Calendar().between(date(year, 1, 1), date(year, 12, 31))
        # A schedule file for one year, which keeps off weekends.
        days = {auction: usual_posting_date(auction) for auction in scheduled}
        self._calendar = Calendar({a: day - timedelta(max(0, day.weekday() - 4)) for a, day in days.items()})
        self._arr_usd: Counter[tuple[str, str]] = Counter()
        self._next_ftr_id, self._traded_mwh = 1, np.zeros(size.members)

    def _has_begun(self, first: Auction, auction: Auction) -> bool:
        return self._calendar.moment(auction) >= self._calendar.moment(first)

    def write(self, progress: Progress) -> None:
        size, raw, market = self._size, self._raw, self._market
        for folder in ("auctions", "day_ahead", "schedule", "pnodes", "members"):
            (raw / folder).mkdir(parents=True)
        auctions = self._calendar.spanning([Auction.annual(size.first_year, 1), size.last])
        last_month, means = month_of(self._calendar.posted_on(size.last)), []
        for month in progress(range(market.now + 1, last_month + 1), "Making up the market"):
            market.step()
            for auction in auctions:
                if month_of(self._calendar.posted_on(auction)) == month:
                    self._write_auction(auction)
            if size.hourly_from <= month:
                self._write_hours(month, market.hourly(market.settle()))
            elif month_at(size.first_year, 5) <= month:
                means.append(self._means(market.settle()))
                if planning_year_of(month + 1) > planning_year_of(month) or month + 1 == size.hourly_from:
                    self._write_table(
                        pd.concat(means), raw / "day_ahead" / f"monthly-means-PY{planning_year_of(month)}"
                    )
                    means = []
        self._write_reference_files()

    def _write_hours(self, month: Month, usd_per_mwh: Floats) -> None:
        folder = self._raw / "day_ahead"
        if self._size.name == "full":
            layouts.write_fetched(folder / FETCHED / f"{prices_name(month)}.parquet", self._grid, month, usd_per_mwh)
        else:
            layouts.write_hourly(folder / f"da_hrl_lmps_{label(month)}.csv.gz", self._grid, month, usd_per_mwh)

    def _write_table(self, table: pd.DataFrame, stem: Path) -> None:
        if self._size.name == "full":
            table.to_parquet(f"{stem}.parquet", index=False)
        else:
            table.to_csv(f"{stem}.csv", index=False, lineterminator="\n")

    def _means(self, usd_per_mwh: Floats) -> pd.DataFrame:
        day = first_day(self._market.now)
        live = self._grid.exists_on(day)
        columns = {
            "month": label(self._market.now),
            "pnode_id": np.tile(self._grid.ids_on(day)[live], 3),
            "class_type": pd.Categorical.from_codes(np.repeat(range(3), live.sum()), pd.Index(CLASSES)),
            "congestion_usd_per_mwh": np.round(usd_per_mwh[:, live].ravel(), 6),
        }
        return pd.DataFrame(columns)

    def _write_auction(self, auction: Auction) -> None:
        size, grid, day = self._size, self._grid, self._calendar.posted_on(auction)
        periods, classes = _periods_on_sale(auction), classes_on(day)
        blocks = self._market.quotes_usd_per_mw(periods)
        nodal = np.round([class_totals(quotes) for quotes in blocks.values()], 2)  # (periods, 5, nodes)
        source, sink = self._members.option_paths.T
        has_options = auction.kind is not Kind.LONGTERM and self._has_begun(size.options_from, auction)
        by_path = [
            class_totals(
                self._market.option_usd_per_mw(blocks[name][:, sink] - blocks[name][:, source], months, source, sink)
            )
            for name, months in periods.items()
        ]
        options = np.round(by_path, 2) if has_options else None
        awards = (
            self._awards(auction, list(periods), nodal, options) if self._has_begun(size.awards_from, auction) else None
        )
        live, ids, folder = np.flatnonzero(grid.exists_on(day)), grid.ids_on(day), self._raw / "auctions"

        if awards is None or not self._has_begun(size.workbooks_from, auction):
            period, class_type, node = (
                at.ravel() for at in np.meshgrid(range(len(periods)), classes, live, indexing="ij")
            )
            prices = {
                "pnode_id": ids[node],
                "period": pd.Categorical.from_codes(period, pd.Index(list(periods))),
                "class_type": pd.Categorical.from_codes(class_type, pd.Index(CLASSES)),
                "price_usd_per_mw": nodal[period, class_type, node],
            }
            self._write_table(pd.DataFrame(prices), folder / f"{auction}.prices")
            if awards is not None:
                self._write_table(awards, folder / f"{auction}.awards")
            return

        names, headers = grid.names_on(day), [layouts.CLASS_HEADERS[at] for at in classes]
        by_node = nodal[:, classes].transpose(2, 0, 1).tolist()
        sheets: dict[str, list[list[object]]] = {
            "Auction Results": [list(awards.columns), *layouts.rows_of(awards)],
            "Binding Constraints": [["Constraint", "Ctg Id", "Period Type", "Marginal Value"]],
            "Obligation Nodal Prices": [
                ["Node", "PNODEID", "Period Type", *["LMP"] * len(classes)],
                [None, None, None, *headers],
                *([names[n], int(ids[n]), name, *by_node[n][at]] for n in live for at, name in enumerate(periods)),
            ],
        }
        if options is not None:
            quotes = options[:, classes].reshape(-1, len(source)).T.tolist()
            sheets["Option Path Clearing Prices"] = [
                [None] * 4 + [name if at == 0 else None for name in periods for at in range(len(classes))],
                ["Source Node", "Source", "Sink Node", "Sink", *["Option MCP"] * len(quotes[0])],
                [None, "PNODEID", None, "PNODEID", *headers * len(periods)],
                *(
                    [names[a], int(ids[a]), names[b], int(ids[b]), *row]
                    for a, b, row in zip(source, sink, quotes, strict=True)
                ),
            ]
        named = {layouts.sheet_name(auction, title): rows for title, rows in sheets.items()}
        layouts.write_workbook(folder / workbook_name(auction), named)

    def _awards(self, auction: Auction, periods: list[str], nodal: Floats, options: Floats | None) -> pd.DataFrame:
        day = self._calendar.posted_on(auction)
        trades = self._members.trades(auction, periods, day, with_options=options is not None)
        period = pd.Index(periods).get_indexer(pd.Index(trades["period"]))
        source, sink, class_type, option = (trades[name].to_numpy() for name in ("source", "sink", "class", "option"))
        names, ids = pd.array(self._grid.names_on(day), dtype="str"), self._grid.ids_on(day)
        awards = pd.DataFrame(
            {
                "FTRID": self._next_ftr_id + np.arange(len(trades)),
                "Class Type": np.array(CLASSES)[class_type],
                "Period Type": trades["period"],
                "Participant": self._members.names[trades["member"]],
                "Source Node": names[source],
                "Source PNODEID": ids[source],
                "Sink Node": names[sink],
                "Sink PNODEID": ids[sink],
                "Trade Type": trades["trade"],
                "Hedge Type": np.where(option >= 0, "Option", "Obligation"),
                "Cleared MW": trades["mw"],
                "Obligation MCP": np.round(nodal[period, class_type, sink] - nodal[period, class_type, source], 2),
            }
        )
        if auction.kind is not Kind.LONGTERM:
            awards["Option MCP"] = (
                np.nan if options is None else np.where(option >= 0, options[period, class_type, option], np.nan)
            )
        self._next_ftr_id += len(awards)
        if auction.year >= self._size.last.year:
            hours = np.array([class_hours(auction.periods[name]) for name in periods])[period, class_type]
            self._traded_mwh += sum_by(trades["member"].to_numpy(), trades["mw"].to_numpy() * hours, self._size.members)
        has_arrs = self._members.serves_load[trades["member"]] & (auction.kind is Kind.ANNUAL)
        kept = awards[has_arrs & (awards["Obligation MCP"] > 0)]
        for member, value_usd in (
            (kept["Cleared MW"] * kept["Obligation MCP"]).groupby(kept["Participant"]).sum().items()
        ):
            self._arr_usd[str(member), f"{auction.year}/{auction.year + 1}"] += round(value_usd)
        return awards

    def _write_reference_files(self) -> None:
        raw, grid, members, scheduled = self._raw, self._grid, self._members, self._calendar.scheduled
        name = f"{min(scheduled.values()).year}-ftr-arr-market-schedule.xlsx"
        layouts.write_workbook(raw / "schedule" / name, {"Schedule": layouts.schedule_rows(scheduled)})
        for day in grid.update_dates():
            (raw / "pnodes" / f"ftr-model-update-{day:%m-%d-%y}.csv").write_bytes(
                layouts.model_update_text(grid, day).encode()
            )
        credits = [(*key, credit_usd) for key, credit_usd in sorted(self._arr_usd.items())]
        # Roughly in step with what each has traded, so that most are covered and some are called.
        posted_usd = np.round(
            self._traded_mwh
            * self._size.collateral_usd_per_mwh
            * np.resize([1.3, 0.5, 1, 0.8, 1.6], len(members.names)),
            -4,
        )
        collateral = {
            "member": members.names,
            "date": first_day(self._size.last.start - 3),
            "collateral_usd": posted_usd,
        }
        tables = {
            "members/collateral.csv": pd.DataFrame(collateral),
            "pnodes/pnode.csv": layouts.pnode_list(grid),
            "members/members.csv": pd.DataFrame({"member": members.names, "sector": members.sectors}),
            "members/arr_credits.csv": pd.DataFrame(credits, columns=["member", "planning_year", "credit_usd"]),
        }
        for name, table in tables.items():
            table.to_csv(raw / name, index=False, lineterminator="\n")
        (raw / MADE_UP_MARKER).write_text(_marker_text(self._size), encoding="utf-8")
