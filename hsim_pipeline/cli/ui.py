"""hsim ui"""

import os
import signal
import socket
import subprocess
import sys
from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import DataOption, say
from hsim_pipeline.data_dir import PAGE_URL_VARIABLE, DataDir
from hsim_pipeline.faults import BadInputError, Finding


def ui(
    data: DataOption = None,
    host: Annotated[str, typer.Option(help="The address to listen on. The UI has no login.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 3000,
) -> None:
    """Start the Dagster UI and daemon. New files in raw/ are then run with no click."""
    from filelock import FileLock

    from hsim_pipeline.cli.page_server import serve_page
    from hsim_pipeline.orchestration.instance import open_instance
    from hsim_pipeline.store.raw_files import FOLDERS

    directory = DataDir.find(data)
    _refuse_if_taken(host, port)
    if not directory.raw.exists():
        for folder in FOLDERS:
            (directory.raw / folder).mkdir(parents=True)
    if not (directory.dagster_home / "dagster.yaml").exists():
        with FileLock(directory.lock):
            open_instance(directory).dispose()
    if host not in ("127.0.0.1", "localhost", "::1"):
        say(f"Warning: the UI has no login. Anyone who can reach {host} can start runs and see every figure.", "yellow")
    page_url = serve_page(directory.page, host, port + 1)
    say(f"Watching {directory.raw}\nThe UI is starting at http://{host}:{port}, and the report is at {page_url}")
    say("Ctrl-C stops both.")
    command = [
        sys.executable,
        "-W",
        "ignore:Function `dev_command`",
        "-m",
        "dagster",
        "dev",
        "-m",
        "hsim_pipeline.definitions",
        "--log-level",
        "warning",
    ]
    environment = os.environ | {"HSIM_DATA": str(directory.root), "DAGSTER_HOME": str(directory.dagster_home)}
    environment[PAGE_URL_VARIABLE] = page_url
    stopping = []

    def stop(*_: object) -> None:
        # `dagster dev` takes its children down on SIGINT only, and a service manager sends SIGTERM.
        stopping.append(True)
        if os.name == "posix":
            server.send_signal(signal.SIGINT)

    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        signal.signal(number, stop)
    server = subprocess.Popen(
        [*command, "--host", host, "--port", str(port)], env=environment, cwd=directory.dagster_home
    )
    raise typer.Exit(0 if server.wait() == 0 or stopping else 1)


def _refuse_if_taken(host: str, port: int) -> None:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise BadInputError(Finding(f"{host}:{port}", f"cannot listen here ({error.strerror}); try --port")) from None
