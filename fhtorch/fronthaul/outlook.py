"""What the streams are likely to carry, from large-scale gains alone."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.fading import shape_fading
from fhtorch.fronthaul.budget import Budget
from fhtorch.fronthaul.frame import Frame
from fhtorch.fronthaul.rate_distortion import operating_point
from fhtorch.objectives import Objective, score_errors
from fhtorch.receiver.solve import regularized_inverse
from fhtorch.tensors import (
    apply_blocks,
    as_double,
    diagonal,
    energy,
    inner,
    ratio,
    scale_rows,
    squared,
)

Mixer = Callable[[Tensor], Tensor | None]
"""From coefficients ``[..., M, K]`` to the ``mixing`` of a ``LinearModel``."""

_FADINGS, _JUDGED_FADINGS = 12, 3
_CANDIDATES, _SEARCH_ROUNDS, _SEARCH_HALVINGS = 7, 3, 12


class Outlook(NamedTuple):
    """The streams under fading that is drawn from a fixed seed, and never the real one.

    Attributes:
        samples: Coefficients as they would be estimated, ``[fadings, ..., S, K]``.
        floor: Noise and estimation error, ``[..., S]``.
        gains: Mean of the squared coefficients, ``[..., S, K]``.
        power: The geometric mean of each stream's power, which is what its rate follows.
    """

    samples: Tensor
    floor: Tensor
    gains: Tensor
    power: Tensor

    @classmethod
    def of(cls, channel: Channel, frame: Frame, mixer: Mixer) -> "Outlook":
        """For the streams that ``mixer`` makes."""
        gains = channel.gains.double()
        missed = 0 * gains if frame.pilots is None else gains * frame.error_share()
        gains, floor = gains - missed, 1 + missed.sum(dim=-1)
        white = torch.from_numpy(_white(*gains.shape[-2:])).to(gains.device)
        white = white.view(-1, *[1] * (gains.ndim - 2), *gains.shape[-2:])
        fading = shape_fading(white, channel.correlation)
        samples = (gains + 1e-30).sqrt().float() * fading
        if (mixing := mixer(samples.detach())) is not None:
            samples = apply_blocks(mixing.detach(), samples)
            gains = squared(samples).mean(dim=0).double()
        power = (energy(samples) + floor).log().mean(dim=0).exp()
        return cls(samples[:_JUDGED_FADINGS], floor, gains, power)

    def share(self) -> Tensor:
        """Each stream's summed share of the users' total gains, by which streams are ranked."""
        return ratio(self.gains, self.gains.sum(dim=-2, keepdim=True)).sum(dim=-1)

    def rank(self, budget: Budget) -> Tensor:
        """Each stream's place within the group that shares its limit, from 0."""
        order = (
            self.share()
            .unflatten(-1, (-1, budget.group_size))
            .argsort(descending=True, stable=True)
        )
        return order.argsort().flatten(-2)

    @torch.no_grad()
    def best_streams(self, budget: Budget, objective: Objective) -> Tensor:
        """Which streams to turn on, ``[..., S]``: the best ranked, as many as score highest."""
        rank = self.rank(budget)

        def score(count: Tensor) -> Tensor:
            gate = (rank < count[..., None]).double()
            rates = budget.rates(gate, self.power, torch.ones_like(gate), _SEARCH_HALVINGS)
            _, alpha, distortion = operating_point(rates[:, None])
            noise = alpha.square() * self.floor + distortion * (energy(self.samples) + self.floor)
            weight = ratio(alpha.square(), noise)
            return score_streams(objective, self.samples, weight).mean(dim=1)

        first = torch.ones_like(self.power[..., 0])
        if budget.per_link:
            counts = torch.stack([first + n for n in range(budget.channel.antennas_per_ap)])
            count = best_of(counts, score(counts)) if len(counts) > 1 else first
        else:
            fewest = max(1, rank.shape[-1] * min(budget.bits, 1) / 16)
            count = search(score, fewest * first, rank.shape[-1] * first, _SEARCH_ROUNDS)
        return (rank < count[..., None]).double()


def score_streams(objective: Objective, coefficients: Tensor, weight: Tensor) -> Tensor:
    """The objective behind an MMSE detector, if each stream has noise 1/``weight``."""
    coefficients = as_double(coefficients)
    gram = inner(scale_rows(coefficients, weight), coefficients.expand(*weight.shape, -1))
    return score_errors(objective, diagonal(regularized_inverse(gram)).real)


def search(score: Callable[[Tensor], Tensor], low: Tensor, high: Tensor, rounds: int) -> Tensor:
    """Each block's best value between two positive ones, on geometric grids that close in.

    ``score`` gets the candidates on a new first axis.
    """
    grid = torch.linspace(0, 1, _CANDIDATES, device=low.device).view(-1, *[1] * low.ndim)
    values = low * (high / low) ** grid
    scores, spacing = score(values), (high / low) ** (1 / (_CANDIDATES - 1))
    for _ in range(rounds):
        best, spacing = best_of(values, scores), spacing.sqrt()
        beside = torch.stack([(best / spacing).maximum(low), (best * spacing).minimum(high)])
        values, scores = torch.cat([values, beside]), torch.cat([scores, score(beside)])
    return best_of(values, scores)


def best_of(values: Tensor, scores: Tensor) -> Tensor:
    """Along the first axis; ``values`` may have further axes at the end."""
    index = scores.nan_to_num(-torch.inf).argmax(dim=0, keepdim=True)
    return values.take_along_dim(index.view(*index.shape, *[1] * (values.ndim - index.ndim)), 0)[0]


@functools.lru_cache(maxsize=2)
def _white(*shape: int) -> np.ndarray:
    rails = np.random.default_rng(0x0FADE).normal(0, 0.5**0.5, (_FADINGS, *shape, 2))
    return rails.astype(np.float32).view(np.complex64)[..., 0]
