"""An option is the same as a flag and as Dagster config. These are the ones that several studies take."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Option:
    name: str
    metavar: str
    help: str
    setting: str = ""  # if it lists values of one

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"


AS_OF = Option("as_of", "KEY", "Use only what was known at this auction. Default: the latest.")
SET = Option("set", "KEY=VALUE", "A setting for this study alone, as KEY=VALUE. Can be repeated.")
SINCE = Option("since", "KEY", "Start at this auction. Earlier scenarios still count.")
SHOWN_MEMBER = Option("member", "M", "The member to show.")
PATH = Option("path", "SOURCE:SINK", "SOURCE:SINK, each by name or id. Can be repeated. Default: each pair of zones.")
CLASS = Option("class", "C", "A class, or several with commas. Default: 24H.")
MPOR = Option("mpor", "LIST", "Margin periods of risk to try: monthly auctions, or settlement.", "mpor")
SCALE = Option("scale", "LIST", "Scales to try.", "scale")
