"""``search_in_torch`` of the list decoder, compiled by Numba for the CPU."""

import math

import numba
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from fhtorch.codecs.modulo.schedule import OUTLIER_METRIC, Effort, Schedule
from fhtorch.kernels.compiling import kernel
from fhtorch.kernels.threads import side_by_side

_LANES = 32  # rows are padded to what one turn of a vectorized loop takes
_SINGLE_PRECISION_REACH = 1e4  # periods; single precision then errs by a hundredth of one
_PATHS_FOR_A_THREAD = 1024
_NEVER = 1e30  # fast mathematics has no infinity


def search_compiled(
    schedule: Schedule, blocks: Tensor, residues: Tensor, effort: Effort
) -> tuple[Tensor, Tensor]:
    """As ``search_in_torch``."""
    decoded = schedule.weight[..., None] > 0
    is_modest = (schedule.rows * decoded).abs().max() < _SINGLE_PRECISION_REACH
    dtype = torch.float32 if is_modest and residues.dtype == torch.complex64 else torch.float64
    # With the estimate as real rails, these give the prediction's two rails and the two updates.
    vectors = [schedule.rows.conj(), 1j * schedule.rows.conj(), schedule.gains, 1j * schedule.gains]
    table = torch.view_as_real(torch.stack(vectors, dim=-2)).flatten(-2).to(dtype)
    table = pad(table, (0, -table.shape[-1] % _LANES)).contiguous()
    given = torch.view_as_real(residues).to(dtype).contiguous()
    periods, doubt = torch.zeros_like(given), given.new_empty(len(given), dtype=torch.float64)
    weight = schedule.weight.to(dtype)
    bias = (weight / math.pi).clamp(min=1e-30).log()
    arrays = [x.contiguous().numpy() for x in (table, weight, bias, schedule.length, blocks, given)]
    limits = effort.paths, float(effort.spread), float(min(effort.give_up, _NEVER))
    count = min(torch.get_num_threads(), 1 + len(given) * effort.paths // _PATHS_FOR_A_THREAD)

    def work(first: int) -> None:
        _search(*arrays, *limits, first, count, periods.numpy(), doubt.numpy())

    side_by_side(work, count)
    return torch.view_as_complex(periods).to(residues), doubt.where(doubt < _NEVER, math.inf)


@kernel(nogil=True, fastmath=True, error_model="numpy")
def _search(
    table: np.ndarray,
    weight: np.ndarray,
    bias: np.ndarray,
    counts: np.ndarray,
    blocks: np.ndarray,
    residues: np.ndarray,
    most: int,
    spread: float,
    give_up: float,
    first: int,
    stride: int,
    periods: np.ndarray,
    doubt: np.ndarray,
) -> None:
    """Fill ``periods`` and ``doubt`` for every ``stride``-th symbol from the ``first``."""
    num_streams, size, real = table.shape[1], table.shape[3], table.dtype
    estimates, predicted = np.zeros((2, most, size), real), np.zeros((2, most, 2), real)
    metric, extended, ranked = np.zeros(most), np.zeros(4 * most), np.zeros(4 * most + 1)
    options = np.zeros((most, 2, 2), real)  # for each path and rail, the nearest two periods
    parents = np.zeros((num_streams, most), np.int32)
    chosen = np.zeros((num_streams, most, 2), real)

    for task in range(first, len(blocks), stride):
        block, alive, dropped = blocks[task], 1, OUTLIER_METRIC
        estimates[0, 0], predicted[0, 0], metric[0] = 0, 0, 0
        count, best, has_given_up = counts[block], 0.0, False
        for i in range(count):
            old, new, best = i % 2, 1 - i % 2, _NEVER
            for path in range(alive):
                x = predicted[old, path, 0] - residues[task, i, 0]
                y = predicted[old, path, 1] - residues[task, i, 1]
                near_x, near_y = np.rint(x), np.rint(y)
                options[path, 0, 0], options[path, 1, 0] = near_x, near_y
                options[path, 0, 1] = near_x - 1 if near_x >= x else near_x + 1
                options[path, 1, 1] = near_y - 1 if near_y >= y else near_y + 1
                off_x, off_y = abs(near_x - x), abs(near_y - y)
                nearest = metric[path] - bias[block, i] + weight[block, i] * (off_x**2 + off_y**2)
                more_x, more_y = (
                    weight[block, i] * (1 - 2 * off_x),
                    weight[block, i] * (1 - 2 * off_y),
                )
                extended[4 * path], extended[4 * path + 1] = nearest, nearest + more_x
                extended[4 * path + 2] = nearest + more_y
                extended[4 * path + 3] = nearest + more_x + more_y
                best = min(best, nearest)

            limit, kept, within = best + spread, 0, 0
            for each in range(4 * alive):
                ranked[within] = extended[each]
                within += extended[each] < limit
            if within > most:
                limit = _select(ranked, within, most)
            following = min(i + 1, num_streams - 1)
            for each in range(4 * alive):
                if extended[each] >= limit and (kept or extended[each] > best):
                    dropped = min(dropped, extended[each])
                    continue
                path = each // 4
                period_x, period_y = options[path, 0, each % 2], options[path, 1, each // 2 % 2]
                x = period_x + residues[task, i, 0] - predicted[old, path, 0]
                y = period_y + residues[task, i, 1] - predicted[old, path, 1]
                next_x = next_y = x - x
                for k in range(size):
                    value = estimates[old, path, k]
                    value += x * table[block, i, 2, k] + y * table[block, i, 3, k]
                    estimates[new, kept, k] = value
                    next_x += value * table[block, following, 0, k]
                    next_y += value * table[block, following, 1, k]
                predicted[new, kept, 0], predicted[new, kept, 1] = next_x, next_y
                chosen[i, kept, 0], chosen[i, kept, 1] = period_x, period_y
                parents[i, kept], metric[kept] = path, extended[each]
                kept += 1
                if kept == most:
                    limit = -_NEVER
            alive, has_given_up = kept, best - dropped > give_up
            if has_given_up:
                break

        doubt[task] = _NEVER if has_given_up else best - dropped
        path = int(np.argmin(metric[:alive]))
        for i in range(0 if has_given_up else count, 0, -1):
            periods[task, i - 1, 0] = chosen[i - 1, path, 0]
            periods[task, i - 1, 1] = chosen[i - 1, path, 1]
            path = parents[i - 1, path]


@numba.njit(inline="always")
def _select(values: np.ndarray, count: int, wanted: int) -> float:
    """Hoare's selection: the value with ``wanted`` of the first ``count`` below it."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[wanted], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < wanted else low, right if left > wanted else high
    return values[wanted]
