"""Complex blocks as the real ones that GAMP works on: all I rails, and below them all Q rails."""

from dataclasses import dataclass, fields
from typing import Self

import torch
from torch import Tensor

from fhtorch.receiver.observation import Observation

ENDLESS = 1e15  # stands for an infinite edge, which fast mathematics cannot have


def to_rails(x: Tensor) -> Tensor:
    """From complex ``[..., N, T]`` to real ``[..., 2N, T]``."""
    return torch.cat([x.real, x.imag], dim=-2)


def to_complex(x: Tensor) -> Tensor:
    """The inverse."""
    return torch.complex(*x.chunk(2, dim=-2))


def as_real_matrix(channel: Tensor) -> Tensor:
    """H, ``[..., 2S, 2K]``, which does to rails what G does to complex symbols."""
    return torch.cat([to_rails(channel), to_rails(1j * channel)], dim=-1)


def on_both_rails(variance: Tensor) -> Tensor:
    """Half of a complex variance ``[..., N, T]`` for each rail, ``[..., 2N, T]``."""
    return torch.cat([variance, variance], dim=-2) / 2


def summed(rails: Tensor) -> Tensor:
    """I plus Q: ``[..., 2N, T]`` to ``[..., N, T]``."""
    return torch.add(*rails.chunk(2, dim=-2))


@dataclass(eq=False)
class Rows:
    """Tensors whose first axis counts blocks."""

    def __getitem__(self, blocks: slice) -> Self:
        return type(self)(*(getattr(self, each.name)[blocks] for each in fields(self)))


@dataclass(eq=False)
class Measured(Rows):
    """What is known of z = H·s + n in B blocks.

    Attributes:
        lower, upper: Each rail's cell, ``[B, 2S, T]``.
        noise: The variance of n, ``[B, 2S, 1]``.
    """

    lower: Tensor
    upper: Tensor
    noise: Tensor

    @classmethod
    def of(cls, observation: Observation, dtype: torch.dtype) -> Self:
        """From one that has cells."""
        assert observation.lower is not None
        assert observation.upper is not None
        lower, upper = (torch.cat(e.unbind(-1), -2) for e in (observation.lower, observation.upper))
        noise = on_both_rails(observation.noise[..., None]).expand(*lower.shape[:-1], 1)
        lower, upper = (edge.clamp(-ENDLESS, ENDLESS) for edge in (lower, upper))
        return cls(*(flat(each).to(dtype).contiguous() for each in (lower, upper, noise)))

    @property
    def is_heard(self) -> Tensor:
        """Which rows are neither off nor lost, ``[B, 2S, 1]``."""
        return self.upper[..., :1] - self.lower[..., :1] < 2 * ENDLESS


def flat(x: Tensor) -> Tensor:
    """With one axis for the whole batch, and no gradient."""
    return x.detach().reshape(-1, *x.shape[-2:])
