"""A plan by a local rule: each AP turns to the users whom the other APs hear least."""

from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.codecs.entropy.mixing import eigenvectors
from fhtorch.codecs.planned.problem import Plan, Problem
from fhtorch.core.tensors import diagonal, energy, ratio
from fhtorch.receiver.solve import inverse_root

# Tuned on training drops of the 5G uplink and of 8 × 8 antennas. Each optimum is broad.
_EXPONENT = 1.5
_BITS_PER_OCTAVE = 1.0  # of an eigenvalue: twice the slope of plain reverse water-filling
_BITS_INTO_THE_NOISE = 1.5  # beyond which a finer step gains nothing
_WEAKEST = 1e-9  # eigenvalue, of the sum of them


class Weighting(NamedTuple):
    """What an AP is told, from large-scale gains.

    Attributes:
        users: The logarithm of each user's weight, ``[..., 1, APs, K]``.
        streams: Bits by which its first, second, … stream is favoured, ``[..., 1, APs, N]``.
    """

    users: Tensor
    streams: Tensor

    @classmethod
    def by_formula(cls, problem: Problem) -> "Weighting":
        """A user's weight is (1 + the sum of its gains at the other APs)^−1.5."""
        gains = problem.gains
        elsewhere = (gains.sum(dim=-2, keepdim=True) - gains).clamp(min=0)
        streams = gains.new_zeros(*gains.shape[:-1], problem.channel.shape[-2])
        return cls(-_EXPONENT * elsewhere.log1p(), streams)


def weighted_plan(problem: Problem, weighting: Weighting) -> Plan:
    """The eigenvectors of H·diag(w)·Hᴴ at each AP, with rates water-filled over its eigenvalues."""
    beams, levels = weighted_beams(problem, weighting.users)
    return Plan(beams, problem.water_filled(levels + weighting.streams))


def weighted_beams(problem: Problem, log_weights: Tensor) -> tuple[Tensor, Tensor]:
    """The beams, strongest first, and by how many bits each one's rate lies above the first's."""
    whitening = problem.whitening
    eye = torch.eye(whitening.shape[-1], device=whitening.device).to(whitening)
    colouring = torch.linalg.solve_triangular(whitening, eye.expand_as(whitening), upper=False)
    amplitudes = ((log_weights - log_weights.amax(dim=-1, keepdim=True).detach()) / 2).exp()
    weighted = colouring @ problem.channel * amplitudes[..., None, :]
    size = energy(weighted).sum(dim=-1).sqrt().detach()[..., None, None]
    weighted = weighted * ratio(torch.ones_like(size), size)
    vectors = eigenvectors(weighted.flatten(-3, -2), len(eye))
    if vectors is None:
        return torch.ones_like(whitening), torch.zeros_like(whitening[..., 0].real)
    beams = vectors @ colouring
    beams = inverse_root(beams @ beams.mH) @ beams  # no stream repeats what an earlier one has
    # A stream starts to get bits no later than when the one before it has reached the noise.
    gaps = -_BITS_PER_OCTAVE * (energy(vectors @ weighted) + _WEAKEST).log2().diff(dim=-1)
    useful = _BITS_INTO_THE_NOISE - diagonal(beams @ problem.noise @ beams.mH).real.log2() / 2
    return beams, -torch.nn.functional.pad(gaps.minimum(useful[..., :-1]).cumsum(dim=-1), (1, 0))
