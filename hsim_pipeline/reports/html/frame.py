"""What every page has: one file that opens offline, with our style, and Plotly if it draws."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from hsim_pipeline.common.version import __version__
from hsim_pipeline.reports.figures import amount, figure, is_null, percent
from hsim_pipeline.reports.views import Chart, Section, View

REPORT, BACKTESTS, STUDIES = "report.html", "backtests.html", "studies.html"
PAGES = {REPORT: "Report", BACKTESTS: "Back-tests", STUDIES: "Studies"}
_SHARES = ("open_mwh_share", "share_a_year_ago", "node_share", "long_term_share")


def _headline_usd(value: float) -> str:
    if is_null(value):
        return "unknown"
    size, unit = next((pair for pair in ((1e9, "B"), (1e6, "M")) if abs(value) >= pair[0]), (1, ""))
    return f"{'-' if value <= -0.5 else ''}${abs(value) / size:,.{2 if unit else 0}f}{unit}"


def _cell(column: str, value: Any) -> str:
    if column.endswith(("_usd", "_factor")):
        return figure(column, value)
    if is_null(value):
        return "none"
    if column in _SHARES:
        return percent(value)
    if column == "flags":
        return str(value).replace(",", ", ")
    return f"{value:.2f}" if column == "loss_to_margin" else str(value)


@cache
def templates() -> Environment:
    found = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
    found.filters.update(amount=amount, headline=_headline_usd, day=lambda day: f"{day.day} {day:%B %Y}")
    found.globals.update(cell=_cell, pages=PAGES, version=__version__)
    return found


@cache
def _plotly() -> str:
    return files("plotly").joinpath("package_data/plotly.min.js").read_text("utf-8")


def fill(template: str, scripts: Sequence[str], *, draws: bool, **values: Any) -> str:
    own = files(__package__)
    names = ["plot.js", "views.js", "frame.js", *scripts] if draws else ["frame.js"]
    return (
        templates()
        .get_template(template)
        .render(
            style=own.joinpath("page.css").read_text("utf-8"),
            scripts="".join(own.joinpath(name).read_text("utf-8") for name in names),
            plotly=_plotly() if draws else "",
            **values,
        )
    )


def render_sections(
    title: str,
    sections: Sequence[Section],
    *,
    remarks: Sequence[str],
    is_made_up: bool,
    page: str = "",
    made_from: str = "",
) -> str:
    """`page` is its name among the report's pages, and `made_from` is then the digest of their input."""
    charts = {
        f"{section.name}-{at}": asdict(part)
        for section in sections
        for at, part in enumerate(section.view.parts)
        if isinstance(part, Chart) and not part.is_empty
    }
    terms = {"title": title, "is_made_up": is_made_up, "page": page, "made_from": made_from, "remarks": remarks}
    return fill("sections.html", [], draws=bool(charts), sections=sections, chart_data={"views": charts}, **terms)


def render_view(title: str, view: View, warnings: Sequence[str], *, is_made_up: bool) -> str:
    """One answer as a page."""
    return render_sections(title, [Section("answer", "", view, notes=warnings)], remarks=[], is_made_up=is_made_up)
