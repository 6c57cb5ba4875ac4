"""A plan by gradient ascent on its score."""

import functools

import torch
from torch import Tensor

from fhtorch.codecs.entropy.mixing import eigenvectors
from fhtorch.codecs.planned.problem import Plan, Problem, unit_rows
from fhtorch.core.recent import remembered
from fhtorch.core.tensors import energy, from_rails, rails

# Halving or doubling either rate moved the 5G uplink's rate by under 0.005 bit/s/Hz.
_BEAM_RATE, _LOGIT_RATE = 0.2, 0.3
_MEMORY, _SQUARES_MEMORY = 0.8, 0.95


def _start(problem: Problem) -> tuple[Tensor, Tensor]:
    """Each AP's eigenstreams, and logits that give each the bits that its power calls for."""
    count = problem.channel.shape[-2]
    beams = eigenvectors(problem.channel.flatten(-3, -2), count)
    beams = torch.ones_like(problem.noise) if beams is None else beams
    signal = energy(beams @ problem.channel)
    return beams, (signal / (1 - signal).clamp(min=1e-12)).log1p().clamp(min=1e-3).log()


def optimized(problem: Problem, rounds: int, given: Plan | None = None) -> Plan:
    """By Adam (Kingma and Ba, 2015), each slot on its own. A ``given`` plan keeps its rates."""
    ascend = functools.partial(_ascend, problem, rounds, given)
    if problem.bits.shape[:-3].numel() > 1:
        return ascend()
    inputs = problem.channel, problem.noise, problem.bits, *(given or ())  # a check plans it often
    return remembered(ascend, inputs, problem.objective, (problem.quality, rounds))


def _ascend(problem: Problem, rounds: int, given: Plan | None) -> Plan:
    def plan(beams: Tensor, logits: Tensor) -> Plan:
        rates = problem.shared_out(logits) if given is None else given.rates
        return Plan(unit_rows(from_rails(beams)), rates)

    beams, logits = _start(problem)
    values = [rails(beams if given is None else given.beams), logits]
    means, squares = ([torch.zeros_like(each) for each in values] for _ in range(2))
    for done in range(rounds):
        with torch.enable_grad():
            tried = [each.detach().requires_grad_() for each in values]
            slopes = torch.autograd.grad(
                problem.score(plan(*tried)).sum(), tried, materialize_grads=True
            )
        pace = min(1.0, 2 * (1 - done / rounds)) * (1 - _SQUARES_MEMORY ** (done + 1)) ** 0.5
        pace /= 1 - _MEMORY ** (done + 1)
        for i, (slope, rate) in enumerate(zip(slopes, (_BEAM_RATE, _LOGIT_RATE), strict=True)):
            means[i] = means[i].lerp(slope, 1 - _MEMORY)
            squares[i] = squares[i].lerp(slope.square(), 1 - _SQUARES_MEMORY)
            values[i] = values[i] + pace * rate * means[i] / (squares[i].sqrt() + 1e-12)
    return plan(*values)
