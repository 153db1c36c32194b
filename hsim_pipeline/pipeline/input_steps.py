"""The steps that read the raw files and bring the scenario store up to date."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

from hsim_pipeline.inputs.removals import record_as_published
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import Month
from hsim_pipeline.market.scenarios import LONG_TERM_TENORS, MONTHLY, Scenario
from hsim_pipeline.pipeline import workers
from hsim_pipeline.pipeline.loaded import LoadedMarket
from hsim_pipeline.pipeline.run_state import Outcome, Result, RunState
from hsim_pipeline.store.database import Database, StoreHeldError, behind_marker

_WORTH_A_HELPER_BYTES = 10 << 20


def _read(market: LoadedMarket, auction: Auction) -> None:
    """Fills the tidy cache. The run then finds the auction, or its refusal, there."""
    market.inputs.auction(auction)


def _read_prices(market: LoadedMarket, name: str) -> None:
    market.inputs.reader.read_ahead(name)


def _settle(market: LoadedMarket, month: Month) -> None:
    market.inputs.reader.settle_ahead(month, market.inputs.day_ahead, market.inputs.model_updates)


def _unread(run: RunState, auctions: Iterable[Auction]) -> list[Auction]:
    inputs = run.inputs
    return inputs.calendar.in_order(a for a in auctions if a in inputs.raw.by_auction and not inputs.reader.has_read(a))


def start_reading(run: RunState) -> None:
    """Where much is unread, helpers begin at once. They take the prices first, since the run takes the auctions."""
    auctions, prices = _unread(run, run.inputs.on_hand), run.inputs.reader.unread_day_ahead()
    run.read_now.update(auctions)
    sources = [*prices, *(source for auction in auctions for source in run.inputs.raw.by_auction[auction])]
    unread_bytes = sum(run.inputs.raw.listing.signatures[source.name][0] for source in sources)
    if len(sources) > 2 and unread_bytes > _WORTH_A_HELPER_BYTES:
        workers.start_early(run.market)
        workers.offer(run.market, _read_prices, [source.name for source in prices])
        workers.offer(run.market, _read, auctions)


def read_auctions(run: RunState, auctions: Sequence[Auction]) -> None:
    start_reading(run)
    for _ in workers.spread(run.market, _read, _unread(run, auctions), "Reading auctions"):
        pass


def read_day_ahead(run: RunState) -> None:
    """Only to share the work out. Whatever asks for the prices reads and settles what is left."""
    inputs = run.inputs
    unread = [source.name for source in inputs.reader.unread_day_ahead()]
    for _ in workers.spread(run.market, _read_prices, unread, "Reading day-ahead prices"):
        pass
    unsettled = inputs.reader.unsettled(inputs.day_ahead, inputs.model_updates)
    for _ in workers.spread(run.market, _settle, unsettled, "Settling months", is_light=True):
        pass


def guard_the_input(inputs: TidyInputs) -> None:
    """Call it before anything is published from these files. From then on, their loss is a fault."""
    if inputs.sound or not inputs.faults:
        record_as_published(inputs.data, inputs.used_files, inputs.sizes)


def _rebuild(run: RunState, database: Database, meanwhile: Callable[[RunState], None]) -> Outcome:
    engine = run.market.engine

    def scenarios() -> list[Scenario]:
        return [one for tenor in (MONTHLY, *LONG_TERM_TENORS) for one in engine.simulation.moves(tenor).scenarios]

    with ThreadPoolExecutor(1) as pool:  # copying and writing the store leave Python free
        found = pool.submit(scenarios)
        pool.submit(meanwhile, run)
        written = database.rebuild(engine.history, found.result)
    return Outcome(Result.WRITTEN, f"{written} auctions and months written")


def update_store(run: RunState, meanwhile: Callable[[RunState], None]) -> Outcome:
    """`meanwhile` may work ahead while the store is written. If it fails, its own step will say so."""
    if run.inputs.faults:
        run.store = Outcome(Result.STOPPED)
        return run.store
    guard_the_input(run.inputs)
    database = Database(run.inputs)
    try:
        run.store = Outcome(Result.UNCHANGED) if database.is_current() else _rebuild(run, database, meanwhile)
        behind_marker(run.data).unlink(missing_ok=True)
    except StoreHeldError as held:
        run.store = Outcome(Result.HELD, str(held))
        run.unfinished.append(str(held))
    run.store_counts = database.row_counts()
    return run.store
