"""Independent Rayleigh fading at one SNR."""

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel.block import Channel
from fhtorch.channel.fading import fade
from fhtorch.core.arguments import check_count, check_number


class IIDChannel(nn.Module):
    """Every coefficient is CN(0, SNR), as in the literature on low-resolution converters.

    Args:
        num_aps, antennas_per_ap, num_users: By default one array.
        snr_db: Of one user at one antenna. In the downlink, that is an AP's power over the noise.

    Example:
        >>> IIDChannel(antennas_per_ap=32, num_users=4)(5).coefficients.shape
        torch.Size([5, 32, 4])
    """

    _like: Tensor

    def __init__(
        self,
        num_aps: int = 1,
        num_users: int = 16,
        *,
        antennas_per_ap: int = 128,
        snr_db: float = 0,
    ) -> None:
        super().__init__()
        self.num_aps = check_count("num_aps", num_aps)
        self.num_users = check_count("num_users", num_users)
        self.antennas_per_ap = check_count("antennas_per_ap", antennas_per_ap)
        self.snr_db = check_number("snr_db", snr_db, -100, 120)
        self.register_buffer("_like", torch.empty(0), persistent=False)

    def forward(self, batch_size: int, generator: Generator | None = None) -> Channel:
        """Draw ``batch_size`` independent blocks."""
        antennas = self.num_aps * self.antennas_per_ap
        shape = check_count("batch_size", batch_size), antennas, self.num_users
        gains = self._like.new_full(shape, 10 ** (self.snr_db / 10))
        coefficients = fade(gains, self.antennas_per_ap, None, generator)
        return Channel(gains, coefficients, antennas_per_ap=self.antennas_per_ap)
