"""A guard against a caller's choice of faster, rougher matrix products."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import torch

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def full_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run with true float32 products. TF32 keeps 10 bits, which would cap a SINR near 60 dB."""

    @functools.wraps(function)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if torch.compiler.is_compiling():
            return function(*args, **kwargs)
        backends = (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)  # type: ignore[attr-defined]
        rough = [(b, b.fp32_precision) for b in backends if b.fp32_precision in ("tf32", "bf16")]
        try:
            for backend, _ in rough:
                backend.fp32_precision = "ieee"
            return function(*args, **kwargs)
        finally:
            for backend, setting in rough:
                backend.fp32_precision = setting

    return guarded
