"""hsim demo"""

import shlex
from enum import StrEnum
from typing import Annotated

import typer

from hsim_pipeline.cli.run import bring_up_to_date
from hsim_pipeline.cli.terminal import DataOption, data_directory, say, show_progress


class Size(StrEnum):
    SMALL = "small"
    FULL = "full"


def demo(
    data: DataOption = None,
    size: Annotated[Size, typer.Option(help="small takes a minute or two; full is PJM's real size.")] = Size.SMALL,
) -> None:
    """Write a made-up market in PJM's layouts, run it and show the results. Never writes over your files."""
    from hsim_pipeline.demo.sizes import SIZES
    from hsim_pipeline.demo.writer import holds_demo, write_demo

    directory = data_directory(data)
    if not holds_demo(directory, SIZES[size]):
        say(f"Writing a made-up market to {directory.raw}")
        write_demo(directory, SIZES[size], show_progress)
    bring_up_to_date(directory, [])
    say(
        "To add the validation studies to the report: "
        + shlex.join(["hsim", "study", "all", "--data", str(directory.root)])
    )
