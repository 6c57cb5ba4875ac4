"""Inverses of many small Hermitian matrices, compiled for the CPU.

LAPACK takes them one at a time, and their rows are too short for its vectors. Here each lane of a
vector holds another matrix. The method is the sweep operator: Goodnight, "A tutorial on the SWEEP
operator" (1979).
"""

from typing import Any

import numba
import numpy as np

from fhtorch.kernels.compiling import kernel

_LANES = 16
_OPTIONS: dict[str, Any] = dict(nogil=True, error_model="numpy", fastmath={"contract"})
_compiled = numba.njit(**_OPTIONS)


@kernel(**_OPTIONS)
def invert(matrices: np.ndarray, inverses: np.ndarray) -> None:
    """From real views ``[B, K, K, 2]``; NaN for a matrix that is not positive definite."""
    count, size = matrices.shape[:2]
    lower = np.empty((size * (size + 1) // 2, 2, _LANES), matrices.dtype)
    for first in range(0, count, _LANES):
        for lane in range(_LANES):
            matrix = matrices[min(first + lane, count - 1)]
            for i in range(size):
                for j in range(i + 1):
                    lower[_at(i, j), 0, lane] = matrix[i, j, 0]
                    lower[_at(i, j), 1, lane] = matrix[i, j, 1]
        _sweep(lower, size)
        for lane in range(min(_LANES, count - first)):
            inverse = inverses[first + lane]
            for i in range(size):
                for j in range(i + 1):
                    real, imag = lower[_at(i, j), 0, lane], lower[_at(i, j), 1, lane] * (i != j)
                    inverse[i, j, 0], inverse[i, j, 1] = -real, -imag
                    inverse[j, i, 0], inverse[j, i, 1] = -real, imag


@_compiled
def _sweep(lower: np.ndarray, size: int) -> None:
    """Each pivot in turn, in place, which leaves minus the inverse."""
    column = np.empty((size, 2, _LANES), lower.dtype)
    scaled = np.empty((size, 2, _LANES), lower.dtype)
    for pivot in range(size):
        reciprocal = np.reciprocal(lower[_at(pivot, pivot), 0])
        for lane in range(_LANES):
            if not 0 < reciprocal[lane] < np.inf:
                reciprocal[lane] = np.nan
        for i in range(size):
            entry = lower[_at(max(i, pivot), min(i, pivot))]
            for lane in range(_LANES):
                column[i, 0, lane] = entry[0, lane]
                column[i, 1, lane] = entry[1, lane] if i > pivot else -entry[1, lane]
                scaled[i, 0, lane] = column[i, 0, lane] * reciprocal[lane]
                scaled[i, 1, lane] = column[i, 1, lane] * reciprocal[lane]
        _subtract_outer(lower.reshape(-1), scaled.reshape(-1), column.reshape(-1), size)
        for i in range(size):
            entry = lower[_at(max(i, pivot), min(i, pivot))]
            for lane in range(_LANES):
                entry[0, lane] = scaled[i, 0, lane] if i != pivot else -reciprocal[lane]
                entry[1, lane] = scaled[i, 1, lane] if i > pivot else -scaled[i, 1, lane]


@_compiled
def _subtract_outer(lower: np.ndarray, left: np.ndarray, right: np.ndarray, size: int) -> None:
    """lower −= left·rightᴴ. Signed indices would need checks that keep it from vectorizing."""
    width, at = np.uint64(_LANES), np.uint64(0)
    for i in range(size):
        a = np.uint64(2 * _LANES * i)
        for j in range(i + 1):
            b = np.uint64(2 * _LANES * j)
            for lane in range(width):
                a_real, a_imag = left[a + lane], left[a + width + lane]
                b_real, b_imag = right[b + lane], right[b + width + lane]
                real, imag = lower[at + lane], lower[at + width + lane]
                lower[at + lane] = real - a_real * b_real - a_imag * b_imag
                lower[at + width + lane] = imag - a_imag * b_real + a_real * b_imag
            at += width + width


@_compiled
def _at(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column
