"""The integers that cross the wire, and what they cost."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import torch
from torch import Generator, Tensor, nn

from fhtorch.core.arguments import check_count
from fhtorch.core.gaussian import tail
from fhtorch.core.parts import ContractError
from fhtorch.core.tensors import straight_through
from fhtorch.wire.rounding import StraightThrough

CODER_RESOLUTION = 2**24  # probabilities are multiples of its inverse
MOST_LEVELS = 2**22  # single precision holds the halves between so many words
GAUSSIAN_REACH = 2047  # the coder needs a bounded alphabet: this many cells on each side

_LEAST_MASS = 1 / CODER_RESOLUTION  # what the coder gives to any word
_WIDEST_STD = 16  # of a coded word, in cells; the low bits of wider ones are sent as they are
_SCALE_RANGE = (2.0**-6, 2.0**24)
_MODEL_GRID = 256  # points to an octave of scale, or to a unit of logit
_WHOLE_BITS = 1e-9


@dataclass(frozen=True, eq=False)
class Words:
    """A field of an AP's packet: integers of one shape, and the code that they are sent in.

    Give one of ``levels``, ``scale`` and ``logits``. A tensor among them is broadcast against
    ``[..., APs, *shape]``, so each AP and each word may have its own. Both ends must agree on a
    model to the last bit, so it is rounded to a grid.

    Attributes:
        shape: Of one AP's words.
        levels: L, for integers from 0 to L − 1 at log₂ L bits each. One level is not sent.
        scale: σ, for integers of either sign that are entropy-coded under a centred Gaussian:
            w takes −log₂(Φ((w + ½)/σ) − Φ((w − ½)/σ)) bits, and at most 24. A word of scale zero
            is not sent.
        logits: With a last axis of L more, for integers from 0 to L − 1 that are entropy-coded:
            w takes −log₂ softmax(logits)[w] bits.
        once: Whether the field is sent once for all carriers, whose axis then has length one.

    Example:
        >>> Words((3,), levels=4).round(torch.tensor([-1.0, 1.6, 9.0])).long()
        tensor([0, 2, 3])
        >>> Words((2,), logits=torch.zeros(8)).bits(torch.tensor([0.0, 5.0])).round().item()
        6.0
    """

    shape: tuple[int, ...]
    _: KW_ONLY
    levels: int | Tensor | None = None
    scale: float | Tensor | None = None
    logits: Tensor | None = None
    once: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(self.shape))
        if sum(code is not None for code in (self.levels, self.scale, self.logits)) != 1:
            raise ContractError("Words takes exactly one of levels, scale and logits")
        if not isinstance(self.levels, Tensor | None):
            check_count("levels", self.levels, 1, MOST_LEVELS)

    def lead(self, aps: Sequence[int]) -> tuple[int, ...]:
        """The axes before ``shape``, from those of a value for each AP, ``[..., APs]``."""
        return (*aps[:-2], 1, aps[-1]) if self.once and len(aps) > 1 else tuple(aps)

    def round(
        self, values: Tensor, rounding: nn.Module | None = None, generator: Generator | None = None
    ) -> Tensor:
        """The nearest words that the field can hold.

        ``rounding`` is a gradient estimator, by default the straight-through one. It leaves alone
        the values that an encoder has rounded itself.
        """
        inside = values.clamp(*self._range(values))
        if self.levels is None:
            nearest = inside.detach().round()
        else:  # as the cells of a quantizer, which include their upper threshold
            nearest = (inside.detach() - 0.5).ceil_()
        if rounding is None or isinstance(rounding, StraightThrough):
            return straight_through(nearest, inside) if inside.requires_grad else nearest
        return rounding(inside, nearest, generator).where(inside != nearest, inside)

    def bits(self, words: Tensor) -> Tensor:
        """The length of the code for words ``[..., *shape]``, as ``[...]``.

        An entropy code's is differentiable in the words and in their model.
        """
        if self.levels is not None:
            return self.fixed_bits(words.shape[: words.ndim - len(self.shape)], words)
        each = self._table_bits(words) if self.scale is None else self._gaussian_bits(words)
        return self._total(each).double()

    def fixed_bits(self, lead: torch.Size, like: Tensor) -> Tensor:
        """Σ log₂ L rounded up, for a field with ``levels`` at the APs of the shape ``lead``."""
        widths = _tensor(self.levels, like, torch.float64).floor().log2()
        widths = widths[(None,) * (len(self.shape) - widths.ndim)]
        own = widths.shape[widths.ndim - len(self.shape) :]
        copies = math.prod(self.shape) // max(1, math.prod(own))
        return (self._total(widths) * copies - _WHOLE_BITS).ceil().expand(lead)

    def is_sent(self, words: Tensor) -> Tensor:
        """Whether each AP has any word in the field."""
        lead = words.shape[: words.ndim - len(self.shape)]
        if self.levels is not None:
            return self.fixed_bits(lead, words) > 0
        on = _tensor(1 if self.scale is None else self.scale, words) > 0
        return (self._total(on[(None,) * (len(self.shape) - on.ndim)]) > 0).expand(lead)

    def gaussian(self, like: Tensor) -> "GaussianCode":
        """How words with a ``scale`` are coded."""
        scale = _tensor(self.scale, like, torch.float64)
        octaves = _on_grid(scale.clamp(*_SCALE_RANGE).log2())
        size = (octaves.detach() - math.log2(_WIDEST_STD)).ceil().clamp(min=0).exp2()
        return GaussianCode(scale > 0, size, octaves.exp2() / size)

    @property  # not cached: a first use under no_grad would cut the logits' gradient
    def probabilities(self) -> Tensor:
        """How words with ``logits`` are coded, ``[..., L]``."""
        assert self.logits is not None
        return _on_grid(self.logits.double()).softmax(dim=-1)

    def _range(self, like: Tensor) -> tuple[Tensor, Tensor] | tuple[int, int]:
        if self.scale is not None:
            on, size, _ = self.gaussian(like)
            reach = (on * size * GAUSSIAN_REACH).to(like)
            return -reach, reach
        levels = self.levels if self.logits is None else self.logits.shape[-1]
        if isinstance(levels, Tensor):
            return like.new_zeros(()), levels.detach().to(like).floor() - 1
        assert levels is not None
        return 0, levels - 1

    def _gaussian_bits(self, words: Tensor) -> Tensor:
        on, size, std = (part.to(words) for part in self.gaussian(words))
        cell = (words.detach() / size + 0.5).floor_().abs_()
        width = 1 / std.detach()
        mass = tail((cell - 0.5) * width) - tail((cell + 0.5) * width)
        bits = size.log2() - _as_coded(mass, 2 * GAUSSIAN_REACH + 1).log2()
        if words.requires_grad or std.requires_grad:  # in logarithms, so that tails have a slope
            inner, outer = (
                torch.special.log_ndtr((edge - words.abs().double() / size) / std)
                for edge in (0.5, -0.5)
            )
            smooth = (inner + (-(outer - inner).expm1()).clamp(min=1e-300).log()) / -math.log(2)
            bits = straight_through(bits, smooth.to(bits))
        return bits * on

    def _table_bits(self, words: Tensor) -> Tensor:
        probabilities = self.probabilities
        count = probabilities.shape[-1]
        table = -_as_coded(probabilities, count).log2().to(words)
        table = table[(None,) * (words.ndim + 1 - table.ndim)]
        nearest = words.detach().round().clamp(0, count - 1).nan_to_num().long()[..., None]

        def at(offset: int) -> Tensor:
            return table.take_along_dim((nearest + offset).clamp(0, count - 1), dim=-1)[..., 0]

        if not words.requires_grad:
            return at(0)
        return at(0) + (words - words.detach()) * (at(1) - at(-1)).detach() / 2

    def _total(self, each: Tensor) -> Tensor:
        return each.sum(dim=tuple(range(-len(self.shape), 0))) if self.shape else each


class GaussianCode(NamedTuple):
    """Whether a word is sent, how many words share a coded cell, and σ in such cells."""

    on: Tensor
    size: Tensor
    std: Tensor


class Message(NamedTuple):
    """A field of what the central unit tells the APs.

    Attributes:
        values: ``[..., APs, *shape]``, which the wire rounds to integers from 0 to L − 1.
        levels: L; each value takes log₂ L bits.
    """

    values: Tensor
    levels: int


Fields = dict[str, Tensor]
"""Words by the name of their field, each ``[..., APs, *shape]``."""

Layout = Words | Mapping[str, Words | Callable[[Fields], Words]]
"""One field, or several by name. A function in place of one is given the words before it."""


def _tensor(value: object, like: Tensor, dtype: torch.dtype | None = None) -> Tensor:
    if isinstance(value, Tensor):
        return value.to(like.device, dtype or like.dtype)
    return like.new_full((), value, dtype=dtype)  # type: ignore[arg-type]


def _on_grid(values: Tensor) -> Tensor:
    return straight_through((values * _MODEL_GRID).round() / _MODEL_GRID, values)


def _as_coded(mass: Tensor, alphabet: int) -> Tensor:
    """The coder keeps a little probability for every word, so that any can be sent."""
    return mass * (1 - alphabet * _LEAST_MASS) + _LEAST_MASS
