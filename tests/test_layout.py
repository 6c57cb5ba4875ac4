import ast
import cProfile
import graphlib
from collections import defaultdict

import pytest

import fhtorch as fh
from tests.support import ROOT, gaussian, network

PACKAGE = ROOT / "fhtorch"
BASE = {"arguments", "tensors", "storage", "parts", "precision", "quality", "objectives"}
BASE |= {"digits", "recent", "schedule", "extras", "simd", "threads", "losses", "alphabets"}
BASE |= {"runs", "compiling"}
STAGES = {"channel", "transmitter", "quantization", "receiver"}
MAY_IMPORT = {
    "files": set(),
    "channel": {"files"},
    "transmitter": {"channel", "receiver", "quantization"},  # precoders are combiners
    "quantization": {"channel"},
    "receiver": {"channel"},
    "wire": STAGES,
    "codecs": STAGES | {"wire", "files"},
    "_compat": STAGES | {"wire", "codecs"},
    "link": STAGES | {"wire", "codecs", "_compat"},
    "checks": STAGES | {"wire", "link"},
    "lab": set(),  # so of the layers, only the names that fhtorch offers to any user
} | {name: set() for name in sorted(BASE)}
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


def test_every_package_has_its_rule():
    assert {path[1] for path in TREES} == {*MAY_IMPORT, "__init__", "__main__"}


@pytest.mark.parametrize("name", MAY_IMPORT)
def test_imports_point_one_way(name):
    used = {(*each, "*")[1] for each in imported(nodes(name))}
    public = {"*", *fh.__all__} if name == "lab" else set()
    assert used <= MAY_IMPORT[name] | BASE | public | {name}


@pytest.mark.parametrize("depth", [2, 3, 9], ids=["packages", "subpackages", "files"])
def test_no_import_leads_back(depth):
    graph = defaultdict(set)
    for path, tree in TREES.items():
        targets = {file_of(name)[:depth] for name in imported(ast.walk(tree))}
        graph[path[:depth]] |= targets - {path[:depth]}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 20


def test_older_kinds_of_part_are_adapted_at_one_place_and_nothing_patches_a_class():
    importers = {
        path[1:]
        for path, tree in TREES.items()
        if path[1] != "_compat" and any("_compat" in name for name in imported(ast.walk(tree)))
    }
    assert importers == {("link", "admission"), ("__init__",)}
    for kind in (fh.WireCodec, fh.ScalarCodec, fh.Uplink, fh.Connection):
        homes = {getattr(member, "__module__", None) for member in vars(kind).values()}
        assert {home for home in homes if home and "fhtorch" in home} == {kind.__module__}


def test_a_block_through_the_papers_quantizer_visits_at_most_90_functions():
    uplink, block = fh.Uplink(fh.UniformQuantizer(4)).eval(), (network()[0], gaussian(4, 200))
    uplink(*block)
    with cProfile.Profile() as profile:
        uplink(*block)
    codes = [each.code for each in profile.getstats() if not isinstance(each.code, str)]
    own = [c for c in codes if c.co_filename.startswith(str(PACKAGE)) and c.co_name[0] != "<"]
    assert 30 < len(own) <= 90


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
        f"fhtorch.wire.{name}" for name in ("blocks", "fronthaul", "wire", "ends")
    }
    of_known = {
        node.attr
        for node in nodes("codecs")
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) != "self"
    }
    assert not of_known & {name for name in fh.Known.__dataclass_fields__ if name.startswith("_")}
