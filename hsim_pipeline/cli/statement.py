"""hsim statement"""

import hashlib
import re
from pathlib import Path
from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import AsOfOption, DataOption, data_directory, say, say_warnings, show_progress


def file_name(member: str) -> str:
    """A name is no path. One that had to be changed gets a digest, so that two members never share a file."""
    plain = re.sub(r"[^A-Z0-9_]+", "-", member.upper()).strip("-")[:60]
    return (
        f"statement-{plain}"
        + ("" if plain == member else f"-{hashlib.sha256(member.encode()).hexdigest()[:8]}")
        + ".html"
    )


def statement(
    member: Annotated[str, typer.Argument(help="The member, as the awards name it.")],
    as_of: AsOfOption = None,
    data: DataOption = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: statement-MEMBER.html, here.")] = None,
) -> None:
    """Write one member's statement: an HTML page that holds no other member's data."""
    from hsim_pipeline.common.atomic import write_text
    from hsim_pipeline.desk.statement import member_page
    from hsim_pipeline.inputs.gaps import unrecognised_files
    from hsim_pipeline.inputs.tidy_inputs import TidyInputs

    directory = data_directory(data)
    inputs = TidyInputs(directory, show_progress)
    name, page = member_page(inputs, member, as_of)
    output = output or Path(file_name(name))
    directory.refuse_bad_output(output, (".html",))
    write_text(output, page)
    say(f"Wrote {output}")
    if remarks := unrecognised_files(inputs):  # they are not for the member to see
        say_warnings(remarks)
