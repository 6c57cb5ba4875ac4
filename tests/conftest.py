import gc
import os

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
