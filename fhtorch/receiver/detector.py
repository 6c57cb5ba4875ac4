"""Linear detectors for y = G·s + noise, with unit-power symbols."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from fhtorch.precision import full_precision
from fhtorch.receiver.normal_equations import solve_mmse
from fhtorch.receiver.solve import regularized_inverse
from fhtorch.receiver.state import ChannelState
from fhtorch.tensors import as_double, diagonal, has_values, inner, ratio, squared


class Detection(NamedTuple):
    """A detector's output.

    Attributes:
        symbols: The estimates, ``[..., K, T]``.
        sinr: SINR of the unbiased estimate if the model given is the true one, ``[..., K]``.
    """

    symbols: Tensor
    sinr: Tensor


class Detector(nn.Module):
    """A linear detector, ŝ = Wᴴ·y. A subclass defines ``combiner``, and gets the closed forms.

    One that defines its own ``forward`` is really called, and its link is simulated.
    """

    def combiner(self, state: ChannelState) -> Tensor:
        """The weights W, ``[..., S, K]``, with a column for each user; in double precision."""
        raise NotImplementedError(f"{type(self).__name__} must define combiner or forward")

    def multiplications(self, state: ChannelState, num_symbols: int) -> float | None:
        """Complex multiplications per user and block, if they have been counted."""
        return None

    @full_precision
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
        state = ChannelState(channel, noise, squared(channel))
        combiner = self.combiner(state)
        gain, residual = state.gain_and_residual(combiner)
        sinr = ratio(squared(gain), residual)
        return Detection(inner(combiner.to(y.dtype), y), sinr.to(noise_var.dtype))


class _Inverting(Detector):
    def multiplications(self, state: ChannelState, num_symbols: int) -> float:
        """Of the Gram matrix, its inverse, the weights and the combining."""
        antennas, users = state.coefficients.shape[-2:]
        return 1.5 * antennas * users + users**2 / 2 + antennas * num_symbols


class MMSEDetector(_Inverting):
    """The linear detector of least mean square error: ŝ = (I + GᴴC⁻¹G)⁻¹·GᴴC⁻¹·y.

    G is the channel, ``[..., M, K]``, and C the covariance of noise and distortion. This is the
    paper's equation (21), as a K×K system.

    Example:
        >>> channel = torch.tensor([[3.0 + 0j]])
        >>> MMSEDetector()(channel, channel, torch.ones(1)).sinr
        tensor([9.])
    """

    def combiner(self, state: ChannelState) -> Tensor:
        matched = state.matched_filter()
        return matched @ regularized_inverse(inner(matched, state.coefficients))

    def _detect(self, y: Tensor, coefficients: Tensor, noise_var: Tensor) -> Detection:
        # The input's own precision is twice as fast, and nearly always enough. Only on the CPU
        # is it free to look whether it was; other devices take double precision without waiting.
        is_plain = type(self) is MMSEDetector
        if (
            is_plain
            and y.is_cpu
            and has_values(y)
            and (solved := solve_mmse(y, coefficients, noise_var))
        ):
            return Detection(*solved)
        return super()._detect(y, coefficients, noise_var)


class ZeroForcingDetector(_Inverting):
    """Of all combiners that cancel interference, the least noisy: Wᴴ = (GᴴC⁻¹G)⁻¹·GᴴC⁻¹.

    G is the channel, ``[..., M, K]`` with M ≥ K, and C the covariance of noise and distortion.

    Example:
        >>> channel = torch.tensor([[2.0, 2.0], [0.0, 2.0]]) + 0j
        >>> ZeroForcingDetector()(channel, channel, torch.ones(2)).sinr
        tensor([2., 4.])
    """

    def combiner(self, state: ChannelState) -> Tensor:
        num_streams, num_users = state.coefficients.shape[-2:]
        if num_users > num_streams:
            raise ValueError(
                f"zero forcing cannot separate {num_users} users with {num_streams} antennas; "
                "use the MMSE detector"
            )
        matched = state.matched_filter()
        gram = inner(matched, state.coefficients)
        unheard = diagonal(gram).real == 0
        return matched @ regularized_inverse(gram, unheard.double())


class MaximumRatioDetector(Detector):
    """Weighs each antenna by its channel over its noise, and ignores the other users.

    User k's weights are wₖ = C⁻¹gₖ / (gₖᴴC⁻¹gₖ), which give it unit gain. There gₖ is its column of
    the channel, ``[..., M, K]``, and C the covariance of noise and distortion.
    """

    def combiner(self, state: ChannelState) -> Tensor:
        matched = state.matched_filter()
        return ratio(matched, (matched.conj() * state.coefficients).real.sum(dim=-2, keepdim=True))

    def multiplications(self, state: ChannelState, num_symbols: int) -> float:
        return state.coefficients.shape[-2] * (1 + num_symbols)


def _check_shapes(y: Tensor, coefficients: Tensor, noise_var: Tensor) -> None:
    if min(y.ndim, coefficients.ndim, noise_var.ndim + 1) < 2 or not (
        y.shape[-2] == coefficients.shape[-2] and noise_var.shape[-1] in (1, y.shape[-2])
    ):
        raise ValueError(
            "y, coefficients and noise_var must be [..., M, T], [..., M, K] and [..., M], got "
            f"{list(y.shape)}, {list(coefficients.shape)} and {list(noise_var.shape)}"
        )
