"""What correlated distortion adds behind a combiner, compiled for the CPU.

The M×M covariance C is never stored. It is made ``LANES`` columns at a time, a *panel* that stays
in the cache while it is used. A complex panel is real, ``[2·rows, LANES]``: each row's real part,
and then its imaginary part.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

from fhtorch.core.tensors import is_first_order, plain_gradients
from fhtorch.kernels.compiling import kernel
from fhtorch.kernels.simd import LANES, load, store, zeros_like
from fhtorch.kernels.threads import side_by_side
from fhtorch.quantization.series import power_in_torch

_ROWS_AT_ONCE = 4  # of a product: eight sums keep a core's multipliers busy
_OPTIONS: dict[str, Any] = dict(nogil=True, error_model="numpy", fastmath={"contract"})
_compiled = numba.njit(**_OPTIONS)


def power_after(directions: Tensor, harmonics: Tensor, weights: Tensor) -> Tensor:
    """As ``DistortionCorrelation.power_after``, without a gradient for ``directions``."""
    inputs = directions, harmonics.to(directions.real.dtype), weights
    batch = torch.broadcast_shapes(*(x.shape[:-2] for x in inputs))
    flat = [x.expand(*batch, -1, -1).reshape(-1, *x.shape[-2:]) for x in inputs]
    power = _Power.apply(*(x.resolve_conj().contiguous() for x in flat))
    return power.view(*batch, weights.shape[-1])


class _Power(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, directions: Tensor, harmonics: Tensor, weights: Tensor) -> Tensor:
        ctx.save_for_backward(directions, harmonics, weights)
        power = harmonics.new_zeros(len(weights), weights.shape[-1])
        _by_blocks(_power, directions, harmonics, weights, power)
        return power

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        if not is_first_order(grad):
            return plain_gradients(power_in_torch, ctx.saved_tensors, grad)
        directions, harmonics, weights = ctx.saved_tensors
        pulled = (weights * (2 * grad[:, None])).contiguous()
        grads = torch.empty_like(harmonics), torch.empty_like(weights)
        _by_blocks(_gradients, directions, harmonics, weights, pulled, *grads)
        return None, *grads


def _by_blocks(work: Callable[..., None], *tensors: Tensor) -> None:
    """Each of torch's threads takes its share of the blocks."""
    count = max(1, min(torch.get_num_threads(), len(tensors[0])))
    shares = [np.array_split(x.detach().numpy(), count) for x in tensors]
    side_by_side(lambda i: work(*(each[i] for each in shares)), count)


