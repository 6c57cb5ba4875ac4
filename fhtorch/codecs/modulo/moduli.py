"""Complex indices modulo a Gaussian integer m = a + jb.

There are n = a² + b² residues, so a sample takes log₂ n bits. With b = 0 that is each rail modulo
a. The others turn the square of candidates, and fill the budgets between: 2 + 2j is 1.5 bits a
rail, and 4 + 4j is 2.5.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fhtorch.core.recent import constant

MODULUS_BITS = 10  # to name one; the first is "off"
LARGEST_MODULUS = 2**20
SIGN = 2**MODULUS_BITS - 1  # the name of a stream that sends its rails' signs, in four residues

_LARGEST_TURNED = 1024  # residues; beyond, whole a are fine enough
_PLAIN_PER_OCTAVE = 44


class Modulus(NamedTuple):
    """Some of the table's, each ``[...]``.

    The lattice m·ℤ[j] has the basis (``width``, 0) and (``shear``, ``height``), so a residue is a
    real part below ``width`` and an imaginary part below ``height``.
    """

    real: Tensor
    imag: Tensor
    width: Tensor
    height: Tensor
    shear: Tensor

    @classmethod
    def named(cls, number: Tensor) -> "Modulus":
        """By their place in the table."""
        table = constant(_table, number.device)
        return cls(*table[number.long().where(number != SIGN, 1)].unbind(dim=-1))

    @property
    def size(self) -> Tensor:
        """n."""
        return self.width * self.height

    def residue(self, index: Tensor) -> Tensor:
        """Of whole ``index``, ``[..., T, 2]``, in the same shape."""
        width, height, shear = (part[..., None].to(index) for part in self[2:])
        real, imag = index.unbind(dim=-1)
        imag = _wrapped(imag, width)  # j·width is on the lattice, and keeps the next product small
        turns = (imag / height).floor_()
        real = _wrapped(real.addcmul(turns, shear, value=-1), width)
        return torch.stack([real, imag.addcmul_(turns, height, value=-1)], dim=-1)


def largest_within(bits: Tensor) -> Tensor:
    """The place of the largest modulus whose residues take at most these bits."""
    return (torch.searchsorted(_sizes(bits).log2(), bits.contiguous() + 1e-9) - 1).clamp(min=0)


def smallest_with(size: Tensor) -> Tensor:
    """The place of the smallest modulus that is on and has that many residues, or of the last."""
    return torch.searchsorted(_sizes(size), size.contiguous()).clamp(1, len(_table()) - 1)


def _sizes(like: Tensor) -> Tensor:
    return constant(_table, like.device)[:, 2:4].prod(dim=1).to(like)


def _wrapped(values: Tensor, period: Tensor) -> Tensor:
    return values.addcmul((values / period).floor_(), period, value=-1)


@functools.cache
def _table() -> np.ndarray:
    """A row for each modulus, by size. Below four residues no margin is wide enough."""
    reach = math.isqrt(_LARGEST_TURNED)
    turned = {a * a + b * b: (a, b) for b in range(reach, -1, -1) for a in range(b, reach + 1)}
    moduli = [(1, 0), *(turned[n] for n in sorted(turned) if 4 <= n <= _LARGEST_TURNED)]
    octaves = np.arange(_PLAIN_PER_OCTAVE * math.log2(LARGEST_MODULUS) + 1) / _PLAIN_PER_OCTAVE
    moduli += [(int(a), 0) for a in np.unique(np.exp2(octaves).round()) if a > reach]
    rows = []
    for a, b in moduli:
        height = math.gcd(a, b)
        width = (a * a + b * b) // height
        # The point of the lattice whose imaginary part is ``height``: u·m + v·j·m.
        u = pow(b // height, -1, a // height)
        shear = (u * a - (height - u * b) // a * b) % width
        rows.append((a, b, width, height, shear))
    return np.array(rows, dtype=np.float64)
