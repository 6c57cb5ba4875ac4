"""What distributed source coding could reach in theory."""

import torch
from torch import Generator, Tensor
from torch.nn.functional import pad

from fhtorch.channel import Channel
from fhtorch.core.arguments import check_budget
from fhtorch.core.tensors import as_double, energy, normal
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.self_counting import Codec, Delivery


class IdealWynerZiv(Codec):
    """Gaussian noise of one power q at all antennas, where log₂ det(I + R/q) spends the budget.

    R is the samples' covariance. This is a reference with no words to send, so its bits are
    claimed: achievable in theory under a total budget, and not a bound. Pilots are taken to cost
    what data does.

    Args:
        bits: Mean bits per rail and antenna.
    """

    needs, accuracy, clips = "all channels", "derived", False

    def __init__(self, bits: float) -> None:
        super().__init__()
        self.bits = check_budget(bits)

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        std = self.distortion(channel).sqrt()[..., None].to(x.real)
        bits = 2 * self.bits * channel.antennas_per_ap * x.shape[-1]
        at_aps = channel.gains[..., :: channel.antennas_per_ap, 0]
        return Delivery(x + std * normal(x.shape, x, generator), torch.full_like(at_aps, bits))

    def model(self, known: Known) -> LinearModel:
        distortion = self.distortion(known.channel)
        return LinearModel(torch.ones_like(distortion), distortion)

    @torch.no_grad()
    def distortion(self, channel: Channel) -> Tensor:
        """q at each antenna, ``[..., M]``, by bisection on its logarithm."""
        powers = _eigenvalues(channel)
        octave = torch.full_like(powers[..., :1], 80)
        for halving in range(7, -20, -1):
            finer = octave - 2.0**halving
            rate = (1 + powers / finer.exp2()).log2().mean(dim=-1, keepdim=True) / 2
            octave = finer.where(rate <= self.bits, octave)
        return octave.exp2().expand_as(powers)


def _eigenvalues(channel: Channel) -> Tensor:
    """Of R, ``[..., M]``. In white noise the K×K Gram matrix has all that differ from one."""
    rows, (antennas, users) = as_double(channel.coefficients), channel.gains.shape[-2:]
    if channel.error is None and users < antennas:
        return 1 + pad(torch.linalg.eigvalsh(rows.mH @ rows), (antennas - users, 0))
    rest = (channel.antenna_power() - energy(channel.coefficients)).clamp(min=1)
    return torch.linalg.eigvalsh(rows @ rows.mH + torch.diag_embed(rest))
