"""How well each user is detected."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.core.tensors import ratio, squared

FLOOR_DB = -60.0


class Quality(NamedTuple):
    """Each user's link in each block; all ``[..., K]`` and linear.

    Attributes:
        sinr: Power of the user's own symbol in its estimate, over all else.
        mse: Mean square error of the estimate as the detector gives it.
        bit_error_rate: Uncoded, where it was asked for.
    """

    sinr: Tensor
    mse: Tensor
    bit_error_rate: Tensor | None = None


def quality(gain: Tensor, residual: Tensor, dtype: torch.dtype) -> Quality:
    """For estimates that are ``gain`` times the symbol plus an error of power ``residual``."""
    return Quality(
        ratio(squared(gain), residual).to(dtype), (squared(gain - 1) + residual).to(dtype)
    )


def sinr_db(sinr: Tensor) -> Tensor:
    """In dB, with a floor so that a user whom no AP hears leaves a mean finite."""
    return 10 * sinr.clamp(min=10 ** (FLOOR_DB / 10)).log10()


def rate(sinr: Tensor) -> Tensor:
    """log₂(1 + SINR)."""
    return sinr.log1p() / math.log(2)
