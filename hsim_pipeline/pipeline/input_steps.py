"""The steps that read the raw files and bring the scenario store up to date."""

from hsim_pipeline.inputs.history import load_engine
from hsim_pipeline.inputs.removals import record_as_published
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import Month
from hsim_pipeline.market.scenarios import LONG_TERM_TENORS, MONTHLY
from hsim_pipeline.pipeline import workers
from hsim_pipeline.pipeline.loaded import LoadedMarket
from hsim_pipeline.pipeline.run_state import Outcome, Result, RunState
from hsim_pipeline.store.database import Database, StoreHeldError, behind_marker


def _read(market: LoadedMarket, auction: Auction) -> None:
    """Fills the tidy cache. The run then finds the auction, or its refusal, there."""
    market.inputs.auction(auction)


def _read_prices(market: LoadedMarket, name: str) -> None:
    market.inputs.reader.read_ahead(name)


def _settle(market: LoadedMarket, month: Month) -> None:
    market.inputs.reader.settle_ahead(month, market.inputs.day_ahead, market.inputs.model_updates)


def read_auctions(run: RunState) -> None:
    """All that are unread, since an auction's margin needs those before it."""
    unread = [auction for auction in run.inputs.on_hand if not run.inputs.reader.has_read(auction)]
    run.read_now.update(unread)
    for _ in workers.spread(run.market, _read, unread, "Reading auctions"):
        pass


def read_day_ahead(run: RunState) -> None:
    """Only to share the work out. Whatever asks for the prices reads and settles what is left."""
    inputs = run.inputs
    unread = [source.name for source in inputs.reader.unread_day_ahead()]
    for _ in workers.spread(run.market, _read_prices, unread, "Reading day-ahead prices"):
        pass
    unsettled = inputs.reader.unsettled(inputs.day_ahead, inputs.model_updates)
    for _ in workers.spread(run.market, _settle, unsettled, "Settling months"):
        pass


def guard_the_input(inputs: TidyInputs) -> None:
    """Call it before anything is published from these files. From then on, their loss is a fault."""
    if inputs.sound or not inputs.faults:
        record_as_published(inputs.data, inputs.used_files, inputs.sizes)


def _rebuild(run: RunState, database: Database) -> Outcome:
    engine = load_engine(run.inputs)  # not the run's own, since this one loads every price of every auction
    scenarios = [one for tenor in (MONTHLY, *LONG_TERM_TENORS) for one in engine.simulation.moves(tenor).scenarios]
    written = database.rebuild(engine.history, scenarios)
    return Outcome(Result.WRITTEN, f"{written} auctions and months written")


def update_store(run: RunState) -> Outcome:
    if run.inputs.faults:
        run.store = Outcome(Result.STOPPED)
        return run.store
    guard_the_input(run.inputs)
    database = Database(run.inputs)
    try:
        run.store = Outcome(Result.UNCHANGED) if database.is_current() else _rebuild(run, database)
        behind_marker(run.data).unlink(missing_ok=True)
    except StoreHeldError as held:
        run.store = Outcome(Result.HELD, str(held))
        run.unfinished.append(str(held))
    run.store_counts = database.row_counts()
    return run.store
