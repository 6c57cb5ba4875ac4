"""What an allocation of bits is worth, from large-scale gains alone.

The prediction is the paper's model of the SINR, scored and averaged over Rayleigh fading that is
drawn here from a fixed seed. It never sees the fading that an allocation will meet.
"""

import copy
import math

import torch
from torch import Tensor

from fhtorch.channel import input_power
from fhtorch.core.recent import cached
from fhtorch.core.tensors import ap_mean, diagonal, squared
from fhtorch.objectives import Objective, is_mean_sinr, mean_sinr_db, score_errors

_ROUND_LINKS = 2**18  # a round's samples hold about this many coefficients
_ROUNDS = 8


class SinrPredictor:
    """Scores allocations ``[APs]`` for one drop's gains ``[M, K]``, on the CPU.

    ``sdnr`` is that of the quantizers for 0 to 16 bits.
    """

    def __init__(
        self, gains: Tensor, antennas_per_ap: int, sdnr: Tensor, objective: Objective = mean_sinr_db
    ) -> None:
        self._objective = objective
        self.gains = ap_mean(gains.double(), antennas_per_ap)
        self._amplitude = self.gains.sqrt()[:, None, :]
        # An AP's weight is 1/(noise + distortion) at unit gain, for 0 to 16 bits.
        self._weights = 1 / (1 + input_power(self.gains)[:, None] / sdnr)
        self._fading = _fading(len(self.gains), antennas_per_ap, gains.shape[-1])
        self._round = 0

    def for_the_mean(self) -> "SinrPredictor | None":
        """The same with the mean SINR in dB as its objective, unless it has that already."""
        if is_mean_sinr(self._objective):
            return None
        other = copy.copy(self)
        other._objective = mean_sinr_db
        return other

    def value(self, bits: Tensor, rounds: int = 1) -> float:
        """The objective, always on the same fading, so that allocations compare fairly."""
        errors = [diagonal(self._covariance(bits, fading)).real for fading in self._fading[:rounds]]
        return float(score_errors(self._objective, torch.stack(errors)).mean())

    def changes(self, bits: Tensor, aps: Tensor, options: Tensor) -> Tensor:
        """The gain if one of ``aps`` alone moved to one of its ``options``, ``[aps, C]``.

        Each call takes other fading than the last, so a search cannot fit itself to one sample.
        """
        self._round += 1
        fading = self._fading[self._round % _ROUNDS]
        covariance, rows = self._covariance(bits, fading), fading[:, aps] * self._amplitude[aps]
        # One AP's weight changes the error covariance by one rank for each of its antennas.
        response = (rows.flatten(1, 2) @ covariance).view_as(rows)
        if rows.shape[-2] == 1:
            leverage = torch.linalg.vecdot(rows, response).real
        else:
            leverage, axes = torch.linalg.eigh(response @ rows.mH)
            response = axes.mH @ response
        shift = self._weights[aps[:, None], options] - self._weights[aps, bits[aps], None]
        share = shift[..., None] / (1 + shift[..., None] * leverage[:, :, None, :]).clamp(min=1e-12)
        error = diagonal(covariance).real[:, None, None, :]
        changed = (error - share @ squared(response)).clamp(1e-15, 1)
        return (score_errors(self._objective, changed) - score_errors(self._objective, error)).mean(
            dim=0
        )

    def _covariance(self, bits: Tensor, fading: Tensor) -> Tensor:
        """The MMSE detector's error covariance for each fading sample."""
        on = bits.nonzero()[:, 0]
        scale = self._amplitude[on] * self._weights[on, bits[on]].sqrt()[:, None, None]
        rows = (fading[:, on] * scale).flatten(1, 2)
        gram = rows.mH @ rows
        diagonal(gram).add_(1)
        eye = torch.eye(gram.shape[-1], dtype=gram.dtype)
        root = torch.linalg.solve_triangular(torch.linalg.cholesky(gram), eye, upper=False)
        return root.mH @ root


@cached(1)
def _fading(*shape: int) -> Tensor:
    samples = min(64, max(1, _ROUND_LINKS // math.prod(shape)))
    generator = torch.Generator().manual_seed(0x0FADE)
    return torch.randn(
        _ROUNDS, samples, *shape, dtype=torch.complex64, generator=generator, device="cpu"
    )
