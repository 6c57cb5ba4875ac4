"""Sionna, which is optional and slow to import."""

import contextlib
import importlib
from collections.abc import Iterator
from typing import Any

import torch

from fhtorch.core.tensors import integers


def sionna(purpose: str, package: str = "sionna.phy") -> Any:
    """That package; ``purpose`` says in the error what needs it."""
    try:
        # Importing it reseeds torch. A GPU that is not yet in use must not be started for that.
        in_use = [torch.cuda.current_device()] if torch.cuda.is_initialized() else []
        with torch.random.fork_rng(devices=in_use):
            return importlib.import_module(package)
    except ImportError:
        raise ValueError(f"{purpose} need Sionna: pip install '.[coding]'") from None


@contextlib.contextmanager
def drawing_from(generator: torch.Generator | None) -> Iterator[None]:
    """Within this, Sionna's draws on the CPU follow from ours; then its own stream goes on."""
    own = sionna("its draws").config.torch_rng("cpu")
    state, seed = own.get_state(), int(integers(2**62, (), torch.empty(0), generator))
    own.manual_seed(seed)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed + 1)
            yield
    finally:
        own.set_state(state)
