import gc

import hypothesis
import pytest
import torch

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")
torch.set_num_threads(1)  # as in the processes that tests start, whose results must be the same
gc.set_threshold(50_000)  # Hydra and Matplotlib make many small objects


@pytest.fixture(autouse=True)
def _seed_torch():
    torch.manual_seed(0)
