"""The powers that give the weakest user the highest SINR."""

import math

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.block import error_variance
from fhtorch.channel.fading import sampled_fading
from fhtorch.core.arguments import check_budget, check_choice
from fhtorch.core.tensors import as_double, diagonal, inner, ratio, scale_rows
from fhtorch.quantization.bussgang import bussgang, optimal_step
from fhtorch.receiver.solve import regularized_inverse
from fhtorch.transmitter.power import PowerControl

_ROUNDS, _FADINGS = 40, 8
_DAMPING = 0.8  # of a round's change in dB; a swap then fades by 0.6 in each


class MaxMinPower(PowerControl):
    """Equal SINRs behind the MMSE detector, with the user who needs it most at full power.

    An antenna's noise is 1 + ρ·(1 + Σₖ pₖ·βₖ) + Σₖ pₖ·eₖ, for powers p, gains β, the errors e of an
    estimate, and a quantizer's distortion ρ. Each round divides each power by its user's SINR and
    scales all by the largest, which converges to the optimum (Nuzman, "Contraction approach to
    power control, with non-monotonic applications", 2007). Users who only disturb each other would
    swap their powers for ever, so a round goes only part of that way.

    Args:
        bits: ρ is that of the paper's quantizer at so many; without them there is no distortion.
        needs: With ``all channels``, each block has its own powers. With ``gains``, they equalize
            the users' mean SINRs in dB over sampled fading.

    Example:
        >>> gains = torch.tensor([[100.0, 0.0], [0.0, 25.0]])
        >>> MaxMinPower()(fh.Channel(gains, gains.sqrt() + 0j))
        tensor([0.2500, 1.0000])
    """

    def __init__(self, bits: float | None = None, needs: str = "all channels") -> None:
        super().__init__()
        self.distortion = 0.0 if bits is None else _distortion(check_budget(bits))
        self.needs = check_choice("power.needs", needs, ("gains", "all channels"))

    @torch.no_grad()
    def forward(self, channel: Channel) -> Tensor:
        gains, rows = channel.gains.double(), as_double(channel.coefficients)[None]
        missed = 0 * gains if channel.error is None else error_variance(channel.error).double()
        if self.needs == "gains":
            fading = sampled_fading(gains, channel.correlation, _FADINGS)
            rows = (gains - missed).clamp(min=0).sqrt() * fading
        spilled, share = self.distortion * gains + missed, torch.ones_like(gains[..., 0, :])
        for _ in range(_ROUNDS):
            noise = 1 + self.distortion + (spilled @ share[..., None])[..., 0]
            heard = rows * share[..., None, :].sqrt()
            error = diagonal(regularized_inverse(inner(scale_rows(heard, 1 / noise), heard))).real
            sinr = (1 / error - 1).clamp(min=0).log().mean(dim=0).exp()
            share = ratio(
                share * (sinr > 0), sinr**_DAMPING
            )  # a user whom no AP hears stays silent
            share = ratio(share, share.amax(dim=-1, keepdim=True))
        return share.to(channel.gains)


def _distortion(bits: float) -> float:
    """Over the signal's power. Between whole bits it is interpolated in dB."""

    def at(whole: int) -> float:
        alpha, _, distortion = bussgang(optimal_step(2**whole), 2**whole)
        return float(distortion / alpha**2)

    below, above = max(1, math.floor(bits)), max(1, math.ceil(bits))
    return at(below) * (at(above) / at(below)) ** (bits - below)
