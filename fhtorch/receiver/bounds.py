"""The detector's error covariance (32), and the bounds (33) to (36) on its mean."""

from typing import NamedTuple

from torch import Tensor

from fhtorch.core.tensors import as_double, inner
from fhtorch.receiver.noise import matched_filter
from fhtorch.receiver.solve import regularized_inverse


class ErrorBounds(NamedTuple):
    """Lower bounds on the means, over Rayleigh fading, of the two inverses in (32).

    Attributes:
        noise: On the diagonal of E[(GᴴG)⁻¹], equation (33), ``[..., K]``.
        distortion: On the diagonal of E[(GᴴCδ⁻¹G)⁻¹], equations (34) and (36), ``[..., K]``.
    """

    noise: Tensor
    distortion: Tensor


def error_covariance(
    coefficients: Tensor, alpha: Tensor, distortion_var: Tensor, *, as_printed: bool = False
) -> Tensor:
    """Covariance of the MMSE detector's error behind quantizers, ``[..., K, K]``.

    It is (I + α²·Gᴴ·(α²·I + Cδ)⁻¹·G)⁻¹, the paper's equation (32).

    Args:
        coefficients: G, ``[..., M, K]``.
        alpha: The quantizers' gain (8), a scalar or ``[..., M]``.
        distortion_var: The diagonal of Cδ, equations (22) and (35), ``[..., M]``.
        as_printed: Take the last line of (32), which inverts noise and distortion apart. It is a
            lower bound, not an equality, and needs M ≥ K.
    """
    channel = as_double(coefficients) * alpha[..., None]
    thermal, distortion = as_double(alpha).square(), as_double(distortion_var)

    def gram(noise_var: Tensor) -> Tensor:
        return inner(matched_filter(channel, noise_var), channel)

    if not as_printed:
        return regularized_inverse(gram(thermal + distortion)).to(coefficients.dtype)
    if channel.shape[-2] < channel.shape[-1]:
        raise ValueError(
            f"(32) as printed needs as many antennas as users, got {list(channel.shape[-2:])}"
        )
    spread = regularized_inverse(gram(distortion), 0) + regularized_inverse(gram(thermal), 0)
    # I − (I + S)⁻¹ cancels at high SINR; S·(I + S)⁻¹ is the same matrix.
    return (spread @ regularized_inverse(spread)).to(coefficients.dtype)


def error_bounds(gains: Tensor, distortion_var: Tensor) -> ErrorBounds:
    """Lower bounds on the two parts of each user's MMSE error, averaged over Rayleigh fading.

    Noise leaves user k at least 1/Σₘ βₘₖ, and distortion 1/Σₘ (βₘₖ/Cδₘ): the paper's equations (33)
    to (36).

    Args:
        gains: The large-scale gains β, ``[..., M, K]``.
        distortion_var: Each antenna's distortion power Cδ, ``[..., M]``.

    Returns:
        ``.noise`` and ``.distortion``, each ``[..., K]``.
    """
    return ErrorBounds(1 / gains.sum(dim=-2), 1 / (gains / distortion_var[..., None]).sum(dim=-2))
