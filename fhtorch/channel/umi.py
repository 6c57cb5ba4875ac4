"""Slots of 3GPP's urban microcell channel, from Sionna."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Generator, Tensor, nn

from fhtorch.arguments import check_count, check_number, check_positive
from fhtorch.channel.block import Channel
from fhtorch.extras import drawing_from, sionna
from fhtorch.tensors import squared, uniform

SLOT_SYMBOLS, BLOCK_CARRIERS = 14, 12
SPACING_HZ, SLOT_S = 30e3, 0.5e-3

_AP_HEIGHT_M, _USER_HEIGHT_M = 10.0, 1.5  # those of TR 38.901's UMi


@dataclass(frozen=True, eq=False, kw_only=True)
class Slots(Channel):
    """A channel over a 5G slot. Its ``carriers`` are resource blocks, each at its mean.

    Attributes:
        response: On each symbol and subcarrier, ``[B, blocks, M, K, 14, 12]``.
        variation: The part of ``gains`` by which that departs from a block's mean, on average.
    """

    response: Tensor
    variation: Tensor


class UMiChannel(nn.Module):
    """Draws APs and outdoor users uniformly in a square, and one slot of Sionna's UMi channel.

    Subcarriers are 30 kHz apart. Each user sets its power so that its strongest AP hears it at
    ``snr_db``, as 5G's open-loop control does with full compensation. A gain is the power of all
    paths together. Draws are made on the CPU, in single precision.

    Args:
        num_aps, antennas_per_ap: Each AP is a half-wavelength line of isotropic antennas.
        num_users: With one antenna each.
        resource_blocks: Of 12 subcarriers; all users send on all of them.
        side_m: Of the square.
        speed_kmh: Of every user, each in its own direction.
        carrier_ghz: The carrier frequency.
        snr_db: At one antenna and subcarrier.
    """

    def __init__(
        self,
        num_aps: int = 8,
        num_users: int = 4,
        *,
        antennas_per_ap: int = 2,
        resource_blocks: int = 4,
        side_m: float = 200.0,
        speed_kmh: float = 0.0,
        carrier_ghz: float = 3.5,
        snr_db: float = 25.0,
    ) -> None:
        super().__init__()
        self.num_aps = check_count("num_aps", num_aps)
        self.num_users = check_count("num_users", num_users)
        self.antennas_per_ap = check_count("antennas_per_ap", antennas_per_ap)
        self.resource_blocks = check_count("resource_blocks", resource_blocks, 2, 273)
        self.side_m = check_positive("side_m", side_m)
        self.speed_kmh = check_number("speed_kmh", speed_kmh, 0, 500)
        self.carrier_ghz = check_number("carrier_ghz", carrier_ghz, 0.5, 100)
        self.snr_db = check_number("snr_db", snr_db, -100, 100)

    def forward(self, batch_size: int, generator: Generator | None = None) -> Slots:
        """Draw ``batch_size`` independent drops."""
        phy, batch = sionna("5G channels"), check_count("batch_size", batch_size)
        with drawing_from(generator):
            paths, delays = self._model(phy, batch, generator)(SLOT_SYMBOLS, SLOT_SYMBOLS / SLOT_S)
        # Paths are [B, APs, N, K, 1, paths, 14], and their delays [B, APs, K, paths].
        frequencies = phy.channel.subcarrier_frequencies(
            BLOCK_CARRIERS * self.resource_blocks, SPACING_HZ, precision="single", device="cpu"
        )
        response = phy.channel.cir_to_ofdm_channel(frequencies, paths, delays)[:, :, :, :, 0]
        response = response.flatten(1, 2).unflatten(-1, (-1, BLOCK_CARRIERS)).movedim(-2, 1)

        gains = squared(paths[:, :, :, :, 0]).mean(dim=(2, -1)).sum(dim=-1)
        in_a_block = torch.exp(-2j * math.pi * delays[..., None] * frequencies[:BLOCK_CARRIERS])
        steady = squared(paths[:, :, :, :, 0].mean(dim=-1)).mean(dim=2)
        steady = (steady * squared(in_a_block.mean(dim=-1))).sum(dim=-1)
        power = 10 ** (self.snr_db / 10) / gains.amax(dim=1, keepdim=True)

        def at_antennas(values: Tensor) -> Tensor:
            values = (power * values).repeat_interleave(self.antennas_per_ap, dim=1)
            return values[:, None].expand(-1, self.resource_blocks, -1, -1)

        response = response * power.sqrt()[:, None, :, :, None, None]
        return Slots(
            at_antennas(gains),
            response.mean(dim=(-2, -1)),
            antennas_per_ap=self.antennas_per_ap,
            carriers=self.resource_blocks,
            response=response,
            variation=at_antennas((gains - steady).clamp(min=0)),
        )

    def _model(self, phy: Any, batch: int, generator: Generator | None) -> Any:
        """Sionna's, with a new topology."""
        models, carrier_hz = phy.channel.tr38901, self.carrier_ghz * 1e9
        where, like = {"precision": "single", "device": "cpu"}, torch.empty(0, device="cpu").float()

        def line(antennas: int) -> Any:
            return models.PanelArray(1, antennas, "single", "V", "omni", carrier_hz, **where)

        def placed(count: int, height_m: float) -> Tensor:
            ground = self.side_m * uniform((batch, count, 2), like, generator)
            return torch.cat([ground, torch.full_like(ground[..., :1], height_m)], dim=-1)

        users, aps = placed(self.num_users, _USER_HEIGHT_M), placed(self.num_aps, _AP_HEIGHT_M)
        heading = 2 * math.pi * uniform(users.shape[:-1], like, generator)
        course = torch.stack([heading.cos(), heading.sin(), 0 * heading], dim=-1)
        model = models.UMi(
            carrier_hz, "low", line(1), line(self.antennas_per_ap), "uplink", **where
        )
        is_indoors = torch.zeros_like(heading, dtype=torch.bool)
        model.set_topology(
            users, aps, 0 * users, 0 * aps, self.speed_kmh / 3.6 * course, is_indoors
        )
        return model
