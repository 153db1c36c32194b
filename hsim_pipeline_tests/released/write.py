"""Packs a data directory as a release writes it: python -m hsim_pipeline_tests.released.write FORMAT COMMIT

The market is made up. It has been restated once, and has a study.
"""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from hsim_pipeline_tests.markets import random_market

HERE = Path(__file__).parent
# These hold the path that the directory was written at, or are drawn again by every run.
LEFT_OUT = ("dagster", "digests.json", "report.html")


def portable(entry):
    return None if Path(entry.name).name in LEFT_OUT else entry


def write(format_version, commit, scratch):
    code = subprocess.run(["git", "archive", commit, "hsim_pipeline"], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(code)) as archive:
        archive.extractall(scratch, filter="data")
    market = random_market(3, "2021-05", 7)
    # On so short a history, long-term years would leave every requirement null.
    market.awards = {key: awards for key, awards in market.awards.items() if not key.startswith("longterm")}
    for command, confidence in ((["run"], 0.99), (["run"], 0.9), (["study", "comparison"], 0.9)):
        market.settings["confidence"] = confidence
        market.write(scratch / "data")
        arguments = [sys.executable, "-m", "hsim_pipeline", *command, "--data", "data"]
        subprocess.run(arguments, cwd=scratch, env=os.environ | {"PYTHONPATH": str(scratch)}, check=True)
    with tarfile.open(HERE / f"format-{format_version}.tar.xz", "w:xz") as archive:
        archive.add(scratch / "data", "data", filter=portable)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        write(*sys.argv[1:], Path(folder))
