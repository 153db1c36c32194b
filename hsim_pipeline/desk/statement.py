"""One member's statement, from the published reports."""

from hsim_pipeline.common.faults import BadInputError, Finding, listed
from hsim_pipeline.inputs.names import member_named, resolve_sound
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.reports.current import CurrentReports
from hsim_pipeline.reports.html.contents import published_rows, rows_of_an_earlier_method
from hsim_pipeline.reports.html.page import render


def member_page(inputs: TidyInputs, member: str, as_of_key: str | None) -> tuple[str, str]:
    """The member's name as the awards spell it, and its statement."""
    as_of = resolve_sound(inputs, as_of_key)
    name, auctions = member_named(inputs, member), list(inputs.sound)
    reports, auctions = CurrentReports(inputs), auctions[: auctions.index(as_of) + 1]
    published = rows_of_an_earlier_method(inputs, reports.publisher, auctions)
    published = published or published_rows(inputs, reports, auctions)
    if published.stale:
        raise BadInputError(
            Finding("reports", f"are not up to date ({listed(published.stale, 3)}); `hsim run` makes them so")
        )
    return name, render(published.of_member(name), name)
