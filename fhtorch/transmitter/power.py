"""Power control: from a channel to each user's share of full power."""

import torch
from torch import Tensor, nn

from fhtorch.channel import Channel, input_power
from fhtorch.channel.clusters import clusters, overlapping
from fhtorch.core.arguments import check_count, check_number
from fhtorch.core.precision import check_range
from fhtorch.core.tensors import ap_mean, has_values, ratio
from fhtorch.transmitter.pilots import Pilots


class PowerControl(nn.Module):
    """``power_control(channel)`` gives each user's share of full power, ``[..., K]``, 0 to 1.

    Any module that does so will serve. Pilots keep full power.
    """

    def forward(self, channel: Channel) -> Tensor:
        raise NotImplementedError(f"{type(self).__name__} must define forward")


class FractionalPower(PowerControl):
    """A user's share is b^υ, over the largest such value among the users that share an AP with it.

    b is the sum of its gains over the APs that serve it, and the shares of full power are
    ``[..., K]``. The rule is that of Demir, Björnson and Sanguinetti, "Foundations of User-Centric
    Cell-Free Massive MIMO".

    Args:
        exponent: υ; −0.5 favours weak users, and 0.5 strong ones.
        num_pilots: If users share pilots, clusters follow their greedy assignment.
        cluster_size: As for ``PartialMMSEDetector``.

    Example:
        >>> gains = torch.tensor([[1.0, 100.0]])
        >>> FractionalPower()(fh.Channel(gains, gains + 0j))
        tensor([1.0000, 0.1000])
    """

    def __init__(
        self, exponent: float = -0.5, num_pilots: int | None = None, cluster_size: int | None = None
    ) -> None:
        super().__init__()
        self.exponent, self.pilots = check_number("exponent", exponent, -1, 1), Pilots(num_pilots)
        self.cluster_size = cluster_size and check_count("cluster_size", cluster_size)

    def forward(self, channel: Channel) -> Tensor:
        gains = ap_mean(channel.gains, channel.antennas_per_ap)
        serves = clusters(gains.detach(), self.pilots.assign(gains), self.cluster_size)
        total = (gains * serves).sum(dim=-2)
        value = total.where(total > 0, 1) ** self.exponent * (total > 0)
        return ratio(value, (value[..., None, :] * overlapping(serves)).amax(dim=-1))


class LearnedPower(PowerControl):
    """A small network from a user's large-scale gains to its power; it starts at full power.

    The share is exp(u − max u) for scores u, so the user who needs it most keeps full power.
    One network serves any number of APs and users.

    Args:
        width: Hidden units.
    """

    def __init__(self, width: int = 16) -> None:
        super().__init__()
        self.hidden = nn.Sequential(nn.Linear(4, check_count("width", width)), nn.Tanh())
        self.score = nn.Linear(4 + width, 1, bias=False)
        nn.init.zeros_(self.score.weight)

    def forward(self, channel: Channel) -> Tensor:
        gains = ap_mean(channel.gains, channel.antennas_per_ap).to(check_range(self))
        shares = gains / input_power(gains)[..., None]  # of each AP's range
        levels = [x for each in (gains, shares) for x in (each.sum(dim=-2), each.amax(dim=-2))]
        features = (torch.stack(levels, dim=-1) + 1e-6).log() / 4
        features = features - features.mean(dim=-2, keepdim=True)
        score = self.score(torch.cat([features, self.hidden(features)], dim=-1))[..., 0]
        return (score - score.amax(dim=-1, keepdim=True)).exp().to(channel.gains)


def check_share(share: Tensor) -> Tensor:
    """Return ``share`` if it lies from 0 to 1. A device is not waited for, and gives NaN if not."""
    allowed = (share >= 0) & (share <= 1 + 1e-6)
    if share.is_cpu and has_values(share) and not (allowed | share.isnan()).all():
        raise ValueError(
            f"a share of full power must lie from 0 to 1, got {share[~allowed][0].item():g}"
        )
    return share.where(allowed, torch.nan)
