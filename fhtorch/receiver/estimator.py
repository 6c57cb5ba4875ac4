"""The channel estimator as a stage, and the LMMSE estimate from quantized pilots."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.core.parts import overrides
from fhtorch.core.precision import full_precision
from fhtorch.core.tensors import as_double, from_rails, off_diagonal, rails, ratio, squared
from fhtorch.receiver.across_slot import along_modes
from fhtorch.receiver.interpolation import interpolate
from fhtorch.receiver.noise import as_blocks, variances
from fhtorch.receiver.observation import Observation
from fhtorch.receiver.solve import inverse_root


class Estimate(NamedTuple):
    """A channel estimate.

    Attributes:
        coefficients: ĝ of (16), ``[..., M, K]``.
        error_var: The mean square error that (18) predicts for it, ``[..., M, K]``.
    """

    coefficients: Tensor
    error_var: Tensor


class ChannelEstimator(nn.Module):
    """The LMMSE estimate of each coefficient from its own antenna's pilots.

    With z the despread pilot of a user of gain β, ĝ = √τ·α·β·z / (τ·α²·β + σ²), and its error is
    β·σ² / (τ·α²·β + σ²): the paper's equations (15) to (18). There σ² is noise and distortion, and
    what the other users of that pilot add.

    A link calls ``estimate``, which also serves correlated antennas, pilots on a comb and 5G
    slots. For your own, override that, or only ``forward`` if each antenna's pilots are all that
    it needs.
    """

    def estimate(self, pilots: Observation) -> tuple[Tensor, Tensor]:
        """The channel before quantization, ``[..., S, K]``, and its mean square error.

        The error has that shape too, or is a covariance as in ``Channel.error``. On a 5G link
        the channel may have two more axes, for 14 symbols and a resource block's 12 subcarriers.
        """
        frame, prior = pilots.frame, pilots.statistics
        if frame.slot is not None:
            response = along_modes(self, pilots)
            return response.on(), response.error
        if overrides(self, ChannelEstimator, "forward"):
            prior = replace(prior, correlation=None)
        assert frame.pilots is not None
        given = frame.pilot_of_user, prior, pilots.alpha, pilots.state.noise
        on_a_carrier = functools.partial(estimate_coefficients, independent=self)
        if pilots.noise_by_pilot is not None and not overrides(self, ChannelEstimator, "forward"):
            return _by_pilot(pilots.samples, frame, prior, pilots.alpha, pilots.noise_by_pilot)
        if frame.comb is None:
            return on_a_carrier(pilots.samples, frame.pilots, *given)
        return interpolate(on_a_carrier, pilots.samples, frame.pilots, *given, frame.comb)

    @full_precision
    def forward(
        self, y: Tensor, sequences: Tensor, gains: Tensor, alpha: Tensor, noise_var: Tensor
    ) -> Estimate:
        """Estimate the channel.

        Args:
            y: Received pilots, ``[..., M, τ]``.
            sequences: What the users sent, with unit power per symbol, ``[..., K, τ]``.
            gains: Large-scale gains over noise, ``[..., M, K]``.
            alpha: Each quantizer's gain (8), ``[..., M]``.
            noise_var: α² plus the distortion (22), ``[..., M]``.
        """
        return _independent(y, sequences, gains, alpha, noise_var[..., None])


_LMMSE = ChannelEstimator()


def check_estimator(estimator: ChannelEstimator | None, csi: str) -> ChannelEstimator:
    """A link's, or the default; refuses one that the link would ignore."""
    if not isinstance(estimator, ChannelEstimator | None):
        raise TypeError(f"estimator must be a fhtorch.ChannelEstimator, got {estimator!r}")
    if csi == "perfect" and estimator is not None and type(estimator) is not ChannelEstimator:
        raise ValueError("an estimator needs csi=estimated: no pilots are sent otherwise")
    return estimator or ChannelEstimator()


def estimate_coefficients(
    y: Tensor,
    book: Tensor,
    pilot_of_user: Tensor | None,
    prior: Channel,
    alpha: Tensor,
    noise: Tensor,
    independent: Callable[..., tuple[Tensor, Tensor]] | None = None,
) -> Estimate:
    """LMMSE estimates, and their error in either form of ``Channel.error``.

    Args:
        y: Received pilots, ``[..., M, τ]``.
        book: The orthogonal sequences, ``[τ, τ]``.
        pilot_of_user: ``[..., K]``; by default user k has the k-th.
        prior: Only its gains and correlation are read.
        alpha, noise: The fronthaul's gain ``[..., M]``, and noise as in ``ChannelState``.
        independent: In place of the formula for antennas that are not correlated.
    """
    dtype = y.real.dtype
    if pilot_of_user is None:
        pilot_of_user = torch.arange(prior.gains.shape[-1], device=y.device)
    if prior.correlation is None:
        statistics = (each.to(dtype) for each in (prior.gains, alpha, variances(noise)))
        coefficients, error = (independent or _LMMSE)(y, book[pilot_of_user], *statistics)
    else:
        blocks = as_blocks(noise, prior.antennas_per_ap).unsqueeze(-3)
        coefficients, error = _correlated(y, book, pilot_of_user, prior, alpha, blocks)
    return Estimate(coefficients.to(y.dtype), error)


