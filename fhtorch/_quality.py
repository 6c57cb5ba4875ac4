"""How well each user is detected, from a linear model or from symbols that were sent."""

from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch._tensors import as_double, energy, ratio, squared


class Quality(NamedTuple):
    """Each user's link in each block; all ``[..., K]`` and linear.

    Attributes:
        sinr: Power of the user's own symbol in its estimate, over all else.
        mse: Mean square error of the estimate as the detector gives it.
        bit_error_rate: Uncoded, where it was asked for.
    """

    sinr: Tensor
    mse: Tensor
    bit_error_rate: Tensor | None = None


def quality(gain: Tensor, residual: Tensor, dtype: torch.dtype) -> Quality:
    """For estimates that are ``gain`` times the symbol plus an error of power ``residual``."""
    return Quality(
        ratio(squared(gain), residual).to(dtype), (squared(gain - 1) + residual).to(dtype)
    )


class Regression(NamedTuple):
    """A least-squares fit of estimates to the symbols sent, which grows chunk by chunk."""

    gain: Tensor
    sent_energy: Tensor
    residual_energy: Tensor

    @classmethod
    def fit(cls, estimates: Tensor, sent: Tensor) -> "Regression":
        """Fit along the last axis."""
        sent_energy = energy(sent)
        gain = torch.linalg.vecdot(sent, estimates) / sent_energy
        # At high SINR a difference of energies would cancel, so form the residual itself.
        residual = estimates.addcmul(gain[..., None], sent, value=-1)
        return cls(as_double(gain), sent_energy.double(), energy(residual).double())

    def merge(self, other: "Regression") -> "Regression":
        """The fit over the symbols of both."""
        total = self.sent_energy + other.sent_energy
        share, shift = other.sent_energy / total, other.gain - self.gain
        between = squared(shift) * self.sent_energy * share
        residual = self.residual_energy + other.residual_energy + between
        return Regression(self.gain + share * shift, total, residual)
