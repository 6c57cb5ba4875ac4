"""Slots of 3GPP's urban microcell channel, from Sionna."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.constants import speed_of_light
from scipy.special import j0
from torch import Generator, Tensor, nn

from fhtorch.channel.slot import BLOCK_CARRIERS, SLOT_SYMBOLS, Coherence
from fhtorch.core.arguments import check_count, check_number, check_positive
from fhtorch.core.extras import drawing_from, sionna
from fhtorch.core.tensors import squared, uniform
from fhtorch.nr.slot_channel import FEWEST_BLOCKS, MOST_BLOCKS, SLOT_S, SPACING_HZ, Slots

_AP_HEIGHT_M, _USER_HEIGHT_M = 10.0, 1.5  # those of TR 38.901's UMi
_TR_38901_VERSION = "19.2"
_MOST_REDRAWS = 1000
_SURVEYED = 32  # APs, and users, of the drop from which the coherence in frequency is taken


class UMiChannel(nn.Module):
    """Draws APs and outdoor users uniformly in a square, and one slot of Sionna's UMi channel.

    The model is that of 3GPP TR 38.901, version 19.2. Subcarriers are 30 kHz apart. Each user sets
    its power so that its strongest AP hears it at ``snr_db``, as 5G's open-loop control does with
    full compensation. A gain is the power of all paths together. Draws are made on the CPU, in
    single precision.

    Args:
        num_aps, antennas_per_ap: Each AP is a half-wavelength line of isotropic antennas.
        num_users: With one antenna each.
        resource_blocks: Of 12 subcarriers; all users send on all of them.
        side_m: Of the square.
        speed_kmh: Of every user, each in its own direction.
        carrier_ghz: The carrier frequency.
        snr_db: At one antenna and subcarrier.
        plan_age_slots: A codec makes its plan for the data from the pilots of so many slots before.
        nearest_m: An AP is drawn again until it is so far from every user, on the ground. The
            model's path loss starts at 10 m.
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
        plan_age_slots: int = 0,
        nearest_m: float = 10.0,
    ) -> None:
        super().__init__()
        self.num_aps = check_count("num_aps", num_aps)
        self.num_users = check_count("num_users", num_users)
        self.antennas_per_ap = check_count("antennas_per_ap", antennas_per_ap)
        self.resource_blocks = check_count(
            "resource_blocks", resource_blocks, FEWEST_BLOCKS, MOST_BLOCKS
        )
        self.side_m = check_positive("side_m", side_m)
        self.speed_kmh = check_number("speed_kmh", speed_kmh, 0, 500)
        self.carrier_ghz = check_number("carrier_ghz", carrier_ghz, 0.5, 100)
        self.snr_db = check_number("snr_db", snr_db, -100, 100)
        self.plan_age_slots = check_count("plan_age_slots", plan_age_slots, 0, 20)
        self.nearest_m = check_number("nearest_m", nearest_m, 0)

    def forward(self, batch_size: int, generator: Generator | None = None) -> Slots:
        """Draw ``batch_size`` independent drops."""
        paths, delays = self._paths(check_count("batch_size", batch_size), generator)
        # Fading is alike in both directions of time, so a later slot stands for the earlier one.
        paths, earlier = paths[..., :SLOT_SYMBOLS], paths[..., -SLOT_SYMBOLS:]
        count = BLOCK_CARRIERS * self.resource_blocks
        frequencies = SPACING_HZ * (torch.arange(count, device="cpu") - count // 2).float()
        phases = torch.exp(-2j * math.pi * delays[..., None] * frequencies)

        gains = _path_powers(paths).sum(dim=-1)
        steady = squared(paths.mean(dim=-1)).mean(dim=2)
        steady = (steady * squared(phases[..., :BLOCK_CARRIERS].mean(dim=-1))).sum(dim=-1)
        power = 10 ** (self.snr_db / 10) / gains.amax(dim=1, keepdim=True)

        def at_antennas(values: Tensor) -> Tensor:
            values = (power * values).repeat_interleave(self.antennas_per_ap, dim=1)
            return values[:, None].expand(-1, self.resource_blocks, -1, -1)

        def on_grid(paths: Tensor) -> Tensor:
            scaled = paths * power.sqrt()[:, :, None, :, None, None]
            grid = scaled.new_empty(*scaled.shape[:4], scaled.shape[-1], count)
            for antenna, own in enumerate(scaled.unbind(dim=2)):  # so that no second copy is made
                grid[:, :, antenna] = own.mT @ phases
            grid = grid.flatten(1, 2)
            return grid.unflatten(-1, (-1, BLOCK_CARRIERS)).movedim(-2, 1)

        response, setting = on_grid(paths), (self.side_m, self.carrier_ghz, self.speed_kmh, count)
        return Slots(
            at_antennas(gains),
            response.mean(dim=(-2, -1)),
            antennas_per_ap=self.antennas_per_ap,
            carriers=self.resource_blocks,
            response=response,
            variation=at_antennas((gains - steady).clamp(min=0)),
            earlier=on_grid(earlier) if self.plan_age_slots else None,
            coherence=functools.partial(_coherence, *setting),
        )

    def _paths(self, batch: int, generator: Generator | None) -> tuple[Tensor, Tensor]:
        """Amplitudes ``[B, APs, N, K, paths, symbols]``, and delays ``[B, APs, K, paths]``."""
        phy = sionna("5G channels")
        symbols = SLOT_SYMBOLS * (1 + self.plan_age_slots) if self.speed_kmh else 1
        with drawing_from(generator):
            paths, delays = self._model(phy, batch, generator)(symbols, SLOT_SYMBOLS / SLOT_S)
        return paths[:, :, :, :, 0], delays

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
        aps = self._kept_away(aps, users, lambda: placed(self.num_aps, _AP_HEIGHT_M))
        arrays = line(1), line(self.antennas_per_ap)
        model = models.UMi(
            carrier_hz, "low", *arrays, "uplink", spec_version=_TR_38901_VERSION, **where
        )
        is_indoors = torch.zeros_like(heading, dtype=torch.bool)
        model.set_topology(
            users, aps, 0 * users, 0 * aps, self.speed_kmh / 3.6 * course, is_indoors
        )
        return model

    def _kept_away(self, aps: Tensor, users: Tensor, draw: Callable[[], Tensor]) -> Tensor:
        for _ in range(_MOST_REDRAWS):
            distance_m = (aps[:, :, None, :2] - users[:, None, :, :2]).norm(dim=-1)
            if not (is_near := distance_m.amin(dim=-1, keepdim=True) < self.nearest_m).any():
                return aps
            aps = draw().where(is_near, aps)
        raise ValueError(
            f"a square of {self.side_m:g} m has no room for APs that are {self.nearest_m:g} m from "
            f"each of {self.num_users} users; raise channel.side_m"
        )


@functools.lru_cache(maxsize=8)
def _coherence(side_m: float, carrier_ghz: float, speed_kmh: float, carriers: int) -> Coherence:
    """Jakes's in time. In frequency, the mean over the links of a drop that no run draws."""
    source = UMiChannel(
        _SURVEYED, _SURVEYED, antennas_per_ap=1, side_m=side_m, carrier_ghz=carrier_ghz, nearest_m=0
    )
    paths, delays = source._paths(1, torch.Generator().manual_seed(0x50_2E))
    powers = _path_powers(paths)
    shares = (powers / powers.sum(dim=-1, keepdim=True)).double().numpy().ravel() / _SURVEYED**2
    turns = -2j * np.pi * SPACING_HZ * delays.double().numpy().ravel()
    coarse, fine = np.arange(0, carriers, BLOCK_CARRIERS), np.arange(BLOCK_CARRIERS)
    frequency = (np.exp(np.outer(coarse, turns)) * shares @ np.exp(np.outer(turns, fine))).ravel()
    doppler_hz = speed_kmh / 3.6 * carrier_ghz * 1e9 / speed_of_light
    return Coherence(
        j0(2 * np.pi * doppler_hz * np.linspace(0, SLOT_S, SLOT_SYMBOLS, False)), frequency
    )


def _path_powers(paths: Tensor) -> Tensor:
    """Over an AP's antennas and the slot, ``[B, APs, K, paths]``."""
    return squared(paths).mean(dim=(2, -1))
