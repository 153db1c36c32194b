"""hsim ui"""

import signal
import socket
from threading import Event
from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import DataOption, say, say_error
from hsim_pipeline.common.data_dir import PAGE_URL_VARIABLE, DataDir
from hsim_pipeline.common.faults import BadInputError, Finding


def ui(
    data: DataOption = None,
    host: Annotated[str, typer.Option(help="The address to listen on. The UI has no login.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 3000,
) -> None:
    """Start the Dagster UI and daemon. New files in raw/ are then run with no click."""
    stopping = Event()
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        signal.signal(number, lambda *_: stopping.set())

    from hsim_pipeline.cli.page_server import serve_page
    from hsim_pipeline.inputs.raw_files import FOLDERS
    from hsim_pipeline.orchestration.service import Service
    from hsim_pipeline.orchestration.supervisor import GaveUpError

    directory = DataDir.find(data)
    _refuse_if_taken(host, port)
    if not directory.raw.exists() and not directory.reports.exists():
        for folder in FOLDERS:
            (directory.raw / folder).mkdir(parents=True)
    if host not in ("127.0.0.1", "localhost", "::1"):
        say(f"Warning: the UI has no login. Anyone who can reach {host} can start runs and see every figure.", "yellow")
    page_url, url = serve_page(directory.page, host, port + 1), f"http://{f'[{host}]' if ':' in host else host}:{port}"
    say(f"Watching {directory.raw}\nThe UI is starting at {url}, and the report is at {page_url}")
    say("Ctrl-C stops both.")
    service = Service(directory, lambda text: say_error("Warning:", text))
    try:
        service.run(host, port, {PAGE_URL_VARIABLE: page_url}, stopping, lambda: say(f"The UI is up at {url}"))
    except GaveUpError as error:
        say_error("hsim ui has stopped.", str(error))
        raise typer.Exit(1) from None


def _refuse_if_taken(host: str, port: int) -> None:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise BadInputError(Finding(f"{host}:{port}", f"cannot listen here ({error.strerror}); try --port")) from None
