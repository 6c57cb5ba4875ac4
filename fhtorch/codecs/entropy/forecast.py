"""What the streams are likely to carry, from large-scale gains alone."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.fading import sampled_fading
from fhtorch.channel.frame import Frame
from fhtorch.codecs.entropy.budget import Budget
from fhtorch.codecs.entropy.elimination import eliminated
from fhtorch.codecs.entropy.rate_distortion import operating_point
from fhtorch.codecs.entropy.search import SEARCH_HALVINGS, best_ranked
from fhtorch.core.tensors import (
    apply_blocks,
    as_double,
    diagonal,
    energy,
    inner,
    ratio,
    scale_rows,
    squared,
)
from fhtorch.objectives import Objective, is_mean_sinr, score_errors
from fhtorch.receiver.solve import regularized_inverse

Mixer = Callable[[Tensor], Tensor | None]
"""From coefficients ``[..., M, K]`` to the ``mixing`` of a ``LinearModel``."""

_FADINGS, _JUDGED_FADINGS = 12, 3  # three serve a mean over all users


class Forecast(NamedTuple):
    """The streams under fading that is drawn from a fixed seed, and never the real one.

    Attributes:
        samples: Coefficients as they would be estimated, ``[fadings, ..., S, K]``.
        floor: Noise and estimation error, ``[..., S]``.
        gains: Mean of the squared coefficients, ``[..., S, K]``.
        power: The geometric mean of each stream's power, which is what its rate follows.
    """

    samples: Tensor
    floor: Tensor
    gains: Tensor
    power: Tensor

    @classmethod
    def of(cls, channel: Channel, frame: Frame, mixer: Mixer) -> "Forecast":
        """For the streams that ``mixer`` makes."""
        gains = channel.gains.double()
        missed = 0 * gains if frame.pilots is None else gains * frame.error_share()
        gains, floor = gains - missed, 1 + missed.sum(dim=-1)
        fading = sampled_fading(gains, channel.correlation, _FADINGS)
        samples = (gains + 1e-30).sqrt().float() * fading
        if (mixing := mixer(samples.detach())) is not None:
            samples = apply_blocks(mixing.detach(), samples)
            gains = squared(samples).mean(dim=0).double()
        power = (energy(samples) + floor).log().mean(dim=0).exp()
        return cls(samples, floor, gains, power)

    def share(self) -> Tensor:
        """Each stream's summed share of the users' total gains."""
        return ratio(self.gains, self.gains.sum(dim=-2, keepdim=True)).sum(dim=-1)

    @torch.no_grad()
    def merit(self, budget: Budget, objective: Objective) -> Tensor:
        """What streams are ranked by, ``[..., S]``. On every link an AP only ranks its own."""
        if budget.per_link:
            return self.share()
        return eliminated(self.samples, self.floor, self.power, self.share(), budget, objective)

    @torch.no_grad()
    def best_streams(
        self, budget: Budget, objective: Objective, merit: Tensor | None = None
    ) -> Tensor:
        """Which streams to turn on, ``[..., S]``: the best ranked, as many as score highest."""
        samples = self.samples[: _JUDGED_FADINGS if is_mean_sinr(objective) else None]
        floor = budget.frame.untracked(budget.by_ap(self.floor)).flatten(-2)

        def score(gate: Tensor) -> Tensor:
            rates = budget.rates(gate, self.power, torch.ones_like(gate), SEARCH_HALVINGS)
            _, alpha, distortion = operating_point(rates[:, None])
            noise = alpha.square() * floor + distortion * (energy(samples) + self.floor)
            return score_streams(objective, samples, ratio(alpha.square(), noise)).mean(dim=1)

        return best_ranked(self.merit(budget, objective) if merit is None else merit, budget, score)


def score_streams(objective: Objective, coefficients: Tensor, weight: Tensor) -> Tensor:
    """The objective behind an MMSE detector, if each stream has noise 1/``weight``."""
    coefficients = as_double(coefficients)
    gram = inner(scale_rows(coefficients, weight), coefficients.expand(*weight.shape, -1))
    return score_errors(objective, diagonal(regularized_inverse(gram)).real)
