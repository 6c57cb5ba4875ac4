import pytest

from fhtorch.lab.benchmark.command import _row
from fhtorch.lab.benchmark.peers import Contest
from tests.commands import call


@pytest.mark.slow
def test_the_benchmark_runs_at_a_small_size(tmp_path):
    sizes = ["--aps", 8, "--users", 2, "--batch", 2, "--seconds", 0]
    parts = ["detection", "quantization", "methods", "training", "allocation", "profile"]
    parts += ["codecs", "decoding", "planning", "correlation", "carriers", "files"]
    assert call("benchmark", *parts, *sizes, "--output", tmp_path / "table.md") is None
    table = (tmp_path / "table.md").read_text()
    for work in (
        "Detection",
        "Quantizer",
        "simulated",
        "exact",
        "Lightning",
        "Allocating",
        "of which",
        "modulo",
        "of spread",
        "640 carriers",
        "numpy.loadtxt",
        "plans one drop",
        "torch reference",
    ):
        assert work in table


@pytest.mark.parametrize(
    ("ours", "theirs", "target", "verdict"),
    [(1, 4, 3, "met"), (1, 2, 3, "missed"), (2, 1, -2.5, "met"), (3, 1, -2.5, "missed")],
)
def test_a_target_is_called_met_only_if_it_is(ours, theirs, target, verdict):
    assert _row(Contest("", "", ours, theirs, target))["target"].startswith(verdict)
