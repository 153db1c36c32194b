"""hsim ui"""

import signal
from threading import Event

import typer

from hsim_pipeline.cli.serve import HostOption, PortOption, address, listening, warn_unless_loopback
from hsim_pipeline.cli.terminal import DataOption, data_directory, say, say_error
from hsim_pipeline.common.data_dir import PAGE_URL_VARIABLE
from hsim_pipeline.common.faults import BadInputError


def ui(data: DataOption = None, host: HostOption = "127.0.0.1", port: PortOption = 3000) -> None:
    """Start the Dagster UI and daemon. New files in raw/ are then run with no click."""
    stopping = Event()
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        signal.signal(number, lambda *_: stopping.set())

    from hsim_pipeline.inputs.raw_files import FOLDERS
    from hsim_pipeline.orchestration.service import Service
    from hsim_pipeline.orchestration.supervisor import GaveUpError
    from hsim_pipeline.web.guard import link
    from hsim_pipeline.web.server import serving
    from hsim_pipeline.web.token import VARIABLE, access_token

    directory = data_directory(data)
    listening(host, port).close()
    if not directory.raw.exists() and not directory.reports.exists():
        for folder in FOLDERS:
            (directory.raw / folder).mkdir(parents=True)
    warn_unless_loopback(host)
    token = access_token()
    try:
        listener = listening(host, port + 1)
    except BadInputError:
        listener = listening(host, 0)
    page_url, url = f"{address(host, listener.getsockname()[1])}/", link(f"{address(host, port)}/", token)
    say(f"Watching {directory.raw}\nThe UI is starting at {url}\nThe report is at {link(page_url, token)}")
    say(f"The calculator is at {link(f'{page_url}calculator', token)}\nCtrl-C stops them all.")
    environment = {PAGE_URL_VARIABLE: page_url, VARIABLE: token}
    service = Service(directory, lambda text: say_error("Warning:", text))
    try:
        with listener, serving(directory, host, token, listener):
            service.run(host, port, environment, stopping, lambda: say(f"The UI is up at {url}"))
    except GaveUpError as error:
        say_error("hsim ui has stopped.", str(error))
        raise typer.Exit(1) from None
