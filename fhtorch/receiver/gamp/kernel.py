"""``update_in_torch`` in single precision, compiled by Numba for the CPU.

The loop has no call and no branch, so that it runs on vectors: exp and Mills' ratio are
polynomials.
"""

import math
from typing import Any

import numba
import numpy as np
from numpy import float32
from scipy.special import erfcx
from torch import Tensor

from fhtorch.kernels.compiling import kernel
from fhtorch.receiver.gamp.cells import FAR, NARROW, REACH

_BEND, _DEGREE = 4.0, 8  # Mills' ratio at x is s times a polynomial in s = 4/(4 + x)
_SQUARINGS, _LEAST_EXPONENT = 6, -32.0
_HUGE = 1e15  # fast mathematics has no infinity


def _fit_mills_ratio() -> tuple[float32, ...]:
    def over_s(s: np.ndarray) -> np.ndarray:
        return math.sqrt(math.pi / 2) * erfcx(_BEND * (1 / s - 1) / math.sqrt(2)) / s

    series = np.polynomial.Chebyshev.interpolate(over_s, _DEGREE, domain=[0, 1])
    return tuple(map(float32, series.convert(kind=np.polynomial.Polynomial).coef[::-1]))


_MILLS = _fit_mills_ratio()
_TAYLOR = tuple(float32(1 / math.factorial(n) / 2 ** (_SQUARINGS * n)) for n in range(6, -1, -1))
_OPTIONS: dict[str, Any] = dict(nogil=True, fastmath=True, error_model="numpy")
_compiled = numba.njit(**_OPTIONS, inline="always")


def update(
    lower: Tensor,
    upper: Tensor,
    prediction: Tensor,
    variance: Tensor,
    noise: Tensor,
    score: Tensor,
    information: Tensor,
    damping: float,
) -> None:
    """For contiguous tensors, whose cells are within ±10¹⁵."""
    tensors = lower, upper, prediction, variance, noise, score, information
    _update(*(x.numpy().reshape(-1, x.shape[-1]) for x in tensors), float32(damping))


@_compiled
def _exp(x: float32) -> float32:
    x, total = max(x, float32(_LEAST_EXPONENT)), float32(0)
    for coefficient in _TAYLOR:
        total = total * x + coefficient
    for _ in range(_SQUARINGS):
        total *= total
    return total


@_compiled
def _mills_ratio(x: float32) -> float32:
    s, total = float32(_BEND) / (float32(_BEND) + x), float32(0)
    for coefficient in _MILLS:
        total = total * s + coefficient
    return s * total


@kernel(**_OPTIONS)
def _update(
    lower: np.ndarray,
    upper: np.ndarray,
    prediction: np.ndarray,
    variance: np.ndarray,
    noise: np.ndarray,
    score: np.ndarray,
    information: np.ndarray,
    damping: float32,
) -> None:
    zero, half, one, twelfth = float32(0), float32(0.5), float32(1), float32(1 / 12)
    for row in range(lower.shape[0]):
        lows, ups, means, spreads = lower[row], upper[row], prediction[row], variance[row]
        scores, informations, floor = score[row], information[row], noise[row, 0]
        for t in range(lower.shape[1]):
            centre = means[t] - spreads[t] * scores[t]
            scale = one / np.sqrt(spreads[t] + floor)
            low, up = (lows[t] - centre) * scale, (ups[t] - centre) * scale
            sign = -one if -low > up else one
            a, b = min(sign * low, sign * up), max(sign * low, sign * up)
            nearest = max(a, zero)
            a, b = max(a, float32(-REACH)), min(b, nearest + float32(REACH))
            at_a = _exp((nearest - a) * (nearest + a) * half)
            at_b = _exp((nearest - b) * (nearest + b) * half)
            above_a = at_a * _mills_ratio(abs(a))
            above_a = above_a if a >= zero else float32(math.sqrt(2 * math.pi)) - above_a
            inverse = one / max(above_a - at_b * _mills_ratio(b), float32(1 / _HUGE))
            mean = (at_a - at_b) * inverse
            narrowing = min(max(mean * mean - (a * at_a - b * at_b) * inverse, zero), one)
            narrowing = narrowing if a < float32(FAR) else one

            middle, width = (a + b) * half, b - a
            uniform = width * width * twelfth
            mean = mean if width > float32(NARROW) else middle - min(middle * uniform, width * half)
            narrowing = narrowing if width > float32(NARROW) else one - uniform
            scores[t] += damping * (sign * mean * scale - scores[t])
            informations[t] += damping * (narrowing * scale * scale - informations[t])
