"""What the API takes and gives. Its OpenAPI description comes from these."""

from datetime import date
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, create_model, field_validator

from hsim_pipeline.reports.schemas import REQUIREMENTS

MOST_BYTES = 8_000_000
MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 20_000, 50, 200
Text = Annotated[str, Field(max_length=LONGEST_TEXT)]
Row = dict[str, Any]
_TYPES = {"VARCHAR": str, "DOUBLE": float, "DATE": date}
_EXAMPLE = {"source": "AEP", "sink": "WESTERN HUB", "class_type": "OnPeak", "period": "2024-03", "mw": 25}


class _Asked(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    settings: dict[Text, Any] = Field({}, description="Keys of hsim.toml, for this question alone.")

    @field_validator("settings")
    @classmethod
    def _names_no_file(cls, settings: dict[str, Any]) -> dict[str, Any]:
        """A refusal quotes cells, so a request could otherwise read the server's files."""
        if settings.get("factor_table") not in (None, "none"):
            raise ValueError("factor_table names a file, so it can only be set in hsim.toml")
        return settings


class StandingQuestion(_Asked):
    on: date | None = Field(None, description="By default the latest day in the input.")


class MemberQuestion(_Asked):
    member: Text
    as_of: Text | None = Field(None, description="An auction's key. By default the latest.")


class CureQuestion(MemberQuestion):
    free_usd: float = Field(gt=0, description="The sum to free.")


class ForecastQuestion(MemberQuestion):
    months: int = Field(12, description="How many monthly auctions to look ahead.")


class BookQuestion(_Asked):
    limit_usd: float | None = Field(None, ge=0, description="Stands in for the posted collateral.")
    member: Text | None = Field(None, description="Whose book. Without one, the positions stand alone.")
    as_of: Text | None = Field(None, description="An auction's key. By default the latest.")
    explain: bool = Field(False, description="Also give what is behind the margin.")


class Question(BookQuestion):
    positions: list[Row] = Field(
        max_length=MOST_ROWS, description="Rows with the columns of a position file.", examples=[[_EXAMPLE]]
    )


class WorkbookQuestion(Question):
    notes: list[str] = Field([], description="Remarks of your own, to list among the warnings.")


_COLUMNS: dict[str, Any] = {
    column.name: (
        _TYPES[column.type] | None if column.nullable else _TYPES[column.type],
        Field(description=column.meaning),
    )
    for column in REQUIREMENTS.columns
}
if TYPE_CHECKING:
    _Requirement = BaseModel
else:
    _Requirement = create_model("Requirement", case=(str, Field(description="`before` or `after`.")), **_COLUMNS)


class Case(_Requirement):
    """A row of the report `requirements`, against the collateral that is posted. An unknown amount is null."""

    collateral_usd: float | None
    collateral_date: date | None
    headroom_usd: float | None = Field(description="Collateral less the requirement; for bids, less `needed_usd`.")
    fits: bool | None = Field(description="Null if that is unknown, as it is with a gap unless the answer is no.")
    cleared_usd: float | None = Field(None, description="For bids: the requirement without them, which is a floor.")
    if_cleared_usd: float | None = Field(None, description="For bids: the requirement if all cleared at the mark.")
    needed_usd: float | None = Field(
        None, description="For bids: what collateral must cover, at least that and `requirement_usd`."
    )
    split_by_direction_usd: float | None = Field(0, description="For bids: the rise with no bid at all.")


class PeriodScenarios(BaseModel):
    period: str
    im_usd: float | None
    ended: list[str] = Field(description="The month in which each past move ended.")
    before_usd: list[float | None] = Field(description="The cleared book's gain in each; empty if it holds nothing.")
    after_usd: list[float | None] = Field(description="The gain with the positions.")


class Behind(BaseModel):
    """Of the book with the positions. For bids, as if they had all cleared."""

    initial_margin_usd: float | None
    paths: list[Row] = Field(description="The largest contributions to that margin.")
    other_paths: int
    other_paths_usd: float | None
    moves: list[Row] = Field(description="The past moves that weigh most in each period.")
    scenarios: list[PeriodScenarios]


class Answer(BaseModel):
    requirements: list[Case]
    warnings: list[str]
    made_up: bool = Field(description="Whether this is the demo market.")
    rules: str = Field(description="The optional rules that are on, and the known gaps, in words.")
    lines: dict[str, str] = Field(description="The columns that make up the requirement, with their captions.")
    build_up: dict[str, str] = Field(description="Likewise from the plain margin to initial margin, if they differ.")
    directions: list[Row] = Field(description="For bids: each period's margin by direction.")
    behind: Behind | None


class Rows(BaseModel):
    """The answer to a question about a book: as data, and as tables and charts for people."""

    rows: list[Row] = Field(description="The table that the command's --output writes.")
    more: dict[str, list[Row]] = Field(description="Its other tables: `differences`, `requirements` or `parents`.")
    findings: list[str]
    parts: list[Row] = Field(description="Tables of text, and charts.")
    warnings: list[str]
    made_up: bool


class Costs(Answer):
    positions: list[Row] = Field(description="The rows as they were given, each with `cost_usd`.")


class Trim(Answer):
    """Its figures are those of the trimmed bids."""

    positions: list[Row] = Field(description="The rows as they were given, with less MW.")
    outcome: str


class Place(BaseModel):
    row: int | None = Field(description="Among the positions, from 1.")
    column: str | None
    message: str


class Refusal(BaseModel):
    faults: list[str]
    places: list[Place] = Field([], description="For each fault, its cell.")


class Market(BaseModel):
    auctions: list[str] = Field(description="Those on hand, the latest first.")
    members: list[str]
    nodes: list[str] = Field(description="Names as they can be typed; or ids, for nodes with none.")
    periods: dict[str, list[str]] = Field(description="The open periods as of each auction.")
    made_up: bool
    version: str = Field(description="As `/api/version` gives it.")


class Positions(BaseModel):
    positions: list[Row] = Field(description="A cell that could not be read is as it was written, to be mended.")
    others: list[Row] = Field(description="For each row, its cells in the file's other columns.")
    either_way: list[dict[str, Row]] = Field(
        description="For each row, its MW and price as `bids` and as `margin`, if the file has columns for both."
    )
    digest: str = Field(description="Of the file, to tell that it has been given before.")
    warnings: list[str]
    says_bids: bool = Field(description="Whether its columns say that it holds bids, of which none has cleared.")
    are_bids: bool = Field(description="Whether it was read as bids. A file that says so is, on either route.")
