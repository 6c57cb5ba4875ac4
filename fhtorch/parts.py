"""Guards on the modules that a link is made of."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import torch
from torch import nn


def describes_forward(part: nn.Module, name: str) -> bool:
    """Whether the method ``name`` was written knowing the ``forward`` that really runs.

    It was not if a later subclass, an attribute or a hook has changed ``forward``.
    """
    if "forward" in vars(part) or part._forward_hooks or part._forward_pre_hooks:
        return False
    defining = (vars(kind) for kind in type(part).__mro__)
    return name in next(own for own in defining if "forward" in own or name in own)


@contextlib.contextmanager
def evaluating(part: nn.Module) -> Iterator[None]:
    """Evaluation mode for a while."""
    modes = {module: module.training for module in part.modules()}
    part.eval()
    try:
        yield
    finally:
        for module, mode in modes.items():
            module.training = mode


def tie_state_to(part: nn.Module, name: str, value: float) -> None:
    """Put a setting into the state dict, so that loading it under another setting fails."""
    part.register_buffer(f"_saved_{name}", torch.tensor(round(value * 1000)))
    part.register_load_state_dict_pre_hook(functools.partial(_check_setting, name, value))


def _check_setting(
    name: str, value: float, part: nn.Module, state: dict[str, Any], prefix: str, *_: Any
) -> None:
    own = torch.tensor(round(value * 1000), device="cpu")
    saved = state.setdefault(f"{prefix}_saved_{name}", own)  # format 1 did not store it
    if not saved.is_meta and int(saved) != int(own):
        raise RuntimeError(
            f"this state was saved with {name}={int(saved) / 1000:g}, and cannot be loaded into "
            f"a {type(part).__name__} with {name}={value:g}"
        )
