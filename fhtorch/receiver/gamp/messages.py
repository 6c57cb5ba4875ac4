"""What the cells say of the predictions, and of the noise."""

from collections.abc import Callable

import torch
from torch import Tensor

from fhtorch.receiver.gamp.rails import Measured, on_both_rails, summed

Update = Callable[[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, float], None]
"""``update_in_torch``, or its kernel."""

TINY = 1e-20

# With barely more antennas than users, Σu²/Στ strays this far from one at the right noise.
_MISFIT = 1.2


class Messages:
    """Each received rail's score u and information τ, ``[B, 2S, T]``, and its stream's noise.

    Args:
        may_learn: In which blocks the noise is learned, ``[B, 1, 1]``.
    """

    def __init__(
        self, measured: Measured, update: Update, may_learn: Tensor | bool = False
    ) -> None:
        self.may_learn = may_learn
        self.measured, self.update, self.noise = measured, update, measured.noise
        self._streams = measured.is_heard.sum(dim=-2, keepdim=True) / 2
        self.score, self.information = (torch.zeros_like(measured.lower) for _ in range(2))

    def hear(self, prediction: Tensor, variance: Tensor, damping: float) -> None:
        """Move both toward what the cells say of H·x and its variance."""
        given = prediction, variance, self.noise, self.score, self.information
        self.update(self.measured.lower, self.measured.upper, *given, damping)

    def learn_noise(self) -> None:
        """A step of Fisher's scoring for each stream: at the right noise, Σu² equals Στ.

        No noise rises unless the block as a whole misfits, and none falls below what was told.
        """
        scores, curvature = (summed(_energy(x)) + TINY for x in (self.score, self.information))
        expected = summed(self.information.sum(dim=-1, keepdim=True)) + TINY
        misfits = (scores / expected - 1).sum(-2, keepdim=True) > (_MISFIT - 1) * self._streams
        step = 2 * on_both_rails((scores - expected) / curvature)
        may_move = (misfits & self.may_learn) | (self.noise > self.measured.noise)
        self.noise = (self.noise + step * may_move).maximum(self.measured.noise)


def _energy(x: Tensor) -> Tensor:
    return torch.linalg.vector_norm(x, dim=-1, keepdim=True).square()
