import ast

import pytest

import fhtorch as fh
from tests.support import ROOT

PACKAGE = ROOT / "fhtorch"
BASE = {"arguments", "tensors", "storage", "parts", "precision", "quality", "objectives"}
BASE |= {"digits", "recent", "schedule", "extras", "simd", "threads"}
STAGES = {"channel", "transmitter", "quantization", "receiver"}
MAY_IMPORT = {
    "files": set(),
    "channel": {"files"},
    "transmitter": {"channel", "receiver"},  # precoders are combiners
    "quantization": {"channel"},
    "receiver": {"channel"},
    "wire": STAGES | {"compat"},  # a WireCodec is a Codec
    "codecs": STAGES | {"wire", "compat"},
    "link": STAGES | {"wire", "codecs", "compat"},
    "lab": set(),  # so of the layers, only the names that fhtorch offers to any user
} | {name: set() for name in sorted(BASE)}


def nodes(name):
    paths = [*(PACKAGE / name).rglob("*.py"), *PACKAGE.glob(f"{name}.py")]
    assert paths
    return [node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]


@pytest.mark.parametrize("name", MAY_IMPORT)
def test_imports_point_one_way(name):
    imported = set()
    for node in nodes(name):
        if isinstance(node, ast.ImportFrom):
            imported |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
    used = {[*each.split("."), "*"][1] for each in imported if each.split(".")[0] == "fhtorch"}
    public = {"*", *fh.__all__} if name == "lab" else set()
    assert used <= MAY_IMPORT[name] | BASE | public | {name}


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
    imported = {n.module for n in nodes("codecs") if isinstance(n, ast.ImportFrom)}
    assert not imported & {"fhtorch.wire.blocks", "fhtorch.wire.fronthaul"}
    used = {node.attr for node in nodes("codecs") if isinstance(node, ast.Attribute)}
    assert not used & {name for name in fh.Known.__dataclass_fields__ if name.startswith("_")}
