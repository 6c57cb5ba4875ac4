"""A uniform quantizer with a level at zero and no clipping, on a Gaussian of unit variance."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import entr, ndtr
from torch import Tensor

from fhtorch.core.recent import constant

MAX_RATE = 20
RATES_PER_BIT = 128
RATE_BITS = 12  # to name one of them

_FINE_STEP = 0.5  # below it, the error is uniform to many digits


class OperatingPoint(NamedTuple):
    """Its step, with the gain α and the distortion power there; all zero at rate zero."""

    step: Tensor
    alpha: Tensor
    distortion: Tensor


def rate_at(step: Tensor) -> Tensor:
    """½·log₂(1 + 2πe/step²) bits: close to its entropy from one bit up, and above it below."""
    return (2 * math.pi * math.e / step.square()).log1p() / math.log(4)


def operating_point(rate: Tensor) -> OperatingPoint:
    """Where its entropy is ``rate`` bits; differentiable."""
    table = constant(_table, rate.device)
    position = (rate.double() * RATES_PER_BIT).clamp(0, len(table) - 2)
    below = position.detach().floor()
    low, high = table[below.long()], table[below.long() + 1]
    return OperatingPoint(*low.lerp(high, (position - below)[..., None]).unbind(dim=-1))


@functools.cache
def _table() -> np.ndarray:
    """A row for each multiple of the finest rate."""
    steps = np.geomspace(9, 2.0 ** -(MAX_RATE - 1), 20_000)
    rates = np.log2(2 * np.pi * np.e * (1 / steps**2 + 1 / 12)) / 2
    alpha, distortion, coarse = np.ones_like(steps), steps**2 / 12, steps > _FINE_STEP
    step, index = steps[coarse, None], np.arange(1, 20)
    mass = ndtr(-(index - 0.5) * step) - ndtr(-(index + 0.5) * step)
    rates[coarse] = (2 * entr(mass).sum(axis=1) + entr(1 - 2 * mass.sum(axis=1))) / np.log(2)
    height = np.exp(-(((index - 0.5) * step) ** 2) / 2) / np.sqrt(2 * np.pi)
    alpha[coarse] = 2 * (step * height).sum(axis=1)
    distortion[coarse] = 2 * ((index * step) ** 2 * mass).sum(axis=1) - alpha[coarse] ** 2
    grid = np.arange(MAX_RATE * RATES_PER_BIT + 2) / RATES_PER_BIT
    columns = [np.exp(np.interp(grid, rates, np.log(each))) for each in (steps, alpha, distortion)]
    return np.stack(columns, axis=1) * (grid > 0)[:, None]