@kernel(**_OPTIONS)
def _power(
    directions: np.ndarray, harmonics: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Add wᴴ·C·w to ``out``, ``[B, K]``, from C's upper triangle alone."""
    size, outputs = weights.shape[1:]
    factor, rho, after = _panel(directions.shape[2], out), _panel(size, out), _panel(outputs, out)
    own = np.empty((harmonics.shape[1], LANES), out.dtype)
    for block in range(len(out)):
        for first in range(0, size, LANES):
            end = min(first + LANES, size)
            _gram(directions[block, :end], directions[block, first:end], factor, rho)
            for n in range(first, end):
                rho[2 * n : 2 * end, n - first] = 0
            _series(rho, harmonics[block, :, :end], first, own)
            _product(weights[block, :end].T, rho, after)
            for k in range(outputs):
                total = 0.0
                for lane in range(end - first):
                    weight = weights[block, first + lane, k]
                    total += weight.real * after[2 * k, lane] + weight.imag * after[2 * k + 1, lane]
                out[block, k] += 2 * total


@kernel(**_OPTIONS)
def _gradients(
    directions: np.ndarray,
    harmonics: np.ndarray,
    weights: np.ndarray,
    pulled: np.ndarray,
    grad_harmonics: np.ndarray,
    grad_weights: np.ndarray,
) -> None:
    """Of Σₖ gₖ·wₖᴴ·C·wₖ. ``pulled`` is 2·W·diag(g), so C's is pulled·Wᴴ, and W's C·pulled."""
    like, (size, outputs) = grad_harmonics, weights.shape[1:]
    factor, after = _panel(max(directions.shape[2], outputs), like), _panel(outputs, like)
    rho, grad_covariance = _panel(size, like), _panel(size, like)
    own = np.empty((harmonics.shape[1], LANES), like.dtype)
    for block in range(len(weights)):
        for first in range(0, size, LANES):
            end = min(first + LANES, size)
            _gram(directions[block], directions[block, first:end], factor, rho)
            for n in range(first, end):
                rho[2 * n : 2 * n + 2, n - first] = 0
            _gram(weights[block], pulled[block, first:end], factor, grad_covariance)
            _series_gradient(rho, grad_covariance, harmonics[block], own)
            for i in range(len(own)):
                for lane in range(end - first):
                    grad_harmonics[block, i, first + lane] = own[i, lane]
            _series(rho, harmonics[block], first, own)
            _product(pulled[block].T, rho, after)
            for lane in range(end - first):
                for k in range(outputs):
                    value = complex(after[2 * k, lane], after[2 * k + 1, lane])
                    grad_weights[block, first + lane, k] = value


@_compiled
def _series(rho: np.ndarray, harmonics: np.ndarray, first: int, own: np.ndarray) -> None:
    """Turn a panel of ρ into the conjugate of C's, by Horner's rule."""
    terms, rows = harmonics.shape
    for i in range(terms):
        for lane in range(LANES):
            own[i, lane] = harmonics[i, min(first + lane, rows - 1)]
    for m in range(rows):
        real, imag = load(rho, 2 * m), zeros_like(rho) - load(rho, 2 * m + 1)
        real_square, imag_square = real * real, imag * imag
        real_sum = imag_sum = zeros_like(rho)
        for i in range(terms - 1, -1, -1):
            both = harmonics[i, m] * load(own, i)
            real_sum, imag_sum = real_sum * real_square + both, imag_sum * imag_square + both
        store(rho, 2 * m, real_sum * real_square * real)
        store(rho, 2 * m + 1, imag_sum * imag_square * imag)


@_compiled
def _series_gradient(
    rho: np.ndarray, grad_covariance: np.ndarray, harmonics: np.ndarray, out: np.ndarray
) -> None:
    """The gradient of each term's harmonic at the panel's antennas."""
    out[:] = 0
    for m in range(harmonics.shape[1]):
        real, imag = load(rho, 2 * m), load(rho, 2 * m + 1)
        real_square, imag_square = real * real, imag * imag
        real, imag = real * load(grad_covariance, 2 * m), imag * load(grad_covariance, 2 * m + 1)
        for i in range(len(out)):
            real, imag = real * real_square, imag * imag_square
            store(out, i, load(out, i) + harmonics[i, m] * (real + imag))


@_compiled
def _gram(left: np.ndarray, right: np.ndarray, factor: np.ndarray, out: np.ndarray) -> None:
    """The panel left·rightᴴ. ``factor`` is room for rightᴴ."""
    if len(right) < LANES:
        factor[:] = 0
    for lane in range(len(right)):
        for k in range(right.shape[1]):
            factor[2 * k, lane], factor[2 * k + 1, lane] = right[lane, k].real, -right[lane, k].imag
    _product(left, factor, out)


@_compiled
def _product(matrix: np.ndarray, panel: np.ndarray, out: np.ndarray) -> None:
    """A complex matrix times a panel."""
    last = len(matrix) - 1
    for row in range(0, len(matrix), _ROWS_AT_ONCE):
        a, b = matrix[row], matrix[min(row + 1, last)]
        c, d = matrix[min(row + 2, last)], matrix[min(row + 3, last)]
        a_sum = b_sum = c_sum = d_sum = (zeros_like(out), zeros_like(out))
        for j in range(len(a)):
            values = (load(panel, 2 * j), load(panel, 2 * j + 1))
            a_sum, b_sum = _add_product(a_sum, a[j], values), _add_product(b_sum, b[j], values)
            c_sum, d_sum = _add_product(c_sum, c[j], values), _add_product(d_sum, d[j], values)
        for i, (real, imag) in enumerate((a_sum, b_sum, c_sum, d_sum)):
            store(out, 2 * (row + i), real)
            store(out, 2 * (row + i) + 1, imag)


@_compiled
def _add_product(total: tuple, number: complex, values: tuple) -> tuple:
    """total + number·values, for pairs of a real and an imaginary vector."""
    real, imag = values
    return (
        total[0] + number.real * real - number.imag * imag,
        total[1] + number.real * imag + number.imag * real,
    )


@_compiled
def _panel(rows: int, like: np.ndarray) -> np.ndarray:
    """With room for the rows that ``_product`` writes beyond the last."""
    return np.zeros((2 * (rows + _ROWS_AT_ONCE), LANES), like.dtype)
