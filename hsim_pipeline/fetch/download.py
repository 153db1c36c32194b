"""One fetch: the small files, then the auctions, then the months, each from the newest back."""

import os
import re
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from hsim_pipeline.common.atomic import DRAFTS
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, Finding, counted
from hsim_pipeline.common.locks import is_locked
from hsim_pipeline.common.privacy import keep_private
from hsim_pipeline.fetch.client import FetchError, Host, RefusedError, UnavailableError, UnchangedError
from hsim_pipeline.fetch.data_miner import DataMiner, SetUpError
from hsim_pipeline.fetch.estimate import cost_of_months, duration, files_per_minute
from hsim_pipeline.fetch.holdings import Holdings, fetched_folder
from hsim_pipeline.fetch.links import Link, Links, links_of
from hsim_pipeline.fetch.months import (
    Counts,
    counts_kept,
    day_file,
    fetch_day,
    fetch_span,
    has_changed,
    month_file,
    spans,
)
from hsim_pipeline.fetch.record import Record
from hsim_pipeline.fetch.vetting import Vet, admit, vet_auction, vet_model_update, vet_pnode_list, vet_schedule
from hsim_pipeline.ingest.settings_file import read_rulebook
from hsim_pipeline.inputs.raw_files import FETCHED
from hsim_pipeline.inputs.to_do import (
    FTR_PAGE,
    PNODES_PAGE,
    PRICES_PAGE,
    Item,
    auction_item,
    auctions_due,
    month_item,
    months_due,
    today,
)
from hsim_pipeline.market.auctions import Kind
from hsim_pipeline.market.months import Month, first_day, label, month_of

NO_KEY = "there is no key in PJM_API_KEY"
PNODE_LIST = Item("pnode.csv", "pnodes", PNODES_PAGE)
_PAGE_ITEM = "the schedules and model updates"
MONTHS_WATCHED = 3
_MOST_REFUSALS = 3
_FIRST_SCHEDULE_YEAR = 2016  # the page has earlier ones, in another layout for all that is known
_LOOK_AGAIN_SECONDS, _SAY_SECONDS = 3600, 10


def api_key() -> str | None:
    key = os.environ.get("PJM_API_KEY", "").strip()
    if key and not re.fullmatch(r"[!-~]+", key):
        raise BadInputError(Finding("PJM_API_KEY", "has a space, or a character that no key has"))
    return key or None


def is_running(data: DataDir) -> bool:
    return data.fetch.is_dir() and is_locked(data.fetch / "lock")


@contextmanager
def fetching(
    data: DataDir, months: range, say: Callable[[str], None], *, is_thorough: bool = True
) -> Iterator["Fetch"]:
    """Under a lock of its own, so that it holds up no run."""
    if data.is_made_up:
        raise BadInputError(Finding(str(data.root), "holds a made-up market; name another directory with --data"))
    read_rulebook(data)  # bad ones are refused before anything is made
    data.raw.mkdir(parents=True, exist_ok=True)
    keep_private(data)
    data.fetch.mkdir(exist_ok=True)
    try:
        lock = FileLock(data.fetch / "lock").acquire(timeout=5)
    except Timeout:
        raise BadInputError(Finding(str(data.root), "another fetch is under way here", may_pass=True)) from None
    with lock:
        for draft in data.raw.glob(f"*/{FETCHED}/{DRAFTS}"):
            draft.unlink()
        fetch = Fetch(Holdings(data), months, say, is_thorough=is_thorough)
        try:
            yield fetch
        finally:
            fetch.record.write(data)


def _raise_a_gap(counts: Counts) -> None:
    if counts.hours_lacking:
        raise UnavailableError(f"Data Miner lacks {counted(counts.hours_lacking, 'hour')} of it")


