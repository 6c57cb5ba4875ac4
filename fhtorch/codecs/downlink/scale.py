"""The word that tells an AP the scale of its samples, and the room that is made for it."""

import torch
from torch import Tensor

from fhtorch.core.tensors import straight_through
from fhtorch.wire.known import Known
from fhtorch.wire.words import Words

SCALE_BITS = 10
SCALE_FIELD = Words((), levels=2**SCALE_BITS)

_PER_OCTAVE, _LOWEST_OCTAVE = 16, -44
_GOLDEN = 0.618034  # shifts by its multiples spread most evenly


def octaves_on_grid(amplitude: Tensor) -> Tensor:
    """log₂ of an amplitude, at the nearest value that the word can state."""
    octaves = amplitude.clamp(min=2.0**_LOWEST_OCTAVE).log2()
    return straight_through((octaves * _PER_OCTAVE).round() / _PER_OCTAVE, octaves)


def to_word(octaves: Tensor) -> Tensor:
    """Of such a value."""
    return ((octaves - _LOWEST_OCTAVE) * _PER_OCTAVE).clamp(0, 2**SCALE_BITS - 1)


def from_word(word: Tensor) -> Tensor:
    """The amplitude."""
    return (word / _PER_OCTAVE + _LOWEST_OCTAVE).exp2()


def staggered(known: Known, count: int) -> Tensor:
    """Marks ``count`` of each AP's samples, ``[APs, N, T]``, at other times for other APs."""
    antennas, num_symbols = known.antennas_per_ap, known.num_symbols
    ap = torch.arange(known.num_aps, device=known.ap.device)
    size = antennas * num_symbols
    place = (torch.arange(size, device=ap.device) + (ap[:, None] * _GOLDEN * size).long()) % size
    return (place * count % size < count).view(len(ap), antennas, num_symbols)
