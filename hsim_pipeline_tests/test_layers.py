import ast
from pathlib import Path

import hsim_pipeline

PACKAGE = Path(hsim_pipeline.__file__).parent
# Each may import those before it.
LAYERS = [
    "market",
    "margin",
    "validation",
    "ingest",
    "store",
    "reports",
    "pipeline",
    "studies",
    "demo",
    "orchestration",
    "cli",
]
WITHOUT_IO = ("market", "margin", "validation")


def imports(layer):
    nodes = [node for path in (PACKAGE / layer).rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return names + [
        f"{node.module}.{alias.name}" for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names
    ]


def test_every_package_has_a_place():
    assert sorted(LAYERS) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))


def test_imports_run_one_way():
    for at, layer in enumerate(LAYERS):
        used = {name.split(".")[1] for name in imports(layer) if name.startswith("hsim_pipeline.")}
        assert not used & set(LAYERS[at + 1 :]), layer


def test_only_orchestration_imports_dagster():
    assert [layer for layer in LAYERS if any(name.startswith("dagster") for name in imports(layer))] == [
        "orchestration"
    ]


def test_calculations_touch_neither_files_nor_the_clock():
    for layer in WITHOUT_IO:
        assert not {name.split(".")[0] for name in imports(layer)} & {"pathlib", "duckdb", "pyarrow", "time", "shutil"}
        assert not any(
            call in path.read_text("utf-8") for path in (PACKAGE / layer).glob("*.py") for call in (".now(", ".today(")
        )
