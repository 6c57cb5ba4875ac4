"""What a plan chooses, and the score that follows from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.core.tensors import diagonal, energy, inner, ratio, scale_rows, squared
from fhtorch.objectives import Objective, score_errors
from fhtorch.receiver.solve import inverse_root, regularized_inverse


class Plan(NamedTuple):
    """An AP's streams in each block.

    Attributes:
        beams: Rows that give streams of unit power from the white antennas, ``[..., APs, N, N]``.
        rates: Bits per rail, ``[..., APs, N]``.
    """

    beams: Tensor
    rates: Tensor


@dataclass(frozen=True, eq=False)
class Problem:
    """The highest mean score that each link's limit allows. The batch ends in an axis of blocks.

    An AP's antennas are made white, so that any orthonormal beams give streams that are
    uncorrelated, and waste no bits on each other.

    Attributes:
        whitening: From the antennas to the white ones, ``[..., blocks, APs, N, N]``.
        channel: To those, ``[..., blocks, APs, N, K]``.
        noise: The covariance of their noise, with the error of the channel's estimate.
        snr: Of each user at each AP, ``[..., blocks, APs, K]``.
        gains: Large-scale, ``[..., 1, APs, K]``.
        bits: The sum of rates that a limit allows, ``[..., 1, APs or 1, 1]``.
        quality: From a stream's rate to the power of its signal over its distortion.
        objective: From the users' ``Quality`` to a block's score.
    """

    whitening: Tensor
    channel: Tensor
    noise: Tensor
    snr: Tensor
    gains: Tensor
    bits: Tensor
    quality: Callable[[Tensor], Tensor]
    objective: Objective

    @staticmethod
    def white(
        channel: Tensor, noise: Tensor, rest: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The first four fields, for antennas with that noise and ``rest`` beside the channel."""
        whitening = inverse_root(channel @ channel.mH + torch.diag_embed(rest))
        covariance = whitening * noise[..., None, :] @ whitening.mH
        snr = (squared(channel) / noise[..., None]).sum(dim=-2)
        return whitening, whitening @ channel, covariance, snr

    def shared_out(self, logits: Tensor) -> Tensor:
        """Rates in proportion to e^logits, which use up each limit."""
        weights = (logits - logits.amax(dim=self._pooled, keepdim=True).detach()).exp()
        return self.bits * weights / self.total(weights)

    def water_filled(self, levels: Tensor) -> Tensor:
        """Rates max(level − θ, 0), with the θ that uses up each limit."""
        highest = self.in_pools(levels).sort(descending=True).values
        counts = torch.arange(1, highest.shape[-1] + 1, device=levels.device)
        water = (highest.cumsum(dim=-1) - self.in_pools(self.bits)) / counts
        return (levels - water.amax(dim=-1)[..., None, :, None]).clamp(min=0)

    def in_pools(self, values: Tensor) -> Tensor:
        """From ``[..., blocks, APs, N]`` to a row for each limit, with all that share it."""
        if self.is_per_link:
            return values.movedim(-2, -3).flatten(-2)
        return values.flatten(-3)[..., None, :]

    def total(self, rates: Tensor) -> Tensor:
        """Their sum under each limit, in the shape of ``bits``."""
        return rates.sum(dim=self._pooled, keepdim=True)

    @property
    def is_per_link(self) -> bool:
        """Whether each AP has a limit of its own."""
        return self.bits.shape[-2] > 1

    @property
    def _pooled(self) -> tuple[int, ...]:
        return (-3, -1) if self.is_per_link else (-3, -2, -1)

    def whitened(self, plan: Plan) -> Tensor:
        """From the white antennas to streams in unit noise and distortion, ``[..., APs, N, N]``."""
        scaled = scale_rows(plan.beams, (self.quality(plan.rates) + 1e-12).sqrt())
        eye = torch.eye(scaled.shape[-1], device=scaled.device)
        return inverse_root(scaled @ self.noise @ scaled.mH + eye) @ scaled

    def errors_behind(self, whitened: Tensor) -> Tensor:
        """The covariance of the MMSE detector's errors, ``[..., blocks, K, K]``."""
        rows = (whitened @ self.channel).flatten(-3, -2)
        return regularized_inverse(inner(rows, rows))

    def score(self, plan: Plan) -> Tensor:
        """The objective's mean over the blocks, ``[...]``."""
        errors = diagonal(self.errors_behind(self.whitened(plan))).real
        return score_errors(self.objective, errors).mean(dim=-1)


def unit_rows(beams: Tensor) -> Tensor:
    """Each row at length one."""
    return scale_rows(beams, ratio(torch.ones_like(beams[..., 0].real), energy(beams).sqrt()))
