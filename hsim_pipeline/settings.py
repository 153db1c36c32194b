"""The settings of the method, with their ranges and presets."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.gaps import Gaps, Inventory, names_a_gap
from hsim_pipeline.market.months import MONTH_NAMES, month_number

Estimator = Literal["auto", "quantile", "stdev", "expected_shortfall"]
Steps = int | Literal["settlement"]
Factors = tuple[tuple[int, float], ...]

PRUDENT_RULES = ("backtested_scale", "simulate_options", "charge_off_market", "margin_delivery_month", "use_like_paths")
# The preset "pjm" is "pjm-2022" for auctions posted before this day. FERC gave no day, so it is our assumption.
PJM_2023_FROM = date(2023, 12, 1)
PRESETS: dict[str, dict[str, Any]] = {
    "pjm": {"confidence": 0.99, "straight_sum_weight": 0.2},
    "pjm-2023": {"confidence": 0.99, "straight_sum_weight": 0.2},
    "pjm-2022": {"confidence": 0.97, "straight_sum_weight": 0.2},
    "proposal-2021": {"confidence": 0.95, "straight_sum_weight": 0.3},
    "prudent": {"confidence": 0.99, "straight_sum_weight": 0.2, **dict.fromkeys(PRUDENT_RULES, True)},
}
_SEASONS = ((6, 7, 8, 9), (12, 1, 2), (3, 4, 5, 10, 11))
_ESTIMATORS = '"auto", "quantile", "stdev" or "expected_shortfall"'
# Those of the service, and those that reach the figures only through what is read.
NOT_OF_FIGURES = (
    *("webhook_url", "webhook_format", "webhook_events", "pagerduty_routing_key"),
    *("processes", "dask_scheduler", "dagster_home", "columns", "sheets", "time_zone"),
    *("fetch_since", "data_miner_url", "pjm_url", "requests_per_minute"),
)
# They shape the prices on hand, which all auctions share.
OF_HISTORY = ("weekend_ratio", "node_types")
MONTH_PATTERN = r"^(199[89]|20[0-8]\d)-(0[1-9]|1[0-2])$"
_HOST = r"^https?://(\[[0-9a-fA-F:]+\]|[\w.-]+)(:\d{1,5})?(/[^\s?#]*)?$"
SECRETS = ("webhook_url", "pagerduty_routing_key")


class Settings(BaseModel):
    """Each description completes the sentence "expected ..." in a refusal.

    A setting with a title turns on an optional rule. The title names that rule, and the default turns it off.
    """

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)

    preset: Literal["pjm", "pjm-2023", "pjm-2022", "proposal-2021", "prudent"] = Field(
        "pjm", description='"pjm", "pjm-2023", "pjm-2022", "proposal-2021" or "prudent"'
    )
    confidence: float = Field(0.99, gt=0.5, lt=1, description="a number above 0.5 and below 1")
    straight_sum_weight: float = Field(0.2, ge=0, le=1, description="a number from 0 to 1")
    scale: float = Field(1.0, gt=0, description="a number above 0")
    mpor: Annotated[int, Field(ge=1, le=12)] | Literal["settlement"] = Field(
        2, description='a whole number from 1 to 12, or "settlement"'
    )
    long_term_mpor: Annotated[int, Field(ge=1, le=15)] | Literal["settlement"] = Field(
        2, description='a whole number from 1 to 15, or "settlement"'
    )
    monthly_estimator: Estimator = Field("auto", description=_ESTIMATORS)
    long_term_estimator: Estimator = Field("stdev", description=_ESTIMATORS)
    proxy_months: Literal["all", "seasonal"] | dict[int, tuple[int, ...]] = Field(
        "all", description='"all", "seasonal", or a table that gives each of the twelve months a list of months'
    )
    long_term_aggregation: Literal["sum", "joint"] = Field("sum", description='"sum" or "joint"')
    min_scenarios: int = Field(10, ge=1, description="a whole number, at least 1")
    min_node_coverage: float = Field(0.5, ge=0, le=1, description="a number from 0 to 1")
    minimum_usd_per_mwh: float = Field(0.10, ge=0, description="a number, at least 0")
    weekend_ratio: float = Field(1.0, gt=0, description="a number above 0")
    settled_classes: Literal["actual", "ratio"] = Field("actual", description='"actual" or "ratio"')
    factor_table: str | None = Field(None, min_length=1, description="the path of a table, from the data directory")
    minimum_rule: (
        Literal["flat", "volatility", "downside_volatility", "months_list", "months_grid"]
        | dict[int, Annotated[float, Field(ge=0)]]
    ) = Field(
        "flat",
        title="a tiered minimum",
        description='"flat", "volatility", "downside_volatility", "months_list", "months_grid", '
        "or a table of months to delivery = $/MWh, such as {1 = 0.25, 4 = 0.05}",
    )
    mta_weights: Literal["full", "gradual"] | dict[int, Annotated[float, Field(ge=0, le=1)]] = Field(
        "full",
        title="gradual marks, so mark to auction is the weighted amount",
        description='"full", "gradual", or a table of months to delivery = 0 to 1, such as {1 = 1, 4 = 0.5}',
    )
    volatility_half_life_months: float | None = Field(
        None, ge=1, title="the volatility filter, which is in initial margin", description="a number, at least 1"
    )
    liquidity_share: float | None = Field(
        None,
        gt=0,
        le=1,
        title="the liquidity add-on, which is in initial margin",
        description="a number above 0, at most 1",
    )
    backtested_scale: bool = Field(False, title="a scale from the back-tests", description="true or false")
    simulate_options: bool = Field(False, title="simulated options", description="true or false")
    charge_off_market: bool = Field(False, title="a charge for off-market bids", description="true or false")
    margin_delivery_month: bool = Field(False, title="margin on the month in delivery", description="true or false")
    use_like_paths: bool = Field(True, description="true or false")
    known_gaps: list[str] = Field(
        [], description='a list of auctions and months, such as ["annual-*", "monthly-2011-03", "2011-04"]'
    )
    node_types: Annotated[list[Annotated[str, Field(pattern=r"^\w+$")]], Field(min_length=1)] | None = Field(
        None, description='a list of PJM\'s types of node, such as ["ZONE", "HUB"]'
    )
    fetch_since: str | None = Field(None, pattern=MONTH_PATTERN, description='a month in quotes, such as "2020-01"')
    data_miner_url: str = Field("https://api.pjm.com/api/v1", pattern=_HOST, description="an http(s) address")
    pjm_url: str = Field("https://www.pjm.com", pattern=_HOST, description="an http(s) address")
    requests_per_minute: float = Field(6, gt=0, description="a number above 0")
    webhook_url: str | None = Field(
        None,
        pattern=r"^((https?|mailtos?)://[^\s/]+\S*\s*)+$",
        description="an http(s):// or mailto(s):// address, or several",
    )
    webhook_format: Literal["auto", "json", "teams", "pagerduty"] = Field(
        "auto", description='"auto", "json", "teams" or "pagerduty"'
    )
    webhook_events: list[Literal["run_failed", "collateral_calls", "restatements"]] = Field(
        ["run_failed"], description='a list of any of "run_failed", "collateral_calls" and "restatements"'
    )
    pagerduty_routing_key: str | None = Field(None, min_length=1, description="the key of an Events API v2 integration")
    dagster_home: str | None = Field(None, min_length=1, description="the path of a folder on a local disk")
    columns: dict[str, str] = Field({}, description='a table of "your header" = "the header that hsim knows"')
    sheets: dict[str, Literal["Results", "Nodal Prices", "Option Prices", ""]] = Field(
        {}, description='a table of "part of a sheet\'s name" = "Results", "Nodal Prices", "Option Prices" or ""'
    )
    time_zone: Literal["Eastern", "UTC"] | None = Field(None, description='"Eastern" or "UTC"')
    processes: int = Field(2, ge=1, description="a whole number, at least 1")
    dask_scheduler: str | None = Field(
        None, pattern=r"^((tcp|tls)://)?[^\s/]+:\d+$", description="an address, such as tcp://10.0.0.5:8786"
    )

    # (scenario count, factor) at `confidence`, read from `factor_table`; not a key of hsim.toml.
    factors: Factors = ()

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: dict[str, Any]) -> dict[str, Any]:
        return PRESETS.get(str(given.get("preset")), {}) | given

    @field_validator("proxy_months", mode="before")
    @classmethod
    def _number_months(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        if not all(isinstance(months, list | tuple) and months for months in given.values()):
            raise ValueError("each month needs a list of months")
        table = {month_number(held): tuple(sorted(set(map(month_number, used)))) for held, used in given.items()}
        if len(table) < len(given):
            raise ValueError("a month is given twice")
        if missing := [name for number, name in enumerate(MONTH_NAMES, 1) if number not in table]:
            raise ValueError(f"the table lacks {', '.join(missing)}")
        return dict(sorted(table.items()))

    @field_validator("minimum_rule", "mta_weights", mode="before")
    @classmethod
    def _number_tiers(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        if not all(re.fullmatch(r"[1-9][0-9]?", str(months)) for months in given):
            raise ValueError("each key is the whole number of months to delivery at which a tier starts")
        tiers = {int(months): value for months, value in given.items()}
        if 1 not in tiers:
            raise ValueError("the first tier starts at 1, the prompt month")
        return dict(sorted(tiers.items()))

    @field_validator("node_types")
    @classmethod
    def _spell_types(cls, given: list[str] | None) -> list[str] | None:
        return given and sorted({name.upper() for name in given})

    @field_validator("known_gaps")
    @classmethod
    def _check_gaps(cls, given: list[str]) -> list[str]:
        if idle := [pattern for pattern in given if not names_a_gap(pattern)]:
            raise ValueError(f"{idle[0]!r} matches no auction and no month")
        return sorted(set(given))

    def but(self, **changes: Any) -> "Settings":
        """A variation, from values that are known to be valid."""
        return self.model_copy(update=changes)

    def plain(self) -> "Settings":
        """Without the optional rules."""
        ours = [
            key for key in ("monthly_estimator", "long_term_estimator") if getattr(self, key) == "expected_shortfall"
        ]
        return self.but(**{key: Settings.model_fields[key].default for key in (*OPTIONAL_RULES, *ours)})

    def steps(self, *, is_monthly: bool) -> Steps:
        return self.mpor if is_monthly else self.long_term_mpor

    def calendar(self, calendar: Calendar) -> Calendar:
        """The calendar whose open months are those that these settings margin."""
        if calendar.delivery_is_open == self.margin_delivery_month:
            return calendar
        return replace(calendar, delivery_is_open=self.margin_delivery_month)

    def gaps(self, inventory: Inventory, calendar: Calendar, as_of: Auction) -> Gaps:
        """What the market lacks as of an auction, and these settings do not accept."""
        return inventory.gaps(self.calendar(calendar), as_of, self.min_node_coverage, self.known_gaps)

    def proxy_set(self, held: int) -> tuple[int, ...]:
        """The calendar months (1-12) whose scenarios margin a held calendar month."""
        if isinstance(self.proxy_months, dict):
            return self.proxy_months[held]
        if self.proxy_months == "seasonal":
            return next(season for season in _SEASONS if held in season)
        return tuple(range(1, 13))

    def recorded(self) -> dict[str, Any]:
        """The values that decide the figures. A webhook address can be a secret, and must stay out of reports.

        A rule that is off is left out, so that reports from a release without it stay current.
        """
        off = {name for name, rule in OPTIONAL_RULES.items() if getattr(self, name) == rule.default}
        off |= {name for name in ("node_types", "known_gaps") if not getattr(self, name)}
        return self.model_dump(mode="json", exclude={"preset", "factor_table", *NOT_OF_FIGURES, *off})


KEYS = tuple(name for name in Settings.model_fields if name != "factors")
OPTIONAL_RULES = {name: setting for name, setting in Settings.model_fields.items() if setting.title}


@dataclass(frozen=True)
class Rulebook:
    """The settings by date: the top-level ones, and the whole of them from each amendment on."""

    top_level: Settings
    amended: Mapping[date, Settings] = field(default_factory=dict)  # in date order

    def on(self, day: date) -> Settings:
        """Those of an auction that is posted on the day."""
        return next((settings for start, settings in reversed([*self.amended.items()]) if start <= day), self.top_level)

    def resolved(self, until: date = date.max) -> dict[str, dict[str, Any]]:
        """By the day from which they hold, all the values that decide the figures."""
        by_day = {date.min: self.top_level, **self.amended}
        return {str(day): settings.recorded() for day, settings in by_day.items() if day <= until}

    def recorded(self) -> dict[str, dict[str, Any]]:
        """By date, the values that each amendment changes. None is a rule that it turns off."""
        found, before = {}, self.top_level.recorded()
        for day, settings in self.amended.items():
            now = settings.recorded()
            found[str(day)] = {key: now.get(key) for key in before | now if now.get(key) != before.get(key)}
            before = now
        return found
