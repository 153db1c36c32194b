"""The worked market and PJM's real files, against their right answers. They lie outside the repository."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hsim_pipeline_tests.markets import hsim, run

SHARED = Path(__file__).parents[2] / "shared"
pytestmark = pytest.mark.skipif(
    not (SHARED / "compare.py").exists(), reason="../shared is absent, so its answers are not checked"
)


def copy_of(name, root):
    shutil.copytree(SHARED / name / "raw", root / "raw", copy_function=shutil.copyfile)
    for folder in (root / "raw", *(root / "raw").iterdir()):
        folder.chmod(0o755)
    return root


def run_the_command(root):
    ran = hsim("run", "--data", root)
    assert ran.returncode == 0, ran.stderr
    assert "no reader recognises" not in ran.stdout


def assert_no_differences(root, expected):
    compared = subprocess.run([sys.executable, SHARED / "compare.py", root, expected], capture_output=True, text=True)
    assert compared.returncode == 0 and compared.stdout.startswith("0 differences"), compared.stdout + compared.stderr


def test_the_worked_market_under_each_of_its_settings_in_turn(tmp_path):
    copy_of("worked-market", tmp_path)
    for name in ("default", "alternative", "to-settlement"):
        expected = SHARED / "worked-market/expected" / name
        shutil.copyfile(expected / "hsim.toml", tmp_path / "hsim.toml")
        (run_the_command if name == "default" else run)(tmp_path)
        assert_no_differences(tmp_path, expected)


def test_pjms_real_files(tmp_path):
    run_the_command(copy_of("pjm", tmp_path))
    assert_no_differences(tmp_path, SHARED / "pjm/expected")
