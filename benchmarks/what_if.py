"""A what-if: as a whole command, and from a server that has the market loaded."""

import secrets
import socket
from statistics import median

import pandas as pd
import requests

from benchmarks.measure import hsim, say, timed
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.web.server import serving

_COLUMNS = ("source", "sink", "class_type", "period", "mw", "price_usd_per_mw")
_TRADES = (("AEP", "WESTERN HUB", "OnPeak", "JAN", 25, 1400), ("BGE", "COMED", "24H", "YR2", 10, -60000))


def largest_book(data: DataDir) -> str:
    awards = pd.DataFrame(
        [{m: count for m, (_, count) in e.facts["members"].items()} for e in TidyInputs(data).sound.values()]
    )
    return str(awards.sum().idxmax())


def run(data: DataDir) -> None:
    trades, member = pd.DataFrame(_TRADES, columns=_COLUMNS), largest_book(data)
    trades.to_csv(file := data.root / "positions.csv", index=False)
    for work, more in (("alone", ()), ("on the largest book", ("--member", member))):
        seconds = min(hsim("margin", file, "--data", data.root, *more).seconds for _ in range(3))
        say(f"a what-if {work}, whole process", f"{seconds:.2f} s")

    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        serving(data, "127.0.0.1", token := secrets.token_urlsafe(), listener),
        requests.Session() as client,
    ):
        url, client.trust_env = f"http://127.0.0.1:{listener.getsockname()[1]}/api", False

        client.headers["Authorization"] = f"Bearer {token}"

        def ask(route: str, mw: int, copies: int = 1, **more: bool) -> float:
            question = {"member": member, "positions": trades.assign(mw=mw).to_dict("records") * copies, **more}
            return timed(lambda: client.post(f"{url}/{route}", json=question).raise_for_status())[0]

        first = ask("margin", 1)
        for work, route, more in (
            ("a warm what-if on the largest book, over HTTP", "margin", {}),
            ("the same with its paths and scenarios", "margin", {"explain": True}),
            ("warm bids on that book", "bids", {}),
            ("5,000 of them", "bids", {"copies": 2_500}),
        ):
            seconds = median(ask(route, mw, **more) for mw in range(2, 11))
            say(work, f"{seconds:.2f} s", f"the first, {first:.1f} s", f"{seconds / first:.2f}")
