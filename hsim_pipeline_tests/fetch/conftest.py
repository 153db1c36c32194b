import json

import pytest

from hsim_pipeline.fetch import client
from hsim_pipeline_tests.cli.conftest import hsim  # noqa: F401
from hsim_pipeline_tests.fetch.stand_in import KEY, Pjm, serving
from hsim_pipeline_tests.markets import on, small_market

TYPES = {1: "ZONE", 2: "HUB", 3: "LOAD", 4: "LOAD", 5: "GEN", 6: "GEN"}
RANGE = ("--since", "2022-05", "--until", "2022-08")


def hourly_market():
    """With a long-term round, a schedule, and two nodes that retire."""
    market = small_market()
    market.settings["known_gaps"] = []  # so that the to-do list has them
    market.means.clear()
    market.sectors.clear()
    for number, text in enumerate(("2022-05", "2022-06", "2022-07", "2022-08")):
        market.settle_hourly(text, {node: lambda hour, n=node + number: (hour * n) % 17 / 4 for node in (1, 2, 3)})
    market.settle_hourly("2022-06", {4: 1.25})
    market.price("longterm-2023-r1", "YR1", {1: 0, 2: 3, 3: 1})
    market.awards["longterm-2023-r1"] = []
    market.updates += [(on("2022-07-01"), 4, 3), (on("2022-08-01"), 5, 6)]
    market.schedule["monthly-2022-08"] = on("2022-07-22")
    return market


def configure(root, settings):
    root.mkdir(exist_ok=True)
    (root / "hsim.toml").write_text("".join(f"{name} = {json.dumps(value)}\n" for name, value in settings.items()))


@pytest.fixture
def pjm(tmp_path, monkeypatch):
    """The services, with tmp_path set up to ask them."""
    monkeypatch.setenv("PJM_API_KEY", KEY)
    monkeypatch.setattr(client, "FIRST_PAUSE_SECONDS", 0.002)
    with serving(services := Pjm(hourly_market(), TYPES)) as addresses:
        services.settings = hourly_market().settings | addresses
        configure(tmp_path, services.settings)
        yield services
