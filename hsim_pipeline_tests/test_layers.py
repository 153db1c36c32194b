"""The shape that docs/architecture.md describes."""

import ast
from pathlib import Path

import pytest

import hsim_pipeline
from hsim_pipeline.margin.rules.catalog import RULES
from hsim_pipeline.settings import Settings
from hsim_pipeline.studies.catalog import STUDIES

PACKAGE = Path(hsim_pipeline.__file__).parent
# Each may import those before it.
LAYERS = [
    *("common", "market", "settings", "margin", "backtest", "ingest", "inputs", "fetch", "store", "reports"),
    *("studies", "pipeline", "desk", "api", "web", "demo", "orchestration", "definitions", "cli"),
]
CALCULATIONS = ("market", "margin", "backtest")


def files(layer):
    return sorted((PACKAGE / layer).rglob("*.py")) or [PACKAGE / f"{layer}.py"]


def tree(path):
    return ast.parse(path.read_text("utf-8"))


def imports(paths):
    nodes = [node for path in paths for node in ast.walk(tree(path))]
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return names + [
        f"{node.module}.{alias.name}" for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names
    ]


def test_everything_has_a_place():
    assert sorted(LAYERS) == sorted(
        path.stem for path in PACKAGE.iterdir() if not path.name.startswith(("_", "py.", "."))
    )


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    used = {name.split(".")[1] for name in imports(files(layer)) if name.startswith("hsim_pipeline.")}
    assert not used & set(LAYERS[LAYERS.index(layer) + 1 :])


def test_only_orchestration_imports_dagster():
    users = [layer for layer in LAYERS if any(name.startswith("dagster") for name in imports(files(layer)))]
    assert users == ["orchestration"]


@pytest.mark.parametrize("layer", CALCULATIONS)
def test_calculations_touch_neither_files_nor_the_clock(layer):
    assert not {name.split(".")[0] for name in imports(files(layer))} & {
        "pathlib",
        "duckdb",
        "pyarrow",
        "time",
        "shutil",
    }
    assert not any(call in path.read_text("utf-8") for path in files(layer) for call in (".now(", ".today("))


def test_reading_raw_files_knows_nothing_of_the_store():
    assert not [name for name in imports(files("inputs")) if name.startswith(("duckdb", "hsim_pipeline.store"))]


def test_fetching_knows_nothing_of_margin():
    assert not [name for name in imports(files("fetch")) if name.startswith("hsim_pipeline.margin")]


def test_the_method_knows_of_no_rule():
    method = list((PACKAGE / "margin").glob("*.py"))
    assert [name for name in imports(method) if ".rules." in name] == ["hsim_pipeline.margin.rules.catalog.RULES"]
    of_rules = {name for name, setting in Settings.model_fields.items() if setting.title}
    read = {node.attr for path in method for node in ast.walk(tree(path)) if isinstance(node, ast.Attribute)}
    assert of_rules and not of_rules & read - {"mta_weights"}  # which is also the name of a hook


def test_each_rule_and_each_study_is_on_its_list():
    def modules(folder):
        return {path.stem for path in (PACKAGE / folder).iterdir() if not path.name.startswith("_")} - {"catalog"}

    assert modules("margin/rules") - {"old_rule"} == {rule.__module__.split(".")[-1] for rule in RULES}
    assert modules("studies") - {"kit", "results"} == {name.replace("-", "_") for name in STUDIES}


def test_nothing_outside_the_studies_names_one():
    outside = [path for layer in LAYERS if layer != "studies" for path in files(layer)]
    used = {name.split(".")[2] for name in imports(outside) if name.startswith("hsim_pipeline.studies.")}
    assert used <= {"catalog", "kit", "results"}


def test_benchmarks_do_not_import_the_tests():
    names = imports((PACKAGE.parent / "benchmarks").glob("*.py"))
    assert names and not [name for name in names if name.startswith("hsim_pipeline_tests")]


@pytest.mark.parametrize("layer", CALCULATIONS)
def test_each_public_name_of_a_calculation_says_what_it_gives(layer):
    lacking = []
    for path in files(layer):
        for top in tree(path).body:
            # A rule's hooks are described once, in the seam.
            has_own = isinstance(top, ast.ClassDef) and "Rule" not in map(ast.unparse, top.bases)
            for node in (top, *(top.body if has_own and not top.name.startswith("_") else ())):
                is_public = isinstance(node, ast.ClassDef | ast.FunctionDef) and not node.name.startswith("_")
                if is_public and not ast.get_docstring(node):
                    lacking.append(f"{path.relative_to(PACKAGE)}: {node.name}")
    assert not lacking
