import json
import re
from pathlib import Path

import pytest

import hsim_pipeline
from hsim_pipeline.cli.manual import PAGES, current_page
from hsim_pipeline.settings import KEYS, Settings

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.parametrize("name", PAGES)
def test_the_column_tables_are_current(name):
    assert page(name) == current_page(page(name), PAGES[name]), "run `make docs`"


def test_every_setting_is_listed_with_its_default():
    listed = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", page("settings.md"), re.MULTILINE))
    defaults = {key: getattr(Settings(), key) for key in KEYS}
    assert listed == {key: "none" if value is None else f"`{json.dumps(value)}`" for key, value in defaults.items()}


def test_every_public_name_is_documented():
    assert all(f"`{name}" in page("python-api.md") for name in hsim_pipeline.__all__)


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\(([^)#]+)[^)]*\)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), f"{path.name}: {target}"
        assert path.name == "README.md" or f"(docs/{path.name})" in (ROOT / "README.md").read_text("utf-8")
