"""Recovering indices that were sent modulo L, from a prediction and a checksum.

The decoder takes the candidate nearest to its prediction. A wrong one lies close to the edge of
its range, so if the checksum fails it tries the other candidate for the few rails nearest to it.
"""

import functools
from collections.abc import Sequence

import numpy as np
import torch
from scipy.special import ndtr, ndtri
from torch import Tensor

CHECK_BITS = 16

_PRIME = 65521
_SUSPECTS = 8
_SAFE_MARGIN = 6.0  # a Gaussian rail exceeds it with probability 2e-9


def margin(num_rails: int) -> float:
    """Half the range L·Δ, in deviations of the prediction's error, that is as safe as 6 unchecked.

    An error of 6 wraps to 2c − 6, which must still be among the suspects.
    """
    return (_SAFE_MARGIN - float(ndtri(min(0.5, _SUSPECTS / (4 * num_rails))))) / 2


def relief(share: Tensor) -> Tensor:
    """How much less margin a ``share`` of the rails needs, if it may carry half of the risk."""
    risk = float(ndtr(-_SAFE_MARGIN)) / (2 * share).clamp(min=1e-3)
    return (_SAFE_MARGIN + torch.special.ndtri(risk)) / 2


def checksum(index: Tensor) -> Tensor:
    """A weighted sum of whole indices along the last axis, modulo a prime."""
    return (index % _PRIME * _weights(index)).sum(dim=-1) % _PRIME


def unwrap(residue: Tensor, check: Tensor, predicted: Tensor, levels: Tensor) -> Tensor:
    """Whole indices ``[..., rails]``, from ``predicted`` ones and each rail's L."""
    index = residue + levels * ((predicted - residue) / levels).round().long()
    offset = index - predicted
    count = min(_SUSPECTS, index.shape[-1])
    slack, suspects = (levels / 2 - offset.abs()).topk(count, largest=False)
    moves = (
        -levels.expand_as(index).gather(-1, suspects) * offset.gather(-1, suspects).sign().long()
    )

    # Of the sets of moves that mend the checksum, take the likeliest; the empty one comes first.
    numbers = torch.arange(2**count, device=index.device)
    subsets = numbers[:, None] >> numbers[:count] & 1
    effect = (moves * _weights(index)[suspects] % _PRIME).double() @ subsets.double().T
    mends = (effect.long() + (checksum(index) - check)[..., None]) % _PRIME == 0
    cost = (slack + 1e-9).double() @ subsets.double().T
    chosen = subsets[cost.where(mends, torch.inf).argmin(dim=-1)]
    return index.scatter_add(-1, suspects, moves * chosen)


def dither(shape: Sequence[int], like: Tensor) -> Tensor:
    """Offsets within a cell that both ends know, which make the errors independent and uniform."""
    return torch.from_numpy(_uniform(*shape[-2:])).to(like) - 0.5


def _weights(index: Tensor) -> Tensor:
    drawn = torch.from_numpy(_uniform(1, index.shape[-1])[0]).to(index.device)
    return (drawn * (_PRIME - 1)).long() + 1


@functools.lru_cache(maxsize=4)
def _uniform(*shape: int) -> np.ndarray:
    # NumPy keeps this generator's stream the same in every version, which packets rely on.
    return np.random.RandomState(0).random_sample(shape)
