"""Steps from large-scale gains, by following each user's mean error from stream to stream."""

from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.codecs.modulo.moduli import Modulus, largest_within
from fhtorch.codecs.modulo.planning import (
    SIGN_DISTORTION,
    Margins,
    Steps,
    eased,
    step_for,
    with_signs,
)
from fhtorch.codecs.modulo.plans import PlanInputs
from fhtorch.core.tensors import at_each

_FEWEST_BITS = 4  # for each sample of a stream, before an AP splits its bits over more antennas
_LEVERAGE_ROUNDS = 8
_STREAMS_AT_ONCE, _ROUNDS_FOR_EACH = 4, 3


class Chain(NamedTuple):
    """The streams in the order in which a plan takes them, the least important first.

    Attributes:
        order: ``[..., S]``; the others are in that order.
        gains: ``[..., S, K]``.
        per_std: The step for each unit of the innovation's standard deviation.
    """

    order: Tensor
    gains: Tensor
    noise: Tensor
    moduli: Tensor
    per_std: Tensor

    @classmethod
    def of(cls, inputs: PlanInputs, margins: Margins) -> "Chain":
        """Every AP gets the same bits, under either budget."""
        gains, noise, budget = (
            inputs.gains.detach(),
            inputs.noise.detach(),
            inputs.budget,
        )
        count, num_aps = inputs.network.antennas_per_ap, inputs.network.num_aps
        at_an_ap = (inputs.left * inputs.left.shape[-1] / num_aps / 8).floor() * 8
        per_sample = (at_an_ap / budget.frame.num_symbols).expand(*noise.shape[:-1], num_aps)
        is_heard = budget.by_ap(gains.sum(dim=-1) > 0)
        num_on = (per_sample // _FEWEST_BITS).clamp(1, count).minimum(is_heard.sum(-1).clamp(min=1))
        is_on = (is_heard & (is_heard.cumsum(dim=-1) <= num_on[..., None])).flatten(-2)
        moduli = largest_within(at_each(per_sample / num_on, count)) * is_on

        order = _leverage(gains * is_on[..., None] / noise[..., None]).argsort(stable=True)
        moduli, noise = moduli.gather(-1, order), noise.gather(-1, order)
        sizes = Modulus.named(moduli).size
        per_std = step_for(torch.ones_like(noise), sizes, margins.along(sizes, gains.shape[-1]))
        return cls(order, gains.take_along_dim(order[..., None], dim=-2), noise, moduli, per_std)

    def steps(self, step: Tensor) -> Steps:
        """Back in the streams' own order."""
        step = eased(step, self.noise)
        moduli = with_signs(self.moduli, step.detach(), self.gains.sum(dim=-1) + self.noise)
        return Steps(*(each.gather(-1, self.order.argsort()) for each in (step, moduli)))

    def distortion(self, variance: Tensor, at: slice) -> Tensor:
        """Of those streams at these innovations, with their noise; infinite if they are off."""
        noise = self.noise[..., at]
        signs = SIGN_DISTORTION * (self.gains[..., at, :].sum(dim=-1) + noise)
        rounding = (self.per_std[..., at].square() * variance / 6).minimum(signs)
        return (noise + rounding).where(self.moduli[..., at] > 0, torch.inf)


def uncorrelated(chain: Chain) -> Tensor:
    """Each stream's innovation v, ``[..., S]``, if the users' errors p stayed uncorrelated.

    That is a Kalman filter on a diagonal: v = Σₖ βₖ·pₖ + 1, and pₖ falls by βₖ·pₖ²/(v + Δ²/6).
    """
    error, variances = torch.ones_like(chain.gains[..., :1, :]), []
    for i in range(chain.gains.shape[-2]):
        parts = chain.gains[..., i : i + 1, :] * error
        unknown = parts.sum(dim=-1)
        variances.append(unknown + chain.noise[..., i : i + 1])
        total = unknown + chain.distortion(variances[-1], slice(i, i + 1))
        error = error * (1 - parts / total[..., None])
    return torch.cat(variances, dim=-1)


def large_system(chain: Chain) -> tuple[Tensor, Tensor]:
    """The innovations by the fixed point of MMSE detection in a large network, and their make-up.

    With noise D in each stream so far, pₖ = 1/(1 + Σₛ βₛₖ/(Dₛ + Σⱼ βₛⱼ·pⱼ)). Unlike the diagonal
    filter it credits a later stream with what it reveals in earlier ones. It is followed a few
    streams at a time. The second result is each user's share of a stream's innovation.
    """
    gains, error = chain.gains, torch.ones_like(chain.gains[..., :1, :])
    noise, parts = chain.noise[..., :0], []
    for start in range(0, gains.shape[-2], _STREAMS_AT_ONCE):
        at = slice(start, start + _STREAMS_AT_ONCE)
        parts.append(gains[..., at, :] * error)
        variance = parts[-1].sum(dim=-1) + chain.noise[..., at]
        noise, so_far = (
            torch.cat([noise, chain.distortion(variance, at)], -1),
            gains[..., : at.stop, :],
        )
        for _ in range(_ROUNDS_FOR_EACH):
            error = 1 / (1 + (1 / (noise[..., None, :] + error @ so_far.mT)) @ so_far)
    every = torch.cat(parts, dim=-2)
    variance = every.sum(dim=-1) + chain.noise
    return variance, every / variance[..., None]


def _leverage(gains: Tensor) -> Tensor:
    """What of each stream all the others leave unknown, at that same fixed point."""
    unknown = torch.zeros_like(gains[..., 0])
    for _ in range(_LEVERAGE_ROUNDS):
        error = 1 / (1 + (1 / (1 + unknown))[..., None, :] @ gains)
        unknown = (gains @ error.mT)[..., 0]
    return unknown
