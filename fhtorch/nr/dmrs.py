"""A slot's DMRS as the pilots of coherence blocks."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from fhtorch.channel.slot import BLOCK_CARRIERS, Coherence, Slot


class Dmrs(NamedTuple):
    """Where a slot's DMRS lie, and what they are in each resource block.

    Attributes:
        is_pilot: Of each OFDM symbol.
        scrambling: The phases that all users' DMRS share, ``[blocks, 1, τ]``.
        book: The users' sequences without those, then orthogonal ones that nobody sends.
    """

    is_pilot: Tensor
    scrambling: Tensor
    book: Tensor
    num_users: int

    @classmethod
    def of(cls, pattern: Any) -> "Dmrs":
        mask, values = pattern.mask.cpu().bool(), pattern.pilots.cpu().cdouble()
        is_pilot = mask[0, 0].all(dim=-1)
        if mask.shape[1] != 1 or (mask != is_pilot[:, None]).any():
            raise ValueError(
                "each user must send one layer, and no data on the DMRS symbols; raise "
                "dmrs.num_cdm_groups_without_data"
            )
        sent = by_block(values.view(len(values), int(is_pilot.sum()), -1))  # [blocks, K, τ]
        first = sent.take_along_dim((sent != 0).int().argmax(dim=1, keepdim=True), dim=1)
        scrambling = first.sgn().where(first != 0, 1)
        sequences = sent * scrambling.conj()
        own, (num_users, length) = sequences[0], sequences.shape[1:]
        is_orthogonal = torch.allclose(
            own @ own.mH / length, torch.eye(num_users).to(own), atol=1e-4
        )
        if not (is_orthogonal and torch.allclose(sequences, own, atol=1e-4)):
            raise ValueError("each user needs a DMRS port of its own, with the same scrambling")
        unused = torch.linalg.svd(own).Vh[num_users:] * math.sqrt(length)
        return cls(is_pilot, scrambling, torch.cat([own, unused]), num_users)

    def to(self, like: Tensor) -> "Dmrs":
        on_device = self.is_pilot.to(like.device), self.scrambling.to(like), self.book.to(like)
        return Dmrs(*on_device, self.num_users)

    def slot(self, coherence: Coherence | None) -> Slot:
        """What codecs and estimators are told of it."""
        symbols = tuple(self.is_pilot.nonzero()[:, 0].tolist())
        sequences = tuple(map(tuple, self.book[: self.num_users].tolist()))
        return Slot(len(self.scrambling), symbols, sequences, coherence)

    def split(self, grid: Tensor) -> tuple[Tensor, Tensor]:
        """From ``[B, M, symbols, subcarriers]`` to pilots and data, ``[B, blocks, M, T]``."""
        pilots, data = (by_block(grid[:, :, rows]) for rows in (self.is_pilot, ~self.is_pilot))
        return pilots * self.scrambling.conj(), data

    def join(self, pilots: Tensor, data: Tensor) -> Tensor:
        """The inverse of ``split``."""
        both = torch.cat([data, pilots * self.scrambling], dim=-1)
        grid = both.unflatten(-1, (-1, BLOCK_CARRIERS)).movedim(1, -2).flatten(-2)
        return grid[:, :, self.is_pilot.int().argsort(stable=True).argsort()]


def by_block(grid: Tensor) -> Tensor:
    """From ``[..., rows, symbols, subcarriers]`` to ``[..., blocks, rows, 12·symbols]``."""
    return grid.unflatten(-1, (-1, BLOCK_CARRIERS)).movedim(-2, -4).flatten(-2)
