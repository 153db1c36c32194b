"""The settings of the method, with their ranges and presets."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from hsim_pipeline.market.months import MONTH_NAMES, month_number

Estimator = Literal["quantile", "stdev"]

PRESETS = {
    "pjm-2023": {"confidence": 0.99, "straight_sum_weight": 0.2},
    "pjm-2022": {"confidence": 0.97, "straight_sum_weight": 0.2},
    "proposal-2021": {"confidence": 0.95, "straight_sum_weight": 0.3},
}
_SEASONS = ((6, 7, 8, 9), (12, 1, 2), (3, 4, 5, 10, 11))


class Settings(BaseModel):
    """Each description completes the sentence "expected ..." in a refusal."""

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)

    preset: Literal["pjm-2023", "pjm-2022", "proposal-2021"] = Field(
        "pjm-2023", description='"pjm-2023", "pjm-2022" or "proposal-2021"'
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
    monthly_estimator: Estimator = Field("quantile", description='"quantile" or "stdev"')
    long_term_estimator: Estimator = Field("stdev", description='"quantile" or "stdev"')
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
    webhook_url: str | None = Field(
        None, pattern=r"^https?://[^\s/]+\S*$", description="an http:// or https:// address"
    )

    dask_scheduler: str | None = Field(
        None, pattern=r"^((tcp|tls)://)?[^\s/]+:\d+$", description="an address, such as tcp://10.0.0.5:8786"
    )

    # (scenario count, factor) at `confidence`, read from `factor_table`; not a key of hsim.toml.
    factors: tuple[tuple[int, float], ...] = ()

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

    def proxy_set(self, held: int) -> tuple[int, ...]:
        """The calendar months (1-12) whose scenarios margin a held calendar month."""
        if isinstance(self.proxy_months, dict):
            return self.proxy_months[held]
        if self.proxy_months == "seasonal":
            return next(season for season in _SEASONS if held in season)
        return tuple(range(1, 13))

    def recorded(self) -> dict[str, Any]:
        """The values that decide the figures. A webhook address can be a secret, and must stay out of reports."""
        return self.model_dump(mode="json", exclude={"preset", "factor_table", "webhook_url", "dask_scheduler"})


KEYS = tuple(name for name in Settings.model_fields if name != "factors")
