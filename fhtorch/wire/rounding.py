"""Gradient estimators: what stands in for rounding while a quantizer trains.

Each takes ``position``, the input on a scale where levels are the integers, and ``nearest``,
the level that the real quantizer picks. Clipping is never replaced. In evaluation mode, and
without gradients, every quantizer rounds for real.
"""

import math

import torch
from torch import Generator, Tensor, nn

from fhtorch.core.arguments import check_positive
from fhtorch.core.tensors import uniform


class StraightThrough(nn.Module):
    """Round for real, and pass the gradient as if d round(x)/dx were one.

    From Bengio, Léonard and Courville, "Estimating or propagating gradients through stochastic
    neurons for conditional computation" (2013).
    """

    def forward(self, position: Tensor, nearest: Tensor, generator: Generator | None) -> Tensor:
        return nearest + (position - position.detach())


class AdditiveNoise(nn.Module):
    """In place of rounding, x + u with u uniform over one cell.

    From Ballé, Laparra and Simoncelli, "End-to-end optimized image compression" (2017).
    """

    def forward(self, position: Tensor, nearest: Tensor, generator: Generator | None) -> Tensor:
        return position + (uniform(position.shape, position, generator) - 0.5)


class SoftRounding(nn.Module):
    """Climb from one level to the next along a tanh that sharpens as training goes.

    Args:
        start, end: The tanh's width in cells, at the start and at the end of training.
    """

    def __init__(self, start: float = 0.3, end: float = 0.05) -> None:
        super().__init__()
        self.start = check_positive("start", start)
        self.end = check_positive("end", end)
        self.temperature = self.start

    def anneal(self, progress: float) -> None:
        """Set the width for a ``progress`` from 0 to 1, geometrically."""
        self.temperature = self.start * (self.end / self.start) ** progress

    def forward(self, position: Tensor, nearest: Tensor, generator: Generator | None) -> Tensor:
        middle = position.detach().floor() + 0.5
        climb = torch.tanh((position - middle) / self.temperature)
        return middle + climb / (2 * math.tanh(0.5 / self.temperature))
