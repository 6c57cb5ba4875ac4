"""A guard against a caller's choice of faster, rougher matrix products."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Where torch keeps the setting, from the top down. A level that is not set reports its parent's
# value, so in this order only those that were really set are changed.
_BACKENDS: Any = torch.backends
_LEVELS = _BACKENDS, _BACKENDS.cudnn, _BACKENDS.cuda.matmul, _BACKENDS.mkldnn.matmul


def full_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run with true float32 products. TF32 keeps 10 bits, which would cap a SINR near 60 dB."""

    @functools.wraps(function)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if torch.compiler.is_compiling():
            return function(*args, **kwargs)
        rough = []
        try:
            for level in _LEVELS:
                if level.fp32_precision in ("tf32", "bf16"):
                    rough.append((level, level.fp32_precision))
                    level.fp32_precision = "ieee"
            return function(*args, **kwargs)
        finally:
            for level, setting in reversed(rough):
                level.fp32_precision = setting

    return guarded


def check_range(network: torch.nn.Module) -> torch.Tensor:
    """One of its weights, unless they are halves, in which gains above 48 dB overflow."""
    weight = next(network.parameters())
    if weight.dtype == torch.float16:
        raise ValueError(
            "half precision cannot hold gains above 48 dB; call .float() or .bfloat16() on "
            "this part, and not .half()"
        )
    return weight
