"""Holding a codec of variable rate to its budget, by a Lagrange multiplier that steers itself."""

import math
from dataclasses import asdict, dataclass

from torch import Tensor

_DB_PER_BIT = 6.0  # what a bit is worth to a quantizer, which makes the first multiplier
_AIM = 0.995  # of the budget, so that unseen drops stay within it too
_STIFFNESS, _MOST_PUSH = 25.0, 3.0  # an excess of 4% multiplies by e, and none by more than e³
_MEMORY, _FAR_MEMORY = 0.12, 0.02  # the share of each push that lasts: near the aim, and far off
_SPREAD_MEMORY, _WORST_MEMORY, _WORSE = 0.9, 0.99, 1.2


@dataclass
class RateControl:
    """The loss is −objective + λ·(bits/budget), and ln λ is a PI controller on the excess.

    Being exponential, λ finds the scale of any objective. Under a total budget the excess is that
    of the mean. On every link it is that of the longest packet that the test drops are likely to
    have: a Gumbel extreme of each drop's busiest link, or more if training has lately met worse.

    Attributes:
        log_weight: The lasting part of ln λ.
        push: The part that answers the last excess.
        spread: Of the busiest link between drops, over the budget.
        worst: The most by which one has lately exceeded the mean.
    """

    bits: float
    per_link: bool
    num_test_drops: int
    log_weight: float = 0.0
    push: float = 0.0
    spread: float = 0.0
    worst: float = 0.0

    def load(self, sent_bits: Tensor) -> Tensor:
        """Of each drop, over the budget, from ``[drops, ..., APs]``."""
        each = sent_bits.reshape(len(sent_bits), -1, sent_bits.shape[-1]).mean(dim=1) / self.bits
        return each.amax(dim=-1) if self.per_link else each.mean(dim=-1)

    def loss(self, objective: Tensor, load: Tensor) -> Tensor:
        """For each drop; scaled so that a push turns the gradient more than it lengthens it."""
        weight = _DB_PER_BIT * self.bits * math.exp(self.log_weight + self.push)
        return (weight * load - objective) * (2 / (1 + math.exp(self.push)))

    def update(self, mean_load: float, load_spread: float, largest: float) -> None:
        """After a step, from the mean, standard deviation and largest of its drops' loads."""
        self.worst = max(largest - mean_load, _WORST_MEMORY * self.worst)
        self.spread = load_spread + _SPREAD_MEMORY * ((self.spread or load_spread) - load_spread)
        wanted = _STIFFNESS * (mean_load + self._allowance() - _AIM)
        self.push = min(max(wanted, -_MOST_PUSH), _MOST_PUSH)
        self.log_weight += self.push * (_MEMORY if self.push == wanted else _FAR_MEMORY)

    def state(self) -> dict[str, float]:
        """For a checkpoint."""
        return asdict(self)

    def _allowance(self) -> float:
        """How far the largest of the test drops lies above their mean, at odds of 7 to 1."""
        extreme = math.sqrt(6) / math.pi * (math.log(self.num_test_drops) + 1.5)
        return max(extreme * self.spread, _WORSE * self.worst) if self.per_link else 0.0
