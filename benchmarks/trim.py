"""Costing and trimming bids. Each measurement has a process of its own, for its memory."""

import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import hsim_pipeline
from benchmarks.measure import hsim, process, say, say_memory, timed
from benchmarks.what_if import largest_book
from hsim_pipeline.common.data_dir import DataDir

_SHARED_BIDS = Path(__file__).parents[2] / "shared/cases/verdicts/400-bids.csv"
_NODES = """
select distinct pnode_id from auction_prices
where auction = (select arg_max(auction, sequence) from auctions) order by all
"""


def _random_bids(calculator: hsim_pipeline.Calculator, data: str, member: str, count: int) -> pd.DataFrame:
    """Between any nodes, for the periods that the member holds but its first."""
    draw, periods = np.random.default_rng(0), calculator.explain(member).periods["period"].tolist()[1:]
    with hsim_pipeline.open_store(data) as store:
        nodes = store.sql(_NODES).df()["pnode_id"].to_numpy()
    source, sink = np.array([draw.choice(nodes, 2, replace=False) for _ in range(count)]).T
    classes, mw = draw.choice(["24H", "OnPeak", "DailyOffPeak"], count), draw.integers(1, 250, count) / 10
    return pd.DataFrame(
        {"source": source, "sink": sink, "class_type": classes, "period": draw.choice(periods, count), "mw": mw}
    )


def _cost_and_trim(data: str, member: str, which: str) -> str:
    """`which` is a file, or a number of random bids. Those may have a third of what they would add."""
    warnings.simplefilter("ignore", UserWarning)
    calculator = hsim_pipeline.Calculator(data)
    bids = _random_bids(calculator, data, member, int(which)) if which.isdigit() else pd.read_csv(which)
    whole = calculator.margin_bids(bids, member=member).requirements.iloc[-1]
    least_usd = whole["cleared_usd"] + whole["split_by_direction_usd"]
    limit_usd = least_usd + (whole["needed_usd"] - least_usd) / 3 if which.isdigit() else whole["collateral_usd"]
    cost_seconds, costs = timed(lambda: calculator.cost_bids(bids, member=member))
    trim_seconds, trim = timed(lambda: calculator.trim_bids(bids, member=member, limit_usd=limit_usd))

    def needed_usd(rows: pd.DataFrame) -> float:
        return float(calculator.margin_bids(rows, member=member).requirements["needed_usd"].iloc[-1])

    costs_usd = costs["cost_usd"].to_numpy()
    rows = [int(costs_usd.argmax()), int(costs_usd.argmin()), 0, 1, 2]
    error_usd = max(abs(whole["needed_usd"] - needed_usd(bids.drop(row)) - costs_usd[row]) for row in rows)
    if error_usd >= 0.01 or needed_usd(trim.bids) > limit_usd + 0.005:
        raise RuntimeError(f"a cost is ${error_usd} off, or the trimmed bids do not fit")
    return f"{cost_seconds:.1f} s and {trim_seconds:.1f} s. {trim.outcome}"


def _say(work: str, data: Path, member: str, which: object) -> None:
    with TemporaryDirectory() as scratch:
        cost = process("-m", "benchmarks.trim", data, member, which, result := Path(scratch, "result"))
        say(f"{work}, costed and trimmed, warm", result.read_text("utf-8"))
    say_memory("that process", cost.peak_gib)


def run(data: DataDir) -> None:
    with TemporaryDirectory(dir=data.root) as small:
        hsim("demo", "--data", small)
        _say(
            "400 bids on the small demo", Path(small), "DEMO_TRADER_01", _SHARED_BIDS if _SHARED_BIDS.exists() else 400
        )
    _say("5,000 bids on the largest book", data.root, largest_book(data), 5_000)


if __name__ == "__main__":
    Path(sys.argv[4]).write_text(_cost_and_trim(*sys.argv[1:4]), "utf-8")
