"""A fronthaul as a linear map and distortion."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import torch
from torch import Tensor

from fhtorch.core.tensors import apply_blocks, as_double, at_each, scale_rows
from fhtorch.receiver.solve import regularized_inverse

_LOADING = 1e-9  # keeps an inverse finite where a stream is off


@dataclass(frozen=True, eq=False)
class LinearModel:
    """y = diag(α)·B·x + δ, where δ is uncorrelated with x: equation (20) for any codec.

    Attributes:
        alpha: Each stream's real gain, ``[..., S]``; zero if it is off.
        distortion_var: The power of δ in each stream, ``[..., S]``.
        mixing: B, as the matrix by which each AP turns its N antennas into R streams,
            ``[..., APs, R, N]``. By default each antenna is a stream.
        correlation: If δ is correlated between streams, its ``Correlation`` up to a Hermite order.
    """

    alpha: Tensor
    distortion_var: Tensor
    mixing: Tensor | None = None
    correlation: Callable[[int], "Correlation | None"] | None = None

    def only(self, aps: Tensor) -> "LinearModel":
        """With the streams of all but these APs off; ``aps`` is a mask, ``[..., APs]``."""
        on = at_each(aps, self.alpha.shape[-1] // aps.shape[-1])
        return replace(self, alpha=self.alpha * on, distortion_var=self.distortion_var * on)

    def mix(self, x: Tensor) -> Tensor:
        """B·x, for ``[..., M, T]``."""
        return x if self.mixing is None else apply_blocks(self.mixing, x)

    def apply(self, x: Tensor) -> Tensor:
        """diag(α)·B·x."""
        return scale_rows(self.mix(x), self.alpha.to(x.real.dtype))

    def unmixing(self) -> Tensor:
        """The pseudo-inverse of diag(α)·B at each AP, ``[..., APs, N, R]``."""
        assert self.mixing is not None
        rows = self.alpha.unflatten(-1, (-1, self.mixing.shape[-2], 1)) * as_double(self.mixing)
        return rows.mH @ regularized_inverse(rows @ rows.mH, _LOADING)

    def noise(self) -> Tensor:
        """Thermal noise after the map, plus distortion, in a form of ``ChannelState.noise``.

        A stream that is off has no signal either, so any positive value leaves it out.
        """
        alpha, distortion = self.alpha.double(), self.distortion_var.double()
        distortion = distortion + ((alpha == 0) & (distortion == 0))
        if self.mixing is None:
            return alpha.square() + distortion
        per_ap = (-1, self.mixing.shape[-2])
        rows = alpha.unflatten(-1, per_ap)[..., None] * self.mixing
        return rows @ rows.mH + torch.diag_embed(distortion.unflatten(-1, per_ap))


class Correlation(Protocol):
    """The covariance of δ between different streams."""

    def matrix(self) -> Tensor:
        """``[..., S, S]``, with a zero diagonal."""

    def power_after(self, combiner: Tensor) -> Tensor:
        """wᴴ·C·w for each column w of a combiner ``[..., S, K]``."""

    def unconverged(self, combiner: Tensor, residual: Tensor, most_db: float) -> Tensor | None:
        """The blocks in which the terms left out may move ``residual`` by more, if any."""
