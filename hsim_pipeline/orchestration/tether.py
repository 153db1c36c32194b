"""Runs a module as a part of the service: python -m hsim_pipeline.orchestration.tether MODULE ARGUMENTS...

Its standard input is a pipe from the service. That closes when the service ends, however it ends, and the part then
takes itself and all that it started down.
"""

import os
import runpy
import signal
import subprocess
import sys
import threading
from contextlib import suppress

from hsim_pipeline.common.garbage import collect_seldom


def kill_family(pid: int) -> None:
    """A part, and the processes that it started."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True, check=False)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def _end_with_the_service(pipe: int) -> None:
    os.read(pipe, 1)
    kill_family(os.getpid())
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_service, args=[os.dup(0)], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # on Windows, a read that waits would block other uses of the pipe
    collect_seldom()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
