"""Path loss and the link budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from fhtorch.core.arguments import check_number, check_positive

PathLoss = Callable[[Tensor], Tensor]
"""Distances in metres to path gains in dB."""


@dataclass(frozen=True)
class ThreeSlopePathLoss:
    """A path gain that is flat up to d₀, falls as d^−γ₀ up to d₁, and as d^−γ₁ beyond.

    It takes distances in metres to gains in dB, by the paper's equation (2).

    Attributes:
        near_m, far_m: The paper's d₀ and d₁.
        near_exponent, far_exponent: Its γ₀ and γ₁.
        gain_db: The path gain up to ``near_m``.
    """

    near_m: float = 10.0
    far_m: float = 100.0
    near_exponent: float = 2.0
    far_exponent: float = 3.5
    gain_db: float = 0.0

    def __post_init__(self) -> None:
        check_number("far_m", self.far_m, least=check_positive("near_m", self.near_m))
        check_number("near_exponent", self.near_exponent, least=0)
        check_number("far_exponent", self.far_exponent, least=0)
        check_number("gain_db", self.gain_db)

    def __call__(self, distance_m: Tensor) -> Tensor:
        near = (distance_m.clamp(self.near_m, self.far_m) / self.near_m).log10()
        far = (distance_m.clamp(min=self.far_m) / self.far_m).log10()
        return self.gain_db - 10 * self.near_exponent * near - 10 * self.far_exponent * far


@dataclass(frozen=True)
class LogDistancePathLoss:
    """A path gain in dB of ``gain_db`` − 10·``exponent``·log₁₀ d, for d of at least one metre.

    It takes distances in metres, of any shape, to gains in dB. The defaults are those of Demir,
    Björnson and Sanguinetti, "Foundations of User-Centric Cell-Free Massive MIMO".
    """

    gain_db: float = -30.5
    exponent: float = 3.67

    def __post_init__(self) -> None:
        check_number("gain_db", self.gain_db)
        check_number("exponent", self.exponent, least=0)

    def __call__(self, distance_m: Tensor) -> Tensor:
        return self.gain_db - 10 * self.exponent * distance_m.clamp(min=1).log10()


@dataclass(frozen=True)
class LinkBudget:
    """Each user's transmit power against thermal noise, by default that of 290 K.

    The noise in dBm is its density per Hz, plus 10·log₁₀ of the bandwidth, plus the noise figure.

    Example:
        >>> round(LinkBudget(noise_figure_db=9).noise_dbm, 2)
        -91.96
    """

    power_mw: float = 100.0
    bandwidth_hz: float = 20e6
    noise_figure_db: float = 7.0
    thermal_dbm_per_hz: float = 10 * math.log10(1.380649e-23 * 290 * 1e3)

    def __post_init__(self) -> None:
        check_positive("power_mw", self.power_mw)
        check_positive("bandwidth_hz", self.bandwidth_hz)
        check_number("noise_figure_db", self.noise_figure_db)
        check_number("thermal_dbm_per_hz", self.thermal_dbm_per_hz)

    @property
    def noise_dbm(self) -> float:
        """Noise power at one antenna."""
        return self.thermal_dbm_per_hz + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db

    @property
    def noise_db(self) -> float:
        """Noise power over transmit power."""
        return self.noise_dbm - 10 * math.log10(self.power_mw)
