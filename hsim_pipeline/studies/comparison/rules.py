"""The rules that are compared. Each but the old one is the engine with other settings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hsim_pipeline.margin.rules.old_rule import MINIMUM_USD_PER_MWH
from hsim_pipeline.settings import PRESETS, Factors, Settings

STATUS_QUO = "before-2022"
CONFIDENCES = (0.95, 0.97, 0.99)
_SUFFOLK_Z = 1.64
_HALF_LIFE_MONTHS, _LIQUIDITY_SHARE = 6.0, 0.5


@dataclass(frozen=True)
class OldTerms:
    minimum_usd_per_mwh: float
    counts_mta: bool


@dataclass(frozen=True)
class Compared:
    name: str
    origin: str
    description: str
    terms: Settings | OldTerms
    in_force: bool = False


def parametric(settings: Settings) -> Settings:
    """z x sqrt(v' C v), with C the covariance of the paths' moves, is z x the standard deviation of the gains."""
    return settings.but(monthly_estimator="stdev", long_term_estimator="stdev", factors=((2, _SUFFOLK_Z),), scale=1.0)


def rules_to_compare(in_force: Settings, factors: Mapping[float, Factors]) -> list[Compared]:
    """`factors` has the factor table's rows at each of CONFIDENCES."""
    base = in_force.plain()

    def rule(name: str, origin: str, description: str, **changes: Any) -> Compared:
        return Compared(name, origin, description, base.but(**changes))

    half_life = in_force.volatility_half_life_months or _HALF_LIFE_MONTHS
    share = in_force.liquidity_share or _LIQUIDITY_SHARE
    rules = [
        Compared("before-2018", "PJM", "The old rule without its minimum and MTA", OldTerms(0, False)),
        Compared(STATUS_QUO, "PJM", "Cost against historical value", OldTerms(MINIMUM_USD_PER_MWH, True)),
        rule(
            "proposal-2021",
            "PJM",
            "HSIM at 95%, with a straight sum of 30%",
            **PRESETS["proposal-2021"],
            factors=factors[0.95],
        ),
        *(
            rule(f"hsim-{100 * c:.0f}", "PJM", f"HSIM at {c:.0%}", confidence=c, factors=factors[c])
            for c in CONFIDENCES
        ),
        Compared("parametric-var", "Suffolk", f"{_SUFFOLK_Z} standard deviations", parametric(base)),
        rule("minimum-volatility", "Suffolk", "Minimum by standard deviation", minimum_rule="volatility"),
        rule("minimum-downside", "Suffolk", "Minimum by downside deviation", minimum_rule="downside_volatility"),
        rule("minimum-months-list", "Suffolk", "Minimum by months to delivery, as listed", minimum_rule="months_list"),
        rule("minimum-months-grid", "Suffolk", "Minimum by months to delivery, as gridded", minimum_rule="months_grid"),
        rule("gradual-mta", "Suffolk", "MTA weighted by months to delivery", mta_weights="gradual"),
        rule(
            "expected-shortfall", "hsim", "Each month's mean loss in the tail", monthly_estimator="expected_shortfall"
        ),
        rule(
            "filtered",
            "hsim",
            f"Volatility-scaled, half-life {half_life:g} months",
            volatility_half_life_months=half_life,
        ),
        rule("liquidity", "hsim", f"Longer close-outs, at {100 * share:g}% of others' volume", liquidity_share=share),
        rule("backtested-scale", "hsim", "Scaled by its own back-tests", backtested_scale=True),
        rule("prudent", "hsim", "That at 99%, with the holes closed", **PRESETS["prudent"], factors=factors[0.99]),
    ]
    same = next(
        (one for one in rules if isinstance(one.terms, Settings) and one.terms.recorded() == in_force.recorded()), None
    )
    if same is None:
        return [*rules, Compared("your-settings", "you", "The settings as they are", in_force, in_force=True)]
    return [replace(one, in_force=one is same) for one in rules]
