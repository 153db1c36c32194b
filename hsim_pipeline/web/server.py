"""Listens for the app."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Thread

import uvicorn

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.web.app import make_app


def server_for(data: DataDir, host: str, token: str) -> uvicorn.Server:
    """To be run on a socket that is already listening."""
    app = make_app(data, host, token)
    return uvicorn.Server(
        uvicorn.Config(
            app, lifespan="off", ws="none", log_level="warning", proxy_headers=False, timeout_graceful_shutdown=5
        )
    )


@contextmanager
def serving(data: DataDir, host: str, token: str, listener: socket.socket) -> Iterator[None]:
    """In a thread, which has ended when this does: an event loop that is still turning as Python exits can crash it."""
    server = server_for(data, host, token)
    thread = Thread(target=server.run, args=([listener],))
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()
