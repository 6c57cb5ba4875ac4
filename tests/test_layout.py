import ast
import graphlib
from collections import defaultdict

import pytest

import fhtorch as fh
from tests.support import ROOT

PACKAGE = ROOT / "fhtorch"
# Each may import only those before it.
ORDER = [
    "core",
    "kernels",
    "training",
    "channel",
    "files",
    "receiver",
    "wire",
    "metrics",
    "objectives",
    "quantization",
    "transmitter",
    "codecs",
    "link",
    "nr",
    "checks",
    "store",
    "runs",
]
FOR_THE_LAB = {"core", "objectives", "store"}  # beside the names that fhtorch offers to any user
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def nodes(name):
    trees = [tree for path, tree in TREES.items() if path[1] == name]
    assert trees
    return [node for tree in trees for node in ast.walk(tree)]


def imported(nodes):
    """All that those nodes import of fhtorch, even inside a function or only for types."""
    names = set()
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            assert not node.level
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    return {tuple(name.split(".")) for name in names if name.split(".")[0] == "fhtorch"}


def file_of(name):
    found = [path for path in (name, (*name, "__init__")) if path in TREES]
    return found[0] if found else file_of(name[:-1])


def test_every_package_has_its_place():
    assert {path[1] for path in TREES} == {*ORDER, "lab", "__init__", "__main__"}


@pytest.mark.parametrize("name", [*ORDER, "lab"])
def test_imports_point_one_way(name):
    used = {(*each, "*")[1] for each in imported(nodes(name))}
    allowed = {"*", *fh.__all__, *FOR_THE_LAB} if name == "lab" else ORDER[: ORDER.index(name)]
    assert used <= {*allowed, name}


@pytest.mark.parametrize("depth", [2, 3, 9], ids=["packages", "subpackages", "files"])
def test_no_import_leads_back(depth):
    graph = defaultdict(set)
    for path, tree in TREES.items():
        targets = {file_of(name)[:depth] for name in imported(ast.walk(tree))}
        graph[path[:depth]] |= targets - {path[:depth]}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_lab_uses_no_underscore_name_of_another_package():
    used = set()
    for node in nodes("lab"):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) != "self":
            used.add(node.attr)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("fhtorch"):
            used |= {*node.module.split("."), *(alias.name for alias in node.names)}
    private = {name for name in used if name.startswith("_") and not name.endswith("__")}
    # These are documented by Python, and the peer that the benchmark races.
    assert private <= {
        "_asdict",
        "_replace",
        "_exit",
        "_fake_quantize_learnable_per_channel_affine",
    }


def test_codecs_see_only_the_contract_of_the_wire():
    modules = {n.module for n in nodes("codecs") if isinstance(n, ast.ImportFrom)}
    assert not modules & {
        f"fhtorch.wire.{name}" for name in ("knowledge", "wire", "counted", "claimed", "ends")
    }
    of_known = {
        node.attr
        for node in nodes("codecs")
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) != "self"
    }
    assert not of_known & {name for name in fh.Known.__dataclass_fields__ if name.startswith("_")}
