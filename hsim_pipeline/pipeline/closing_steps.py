"""The steps that follow the reports: their restatements, the quality of the data, and the page."""

from bisect import insort

import pyarrow as pa

from hsim_pipeline.common.atomic import write_text
from hsim_pipeline.common.digests import digest_of
from hsim_pipeline.common.locks import is_locked
from hsim_pipeline.fetch.download import is_running
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.pipeline import notices, state, workers
from hsim_pipeline.pipeline.loaded import LoadedMarket
from hsim_pipeline.pipeline.run_state import Outcome, Result, RunState
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.data_quality import data_quality
from hsim_pipeline.reports.files import write_report
from hsim_pipeline.reports.folders import strays
from hsim_pipeline.reports.html.contents import published_rows
from hsim_pipeline.reports.html.page import render_pages
from hsim_pipeline.reports.publisher import auctions_in, kept_files
from hsim_pipeline.reports.restatements import has_news, restatement_rows
from hsim_pipeline.reports.schemas import CURRENT
from hsim_pipeline.reports.standing import latest_day, requirements_on, standing
from hsim_pipeline.studies.catalog import TABLES
from hsim_pipeline.studies.results import current_sections


def update_standing(run: RunState) -> Outcome:
    """While any input is refused, it stays as it was: the file may be the one that makes a call."""
    inputs = run.inputs
    if inputs.faults:
        return Outcome(Result.STOPPED)
    if not inputs.on_hand:
        run.data.report(schemas.STANDING.name, CURRENT).unlink(missing_ok=True)
        return Outcome(Result.NOT_DUE, "raw/ has no auction")
    as_of, stamp = inputs.on_hand[-1], run.market.reports.stamps.of_standing()
    if run.publisher.is_current(schemas.STANDING, CURRENT, stamp):
        return Outcome(Result.UNCHANGED)
    engine, day = run.market.engine, latest_day(inputs)
    requirements = requirements_on(inputs, engine, as_of, day, run.market.requirements(as_of))
    rows = standing(inputs, engine, as_of, day, requirements)
    write_report(run.data.report(schemas.STANDING.name, CURRENT), schemas.STANDING.to_arrow(rows), stamp)
    return Outcome(Result.WRITTEN)


def _restatements(market: LoadedMarket, auction: Auction) -> pa.Table:
    return restatement_rows(market.inputs.data, auction.key)


def update_restatements(run: RunState) -> list[Auction]:
    """Returns the auctions whose restatements changed."""
    run.restated, data = run.restated or [], run.data
    if run.inputs.faults and not run.has_published:
        return run.restated
    stale = {}
    for auction in sorted({a for schema in schemas.RESTATED for a in auctions_in(data.archive / schema.name)}):
        files = [kept.path for schema in schemas.RESTATED for kept in kept_files(data, schema.name, auction.key)]
        files += [data.report(schema.name, auction.key) for schema in schemas.RESTATED]
        made_from = {p.relative_to(data.root).as_posix(): run.inputs.digests.of_if_there(p) or "" for p in files}
        stamp = run.market.reports.stamps.stamp(made_from, auction)
        if not run.publisher.is_current(schemas.RESTATEMENTS, auction.key, stamp):
            stale[auction] = stamp
    for auction, rows in workers.spread(run.market, _restatements, list(stale), "Listing restatements"):
        earlier = run.publisher.read(schemas.RESTATEMENTS, auction.key)
        if has_news(rows, earlier):
            insort(run.restated, auction)
        elif earlier and all((data.root / name).exists() for name in set(earlier.rows["earlier_file"].to_pylist())):
            rows = earlier.rows  # the record stands, with any rounding that an earlier release listed
        if len(rows):
            write_report(data.report(schemas.RESTATEMENTS.name, auction.key), rows, stale[auction])
    update_standing(run)  # the news needs it, and a run from the UI may have left its asset out
    run.unfinished += notices.send_news(run.inputs)
    return run.restated


def update_data_quality(run: RunState) -> None:
    """Here, at the latest, faulty input is refused."""
    run.inputs.raise_faults()
    found = strays(run.data, TABLES)
    made_from = digest_of([state.inputs_digest(run.inputs), list(map(str, found))])
    stamp = run.market.reports.stamps.stamp({"raw files and settings": made_from})
    if not run.publisher.is_current(schemas.DATA_QUALITY, CURRENT, stamp):
        rows = schemas.DATA_QUALITY.to_arrow(data_quality(run.inputs, run.market.engine, found))
        write_report(run.data.report(schemas.DATA_QUALITY.name, CURRENT), rows, stamp)


def write_page(market: LoadedMarket) -> None:
    inputs = market.inputs
    sections, stale = current_sections(inputs, market.reports.stamps)
    published = published_rows(inputs, market.reports, list(inputs.sound))
    for name, page in render_pages(published, sections, stale, state.inputs_digest(inputs)).items():
        write_text(inputs.data.reports / name, page)


def update_page(run: RunState) -> None:
    """The last step, so it also tidies up, and records whether the run left nothing stale."""
    update_data_quality(run)
    write_page(run.market)
    if not is_running(run.data) and not is_locked(run.data.study_lock):  # they read through the same cache
        run.inputs.cache.sweep()
    if run.unfinished:
        state.forget_last_run(run.data)
    elif run.store and run.restated is not None and set(run.all_auctions()) <= run.backtests.keys():
        state.record_complete_run(run.inputs)
