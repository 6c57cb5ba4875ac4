"""GAMP's output step in plain torch: what each rail's cell says of its prediction."""

import math

import torch
from torch import Tensor

NARROW = 0.1  # a cell of fewer standard deviations is taken as uniform, where the rest would cancel
REACH = 8.0  # standard deviations beyond the nearest edge, past which a Gaussian has no mass
FAR = 20.0  # a cell so many away holds the rail at its edge


def truncated_gaussian(lower: Tensor, upper: Tensor) -> tuple[Tensor, Tensor]:
    """The mean m of a unit Gaussian within (lower, upper), and 1 − w for its variance w.

    A cell is reflected to the positive side, and its masses are taken over the density at its
    nearest point, by Mills' ratio. So no tail underflows, however far away the cell is.
    """
    sign = torch.where(-lower > upper, -1.0, 1.0)
    a, b = (sign * lower).minimum(sign * upper), (sign * lower).maximum(sign * upper)
    nearest = a.clamp(min=0)
    a, b = a.clamp(min=-REACH), b.minimum(nearest + REACH)
    at_a, at_b = (((nearest - edge) * (nearest + edge) / 2).exp() for edge in (a, b))
    above_a = at_a * _mills_ratio(a.abs())
    mass = above_a.where(a >= 0, math.sqrt(2 * math.pi) - above_a) - at_b * _mills_ratio(b)
    mean = (at_a - at_b) / mass
    narrowing = (mean.square() - (a * at_a - b * at_b) / mass).clamp(0, 1).where(a < FAR, 1)

    centre, width = (a + b) / 2, b - a
    tilted = centre - (centre * width.square() / 12).minimum(width / 2)
    is_wide = width > NARROW
    return sign * mean.where(is_wide, tilted), narrowing.where(is_wide, 1 - width.square() / 12)


def update_in_torch(
    lower: Tensor,
    upper: Tensor,
    prediction: Tensor,
    variance: Tensor,
    noise: Tensor,
    score: Tensor,
    information: Tensor,
    damping: float,
) -> None:
    """Move each rail's ``score`` u toward m/σ, and its ``information`` τ toward (1 − w)/σ².

    There m and w are those of the cell about p = ``prediction`` − ``variance``·u, and σ² is the
    ``variance`` plus the row's ``noise``. That is ``[..., R, 1]``, and the rest ``[..., R, T]``.
    """
    centre, total = prediction - variance * score, (variance + noise).double()
    mean, narrowing = truncated_gaussian(*((e - centre) * total.rsqrt() for e in (lower, upper)))
    score.lerp_((mean * total.rsqrt()).to(score), damping)
    information.lerp_((narrowing / total).to(score), damping)


def _mills_ratio(x: Tensor) -> Tensor:
    """Q(x)/φ(x)."""
    return math.sqrt(math.pi / 2) * torch.special.erfcx(x / math.sqrt(2))
