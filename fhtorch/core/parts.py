"""Guards on the modules that a link is made of."""

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

Part = TypeVar("Part", bound=nn.Module)

_MOST = 0.95
_TORCHS_OWN = frozenset(vars(nn.Module()))


class ContractError(ValueError):
    """A part has broken a rule of its stage. A run stops that design's row, and no other."""


def seeded(seed: int = 0) -> torch.Generator:
    """A generator for a check, which must not use up the caller's."""
    return torch.Generator().manual_seed(seed)


def mostly_close(first: Tensor, second: Tensor, tolerance: float, share: float = _MOST) -> bool:
    """Equal in that ``share`` of values; rounding error may carry a few across a threshold."""
    if first.shape != second.shape or not first.numel():
        return first.shape == second.shape
    is_close = (first - second).abs() <= tolerance * (second.abs() + second.abs().mean() / 100)
    return bool((is_close | (first == second)).double().mean() >= share)


def is_learning(part: nn.Module) -> bool:
    """Whether gradients are wanted of it, so that a stand-in may replace what has none."""
    return part.training and torch.is_grad_enabled()


def has_hook(part: nn.Module) -> bool:
    """Whether calling it runs more than its class's ``forward``."""
    return bool(part._forward_hooks or part._forward_pre_hooks) or "forward" in vars(part)


def overrides(part: nn.Module, base: type, *names: str) -> bool:
    """Whether the part has another of these methods than ``base``; a hook is another forward."""
    if "forward" in names and has_hook(part):
        return True
    # On the classes, since torch.compile does not keep the identity of a bound method's function.
    return any(
        name in vars(part) or getattr(type(part), name, None) is not getattr(base, name)
        for name in names
    )


def with_hooks(part: nn.Module, method: Callable[..., Any]) -> Callable[..., Any]:
    """The method, with the part's forward hooks around it."""
    if not has_hook(part):
        return method
    caller = copy.copy(part)
    vars(caller)["forward"] = method
    return caller


def settings_of(part: nn.Module) -> tuple[object, ...]:
    """The class of the part and of each module in it, with their numbers, flags and words."""
    found: list[object] = []
    for module in part.modules():
        own = (value for name, value in vars(module).items() if name not in _TORCHS_OWN)
        found += [type(module).__qualname__, has_hook(module)]
        found += [value for value in own if isinstance(value, int | float | str | None)]
    return tuple(found)


def unreached(part: nn.Module, *outputs: Tensor) -> list[str]:
    """The names of the part's trainable parameters that none of the outputs depends on."""
    trainable = {name: each for name, each in part.named_parameters() if each.requires_grad}
    totals = [each.real.sum() for each in outputs if each.requires_grad]
    if not (totals and trainable):
        return list(trainable)
    slopes = torch.autograd.grad(totals, list(trainable.values()), allow_unused=True)
    return [name for name, slope in zip(trainable, slopes, strict=True) if slope is None]


def twin(part: Part) -> Part:
    """A module with the same parameters, whose other attributes are its own from now on.

    Gradients reach the original. So do changes to buffers, but only in training mode, where
    layers keep running statistics in them.
    """

    def own(value: Any) -> Any:
        if isinstance(value, Tensor):
            return value if part.training else value.clone()
        return copy.copy(value) if isinstance(value, list | dict | set) else value

    other = object.__new__(type(part))
    vars(other).update({k: v if k in _TORCHS_OWN else own(v) for k, v in vars(part).items()})
    other._buffers = {name: own(buffer) for name, buffer in part._buffers.items()}
    other._modules = {k: m if m is None else twin(m) for k, m in part._modules.items()}
    return other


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


@contextlib.contextmanager
def trying(part: nn.Module) -> Iterator[None]:
    """In evaluation mode and without gradients, with the caller's random numbers left alone."""
    with evaluating(part), torch.no_grad(), torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        yield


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
