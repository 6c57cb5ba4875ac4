"""The one score of every link: SINR = |g₀|² / E|ŝ − g₀·s|².

An estimate ŝ is g·s plus a residual. The gain g₀ is the one that the receiving end can work out,
and all else is error.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.core.tensors import energy, has_values, ratio, squared, straight_through
from fhtorch.metrics.quality import Quality, quality

_SURE = 1e-3  # a fitted gain whose variance is below this share of its power is taken as it is
_REFUTED = 9.0  # a model's gain that lies three deviations from the fitted one is not believed
_MOST_BY_CHANCE = 0.5  # of a mean gain's power


class Response(NamedTuple):
    """What each user's estimate really is, ``[..., K]``.

    Attributes:
        gain, residual: g, and the power of all that is uncorrelated with the user's own symbol.
        uncertainty: The variance of ``gain``, if it was fitted to samples.
    """

    gain: Tensor
    residual: Tensor
    uncertainty: Tensor | float = 0.0

    def over_fading(self) -> "Response":
        """Of the fadings on the first axis, for an end that cannot tell them apart."""
        count, mean = len(self.gain), self.gain.mean(dim=0)
        off = squared(self.gain - mean) * count / (count - 1)
        errors, uncertainty = self.residual - self.uncertainty + off, off.mean(dim=0) / count
        # Few fadings inflate both the mean gain's power and one over the mean error.
        in_gain = ratio(uncertainty, squared(mean)).clamp(max=_MOST_BY_CHANCE)
        in_error = ratio(errors.var(dim=0) / count, errors.mean(dim=0).square())
        error = errors.mean(dim=0) * (1 + in_error.detach() / 2)
        return Response(mean * (1 - in_gain).sqrt(), error, uncertainty)


def with_true_gain(
    response: Response, modelled: Callable[[], Tensor] | None, dtype: torch.dtype
) -> Quality:
    """For an end that knows the channel, and so could compute g.

    At a low SINR a fit to the scored symbols is mostly noise. There the ``modelled`` gain takes
    its place, unless the fit refutes it.
    """
    gain, residual, uncertainty = response
    is_unsure = uncertainty > _SURE * squared(gain)
    if modelled is not None and (not has_values(is_unsure) or is_unsure.any()):
        guess = _nearest(response, modelled())
        is_better = is_unsure & (squared(gain - guess) < _REFUTED * uncertainty)
        gain = straight_through(guess.where(is_better, gain), gain)
    return quality(gain, residual, dtype)


def with_expected_gain(response: Response, expected: Tensor, dtype: torch.dtype) -> Quality:
    """For an end that can only expect a gain; what the true one differs by is error.

    Args:
        response, dtype: The truth, and the result's precision.
        expected: ``[rules, ..., K]``. Where we cannot tell by which rule a part's output is to be
            read, the one that suits a block's users best is taken.
    """
    gain, residual, uncertainty = response
    own = _nearest(response, expected)
    error = residual - uncertainty + squared(gain - own)
    return quality(gain, residual, dtype)._replace(sinr=ratio(squared(own), error).to(dtype))


class Overlap(NamedTuple):
    """Sums over symbols that tell the gain of a detector which is called, without the symbols.

    Attributes:
        power, linear_power: Of its estimates, and of the linear MMSE detector's.
        product: Their inner product.
    """

    power: Tensor
    linear_power: Tensor
    product: Tensor

    @classmethod
    def of(cls, estimates: Tensor, linear: Tensor) -> "Overlap":
        """Along the last axis."""
        return cls(energy(estimates), energy(linear), torch.linalg.vecdot(linear, estimates))

    def merge(self, other: "Overlap") -> "Overlap":
        """Over the symbols of both."""
        return Overlap(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))

    def expected_gains(self, linear_gains: Tensor, sent_energy: Tensor) -> Tensor:
        """By two rules, from the gains ``[rules, ..., K]`` that are expected of the linear one.

        E[ŝ·s*] is E[ŝ·E[s | y]*]. If the linear estimate is that mean, ŝ has its gain times their
        regression. If ŝ is itself the mean, its gain is its power, and its SINR is 1/MSE − 1.
        """
        as_linear = linear_gains * ratio(self.product, self.linear_power)
        return torch.cat([as_linear, ratio(self.power, sent_energy)[None].to(as_linear)])


def _nearest(response: Response, gains: Tensor) -> Tensor:
    gains = gains.to(response.gain.dtype)
    if len(gains) == 1:
        return gains[0]
    misfit = ratio(squared(gains - response.gain), response.residual).log1p().sum(-1, keepdim=True)
    return gains.take_along_dim(misfit.argmin(dim=0, keepdim=True), dim=0)[0]
