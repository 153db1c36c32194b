"""The service behind `hsim ui`: Dagster's code server, daemon and webserver, each watched.

`dagster dev` is not made for this. It ends with status 0 when its daemon dies, and never restarts a code server.
"""

import json
import os
import socket
import sys
import time
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from http.client import HTTPException
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

import grpc
from filelock import FileLock, Timeout
from grpc_health.v1 import health_pb2, health_pb2_grpc
from sqlalchemy.exc import SQLAlchemyError

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.ingest.settings_file import dagster_home
from hsim_pipeline.orchestration import instance as instances
from hsim_pipeline.orchestration.supervisor import GaveUpError, Part, Supervisor
from hsim_pipeline.pipeline.webhook import notify_failure
from hsim_pipeline.web.token import VARIABLE

_DEFINITIONS = "hsim_pipeline.definitions"
_ANSWER_SECONDS = 5
_HEARTBEAT_SECONDS = 90  # the daemon's threads beat every 30
_CHECK_HISTORY_SECONDS = 300
_TURN_SECONDS = 0.5
_LONGEST_SOCKET_PATH = 100


def _code_server_answers(target: str) -> bool:
    try:
        with grpc.insecure_channel(target, [("grpc.enable_http_proxy", 0)]) as channel:
            question = health_pb2.HealthCheckRequest(service="DagsterApi")
            answer = health_pb2_grpc.HealthStub(channel).Check(question, timeout=_ANSWER_SECONDS)
    except grpc.RpcError:
        return False
    return bool(answer.status == health_pb2.HealthCheckResponse.SERVING)


def _daemon_answers(home: Path) -> bool:
    try:
        with instances.instance_at(home) as instance:
            beats = instance.get_daemon_heartbeats()
    except BadInputError:  # dagster.yaml is being edited
        return True
    except (SQLAlchemyError, OSError):
        return False
    needed = [beats.get(name) for name in ("SENSOR", "QUEUED_RUN_COORDINATOR")]
    return bool(needed[0]) and all(time.time() - beat.timestamp < _HEARTBEAT_SECONDS for beat in needed if beat)


def _webserver_answers(host: str, port: int, token: str) -> bool:
    host = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
    try:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.addheaders = [("Authorization", f"Bearer {token}")]
        direct.open(f"http://{host}:{port}/server_info", timeout=_ANSWER_SECONDS).close()
    except (OSError, HTTPException):
        return False
    return True


def _parts(home: Path, scratch: Path, host: str, port: int, token: str) -> list[Part]:
    """Whoever reaches the code server can run code, so where it can be, it is a socket in a private folder."""
    address: dict[str, str | int]
    if sys.platform != "win32" and len(bytes(scratch / "code")) < _LONGEST_SOCKET_PATH:
        address, target = {"socket": str(scratch / "code")}, f"unix:{scratch / 'code'}"
    else:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = {"host": "127.0.0.1", "port": probe.getsockname()[1]}
        target = f"127.0.0.1:{address['port']}"
    workspace = scratch / "workspace.yaml"
    workspace.write_text(json.dumps({"load_from": [{"grpc_server": address | {"location_name": _DEFINITIONS}}]}))
    flags = [word for name, value in address.items() for word in (f"--{name}", str(value))]
    quietly = ("--log-level", "warning")
    return [
        Part(
            "code server",
            ["dagster", "api", "grpc", "--module-name", _DEFINITIONS, *flags, *quietly],
            partial(_code_server_answers, target),
        ),
        Part(
            "daemon",
            ["dagster._daemon", "run", "--workspace", str(workspace), *quietly],
            partial(_daemon_answers, home),
        ),
        Part(
            "webserver",
            ["hsim_pipeline.orchestration.webserver", str(workspace), host, str(port)],
            partial(_webserver_answers, host, port, token),
        ),
    ]


class Service:
    def __init__(self, data: DataDir, warn: Callable[[str], None]) -> None:
        self._data, self._home, self._warn = data, dagster_home(data), warn

    def _mend_history(self, supervisor: Supervisor | None = None) -> None:
        if instances.is_damaged(self._home):
            if supervisor:
                supervisor.stop()
            with FileLock(self._data.lock):
                if instances.is_damaged(self._home):  # `hsim run` may have mended it meanwhile
                    self._warn(instances.set_history_aside(self._home))

    def run(
        self, host: str, port: int, environment: dict[str, str], stopping: Event, on_up: Callable[[], None]
    ) -> None:
        """Until `stopping` is set. `environment` holds the token. Raises GaveUpError if a part keeps failing."""
        if not (self._home / "dagster.yaml").exists():
            with FileLock(self._data.lock):
                instances.create_if_absent(self._home)
        with ExitStack() as stack:
            try:
                stack.enter_context(FileLock(self._home / ".service", timeout=0))
            except Timeout:
                raise BadInputError(Finding(str(self._data.root), "is already served by another `hsim ui`")) from None
            self._mend_history()
            home = stack.enter_context(instances.plain_path(self._home))
            instances.instance_at(home).dispose()  # a bad dagster.yaml is refused here, and not by each part
            scratch = Path(stack.enter_context(TemporaryDirectory(prefix="hsim-")))
            environment = os.environ | environment | {"HSIM_DATA": str(self._data.root), "DAGSTER_HOME": str(home)}
            environment["DAGSTER_DISABLE_TELEMETRY"] = "1"
            supervisor = Supervisor(_parts(home, scratch, host, port, environment[VARIABLE]), environment, scratch)
            stack.callback(supervisor.stop, gently=True)
            try:
                self._watch(supervisor, stopping, on_up)
            except (GaveUpError, OSError) as error:
                if problem := notify_failure(self._data, None, f"hsim ui has stopped: {error}"):
                    self._warn(problem)
                raise

    def _watch(self, supervisor: Supervisor, stopping: Event, on_up: Callable[[], None]) -> None:
        checked_at, set_aside, was_up = time.monotonic(), instances.histories_set_aside(self._home), False
        while not stopping.wait(_TURN_SECONDS):
            if not self._data.root.is_dir():
                raise GaveUpError(f"the data directory {self._data.root} is gone")
            troubles = supervisor.turn()
            for trouble in troubles:
                self._warn(trouble)
            if troubles or time.monotonic() - checked_at > _CHECK_HISTORY_SECONDS:
                self._mend_history(supervisor)
                checked_at = time.monotonic()
            if set_aside != (set_aside := instances.histories_set_aside(self._home)):
                supervisor.stop()  # the parts still have the old files open
            if supervisor.is_up and not was_up:
                on_up()
            was_up = supervisor.is_up
