"""Plans and weights by gradient ascent on their score."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from fhtorch.codecs.planned.problem import Plan, Problem, unit_rows
from fhtorch.codecs.planned.weighting import Weighting, weighted_plan
from fhtorch.core.recent import remembered
from fhtorch.core.tensors import from_rails, rails

# Tuned for 20 rounds on training drops of the 5G uplink and of 8 × 8 antennas.
_PLAN_RATES, _WEIGHT_RATES = (0.08, 0.25), (0.5, 0.5)  # for beams or users, and for streams
_MEMORY, _SQUARES_MEMORY = 0.8, 0.95
_FIRST_RATE = 0.03  # of a stream that the start leaves off, so that it has a gradient


def optimized(problem: Problem, rounds: int, start: Plan) -> Plan:
    """Each slot on its own."""

    def plan(beams: Tensor, logits: Tensor) -> Plan:
        return Plan(unit_rows(from_rails(beams)), problem.shared_out(logits))

    def ascend() -> Plan:
        values = rails(start.beams), (start.rates + _FIRST_RATE).log()
        return plan(*_ascend(lambda *x: problem.score(plan(*x)), values, _PLAN_RATES, rounds))

    if problem.bits.shape[:-3].numel() > 1:
        return ascend()
    inputs = problem.channel, problem.noise, problem.bits, *start  # a check plans one slot often
    return remembered(ascend, inputs, problem.objective, (problem.quality, rounds))


def searched(sampled: Problem, rounds: int) -> Weighting:
    """From the formula, the weighting that suits the fadings on a problem's first axis."""

    def score(*weighting: Tensor) -> Tensor:
        return sampled.score(weighted_plan(sampled, Weighting(*weighting)))

    def search() -> Weighting:
        start = Weighting.by_formula(sampled)
        return Weighting(*_ascend(score, start, _WEIGHT_RATES, rounds))

    inputs = sampled.channel, sampled.noise, sampled.gains, sampled.bits
    return remembered(search, inputs, sampled.objective, (searched, sampled.quality, rounds))


def _ascend(
    score: Callable[..., Tensor], start: Sequence[Tensor], rates: Sequence[float], rounds: int
) -> list[Tensor]:
    """By Adam (Kingma and Ba, 2015), at a pace that falls to zero over the second half."""
    values = list(start)
    means, squares = ([torch.zeros_like(each) for each in values] for _ in range(2))
    for done in range(rounds):
        with torch.enable_grad():
            tried = [each.detach().requires_grad_() for each in values]
            slopes = torch.autograd.grad(score(*tried).sum(), tried, materialize_grads=True)
        pace = min(1.0, 2 * (1 - done / rounds)) * (1 - _SQUARES_MEMORY ** (done + 1)) ** 0.5
        pace /= 1 - _MEMORY ** (done + 1)
        for i, (slope, rate) in enumerate(zip(slopes, rates, strict=True)):
            slope = slope.nan_to_num(0, 0, 0)  # as of eigenvectors at an AP that hears nobody
            means[i] = means[i].lerp(slope, 1 - _MEMORY)
            squares[i] = squares[i].lerp(slope.square(), 1 - _SQUARES_MEMORY)
            values[i] = values[i] + pace * rate * means[i] / (squares[i].sqrt() + 1e-12)
    return values
