import gc
import os
import sys

import hypothesis
import pytest
import torch

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")
# One thread here and in the processes that tests start, since their results must be the same.
torch.set_num_threads(1)
os.environ["OMP_NUM_THREADS"] = "1"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of them compiles fhtorch anew
gc.set_threshold(50_000)  # Hydra and Matplotlib make many small objects


@pytest.fixture(autouse=True)
def _seed_torch():
    torch.manual_seed(0)


@pytest.fixture(autouse=True)
def _forget_written_modules(tmp_path_factory):
    """Two tests may each write a module of one name, and neither must import the other's."""
    before = set(sys.modules)
    yield
    for name in set(sys.modules) - before:
        source = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
        if source.startswith(str(tmp_path_factory.getbasetemp())):
            del sys.modules[name]
