import re
import time

import pytest
import torch

from fhtorch.lab.benchmark.timing import Bench
from tests.commands import call


@pytest.mark.release
def test_the_benchmark_runs_at_a_small_size(tmp_path):
    sizes = ["--aps", 8, "--users", 2, "--batch", 2, "--seconds", 0]
    parts = ["detection", "quantization", "methods", "training", "allocation", "profile"]
    parts += ["codecs", "decoding", "planning", "correlation", "carriers", "files", "5g", "5g_full"]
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
        "a whole slot",
        "its first slot",
    ):
        assert work in table
    rows = re.findall(r"\| ([\d.]+) \| ([\d.]+) \| ([\d.]+)× (faster|its time) \|", table)
    assert len(rows) > 25
    for ours, theirs, ratio, kind in rows:
        slower, quicker = sorted(map(float, (ours, theirs)), reverse=True)
        assert (slower - 0.05) / (quicker + 0.05) - 0.05 <= float(ratio)
        assert quicker < 0.1 or float(ratio) <= (slower + 0.05) / (quicker - 0.05) + 0.05
        assert ours == theirs or (kind == "faster") == (float(ours) < float(theirs))
    errors_db = re.findall(r"\| (\S+) against \S+ \|$", table, re.MULTILINE)
    assert errors_db
    assert max(map(float, errors_db)) < 1e-3


def test_a_race_gives_each_contestants_own_median(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def taking(*seconds):
        each = iter(seconds)
        return lambda: now.__setitem__(0, now[0] + next(each))

    bench = Bench(torch.device("cpu"), 0, 1, 1, 1)
    assert bench.race(taking(9, 9, 1, 50, 2), taking(9, 9, 5, 4, 3)) == [2, 4]
