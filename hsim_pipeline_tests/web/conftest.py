import socket

import pytest
import requests

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.web.server import serving
from hsim_pipeline_tests.markets import TOKEN, small_market

ODD_NAME = "<img src=x onerror=alert(1)>"


@pytest.fixture
def market():
    market = small_market()
    market.collateral["ANN", "2022-08-01"] = 60_000
    market.award("monthly-2022-09", ODD_NAME, 1, 3, "NOV", 2)
    return market


class Client(requests.Session):
    def __init__(self, url):
        super().__init__()
        self.url, self.trust_env = url, False
        self.headers["Authorization"] = f"Bearer {TOKEN}"

    def request(self, method, path, **options):
        return super().request(method, self.url + path, **options | {"timeout": 120})


@pytest.fixture
def client(market, tmp_path):
    """The real server, on the market in tmp_path."""
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        serving(DataDir(market.write(tmp_path)), "127.0.0.1", TOKEN, listener),
        Client(f"http://127.0.0.1:{listener.getsockname()[1]}") as client,
    ):
        yield client
