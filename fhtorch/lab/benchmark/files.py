"""Reading a large table, against NumPy's own parser."""

import functools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import fhtorch as fh
from fhtorch.lab.benchmark.peers import Contest
from fhtorch.lab.benchmark.timing import Bench

# Users for each user of the benchmark's network: at its default, 29 MB and just under the limit.
_ROWS = (615, 5600)
_PEAK = """
import re, sys, fhtorch
def read(key): return int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
before = read("VmRSS")
fhtorch.load_channel(sys.argv[1], ["user", "ap"], "db")
print(1024 * (read("VmHWM") - before))
"""


def tables(bench: Bench) -> Iterator[Contest]:
    """Time, and on Linux the growth of a fresh process's peak memory."""
    block = np.random.default_rng(0).uniform(-10, 60, (bench.num_users, bench.num_aps))
    rows = "".join(",".join(f"{value:.2f}" for value in row) + "\n" for row in block)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "gains.csv")
        for repeats in _ROWS:
            size = path.write_text(rows * repeats)
            ours, theirs = bench.race(
                functools.partial(fh.load_channel, path, ["user", "ap"], "db"),
                functools.partial(np.loadtxt, path, delimiter=","),
            )
            work = f"A table of {size / 1e6:.0f} MB"
            if sys.platform == "linux":
                peak = int(subprocess.check_output([sys.executable, "-c", _PEAK, path]))
                work += f"; peak {peak / size:.1f}× its size"
            yield Contest(work, "numpy.loadtxt", ours, theirs)
