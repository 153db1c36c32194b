import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hsim_pipeline
from hsim_pipeline.cli.manual import PAGES, current_page
from hsim_pipeline.settings import KEYS, Settings
from hsim_pipeline_tests.markets import long

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.parametrize("name", PAGES)
def test_the_generated_tables_are_current(name):
    assert page(name) == current_page(page(name), PAGES[name]), "run `make docs`"


def test_every_setting_is_listed_with_its_default():
    listed = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", page("reference/settings.md"), re.MULTILINE))
    defaults = {key: getattr(Settings(), key) for key in KEYS}
    assert listed == {key: "none" if value is None else f"`{json.dumps(value)}`" for key, value in defaults.items()}


def test_every_public_name_is_documented():
    assert all(f"`{name}" in page("reference/python-api.md") for name in hsim_pipeline.__all__)


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for path in (*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")):
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
            target = path.parent / (name or path.name)
            assert target.exists(), f"{path.name}: {name}"
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], path.name
        assert path.parent == ROOT or f"({path.relative_to(ROOT)})" in (ROOT / "README.md").read_text("utf-8")


def shell(commands, folder, **variables):
    """What the commands print, in a shell that has hsim on its path."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "HOME": str(folder), "COLUMNS": "120"} | variables
    ran = subprocess.run(["bash", "-ec", commands], cwd=folder, env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, f"{commands}\n{ran.stdout}{ran.stderr}"
    return ran.stdout


@long
@pytest.mark.parametrize(
    "name", ["tour", "getting-started", "before-an-auction", "you-got-a-call", "planning-collateral", "committee-pack"]
)
def test_a_worked_example_prints_each_figure_that_it_shows_in_bold(tmp_path, name):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    steps = re.findall(r"```sh\n(.*?)```(.*?)(?=```sh|\Z)", page(f"{name}.md"), re.DOTALL)
    assert steps
    for commands, text in steps:
        figures = set(re.findall(r"\*\*\$([\d,]+)\*\*", text))
        assert figures and figures <= set(re.findall(r"\d[\d,]*\d", shell(commands, tmp_path)))


@long
def test_the_readmes_commands(tmp_path):
    """On the tour's market. The demo, the fetch and the service have tests of their own, and are only parsed."""
    readme = (ROOT / "README.md").read_text("utf-8")
    lines = [
        line.split("#")[0] for block in re.findall(r"```sh\n(.*?)```", readme, re.DOTALL) for line in block.splitlines()
    ]
    shutil.copytree(ROOT / "examples/tour", tmp_path / "ftr")
    shutil.copytree(ROOT / "examples/tour/later", tmp_path / "ftr/raw/auctions", dirs_exist_ok=True)
    (tmp_path / "bids.csv").write_text("source,sink,class,period,mw\nPLANT,CITY,24H,JAN,5\n")
    for line in lines:
        if line.startswith("make"):
            shell(f"{line} --dry-run --directory {ROOT}", tmp_path)
        elif not line.startswith("source"):
            shell(f"{line} --help" if line.startswith(("hsim ui", "hsim serve", "hsim fetch")) else line, tmp_path)
    (tmp_path / "data").symlink_to("ftr")
    (tmp_path / "example.py").write_text(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1])
    shell("python example.py", tmp_path)
    assert "JAN" in (tmp_path / "fits.csv").read_text() and "ACME" in (tmp_path / "pack.html").read_text("utf-8")


@long
def test_the_study_and_the_rule_that_contributing_shows(tmp_path):
    text = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    study, rule, setting = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    package = shutil.copytree(ROOT / "hsim_pipeline", tmp_path / "hsim_pipeline")
    (package / "studies/largest.py").write_text(study)
    (package / "margin/rules/buffer.py").write_text(rule)
    for name, after, line in (
        ("studies/catalog.py", "_NAMES = (\n", '"largest",\n'),
        ("margin/rules/catalog.py", "_MODULES = (\n", '"buffer",\n'),
        ("settings.py", "    factors: Factors = ()\n", f"    {setting}"),
    ):
        (package / name).write_text((package / name).read_text("utf-8").replace(after, after + line), "utf-8")
    settings = shutil.copytree(ROOT / "examples/tour", tmp_path / "tour") / "hsim.toml"
    settings.write_text(f"buffer_share = 1.0\n{settings.read_text()}")
    commands = "hsim study largest --since monthly-2022-07 --data tour; hsim explain ACME --data tour"
    studied, explained = shell(commands, tmp_path, PYTHONPATH=str(tmp_path)).split("ACME as of")
    assert "70,763" in studied and "a buffer on margin" in explained  # twice the tour's $35,381.25
    assert re.search(r"PLANT +CITY +Obligation +14,650 +70,763", explained)
