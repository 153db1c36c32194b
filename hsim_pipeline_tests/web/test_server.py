import signal
import socket
import threading
from contextlib import nullcontext

import pytest
import typer

from hsim_pipeline.cli.ui import ui
from hsim_pipeline.orchestration.service import Service
from hsim_pipeline.orchestration.supervisor import GaveUpError
from hsim_pipeline_tests.web.conftest import Client


@pytest.mark.parametrize("gives_up", [False, True])
def test_the_page_server_has_ended_when_hsim_ui_returns(market, tmp_path, monkeypatch, gives_up):
    """One that is still turning as Python exits can crash it."""
    before, urls = set(threading.enumerate()), []

    def run(self, host, port, environment, stopping, on_up):
        urls.append(environment["HSIM_REPORT_URL"])
        with Client(urls[0].rstrip("/")) as client:
            assert client.get("/calculator").ok
        if gives_up:
            raise GaveUpError("the daemon ended")

    monkeypatch.setattr(Service, "run", run)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    with pytest.raises(typer.Exit) if gives_up else nullcontext():
        ui(market.write(tmp_path), port=port)

    assert len(urls) == 1
    left = set(threading.enumerate()) - before
    assert all(thread.name == "AnyIO worker thread" for thread in left)
    for worker in left:  # AnyIO tells them to stop, and does not wait. Python does, since they are no daemons.
        worker.join(60)
        assert not worker.daemon and not worker.is_alive()
