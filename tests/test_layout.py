"""Imports point one way, and a method's name has one home."""

import ast
from pathlib import Path

import muq
from muq.inference.methods import METHODS

PACKAGE = Path(muq.__file__).parent
# A part may import its own row, from the left, and the rows above it.
LAYERS = [
    ["exceptions", "files", "datasets", "template"],
    ["inference"],
    ["reading", "design", "amputation"],
    ["study"],
    ["report"],
    ["jobs", "api", "app", "cli", "__init__", "__main__"],
]
ORDER = [part for layer in LAYERS for part in layer]
TREES = {
    path.relative_to(PACKAGE).with_suffix(""): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def imports_from(prefix):
    return [
        (str(module), name)
        for module, tree in TREES.items()
        if str(module).startswith(prefix)
        for name in imported(tree)
        if name.split(".")[0] == "muq" and name != "muq.__version__"
    ]


def test_imports_point_one_way():
    found = imports_from("")
    assert len(found) > 300
    upward = [
        (module, name)
        for module, name in found
        if ORDER.index(f"{name}.api".split(".")[1]) > ORDER.index(module.split("/")[0])
    ]
    assert upward == []


def test_the_report_of_an_analysis_knows_no_study():
    assert not [pair for pair in imports_from("report/analysis") if ".study" in pair[1]]


def test_the_driver_knows_no_model():
    shared = ("driver", "draws", "prediction", "posterior", "regression")
    found = [name for part in shared for _, name in imports_from(f"inference/{part}")]
    assert found and not [name for name in found if ".normal" in name or ".kernels" in name]


def test_only_the_table_names_the_methods():
    naming = {
        str(module)
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and node.value in METHODS
    }
    assert naming == {"inference/methods"}
