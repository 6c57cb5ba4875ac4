"""Searches that run for all blocks of a batch at once."""

from collections.abc import Callable

import torch
from torch import Tensor

from fhtorch.codecs.entropy.budget import Budget

SEARCH_HALVINGS = 12  # a rough step serves to compare candidates

_CANDIDATES, _ROUNDS = 7, 3


def best_ranked(merit: Tensor, budget: Budget, score: Callable[[Tensor], Tensor]) -> Tensor:
    """Gates ``[..., S]`` for each group's streams of most merit, as many as score best."""
    groups = merit.unflatten(-1, (budget.channel.num_aps if budget.per_link else 1, -1))
    rank = groups.argsort(descending=True, stable=True).argsort().flatten(-2)
    size, one = groups.shape[-1], torch.ones_like(merit[..., 0])

    def gate(count: Tensor) -> Tensor:
        return (rank < count[..., None]).double()

    if size == 1:
        return gate(one)
    if size <= _CANDIDATES:
        gates = gate(torch.stack([one + count for count in range(size)]))
        return best_of(gates, score(gates))
    fewest = max(1, budget.group_size * min(budget.bits, 1) / 16)
    return gate(search(lambda count: score(gate(count)), min(fewest, size) * one, size * one))


def search(score: Callable[[Tensor], Tensor], low: Tensor, high: Tensor) -> Tensor:
    """Each block's best value between two positive ones, on geometric grids that close in.

    ``score`` gets the candidates on a new first axis.
    """
    grid = torch.linspace(0, 1, _CANDIDATES, device=low.device).view(-1, *[1] * low.ndim)
    values = low * (high / low) ** grid
    scores, spacing = score(values), (high / low) ** (1 / (_CANDIDATES - 1))
    for _ in range(_ROUNDS):
        best, spacing = best_of(values, scores), spacing.sqrt()
        beside = torch.stack([(best / spacing).maximum(low), (best * spacing).minimum(high)])
        values, scores = torch.cat([values, beside]), torch.cat([scores, score(beside)])
    return best_of(values, scores)


def best_of(values: Tensor, scores: Tensor) -> Tensor:
    """Along the first axis; ``values`` may have further axes at the end."""
    index = scores.nan_to_num(-torch.inf).argmax(dim=0, keepdim=True)
    return values.take_along_dim(index.view(*index.shape, *[1] * (values.ndim - index.ndim)), 0)[0]