def _by_pilot(y: Tensor, frame: Frame, prior: Channel, alpha: Tensor, noise: Tensor) -> Estimate:
    """The same where each despread pilot has a noise of its own, ``[..., M, τ]``."""
    assert frame.pilots is not None
    own = frame.own_pilots()
    if prior.correlation is None:
        of_users = noise.gather(-1, own[..., None, :].expand(*noise.shape[:-1], -1))
        statistics = (each.to(y.real.dtype) for each in (prior.gains, alpha, of_users))
        return _independent(y, frame.sequences(), *statistics)
    blocks = torch.diag_embed(noise.double().unflatten(-2, (-1, prior.antennas_per_ap)).mT)
    coefficients, error = _correlated(y, frame.pilots, own, prior, alpha, blocks)
    return Estimate(coefficients.to(y.dtype), error)


def _correlated(
    y: Tensor, book: Tensor, pilot_of_user: Tensor, prior: Channel, alpha: Tensor, noise: Tensor
) -> Estimate:
    """ĝ = Aᴴ·Ψ⁻¹·z and its error R − Aᴴ·Ψ⁻¹·A, for each AP and user.

    Here z is the user's despread pilot, Ψ its covariance, and A = √τ·α·R its covariance with g.
    The noise is a covariance for each AP and pilot, ``[..., APs, τ or 1, N, N]``.
    """
    count, length = prior.antennas_per_ap, len(book)
    covariance = as_double(prior.covariance())  # [..., APs, K, N, N]
    gain = math.sqrt(length) * alpha.double().unflatten(-1, (-1, 1, count))
    pilots = torch.arange(length, device=y.device)[:, None]
    uses = (pilot_of_user[..., None, None, :] == pilots).double()  # [..., 1, τ, K]

    def mix(weights: Tensor, matrices: Tensor) -> Tensor:
        """Sums over users or pilots, as one real product."""
        mixed = from_rails(weights @ rails(matrices.flatten(-2)))
        return mixed.unflatten(-1, matrices.shape[-2:])

    shared = gain[..., :, None] * gain[..., None, :] * mix(uses, covariance)
    root = inverse_root(shared + noise)  # once for each pilot
    despread = as_double(y @ book.mH / math.sqrt(length)).unflatten(-2, (-1, count)).mT
    seen = mix(uses.mT, root @ despread[..., None])
    whitened = mix(uses.mT, root * gain[..., None, :]) @ covariance
    estimate = (seen.mH @ whitened).squeeze(-2).conj().resolve_conj()
    return Estimate(estimate.mT.flatten(-3, -2), _less_gram(covariance, whitened))


def _less_gram(matrix: Tensor, factor: Tensor) -> Tensor:
    """matrix − factorᴴ·factor in one pass, which spares a large temporary."""
    matrices, factors = (x.flatten(0, -3) for x in (matrix.expand_as(factor), factor))
    return matrices.baddbmm(factors.mH, factors, alpha=-1).view_as(factor)


def _independent(
    y: Tensor, sequences: Tensor, gains: Tensor, alpha: Tensor, noise_var: Tensor
) -> Estimate:
    length = sequences.shape[-1]
    correlated = y @ sequences.mH / math.sqrt(length)  # (15)
    gain = math.sqrt(length) * alpha[..., None]
    # Rounding leaves orthogonal pilots an overlap that a far stronger user would magnify.
    overlap = off_diagonal(squared(sequences @ sequences.mH / length))
    overlap = overlap.where(overlap > 1e-9, 0)
    disturbance = gain.square() * (gains @ overlap) + noise_var
    total = gain.square() * gains + disturbance
    weight = gain * gains / total  # (17)
    return Estimate(weight * correlated, gains * (disturbance / total))  # (16), (18)


def share_to_believe(gains: Tensor, error: Tensor) -> Tensor:
    """E[g | ĝ] over ĝ, for an estimate without bias, such as least squares gives: β/(β + e)."""
    return ratio(gains, gains + error)


@torch.no_grad()
def share_of_own_estimate(pilots: Observation) -> Tensor:
    """The same for any estimator's, which may have drawn it towards zero already, as LMMSE does.

    In each block it is one or ``share_to_believe``, whichever comes nearer to the LMMSE estimate.
    """
    assert pilots.error is not None
    gains, lmmse = pilots.statistics.gains, _LMMSE.estimate(pilots)[0]
    share = share_to_believe(gains, pilots.error)
    as_it_is, shrunk = (
        ratio(squared(each * pilots.channel - lmmse), gains).sum(dim=(-2, -1), keepdim=True)
        for each in (1, share)
    )
    return share.where(shrunk < as_it_is, 1)
