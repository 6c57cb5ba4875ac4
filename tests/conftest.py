import gc
import os
import sys

import hypothesis
import pytest
import torch

from fhtorch.core.extras import sionna
from fhtorch.lab.config import case

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")
# One thread here and in the processes that tests start, since their results must be the same.
torch.set_num_threads(1)
os.environ["OMP_NUM_THREADS"] = "1"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of them compiles fhtorch anew
if torch.cuda.is_available():
    torch.cuda.init()  # before a test hides it from other processes
gc.set_threshold(50_000)  # Hydra and Matplotlib make many small objects


@pytest.fixture(autouse=True)
def _seed_torch():
    torch.manual_seed(0)


@pytest.fixture(autouse=True)
def _runs_stay_on_the_cpu(monkeypatch):
    """Stored figures are a CPU's. The tests of a GPU name their device themselves."""
    choose = case._device
    monkeypatch.setattr(case, "_device", lambda kind, n: choose(kind.replace("auto", "cpu"), n))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")  # for the processes that a test starts
    if torch.cuda.is_available():
        monkeypatch.setattr(sionna("tests").config, "device", "cpu")


@pytest.fixture(autouse=True)
def _forget_written_modules(tmp_path_factory):
    """Two tests may each write a module of one name, and neither must import the other's."""
    before = set(sys.modules)
    yield
    for name in set(sys.modules) - before:
        source = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
        if source.startswith(str(tmp_path_factory.getbasetemp())):
            del sys.modules[name]
