"""Results that are kept for the next call. Training cannot use a tensor that was made under
``torch.inference_mode``, so that mode is part of every key."""

import functools
import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from fhtorch.core.tensors import has_values

Plan = TypeVar("Plan")

_REMEMBERED_DROPS = 2048

_recent: OrderedDict[Hashable, Any] = OrderedDict()
_constants: dict[Hashable, Tensor] = {}


def cached(size: int) -> Callable[[Callable[..., Plan]], Callable[..., Plan]]:
    """``functools.lru_cache``, for a function whose result holds tensors."""

    def decorate(function: Callable[..., Plan]) -> Callable[..., Plan]:
        by_mode = functools.lru_cache(size)(lambda _, *arguments: function(*arguments))

        @functools.wraps(function)
        def call(*arguments: Hashable) -> Plan:
            return by_mode(torch.is_inference_mode_enabled(), *arguments)

        vars(call)["cache_clear"] = by_mode.cache_clear
        return call

    return decorate


def constant(make: Callable[..., np.ndarray], device: torch.device, *arguments: Hashable) -> Tensor:
    """The table ``make(*arguments)``, which is made once, and uploaded once to each device."""
    key = make, device, arguments
    if key not in _constants:
        with torch.inference_mode(False):
            table = torch.from_numpy(make(*arguments)).to(device)
        if not has_values(table):  # a traced tensor must not outlive its trace
            return table
        _constants[key] = table
    return _constants[key]


def remembered(
    search: Callable[[], Plan], inputs: Sequence[Tensor | None], objective: object, rule: Hashable
) -> Plan:
    """``search()``, unless it was done for these inputs, objective and rule. Drops often recur."""
    given = [x.detach() for x in inputs if x is not None]
    if not all(x.is_cpu and has_values(x) for x in given):
        return search()
    if isinstance(objective, functools.partial):  # each design binds its own
        objective = objective.func, repr((objective.args, objective.keywords))
    digests = (
        (x.shape, hashlib.sha256(x.resolve_conj().contiguous().numpy().data).digest())
        for x in given
    )
    if (key := (rule, objective, torch.is_inference_mode_enabled(), *digests)) not in _recent:
        _recent[key] = search()
        if len(_recent) > _REMEMBERED_DROPS:
            _recent.popitem(last=False)
    return _recent[key]
