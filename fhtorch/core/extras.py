"""Sionna, which is optional and slow to import."""

import contextlib
import importlib
import sys
from collections.abc import Iterator
from typing import Any

import torch

from fhtorch.core.tensors import integers


def sionna(purpose: str, package: str = "sionna.phy") -> Any:
    """That package; ``purpose`` says in the error what needs it."""
    try:
        with contextlib.nullcontext() if "sionna.phy" in sys.modules else _keeping_seeds():
            return importlib.import_module(package)
    except ImportError:
        raise ValueError(f"{purpose} need Sionna: pip install '.[coding]'") from None


@contextlib.contextmanager
def _keeping_seeds() -> Iterator[None]:
    """Importing Sionna starts CUDA, and reseeds every generator of torch's."""
    if torch.cuda.is_available():
        torch.cuda.init()
    states = {g: g.get_state() for g in (torch.default_generator, *torch.cuda.default_generators)}
    try:
        yield
    finally:
        for generator, state in states.items():
            generator.set_state(state)


@contextlib.contextmanager
def building_on(device: str) -> Iterator[None]:
    """Sionna's blocks make their own parts on its default device, which is any GPU."""
    config = sionna("its blocks").config
    usual, config.device = config.device, device
    try:
        yield
    finally:
        config.device = usual


@contextlib.contextmanager
def drawing_from(generator: torch.Generator | None) -> Iterator[None]:
    """Within this, Sionna's draws on the CPU follow from ours; then its own stream goes on."""
    own = sionna("its draws").config.torch_rng("cpu")
    state, seed = own.get_state(), int(integers(2**62, (), torch.empty(0), generator))
    own.manual_seed(seed)
    try:
        with torch.random.fork_rng(devices=[]), building_on("cpu"):
            torch.default_generator.manual_seed(seed + 1)
            yield
    finally:
        own.set_state(state)
