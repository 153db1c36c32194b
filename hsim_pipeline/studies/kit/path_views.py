"""How the studies of paths name and draw them."""

import pandas as pd

from hsim_pipeline.reports.views import Axis, Columns, Series, evenly, series

_PATHS_DRAWN = 5
PATH_HEADING: Columns = {"path": ("Path", None)}
STD_AXIS = Axis("Standard deviation, $/MWh", format=".3~r")
PROMPTNESS_AXIS = Axis("Promptness at the in-auction", format="d")


def path_labels(rows: pd.DataFrame) -> list[str]:
    """As `--path` takes them. Two nodes of one name are told apart by their ids."""
    ends = pd.DataFrame({"name": [*rows["source"], *rows["sink"]], "id": [*rows["source_id"], *rows["sink_id"]]})
    names = ends["name"].where(ends.groupby("name")["id"].transform("nunique") == 1, ends["id"].astype("str"))
    return [f"{source}:{sink}" for source, sink in zip(names[: len(rows)], names[len(rows) :], strict=True)]


def terms_in_words(rows: pd.DataFrame) -> tuple["pd.Series[str]", str]:
    """In words: each row's class and MPOR where they vary, and those that all rows share."""
    own, shared = pd.Series("", rows.index, dtype="str"), ""
    for words in (", " + rows["class_type"].astype("str"), ", MPOR " + rows["mpor"].astype("str")):
        own, shared = (own + words, shared) if words.nunique() > 1 else (own, shared + "".join(words[:1]))
    return own, shared


def with_labels(rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    own, shared = terms_in_words(rows)
    return rows.assign(path=path_labels(rows) + own), shared


def path_lines(rows: pd.DataFrame, x: str, *, marked: bool) -> tuple[list[Series], str]:
    """A few paths from the calmest to the wildest, and the median of all."""
    by_path = dict(iter(rows.groupby("path", sort=False)))
    ranked = rows.groupby("path", sort=False)["std_usd_per_mwh"].mean().dropna().sort_values(ascending=False).index
    drawn = {name: by_path[name].set_index(x)["std_usd_per_mwh"] for name in evenly(list(ranked), _PATHS_DRAWN)}
    lines = [series(name, line.index, line, "marked line" if marked else "line") for name, line in drawn.items()]
    if len(ranked) <= _PATHS_DRAWN:
        return lines, ""
    median = rows.groupby(x)["std_usd_per_mwh"].median()
    note = f"{_PATHS_DRAWN} of the {len(ranked):,} paths, from the most volatile to the least."
    return [*lines, series("Median of all", median.index, median, "dashed", "grey")], note
