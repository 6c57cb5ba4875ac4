"""Unwrapping by a list of paths: the M-algorithm of Anderson and Mohan (1984) on a Kalman filter.

A path is an estimate of one instant's K symbols, with the cost Σ |innovation|²/variance. Each
stream extends every path by the nearest two candidates of both rails. A wrong unwrap shows in the
innovations of later streams, so the list carries the doubt until it resolves.

Paths of different lengths are compared by Fano's metric: the cost, less what a path that knows
nothing would pay, Σ ln(1/(π·variance)). A symbol's ``doubt`` is the winner's metric less the best
of any path that was dropped, or of an outlier: the log-odds that the truth was lost. Most symbols
need only a short list, and those in doubt are tried again with a longer one.
"""

import math

import torch
from torch import Tensor

from fhtorch.codecs.modulo.schedule import OUTLIER_METRIC, Effort, Schedule
from fhtorch.core.tensors import has_values, squared
from fhtorch.kernels.compiling import has_kernels

EFFORTS = (Effort(4, 6, 3), Effort(32, 12, 8), Effort(256, 17, 12), Effort(2048, 24, math.inf))

# No longer list is tried once the odds of a failure are this share of the users' error, or 5e-5.
_SETTLED_SHARE, _SURELY_SETTLED = 0.2, -10.0
_MOST_WORK = (
    100  # paths for each symbol of a block, in one try; a block that wants more is hopeless
)
_LAST_GUESS = Effort(16, 10, math.inf)
_PATHS_AT_ONCE = 2**14


@torch.no_grad()
def unwrap(schedule: Schedule, residues: Tensor, compiled: bool = True) -> tuple[Tensor, Tensor]:
    """The whole periods to add to each residue, and which symbols failed.

    Args:
        schedule: Of B blocks.
        residues: In its order and its units, complex ``[B, T, S]``.
        compiled: Whether the CPU runs the kernel.

    Returns:
        Complex ``[B, T, S]``, and ``[B, T]``.
    """
    num_blocks, num_symbols, _ = residues.shape
    tasks = torch.arange(num_blocks * num_symbols, device=residues.device)
    residues, search = residues.flatten(0, 1), search_in_torch
    if not has_values(residues):  # so nothing can be told to be in doubt
        periods, doubt = search(schedule, tasks // num_symbols, residues, _LAST_GUESS)
        return periods.unflatten(0, (num_blocks, -1)), doubt.view(num_blocks, -1) > 0
    if residues.is_cpu and compiled and has_kernels():
        from fhtorch.codecs.modulo.kernel import search_compiled as search  # Numba loads slowly

    blocks, periods = tasks // num_symbols, torch.zeros_like(residues)
    doubt = torch.full_like(tasks, math.inf, dtype=torch.float64)
    settled = (_SETTLED_SHARE * schedule.error).log().nan_to_num().clamp(_SURELY_SETTLED, 0)[blocks]

    def attempt(chosen: Tensor, effort: Effort) -> None:
        if len(own := tasks[chosen]):
            periods[own], doubt[own] = search(schedule, blocks[own], residues[own], effort)

    for effort in EFFORTS:
        pending = doubt > settled
        work = effort.paths * pending.view(num_blocks, -1).sum(dim=-1)
        attempt(pending & (work <= _MOST_WORK * max(num_symbols, 128))[blocks], effort)
    attempt(doubt.isposinf(), _LAST_GUESS)
    return periods.unflatten(0, (num_blocks, -1)), doubt.view(num_blocks, -1) > 0


def search_in_torch(
    schedule: Schedule, blocks: Tensor, residues: Tensor, effort: Effort
) -> tuple[Tensor, Tensor]:
    """One try for symbols ``[N, S]`` of these ``blocks``, ``[N]``: their periods and doubts.

    This is the reference for the compiled kernel, and serves devices other than the CPU. A try
    that gives up has an infinite doubt, and periods that mean nothing.
    """
    size = max(1, _PATHS_AT_ONCE // effort.paths)
    parts = zip(blocks.split(size), residues.split(size), strict=True)
    periods, doubt = zip(*(_search(schedule, *part, effort) for part in parts), strict=True)
    return torch.cat(periods).to(residues), torch.cat(doubt)


def _search(
    schedule: Schedule, blocks: Tensor, residues: Tensor, effort: Effort
) -> tuple[Tensor, Tensor]:
    estimates = torch.zeros_like(schedule.rows[blocks, :1])  # [N, paths, K]
    metric = torch.zeros_like(estimates[..., 0].real)
    dropped = torch.full_like(metric[:, 0], OUTLIER_METRIC)
    gave_up, history = torch.zeros_like(dropped, dtype=torch.bool), []
    for i in range(residues.shape[-1]):
        is_decoded, weight = (
            (i < schedule.length[blocks])[:, None],
            schedule.weight[blocks, i, None],
        )
        wanted = (estimates @ schedule.rows[blocks, i, :, None])[..., 0] - residues[:, i, None]
        periods = _candidates(wanted)
        innovations = periods - wanted.repeat_interleave(4, dim=-1)
        is_nearest = torch.arange(periods.shape[-1], device=blocks.device) % 4 == 0
        added = weight * squared(innovations) - (weight / math.pi).log()
        added = added.where(is_decoded, torch.zeros_like(added).where(is_nearest, math.inf))
        ranked, order = (metric.repeat_interleave(4, dim=-1) + added).sort(stable=True)
        place = torch.arange(ranked.shape[-1], device=blocks.device)
        is_kept = (ranked < ranked[:, :1] + effort.spread) & (place < effort.paths)
        dropped = dropped.minimum(ranked.where(~is_kept, math.inf).amin(dim=-1))
        metric, kept = ranked.where(is_kept, math.inf)[:, : effort.paths], order[:, : effort.paths]
        gave_up = gave_up | (metric[:, 0] - dropped > effort.give_up)
        change = innovations.gather(-1, kept)[..., None] * schedule.gains[blocks, i, None]
        estimates = estimates.take_along_dim(kept[..., None] // 4, dim=-2) + change
        history.append((kept // 4, periods.gather(-1, kept) * is_decoded))

    path, found = torch.zeros_like(blocks)[:, None], []
    for parents, periods in reversed(history):
        found.append(periods.gather(-1, path))
        path = parents.gather(-1, path)
    return torch.cat(found[::-1], dim=-1), (metric[:, 0] - dropped).where(~gave_up, math.inf)


def _candidates(wanted: Tensor) -> Tensor:
    """The four Gaussian integers around each of ``[N, paths]``, nearest first."""
    rails = torch.view_as_real(wanted)
    nearest = rails.round()
    (a, b), (c, d) = nearest.unbind(-1), (nearest + 1 - 2 * (nearest >= rails)).unbind(-1)
    real, imag = torch.stack([a, c, a, c], dim=-1), torch.stack([b, b, d, d], dim=-1)
    return torch.complex(real, imag).flatten(-2)
