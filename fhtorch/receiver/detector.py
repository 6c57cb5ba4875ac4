"""Linear detectors for y = G·s + noise, with unit-power symbols."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from fhtorch._tensors import (
    add_rails,
    as_double,
    diagonal,
    energy,
    inner,
    off_diagonal,
    rails,
    ratio,
    squared,
)
from fhtorch.receiver.normal_equations import solve_mmse
from fhtorch.receiver.solve import matched_filter, regularized_inverse


class Detection(NamedTuple):
    """A detector's output.

    Attributes:
        symbols: The estimates, ``[..., K, T]``.
        sinr: SINR of the unbiased estimate if the model given is the true one, ``[..., K]``.
    """

    symbols: Tensor
    sinr: Tensor


class Belief(NamedTuple):
    """What the central unit takes the link to be.

    Attributes:
        coefficients: The channel as seen through the quantizers, ``[..., M, K]``.
        noise: Variances, real ``[..., M]``, or a covariance, complex ``[..., M, M]``.
        gains: Large-scale gains as seen through the quantizers, ``[..., M, K]``.
        error_var: Estimation error that is to count as noise, ``[..., M, K]``.
        antennas_per_ap: How the M antennas group into APs.
        pilot_of_user: Each user's pilot, ``[..., K]``, where users share pilots.
    """

    coefficients: Tensor
    noise: Tensor
    gains: Tensor
    error_var: Tensor | None = None
    antennas_per_ap: int = 1
    pilot_of_user: Tensor | None = None

    def matched_filter(self) -> Tensor:
        """C⁻¹·G, where C holds noise, distortion and estimation error."""
        noise = self.noise
        if self.error_var is not None:
            error = self.error_var.sum(dim=-1)
            noise = noise + (torch.diag_embed(error) if noise.is_complex() else error)
        return matched_filter(self.coefficients, noise)


def gain_and_residual(
    combiner: Tensor, coefficients: Tensor, noise_var: Tensor
) -> tuple[Tensor, Tensor]:
    """Each user's gain through any combiner, and the interference and noise left beside it."""
    response = inner(combiner, coefficients)
    noise = add_rails((rails(combiner).square() * noise_var[..., None]).sum(dim=-2))
    return diagonal(response), energy(off_diagonal(response)) + noise


class Detector(nn.Module):
    """A linear detector, defined by its combiner."""

    def _combiner(self, belief: Belief) -> Tensor:
        """The weights Wᴴ, ``[..., M, K]``, for a belief in double precision."""
        raise NotImplementedError

    def _multiplications(self, belief: Belief, num_symbols: int) -> float:
        """Complex multiplications per user and block: Gram matrix, inverse, weights, combining."""
        antennas, users = belief.coefficients.shape[-2:]
        return 1.5 * antennas * users + users**2 / 2 + antennas * num_symbols

    def forward(self, y: Tensor, coefficients: Tensor, noise_var: Tensor) -> Detection:
        """Estimate the symbols.

        Args:
            y: Received samples, ``[..., M, T]``.
            coefficients: The channel G, ``[..., M, K]``. Behind quantizers this is αG.
            noise_var: Positive noise variances, ``[..., M]``. Behind quantizers, α² plus (22).
        """
        _check_shapes(y, coefficients, noise_var)
        dtype = torch.promote_types(torch.promote_types(y.dtype, coefficients.dtype), torch.cfloat)
        y, coefficients = y.to(dtype), coefficients.to(dtype)
        return self._detect(y, coefficients, noise_var.to(y.real.dtype))

    def _detect(self, y: Tensor, coefficients: Tensor, noise_var: Tensor) -> Detection:
        channel, noise = as_double(coefficients), as_double(noise_var)
        combiner = self._combiner(Belief(channel, noise, squared(channel)))
        gain, residual = gain_and_residual(combiner, channel, noise)
        sinr = ratio(squared(gain), residual)
        return Detection(inner(combiner.to(y.dtype), y), sinr.to(noise_var.dtype))


class MMSEDetector(Detector):
    """Equation (21) in the K×K form, W = (I + GᴴC⁻¹G)⁻¹·GᴴC⁻¹.

    Example:
        >>> channel = torch.tensor([[3.0 + 0j]])
        >>> MMSEDetector()(channel, channel, torch.ones(1)).sinr
        tensor([9.])
    """

    def _combiner(self, belief: Belief) -> Tensor:
        matched = belief.matched_filter()
        return matched @ regularized_inverse(inner(matched, belief.coefficients))

    def _detect(self, y: Tensor, coefficients: Tensor, noise_var: Tensor) -> Detection:
        # The input's own precision is twice as fast, and nearly always enough. Only on the CPU
        # is it free to look whether it was; other devices take double precision without waiting.
        can_look = y.is_cpu and type(y) is Tensor and not torch.compiler.is_compiling()
        if can_look and (solved := solve_mmse(y, coefficients, noise_var)):
            return Detection(*solved)
        return super()._detect(y, coefficients, noise_var)


class ZeroForcingDetector(Detector):
    """W = (GᴴC⁻¹G)⁻¹·GᴴC⁻¹: of all combiners that cancel interference, the least noisy."""

    def _check_size(self, num_antennas: int, num_users: int) -> None:
        if num_users > num_antennas:
            raise ValueError(
                f"zero forcing cannot separate {num_users} users with {num_antennas} antennas; "
                "use the MMSE detector"
            )

    def _combiner(self, belief: Belief) -> Tensor:
        self._check_size(*belief.coefficients.shape[-2:])
        matched = belief.matched_filter()
        gram = inner(matched, belief.coefficients)
        unheard = diagonal(gram).real == 0
        return matched @ regularized_inverse(gram, unheard.double())


class MaximumRatioDetector(Detector):
    """W ∝ GᴴC⁻¹, scaled to unit gain: it weighs antennas by noise, and ignores other users."""

    def _combiner(self, belief: Belief) -> Tensor:
        matched = belief.matched_filter()
        return ratio(matched, (matched.conj() * belief.coefficients).real.sum(dim=-2, keepdim=True))

    def _multiplications(self, belief: Belief, num_symbols: int) -> float:
        return belief.coefficients.shape[-2] * (1 + num_symbols)


def _check_shapes(y: Tensor, coefficients: Tensor, noise_var: Tensor) -> None:
    if min(y.ndim, coefficients.ndim, noise_var.ndim + 1) < 2 or not (
        y.shape[-2] == coefficients.shape[-2] and noise_var.shape[-1] in (1, y.shape[-2])
    ):
        raise ValueError(
            "y, coefficients and noise_var must be [..., M, T], [..., M, K] and [..., M], got "
            f"{list(y.shape)}, {list(coefficients.shape)} and {list(noise_var.shape)}"
        )
