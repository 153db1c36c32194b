"""Finds the values of our assumed settings that reproduce what PJM really asked."""

from pathlib import Path

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, counted, listed
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.settings import KEYS, PJM_2023_FROM, Settings
from hsim_pipeline.studies.kit.options import Option
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.kit.study import Study
from hsim_pipeline.studies.reconcile.diagnosis import unseen_usd, where_the_gap_lies
from hsim_pipeline.studies.reconcile.figures import figures_in
from hsim_pipeline.studies.reconcile.fit import NUMBERS
from hsim_pipeline.studies.reconcile.parts import BY_DATE
from hsim_pipeline.studies.reconcile.saving import save
from hsim_pipeline.studies.reconcile.search import Found, Search
from hsim_pipeline.studies.reconcile.view import DIAGNOSIS, FIGURES, SETTINGS, view

GIVEN = Option("figures", "FILE", "What PJM asked: member, auction or date, initial_margin_usd or requirement_usd.")
SAVE = Option("save", "TOML", "If settings fit, write your hsim.toml with them to this file.")
_FEW_FIGURES = 8


def _one_rule(scope: Scope, auctions: list[Auction]) -> Settings:
    """Those of the first auction. PJM's own change of confidence may lie between the others."""
    first = scope.settings_at(auctions[0])
    for auction in auctions:
        other = scope.settings_at(auction)
        if first.preset == "pjm" and (scope.inputs.calendar.posted_on(auction) < PJM_2023_FROM) != (
            scope.inputs.calendar.posted_on(auctions[0]) < PJM_2023_FROM
        ):
            other = other.but(confidence=first.confidence, factors=first.factors)
        if other != first:
            message = (
                f"an amendment takes effect between {auctions[0]} and {auction}; give one rule's figures at a time"
            )
            raise BadInputError(Finding(GIVEN.flag, message))
    return first


def _settings(found: Found, other_ratios: list[float], in_force: Settings) -> pd.DataFrame:
    rows = []
    for key, fitted in found.chosen.items():
        values = other_ratios if key == "weekend_ratio" else found.values(found.fit.rivals, key)
        if key == "minimum_usd_per_mwh" and not found.fitter.is_at_its_minimum(found.fit.best).any():
            others = "any that does not bind: no figure is at its minimum"
        elif key in NUMBERS:
            others = f"{min(values):.3g} to {max(values):.3g}" if np.ptp(values) > 0.05 * max(fitted, 0.5) else ""
        else:
            others = listed((value for value in values if value != fitted), 10)
        yours = found.grid[key][0] if key in found.grid else getattr(in_force, key)
        rows.append((key, str(yours), str(fitted), others or None))
    return pd.DataFrame(rows, columns=SETTINGS.names)


def _save_fit(scope: Scope, target: Path, found: Found, in_force: Settings, first: Auction) -> None:
    written = scope.inputs.settings_at(first)
    fitted = {key: getattr(in_force, key) for key in KEYS if key != "preset"} | found.chosen
    changes = {key: value for key, value in fitted.items() if value != getattr(written, key)}
    if fitted["confidence"] == BY_DATE:
        del changes["confidence"]
    elif BY_DATE in found.grid["confidence"]:  # one confidence for all dates must be written, whichever it is
        changes["confidence"] = fitted["confidence"]
    save(scope.inputs.data, target, changes, scope.inputs.calendar.posted_on(first))


def calculate(scope: Scope) -> list[pd.DataFrame]:
    if (name := scope.request.one(GIVEN)) is None:
        raise scope.nothing(f"needs PJM's own figures, as {GIVEN.flag} FILE")
    target = Path(saved).expanduser() if (saved := scope.request.one(SAVE)) else None
    scope.inputs.data.refuse_bad_output(target, (".toml",))
    figures = figures_in(scope, name)
    auctions = [Auction.from_key(key) for key in figures["auction"].unique()]
    yours = _one_rule(scope, auctions)
    in_force = yours.plain().but(use_like_paths=False)  # which is ours, so PJM's figures cannot hold it
    if yours.plain() != yours:
        scope.notes.append("the figures are PJM's, so the fit is without the optional rules that are on")
    search = Search(scope, figures, in_force)
    engine, books = scope.fresh_engine(yours), search.books.by_auction
    before = {
        (a.key, row["member"]): row
        for a in auctions
        for row in engine.under(scope.settings_at(a)).margins(a, books[a]).requirements.to_dict("records")
    }
    if idle := [
        f"{member} as of {key}"
        for key, member in dict.fromkeys(zip(figures["auction"], figures["member"], strict=True))
        if (key, member) not in before
    ]:
        scope.notes.append(f"no open position is on hand for {listed(idle)}")
    found, other_ratios = search.best()
    if found.error == np.inf:
        raise scope.nothing("under every setting, some figure's auction has too few scenarios for a margin")

    amounts = {
        "before": np.array(
            [before.get((key, member), {figure: 0.0})[figure] for key, member, figure, _ in figures.to_numpy()]
        ),
        "after": found.fitter.of(found.fit.best),
        "unseen": unseen_usd(found, figures),
    }
    rows = figures.assign(fits=found.fit.is_close)
    for when, usd in amounts.items():
        rows[f"{when}_usd"], rows[f"{when}_gap"] = usd, found.fitter.gaps(usd)
    if len(figures) < _FEW_FIGURES:
        scope.notes.append(f"many settings can meet {counted(len(figures), 'figure')} by chance; give more of them")
    if target and found.fit.is_close:
        _save_fit(scope, target, found, in_force, auctions[0])
        scope.notes.append(f"the settings are saved in {target}. As hsim.toml they restate what is published")
    elif target:
        scope.notes.append(f"{target} is not written, since nothing fits")
    remarks = [] if found.fit.is_close else list(where_the_gap_lies(found, figures))
    return [rows, _settings(found, other_ratios, in_force), pd.DataFrame({"remark": remarks})]


STUDY = Study(
    "Reconciliation",
    "Which values of hsim's assumed settings reproduce what PJM really asked?",
    (GIVEN, SAVE),
    calculate,
    view,
    (FIGURES, SETTINGS, DIAGNOSIS),
)
