"""The channel as a further unknown: Parker, Schniter and Cevher's bilinear GAMP (2014)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fhtorch.receiver.gamp.messages import Messages, Update
from fhtorch.receiver.gamp.rails import Measured, Rows, as_real_matrix, on_both_rails, summed


@dataclass(eq=False)
class Sounded(Rows):
    """The pilots of B blocks.

    Attributes:
        measured, symbols: Their cells, and what the users sent, ``[B, 2K, τ]``.
        scale: Their channel over the data's, ``[B, S, K]``.
        gains: The data's, which are the variances of G before any pilot.
    """

    measured: Measured
    symbols: Tensor
    scale: Tensor
    gains: Tensor


class LearnedChannel:
    """G's ``mean`` and ``error``, ``[B, S, K]``, which start from the estimate and its variance.

    The prior is the gains and the pilots' cells; without those, it is that estimate. A block
    without any error keeps its channel.
    """

    def __init__(self, mean: Tensor, error: Tensor, pilots: Sounded | None, update: Update) -> None:
        self.mean, self.error, self._smoothed, self._pilots = mean, error, mean, pilots
        self._prior_mean, self._prior_error = mean, error
        if pilots is not None:
            is_held = ~error.any(dim=(-2, -1), keepdim=True)
            self._prior_mean, self._prior_error = mean * is_held, pilots.gains * ~is_held
            self._heard = Messages(pilots.measured, update)

    @property
    def rail_error(self) -> Tensor:
        """The variance of each entry of H, ``[B, 2S, 2K]``."""
        return on_both_rails(self.error).repeat(1, 1, 2)

    def learn(self, data: Messages, x: Tensor, v: Tensor, damping: float) -> None:
        """GAMP's steps with the roles swapped: symbols x of variance v measure the channel."""
        self._smoothed = self._smoothed.lerp(self.mean, damping)
        information, score = _on_coefficients(data, x)
        score = score - self._smoothed * (summed(data.information) @ summed(v).mT) / 2
        if (pilots := self._pilots) is not None:
            prediction = as_real_matrix(self.mean * pilots.scale) @ pilots.symbols
            spread = (self.error * pilots.scale.square()) @ summed(pilots.symbols.square())
            self._heard.hear(prediction, on_both_rails(spread), damping)
            own_information, own_score = _on_coefficients(self._heard, pilots.symbols)
            information = information + own_information * pilots.scale.square()
            score = score + own_score * pilots.scale
        share = (1 + self._prior_error * information / 2).reciprocal()
        self.error = share * self._prior_error
        self.mean = share * self._prior_mean + self.error / 2 * (
            information * self._smoothed + score
        )


def _on_coefficients(messages: Messages, x: Tensor) -> tuple[Tensor, Tensor]:
    """The information on either part of each coefficient, and its complex score."""
    information = summed(messages.information) @ summed(x.square()).mT / 2
    on_i, on_q = (messages.score @ x.mT).chunk(2, dim=-2)
    (i_from_i, i_from_q), (q_from_i, q_from_q) = on_i.chunk(2, dim=-1), on_q.chunk(2, dim=-1)
    return information, torch.complex(i_from_i + q_from_q, q_from_i - i_from_q)
