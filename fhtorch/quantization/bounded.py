"""How much less a sum of QAM symbols is clipped than a Gaussian of the same power."""

import math

import torch
from torch import Tensor
from torch.nn.functional import softplus

_NEWTON_STEPS = 8


def tail_variance(amplitudes: Tensor, noise_var: Tensor, level: Tensor) -> Tensor:
    """The variance of the Gaussian that exceeds ``level`` as rarely as Σᵢ ±aᵢ + noise does.

    That is level²/(2·I) for Chernoff's exponent I = max over θ of
    θ·level − Σᵢ ln cosh(θ·aᵢ) − θ²·noise_var/2.

    Args:
        amplitudes: The aᵢ, ``[..., terms]``.
        noise_var, level: ``[...]``.

    Example:
        >>> tail_variance(torch.zeros(1), torch.tensor(2.0), torch.tensor(5.0))
        tensor(2.)
    """
    with torch.no_grad():
        theta, squares = torch.zeros_like(level), amplitudes.square()
        for _ in range(_NEWTON_STEPS):  # from below, where it cannot overshoot
            mean = (theta[..., None] * amplitudes).tanh()
            reached = (amplitudes * mean).sum(dim=-1) + theta * noise_var
            slope = (squares * (1 - mean.square())).sum(dim=-1) + noise_var
            theta = theta + (level - reached) / slope
    scaled = theta[..., None] * amplitudes.abs()
    log_cosh = (scaled + softplus(-2 * scaled) - math.log(2)).sum(dim=-1)
    return level.square() / (2 * (theta * level - log_cosh - theta.square() * noise_var / 2))
