"""hsim serve"""

import socket
from contextlib import suppress
from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import DataOption, data_directory, say
from hsim_pipeline.common.faults import BadInputError, Finding

HostOption = Annotated[str, typer.Option(help="The address to listen on.")]
PortOption = Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")]


def listening(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        reason = getattr(error, "strerror", error)
        raise BadInputError(Finding(f"{host}:{port}", f"cannot listen here ({reason}); try --port")) from None


def address(host: str, port: int) -> str:
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def warn_unless_loopback(host: str) -> None:
    from hsim_pipeline.web.guard import LOOPBACK

    if host not in LOOPBACK:
        say(f"Warning: what goes to and from {host} is not encrypted, nor is the token.", "yellow")


def serve(data: DataOption = None, host: HostOption = "127.0.0.1", port: PortOption = 3001) -> None:
    """Serve the report, the calculator and its API. Publishes nothing."""
    from hsim_pipeline.web.guard import link
    from hsim_pipeline.web.server import server_for
    from hsim_pipeline.web.token import access_token

    directory = data_directory(data)
    if not directory.root.is_dir():
        raise BadInputError(Finding(str(directory.root), "does not exist; name a data directory with --data"))
    with listening(host, port) as listener, suppress(KeyboardInterrupt):
        warn_unless_loopback(host)
        url, token = address(host, port), access_token()
        say(f"The report is at {link(f'{url}/', token)}")
        say(f"The calculator is at {link(f'{url}/calculator', token)}\nCtrl-C stops it.")
        server_for(directory, host, token).run([listener])
