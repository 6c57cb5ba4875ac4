"""What goes wrong between the pilots and the detector."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from scipy.special import j0
from torch import Generator, Tensor

from fhtorch.channel.block import Channel
from fhtorch.channel.fading import fade, refade
from fhtorch.core.arguments import check_flag, check_number, check_positive
from fhtorch.core.tensors import ap_mean, at_each, normal, scale_rows, uniform

Level = float | Sequence[float]
"""One value, or the two ends of a range from which each drop draws its own."""

_LIGHT_M_PER_S = 299_792_458
_LEAST_INNOVATION = 1e-7  # 1 − ρ, from which a range that reaches 1 is drawn in logarithms
_RANGES = {
    "packet_loss": (0, 1),
    "ageing": (-1, 1),
    "interferer_db": (-200, 60),
    "phase_noise_deg": (0, 180),
}


class Disturbance(NamedTuple):
    """What the data of a batch of blocks really meet.

    Attributes:
        coefficients: The aged channel, with a last column for any interferer, ``[..., M, K]``.
        phase_std: Of each AP's phase in each sample, in radians, ``[..., 1]``.
        told_gain: By which the channel of the pilots is scaled into the one that plans and the
            receiver take the data to meet, if they are told, ``[..., APs]``.
        scale: By which each AP scales its samples, so that the noise it is told of has unit power.
    """

    coefficients: Tensor
    phase_std: Tensor | None
    told_gain: Tensor
    scale: Tensor

    def receive(self, symbols: Tensor, generator: Generator | None) -> Tensor:
        """The antennas' samples, ``[..., M, T]``."""
        *batch, _, senders = self.coefficients.shape
        x = self.coefficients[..., : symbols.shape[-2]] @ symbols.to(self.coefficients.dtype)
        if senders > symbols.shape[-2]:
            x = x + self.coefficients[..., -1:] * normal((*batch, 1, x.shape[-1]), x, generator)
        return self.at_aps(x + normal(x.shape, x, generator), generator)

    def at_aps(self, x: Tensor, generator: Generator | None) -> Tensor:
        """What the APs' oscillators and scaling make of those samples."""
        num_aps = self.scale.shape[-1]
        if self.phase_std is not None:
            x = with_phase_noise(x, self.phase_std, num_aps, generator)
        return scale_rows(x, at_each(self.scale, x.shape[-2] // num_aps))


def with_phase_noise(x: Tensor, std: Tensor, num_aps: int, generator: Generator | None) -> Tensor:
    """Samples ``[..., M, T]``, turned by an independent Gaussian phase for each AP and sample."""
    phase = std[..., None] * normal((*x.shape[:-2], num_aps, x.shape[-1]), x.real, generator)
    return x * torch.exp(1j * phase).repeat_interleave(x.shape[-2] // num_aps, dim=-2)


class Levels(NamedTuple):
    """The faults of a batch of drops; each is ``None`` if it is absent.

    Attributes:
        rho, phase_std: ``[..., 1]``.
        interference: The interferer's gains, ``[..., APs]``.
    """

    rho: Tensor | None
    interference: Tensor | None
    phase_std: Tensor | None
    told: bool

    def disturb(self, channel: Channel, generator: Generator | None) -> Disturbance:
        """Draw what one block's data meet in place of this channel."""
        power = ap_mean(channel.common().gains, channel.antennas_per_ap).sum(dim=-1)
        coefficients, gain, noise = channel.coefficients, torch.ones_like(power), 1 + 0 * power
        if self.rho is not None:
            gain, new = gain * self.rho.to(power), (1 - self.rho.square()).to(power)
            fresh = new[..., None].sqrt() * refade(channel, generator).coefficients
            coefficients, noise = (
                self.rho[..., None].to(power) * coefficients + fresh,
                noise + new * power,
            )
        if self.interference is not None:
            gains = at_each(self.interference, channel.antennas_per_ap)[..., None]
            own = fade(gains.expand(*coefficients.shape[:-1], 1), 1, None, generator)
            coefficients, noise = torch.cat([coefficients, own], dim=-1), noise + self.interference
        if self.phase_std is not None:
            # On average a phase shrinks a sample by exp(−σ²/2), and the rest of its power is noise.
            turned = -(-self.phase_std.square()).expm1()
            gain, noise = gain * (1 - turned).sqrt(), noise + gain.square() * power * turned
        scale = noise.rsqrt() if self.told else torch.ones_like(power)
        return Disturbance(coefficients, self.phase_std, scale * gain, scale)


@dataclass(frozen=True)
class Impairments:
    """Faults that the data meet and the pilots do not. Each level may be a range, ``[low, high]``.

    Attributes:
        packet_loss: The chance that an AP's packet of data does not arrive.
        told: Whether plans and the receiver know these faults' mean powers. They never know the
            realizations.
        ageing: ρ; the data meet ρ·h + √(1 − ρ²)·h′, where h is what the pilots met.
        speed_kmh, delay_ms, carrier_ghz: In place of ``ageing``, Jakes' ρ = J₀(2π·f·v·delay/c).
        interferer_db: The power, against a user's, of one more who sends Gaussian symbols and no
            pilot. Its gains are those of one of the users, dealt out to the APs at random.
        phase_noise_deg: The deviation of an independent Gaussian phase at each AP and sample.

    Example:
        >>> round(Impairments(speed_kmh=3, delay_ms=2).correlation, 4)
        0.9989
    """

    packet_loss: Level = 0.0
    told: bool = True
    ageing: Level = 1.0
    speed_kmh: float | None = None
    delay_ms: float = 1.0
    carrier_ghz: float = 1.9
    interferer_db: Level | None = None
    phase_noise_deg: Level = 0.0

    def __post_init__(self) -> None:
        check_flag("impairments.told", self.told)
        for name, (least, most) in _RANGES.items():
            if getattr(self, name) is not None or name != "interferer_db":
                for value in _ends(getattr(self, name), name):
                    check_number(f"impairments.{name}", value, least, most)
        check_number("impairments.delay_ms", self.delay_ms, 0)
        check_positive("impairments.carrier_ghz", self.carrier_ghz)
        if self.speed_kmh is not None:
            check_number("impairments.speed_kmh", self.speed_kmh, 0)
            if self.ageing != 1:
                raise ValueError("give impairments.ageing or impairments.speed_kmh, not both")

    @property
    def correlation(self) -> Level:
        """ρ, however it was given."""
        if self.speed_kmh is None:
            return self.ageing
        doppler_hz = self.speed_kmh / 3.6 * self.carrier_ghz * 1e9 / _LIGHT_M_PER_S
        return float(j0(2 * math.pi * doppler_hz * self.delay_ms / 1e3))

    @property
    def told_loss(self) -> float:
        """The chance of a lost packet that plans allow for: of a range, the highest."""
        return max(_ends(self.packet_loss)) * self.told

    def arrivals(self, channel: Channel, generator: Generator | None) -> Tensor | None:
        """Whose packets arrive, ``[..., APs]``, if any may not. One packet holds all carriers."""
        if not any(_ends(self.packet_loss)):
            return None
        like = channel.common().gains[..., :: channel.antennas_per_ap, 0]
        return uniform(like.shape, like, generator) >= _drawn(self.packet_loss, like, generator)

    def levels(self, channel: Channel, generator: Generator | None) -> "Levels | None":
        """Draw what lasts from block to block, if there is any fault but lost packets."""
        ages, turns = min(_ends(self.correlation)) < 1, any(_ends(self.phase_noise_deg))
        if not (ages or turns or self.interferer_db is not None):
            return None
        gains = ap_mean(channel.common().gains.detach(), channel.antennas_per_ap)
        return Levels(
            self._rho(gains[..., 0], generator) if ages else None,
            None if self.interferer_db is None else self._interferer(gains, generator),
            _drawn(self.phase_noise_deg, gains[..., 0], generator).deg2rad() if turns else None,
            self.told,
        )

    def _rho(self, like: Tensor, generator: Generator | None) -> Tensor:
        """In double precision, since 1 − ρ² is what counts."""
        low, high = _ends(self.correlation)
        if low == high:
            return like.new_full((*like.shape[:-1], 1), low, dtype=torch.float64)
        logarithms = [math.log(max(1 - each, _LEAST_INNOVATION)) for each in (low, high)]
        return 1 - _drawn(logarithms, like, generator).double().exp()

    def _interferer(self, gains: Tensor, generator: Generator | None) -> Tensor:
        assert self.interferer_db is not None
        user = uniform(gains[..., :1, :].shape, gains, generator).argmax(dim=-1, keepdim=True)
        own = gains.take_along_dim(user, dim=-1)[..., 0]
        dealt = own.gather(-1, uniform(own.shape, own, generator).argsort())
        return dealt * 10 ** (_drawn(self.interferer_db, own, generator) / 10)


def _ends(level: Level, name: str = "") -> tuple[float, float]:
    if not isinstance(level, list | tuple):
        return level, level  # type: ignore[return-value]
    if len(level) != 2:
        raise ValueError(f"impairments.{name} must be a number or [low, high], got {level}")
    return level[0], level[1]


def _drawn(level: Level, like: Tensor, generator: Generator | None) -> Tensor:
    """For each drop of ``[..., APs]``, as ``[..., 1]``."""
    low, high = _ends(level)
    shape = (*like.shape[:-1], 1)
    return (
        like.new_full(shape, low)
        if low == high
        else low + (high - low) * uniform(shape, like, generator)
    )