class Fetch:
    """Unless it is thorough, it looks for no corrections, nor for old files that the services did not give."""

    def __init__(self, holdings: Holdings, months: range, say: Callable[[str], None], *, is_thorough: bool) -> None:
        self.holdings, self.data, self.settings = holdings, holdings.data, holdings.inputs.settings
        self.months, self._say, self._is_thorough = months, say, is_thorough
        self.record, self._key = Record.read(self.data), api_key()
        edges = [*self.record.months, months.start, months.stop]
        self.record.months, self.record.tried_at = [min(edges), max(edges)], time.time()
        self.fetched: list[str] = []
        self.failed: dict[str, str] = {}  # why, for what another fetch may well get
        self.is_set_up_wrongly = False
        self.site = Host(self.settings.pjm_url, files_per_minute(self.settings), self.data.fetch / "site", say)
        rate, clock = self.settings.requests_per_minute, self.data.fetch / "data-miner"
        host = Host(self.settings.data_miner_url, rate, clock, say, self._key)
        self.miner = DataMiner(host, self.data.fetch / "pages", self._on_page)
        self._page_note: Callable[[float], str] = str
        self._said_at = time.monotonic()

    def run(self) -> None:
        self.record.write(self.data)
        self._files()
        self._prices()
        calendar = self.holdings.inputs.calendar
        had = [auction_item(auction, self.site.url) for auction in self.holdings.auctions()]
        for item in (*had, *map(month_item, self.holdings.own_months)):  # the user may have got it by hand
            self.record.why_not.pop(item.name, None)
        coming = calendar.between(today() + timedelta(1), today() + timedelta(62))
        next_due = min(first_day(month_of(today()) + 1), *map(calendar.posted_on, coming))
        is_waiting = self.failed or self._latest_names() & self.record.why_not.keys() - self._needing_a_key()
        self.record.next_due_on = str(today() if is_waiting else next_due)

    def _needing_a_key(self) -> set[str]:
        return {name for name, why in self.record.why_not.items() if why == NO_KEY}

    def _latest_names(self) -> set[str]:
        """What is due after the latest on hand, and so may just be late."""
        calendar, on_hand = self.holdings.inputs.calendar, self.holdings.auctions()
        due, last_month = auctions_due(calendar, self.months, today()), months_due(self.months, today())[-1:]
        newest = max(map(calendar.posted_on, on_hand), default=today()) - timedelta(31)
        late = [a for a in due if a not in on_hand and calendar.posted_on(a) >= newest]
        fetched = [month for month in self.months if month_file(self.data, month).exists()]
        months = {*last_month, *(month + 1 for month in fetched[-1:])}
        return {*(auction_item(a, self.site.url).name for a in late), *(month_item(month).name for month in months)}

    def _passed_over(self) -> set[str]:
        return set() if self._is_thorough else set(self.record.unavailable) - self._latest_names()

    @contextmanager
    def _trying(self, *items: Item) -> Iterator[None]:
        """What cannot be had goes on the to-do list, and the fetch goes on."""
        record, names = self.record, [item.name for item in items]
        record.unavailable = [name for name in record.unavailable if name not in names]
        record.others = [other for other in record.others if other[0] not in names]
        for name in names:
            record.why_not.pop(name, None)
            self.failed.pop(name, None)
        try:
            yield
        except FetchError as error:
            why = str(error).replace(self._key, "***") if self._key else str(error)
            record.why_not |= dict.fromkeys(names, why)
            record.others += [[item.name, item.folder, item.where] for item in items if item.subject is None]
            self.is_set_up_wrongly |= isinstance(error, SetUpError)
            if isinstance(error, UnavailableError) and error.status != 400:
                record.unavailable += names
            if not isinstance(error, UnavailableError) or isinstance(error, RefusedError) or error.status == 400:
                self.failed |= dict.fromkeys(names, why)

    def _came(self, name: str, more: str = "") -> None:
        self.fetched.append(name)
        self.record.news_at = time.time()
        self._say(f"Fetched {name}{more}")

    def _download(self, item: Item, link: Link, vet: Vet, more: str = "") -> None:
        is_on_hand = (fetched_folder(self.data, item.folder) / link.name).exists()
        validators = self.record.validators.get(link.url, {}) if is_on_hand else {}
        with self._trying(item), suppress(UnchangedError):
            accept = partial(admit, self.holdings, item.folder, link.name, vet)
            try:
                path = self.site.get(link.url, accept, validators=validators)
            except UnavailableError as error:
                if is_on_hand and not isinstance(error, RefusedError):  # PJM has taken it down, and the copy stands
                    return
                raise
            self.record.validators[link.url] = validators
            if path:
                self._came(path.name, more)
                if item.subject is None:  # the next must agree with it
                    self.holdings = Holdings(self.data)

    def _files(self) -> None:
        links, page, passed_over = None, self.site.url + FTR_PAGE, self._passed_over()
        with self._trying(Item(_PAGE_ITEM, "schedule and raw/pnodes", page)):
            links = self.site.get(page, partial(links_of, self.site.url))
        if self._is_thorough:
            self._look_again(links or Links())
        for year, link in sorted((links or Links()).schedules.items(), reverse=True):
            is_needed = max(self.months.start // 12 - 1, _FIRST_SCHEDULE_YEAR) <= year <= self.months[-1] // 12 + 1
            if is_needed and not self.holdings.has_schedule(year) and link.name not in passed_over:
                self._download(Item(link.name, "schedule", link.url), link, vet_schedule)
        for day, link in sorted((links or Links()).model_updates.items(), reverse=True):
            is_needed = month_of(day) <= self.months[-1]
            if is_needed and not self.holdings.has_model_update(day) and link.name not in passed_over:
                self._download(Item(link.name, "pnodes", link.url), link, vet_model_update)
        self._pnode_list()
        self._auctions(links, passed_over)

    def _look_again(self, links: Links) -> None:
        """PJM can replace a file. Those of the auctions whose awards are still open are asked about."""
        more, now = ", which PJM has replaced", month_of(today())
        schedules = self.holdings.fetched_schedules()
        for year, link in links.schedules.items():
            name = next((name for name in schedules if re.match(rf"{year}\D", name)), None)
            if name and any(auction.months.stop > now for auction in schedules[name]):
                self._download(Item(name, "schedule", link.url), Link(link.url, name), vet_schedule, more)
        for auction in reversed(self.holdings.inputs.on_hand):
            item, found = auction_item(auction, self.site.url), links.auctions.get(auction)
            name = self.holdings.fetched_workbook(auction)
            if name and auction.months.stop > now and (found or item.where.endswith(item.name)):
                self._download(
                    item, Link(found.url if found else item.where, name), partial(vet_auction, auction), more
                )

    def _pnode_list(self) -> None:
        """Again after a model update, which brings new nodes."""
        path = fetched_folder(self.data, "pnodes") / "pnode.parquet"
        newest = max((one.stat().st_mtime_ns for one in path.parent.glob("*update*")), default=0)
        with self._trying(PNODE_LIST):
            if self.holdings.has_own_pnode_list or (
                path.exists() and (path.stat().st_mtime_ns >= newest or not self._key)
            ):
                return
            if not self._key:
                raise UnavailableError(NO_KEY)
            pq.write_table(self.miner.pnodes(), body := pa.BufferOutputStream())
            admit(self.holdings, "pnodes", path.name, vet_pnode_list, body.getvalue().to_pybytes())
            self._came(path.name)

    def _auctions(self, links: Links | None, passed_over: set[str]) -> None:
        on_hand, due = self.holdings.auctions(), auctions_due(self.holdings.inputs.calendar, self.months, today())
        lacking = [a for a in due if a not in on_hand and auction_item(a, self.site.url).name not in passed_over]
        refusals = Counter[Kind]()
        for number, auction in enumerate(lacking, 1):
            item = auction_item(auction, self.site.url)
            link = (links or Links()).auctions.get(auction)
            if (link or item.where.endswith(item.name)) and refusals[auction.kind] < _MOST_REFUSALS:
                more = f" (auction {number} of {len(lacking)})"
                self._download(item, link or Link(item.where, item.name), partial(vet_auction, auction), more)
                is_refused = item.name in self.failed and item.name in self.record.unavailable
                refusals[auction.kind] = refusals[auction.kind] + 1 if is_refused else 0
                continue
            with self._trying(item):
                if link or item.where.endswith(item.name):
                    raise RefusedError("not asked for, since hsim refused the last workbooks of its kind")
                if auction.kind is Kind.MONTHLY:
                    raise UnavailableError
                if links is None:
                    kind = FetchError if _PAGE_ITEM in self.failed else UnavailableError
                    raise kind("PJM's FTR page could not be read")
                raise UnavailableError("no link on PJM's FTR page names it")

    def _on_page(self, rows: int, total: int) -> None:
        if time.monotonic() - self._said_at > _SAY_SECONDS:
            self._said_at = time.monotonic()
            self._say(f"{rows:,} of {total:,} rows {self._page_note(rows / total)}")

    def _prices(self) -> None:
        self.holdings = Holdings(self.data)
        types, passed_over = self.settings.node_types, self._passed_over()
        due = [month for month in months_due(self.months, today()) if month not in self.holdings.own_months]
        kept = {month: counts for month in due if (counts := counts_kept(month_file(self.data, month), types))}
        lacking = [month for month in due if month not in kept and month_item(month).name not in passed_over]
        if not self._key:
            with self._trying(*map(month_item, lacking)):
                raise UnavailableError(NO_KEY)
            return
        if lacking and len(self.holdings.inputs.pnodes):
            self.holdings.inputs.ids_of_types(types)  # which refuses a type that PJM does not have
        self._days_so_far()
        gapped = [month for month, counts in kept.items() if counts.hours_lacking]
        watched = sorted({*due[-MONTHS_WATCHED:], *list(kept)[-MONTHS_WATCHED:], *gapped}, reverse=True)
        work = [(span, types) for span in spans(lacking, types)]
        for month in watched:
            if self._is_thorough and month in kept:
                with self._trying(month_item(month)):
                    if has_changed(self.miner, month, kept[month]):
                        work.append((range(month, month + 1), kept[month].node_types))
                    else:
                        _raise_a_gap(kept[month])
        looked_at = time.monotonic()
        for span, span_types in sorted(work, key=lambda one: -one[0].start):
            if time.monotonic() - looked_at > _LOOK_AGAIN_SECONDS:  # an auction must not wait days for old prices
                self._is_thorough, looked_at = False, time.monotonic()
                self._files()
            lacking = [month for month in lacking if month not in span]
            self._span(span, span_types, watched, lacking)
        if not self.failed:
            shutil.rmtree(self.data.fetch / "pages", ignore_errors=True)

    def _days_so_far(self) -> None:
        """This month's, up to yesterday, for `standing`. A day that has not come yet is on no to-do list."""
        month = month_of(today())
        for number in range(today().day - 1) if month in self.months and month not in self.holdings.own_months else ():
            path = day_file(self.data, day := first_day(month) + timedelta(number))
            if counts_kept(path, self.settings.node_types):
                continue
            count = 0
            with self._trying(Item(path.name, "day_ahead", PRICES_PAGE, month)):
                count = fetch_day(self.holdings, self.miner, day, self.settings.node_types)
            if not count:
                return
            self._came(path.name, f": {counted(count, 'row')}")

    def _span(self, span: range, types: list[str] | None, watched: list[Month], later: list[Month]) -> None:
        own, rest = (cost_of_months(list(months), self.settings).seconds for months in (span, later))
        name = label(span.start) if len(span) == 1 else f"{label(span.start)} to {label(span[-1])}"
        self._page_note = lambda share: f"of {name}; about {duration(rest + own * (1 - share))} left in all"
        written = None
        with self._trying(*map(month_item, span)):
            written = fetch_span(self.holdings, self.miner, span, types, watched)
        for month in reversed(span) if written is not None else ():
            with self._trying(month_item(month)):
                if not written or month not in written:
                    raise UnavailableError("Data Miner has no rows for it, or not yet")
                counts, unpriced = written[month]
                left_out = f", of which {unpriced:,} had no price and are left out" if unpriced else ""
                left = f"; {counted(len(later), 'month')} and about {duration(rest)} left" if later else ""
                self._came(month_file(self.data, month).name, f": {counted(counts.rows, 'row')}{left_out}{left}")
                _raise_a_gap(counts)
        self.record.write(self.data)
