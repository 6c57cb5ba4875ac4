"""Plans from a block's channel, and from sampled ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.fading import sampled_fading
from fhtorch.codecs.entropy.budget import Budget
from fhtorch.codecs.modulo.planning import FOR_FEW, Margins, Planner, Steps
from fhtorch.core.recent import remembered
from fhtorch.core.tensors import as_double, at_each
from fhtorch.objectives import Objective

# Tuned on drops that no study is scored on; experiments/tune_modulo.py searches again.
FROM_CHANNEL = Margins(body=(2.6, 2.7, 2.85, 3.15, 3.5), last=(2.7, 3.8, 4.5, 5.0, 5.3))
FROM_GAINS = Margins(
    (2.5, 2.4, 2.45, 2.9, 3.3),
    (2.7, 3.0, 3.15, 4.0, 4.4),
    quantile=0.75,
    first=1.1,
    for_few=FOR_FEW,
)
IN_TOTAL = Margins(body=(3.3,), last=(5.2,), quantile=0.9)

_FADINGS, _FADINGS_IN_TOTAL, _LOSS_PATTERNS = 128, 16, 32
_ERROR_DEVIATIONS = 0.5
_WITH_LONG_TAILS = (2.6, 2.8, 3.2, 3.6, 3.8)


def allowed_noise(error: Tensor) -> Tensor:
    """Noise and estimation error ``[..., S, K]`` in each stream.

    The error's power in one block is a sum of exponentials, so this allows for its upper tail.
    """
    return 1 + error.sum(dim=-1) + _ERROR_DEVIATIONS * (error.square().sum(dim=-1) + 1e-30).sqrt()


@dataclass(frozen=True, eq=False)
class PlanInputs:
    """What a plan of the data has to work with, from large-scale gains alone.

    Attributes:
        network: The statistics of the channel.
        left: The bits that each group of the budget has for data, ``[..., groups]``.
        pilot_step: Of each stream, if its pilots were entropy-coded; zero is off.
        excess: Noise that earlier blocks have shown in each stream.
    """

    network: Channel
    budget: Budget
    left: Tensor
    pilot_step: Tensor | None
    objective: Objective
    excess: Tensor | float

    @cached_property
    def noise(self) -> Tensor:
        """What a plan from gains allows for in each stream, ``[..., S]``."""
        return allowed_noise(self.error) + self.excess

    @cached_property
    def error(self) -> Tensor:
        """The part of each gain that the central unit's estimate will miss, ``[..., S, K]``."""
        gains, frame = self.network.gains.double(), self.budget.frame
        if frame.pilots is None:
            return 0 * gains
        return gains * frame.error_share(0 if self.pilot_step is None else self.pilot_step**2 / 6)

    @cached_property
    def gains(self) -> Tensor:
        """The rest, which is none for a stream without pilots."""
        return self.heard(self.network.gains.double() - self.error)

    def suited(self, margins: Margins) -> Margins:
        """Wider where the noise has long tails: with shared pilots, or where faults make it."""
        frame = self.budget.frame
        if frame.noise_rms is None and (frame.pilots is None or frame.pilot_of_user is None):
            return margins
        least = _WITH_LONG_TAILS if self.budget.per_link else _WITH_LONG_TAILS[-1:]
        body, last = (tuple(map(max, each, least)) for each in (margins.body, margins.last))
        return margins._replace(body=body, last=last)

    def heard(self, rows: Tensor) -> Tensor:
        """Without the streams whose pilots were not sent."""
        return rows if self.pilot_step is None else rows * (self.pilot_step > 0)[..., None]

    def arrivals(self, count: int) -> Tensor | None:
        """Made-up patterns of the packets that arrive, ``[count, S]``, if any may be lost."""
        if not self.budget.frame.packet_loss:
            return None
        draws = np.random.default_rng(0x1057).random((count, self.network.num_aps))
        arrived = torch.from_numpy(draws >= self.budget.frame.packet_loss).to(self.left.device)
        return at_each(arrived, self.network.antennas_per_ap)


def from_channel(inputs: PlanInputs, rows: Tensor, noise: Tensor) -> Steps:
    """For streams of these coefficients, ``[..., S, K]``."""
    rows, margins = (
        inputs.heard(rows)[None],
        FROM_CHANNEL if inputs.budget.per_link else IN_TOTAL,
    )
    if (arrived := inputs.arrivals(_LOSS_PATTERNS)) is not None:
        rows = rows.expand(len(arrived), *rows.shape[1:])
        arrived = arrived.view(len(arrived), *[1] * (noise.ndim - 1), -1)
    planner = Planner(
        rows,
        noise,
        inputs.left,
        inputs.budget,
        inputs.objective,
        inputs.suited(margins),
        arrived,
    )
    return planner.plan()


@torch.no_grad()
def searched(inputs: PlanInputs) -> Steps:
    """Kalman filters on sampled channels; each step covers a quantile of their innovations."""
    batch = inputs.gains.shape[:-2]
    # One drop at a time, so that its filters stay in the processor's cache.
    plans = [_searched(inputs, drop) for drop in np.ndindex(*batch)]
    return Steps(*(torch.stack(each).view(*batch, -1) for each in zip(*plans, strict=True)))


def _searched(inputs: PlanInputs, drop: tuple[int, ...]) -> Steps:
    budget, objective, correlation = (
        inputs.budget,
        inputs.objective,
        inputs.network.correlation,
    )
    count, margins = (_FADINGS, FROM_GAINS) if budget.per_link else (_FADINGS_IN_TOTAL, IN_TOTAL)
    gains, noise, left = (
        inputs.gains[drop],
        inputs.noise[drop],
        inputs.left[drop],
    )
    correlation = None if correlation is None else correlation[drop]

    def search() -> Steps:
        rows = gains.sqrt() * as_double(sampled_fading(gains, correlation, count))
        return Planner(
            rows, noise, left, budget, objective, inputs.suited(margins), inputs.arrivals(count)
        ).plan()

    frame, tensors = budget.frame, [gains, noise, left, correlation]
    rule = (
        inputs.suited(margins),
        budget.per_link,
        budget.channel.num_aps,
        frame.num_symbols,
        frame.packet_loss,
    )
    return remembered(search, tensors, objective, rule)
