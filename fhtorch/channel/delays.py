"""How a channel's power is spread over delay, and so how its carriers are correlated."""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from fhtorch.core.arguments import check_choice, check_count, check_positive
from fhtorch.core.extras import sionna
from fhtorch.core.tensors import squared

_WEAKEST_TAP = 1e-9  # of the strongest, in a measured profile
_ANY_CARRIER_HZ = 3.5e9  # Sionna asks for one, but only Doppler shifts depend on it


@dataclass(frozen=True)
class DelayProfile:
    """Independent taps, which carrier f meets as G_f = Σₗ √pₗ·Hₗ·exp(−j2π·f·dₗ).

    Attributes:
        delays: Each tap's dₗ: its delay times the carriers' spacing.
        powers: Their pₗ, which sum to one.
        rician_factor_db: Of the first tap, if it has a direct path.

    Example:
        >>> DelayProfile.equal(2, carriers=8)
        DelayProfile(delays=(0.0, 0.125), powers=(0.5, 0.5), rician_factor_db=None)
    """

    delays: tuple[float, ...]
    powers: tuple[float, ...]
    rician_factor_db: float | None = None

    def __post_init__(self) -> None:
        for name in ("delays", "powers"):
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))
        is_sound = len(self.delays) == len(self.powers) and min(self.powers, default=-1) >= 0
        if not (is_sound and math.isclose(sum(self.powers), 1, rel_tol=1e-5)):
            raise ValueError(f"powers must sum to one, with one for each delay; got {self.powers}")

    @classmethod
    def equal(cls, taps: int, carriers: int) -> Self:
        """Equally strong taps, one sample apart."""
        check_count("ofdm.taps", taps, 1, check_count("ofdm.carriers", carriers))
        return cls(tuple(tap / carriers for tap in range(taps)), (1 / taps,) * taps)

    @classmethod
    def tdl(cls, model: str, delay_spread_ns: float = 100, spacing_khz: float = 30) -> Self:
        """A tapped delay line of 3GPP TR 38.901, ``A`` to ``E``, from Sionna's tables."""
        check_choice("ofdm.tdl", model, tuple("ABCDE"))
        spread_s = check_positive("ofdm.delay_spread_ns", delay_spread_ns) / 1e9
        spacing_hz = check_positive("ofdm.spacing_khz", spacing_khz) * 1e3
        line = sionna("TDL profiles").channel.tr38901.TDL(
            model, spread_s, _ANY_CARRIER_HZ, precision="double", device="cpu"
        )
        powers, direct_db = line.mean_powers / line.mean_powers.sum(), None
        if line.los:
            direct_db = 10 * math.log10(float(line.k_factor))
        return cls((line.delays * spacing_hz).tolist(), powers.tolist(), direct_db)

    @classmethod
    def of_spectrum(cls, spectrum: np.ndarray) -> Self:
        """From the power at evenly spaced delays, as ``delay_spectrum`` gives it."""
        kept = np.flatnonzero(spectrum > _WEAKEST_TAP * spectrum.max())
        delays, powers = np.fft.fftfreq(len(spectrum))[kept], spectrum[kept].astype(float)
        return cls(tuple(delays), tuple(powers / powers.sum()))

    def response(self, carriers: int) -> np.ndarray:
        """What each tap's fading adds to each carrier, ``[F, taps]``."""
        phase = -2j * np.pi * np.outer(np.arange(carriers), self.delays)
        return np.exp(phase) * np.sqrt(self.powers)


def delay_spectrum(coefficients: Tensor) -> Tensor:
    """The power at 2F delays, of F carriers on the last axis: a periodogram under Hann's window."""
    count = coefficients.shape[-1]
    window = torch.hann_window(count + 2, periodic=False, device=coefficients.device)[1:-1]
    return squared(torch.fft.ifft(coefficients * window, n=2 * count))


@dataclass(frozen=True)
class Comb:
    """Pilots on every ``spacing``-th carrier, seen in the eigenvectors of their correlation.

    Along those the channel's components are independent, so each can be estimated alone, as a
    flat channel is. Together that is the LMMSE interpolation of Edfors and others, "OFDM channel
    estimation by singular value decomposition" (1998).
    """

    spacing: int
    carriers: int
    profile: DelayProfile

    def modes(self, offset: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the comb that starts at that carrier, and has P teeth and R components.

        Returns:
            The components' powers ``[R]``, the matrix ``[R, P]`` from the teeth to them, and the
            one ``[F, R]`` from them to all carriers.
        """
        return _modes(self, offset)


@functools.lru_cache(maxsize=16)
def _modes(comb: Comb, offset: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    response = comb.profile.response(comb.carriers)
    left, values, right = np.linalg.svd(response[offset :: comb.spacing], full_matrices=False)
    kept = values > 1e-6 * values[0]  # weaker ones lie 120 dB down
    return values[kept] ** 2, left[:, kept].conj().T, response @ right[kept].conj().T / values[kept]
