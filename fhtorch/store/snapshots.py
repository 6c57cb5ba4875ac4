"""A module that was given as an instance, in the plain containers that a checkpoint may hold.

Its arguments are unknown, so its attributes are stored in their place.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fhtorch.core.parts import has_hook

_PLAIN = bool | int | float | complex | str | bytes | torch.dtype | Tensor | None
_SEQUENCES = {"list": list, "tuple": tuple, "set": set}
_OF_TORCH = ("_parameters", "_buffers", "_modules", "_non_persistent_buffers_set")
_UNSTORED = frozenset(vars(nn.Module())).difference(_OF_TORCH)


def snapshot(thing: Any, place: str = "") -> Any:
    """What cannot be stored is marked as such, so that only ``restore`` fails."""
    if type(thing) in _SEQUENCES.values():
        return {type(thing).__name__: [snapshot(each, place) for each in thing]}
    if isinstance(thing, dict):
        return {"dict": {key: snapshot(each, f"{place}.{key}") for key, each in thing.items()}}
    if isinstance(thing, np.ndarray | np.generic):
        return {"array": torch.from_numpy(np.array(thing))}
    if isinstance(thing, _PLAIN):
        return thing
    if isinstance(thing, functools.partial) and not thing.args:
        return {"bound": snapshot(thing.func, place), "to": snapshot(thing.keywords, place)}
    if inspect.isroutine(thing) and not inspect.ismethod(thing) and "<" not in thing.__qualname__:
        return {"_target_": f"{thing.__module__}.{thing.__name__}", "_partial_": True}
    if dataclasses.is_dataclass(thing) or (isinstance(thing, nn.Module) and not has_hook(thing)):
        kind = type(thing)
        own = {name: each for name, each in vars(thing).items() if name not in _UNSTORED}
        target = f"{kind.__module__}.{kind.__name__}"
        return {"_target_": target, "attributes": snapshot(own, place or kind.__name__)}
    return {"unstored": f"{place or type(thing).__name__}, a {type(thing).__name__}"}


def restore(stored: Any, find: Callable[[dict[str, Any]], Any]) -> Any:
    """Without calling any constructor; ``find`` leads from a node to its class or function."""
    if not isinstance(stored, dict):
        return stored
    if "unstored" in stored:
        raise ValueError(
            f"this part was given with a hook or an attribute that no file can hold "
            f"({stored['unstored']}); build it again, and load the checkpoint's state into it"
        )
    if "dict" in stored:
        return {key: restore(each, find) for key, each in stored["dict"].items()}
    if "array" in stored:
        return stored["array"].numpy()[()]
    if "bound" in stored:
        return functools.partial(restore(stored["bound"], find), **restore(stored["to"], find))
    if "_target_" not in stored:
        ((kind, items),) = stored.items()
        return _SEQUENCES[kind](restore(each, find) for each in items)
    if "attributes" not in stored:
        return find(stored)
    thing = object.__new__(find(stored))
    if isinstance(thing, nn.Module):
        nn.Module.__init__(thing)
    vars(thing).update(restore(stored["attributes"], find))
    return thing
