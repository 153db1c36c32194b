"""How far a fit can be trusted, and where the gap lies if nothing fits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.common.faults import listed
from hsim_pipeline.studies.reconcile.fit import TOLERANCE
from hsim_pipeline.studies.reconcile.search import Found

_MOST_FOLDS = 10
_LEAST_TELLING = 4  # figures; two can nearly always be met, by the weight and the scale
_CAUSES = {
    "member": "that member's book may lack an award or a transfer",
    "auction": "that auction's files may be wrong, or its figures of another date",
    "figure": "the rest of the gap is in mark to auction, ARR credit or the minimum",
}


def unseen_usd(found: Found, figures: pd.DataFrame) -> Floats:
    """Each figure from a fit to the other auctions' figures, or with one auction to the other members'."""
    by = "auction" if figures["auction"].nunique() > 1 else "member"
    fold, usd = pd.factorize(figures[by])[0] % _MOST_FOLDS, np.full(len(figures), np.nan)
    for left_out in np.unique(fold) if fold.any() else ():
        usd[fold == left_out] = found.fitter.of(found.fitter.fit(fold != left_out).best)[fold == left_out]
    return usd


def _by_parts(found: Found) -> Iterator[str]:
    fitter, best = found.fitter, found.fit.best
    weights, target_usd = fitter.target(np.ones(len(fitter.given_usd), bool), best["minimum_usd_per_mwh"])
    options_usd = fitter.parts.fixed["option_margin_usd"].to_numpy()
    parts_usd = np.vstack([fitter.blended_usd(best), options_usd])
    factors = np.linalg.lstsq((parts_usd * weights).T, (target_usd + options_usd) * weights)[0]
    gaps = fitter.gaps(fitter.figures_usd(factors @ parts_usd - options_usd, best["minimum_usd_per_mwh"]))
    if np.count_nonzero(weights) > _LEAST_TELLING and np.abs(gaps).max() <= TOLERANCE:
        names = ("the months' margin", "the long-term margin", "the option margin")
        said = [
            f"{name} x {factor:.2f}" for name, factor, usd in zip(names, factors, parts_usd, strict=True) if usd.any()
        ]
        yield f"The figures fit if the parts have factors of their own, which no setting gives: {listed(said)}."


def where_the_gap_lies(found: Found, figures: pd.DataFrame) -> Iterator[str]:
    """Sentences. A group is named if the other figures fit without it."""
    gaps = pd.Series(np.abs(found.fitter.gaps(found.fitter.of(found.fit.best))))
    for by, cause in _CAUSES.items():
        suspects = gaps.groupby(figures[by]).mean().nlargest(_MOST_FOLDS // 2).index
        for name in ["requirement_usd"] if by == "figure" else suspects:
            rest = (figures[by] != name).to_numpy()
            if _LEAST_TELLING <= rest.sum() < len(rest) and found.fitter.fit(rest).is_close:
                yield f"Without the figures of {name}, the other {rest.sum()} fit: {cause}."
    yield from _by_parts(found)
    worst = figures.iloc[int(gaps.argmax())]
    yield f"The largest gap is in {worst['figure']} of {worst['member']} as of {worst['auction']}."
