"""Lloyd–Max quantizers whose bits differ between antennas."""

import functools
import math
from collections.abc import Callable

import torch
from torch import Generator, Tensor, nn

from fhtorch.core.recent import cached
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.bussgang import MAX_BITS, Bussgang
from fhtorch.quantization.nonuniform import NonuniformQuantizer


class MixedLloydMax(Quantizer):
    """As ``MixedQuantizer``, with Lloyd–Max levels times one common ``stretch``."""

    _bits: Tensor
    stretch: Tensor

    def __init__(self, bits: Tensor, stretch: Tensor, rounding: nn.Module) -> None:
        super().__init__(rounding)
        self.register_buffer("_bits", bits, persistent=False)
        self.register_buffer("stretch", stretch, persistent=False)
        self._kinds = nn.ModuleDict(
            {
                str(each): NonuniformQuantizer(each, rounding=rounding).double().to(bits.device)
                for each in bits.unique().tolist()
                if each
            }
        )

    @property
    def bits(self) -> Tensor:
        return self._bits

    @property
    def num_levels(self) -> Tensor:
        return 2**self._bits

    def entropy(self) -> Tensor:
        return self._by_bits(lambda q: q.entropy()[None])

    def _bussgang(self, scale: Tensor) -> Bussgang:
        def moments(q: Quantizer, own: Tensor) -> Tensor:
            # One scale for all, as in the paper's model, needs only one sum over the levels.
            return torch.stack(q.bussgang(own if scale.ndim else own[:1]), dim=-1)

        return Bussgang(*self._by_bits(moments, self._relative(scale)).unbind(dim=-1))

    def hermite_coefficients(self, scale: Tensor, count: int) -> Tensor:
        return self._by_bits(
            lambda q, own: q.hermite_coefficients(own, count), self._relative(scale)
        )

    def clipping_level(self) -> Tensor:
        reach = self.stretch * self._by_bits(lambda q: q.clipping_level()[None])
        return reach.where(self._bits > 0, math.inf)

    def _indices(self, rails: Tensor, std: Tensor) -> Tensor:
        return self._on_signal(Quantizer._indices, rails, std)

    def _position(self, rails: Tensor, std: Tensor) -> Tensor:
        return self._on_signal(Quantizer._position, rails, std)

    def _reconstruct(self, position: Tensor, std: Tensor) -> Tensor:
        return self._on_signal(Quantizer._reconstruct, position, std)

    def _threshold(self, index: Tensor, std: Tensor) -> Tensor:
        return self._on_signal(Quantizer._threshold, index, std)

    def _quantize(self, rails: Tensor, std: Tensor, generator: Generator | None) -> Tensor:
        return self._on_signal(
            functools.partial(Quantizer._quantize, generator=generator), rails, std
        )

    def _on_signal(self, function: Callable[..., Tensor], rails: Tensor, std: Tensor) -> Tensor:
        rails, std, _ = torch.broadcast_tensors(
            rails, self.stretch * std, self._bits[..., None, None]
        )
        return self._by_bits(function, rails, std, shape=rails.shape[:-2])

    def _relative(self, scale: Tensor) -> Tensor:
        return (scale / self.stretch).expand(self._bits.shape)

    def _by_bits(
        self, function: Callable[..., Tensor], *inputs: Tensor, shape: torch.Size | None = None
    ) -> Tensor:
        """``function(quantizer, *inputs)`` on the antennas of each resolution, and zero if off."""
        output = None
        for bits, quantizer in self._kinds.items():
            own = (self._bits == int(bits)).expand(shape or self._bits.shape)
            part = function(quantizer, *(x[own] for x in inputs))
            if output is None:
                output = part.new_zeros(*own.shape, *part.shape[1:])
            output[own] = part
        return 0 * inputs[0] if output is None else output  # no antenna here is on


@cached(2)
def lloyd_max_sdnr() -> Tensor:
    """The SDNR (11) for 0 to 16 bits."""
    with torch.device("cpu"):  # whatever the default is at the first call
        one, bits = torch.ones((), dtype=torch.float64), range(1, MAX_BITS + 1)
        each = [NonuniformQuantizer(b).double().bussgang(one).sdnr for b in bits]
    return torch.stack([0 * one, *each])
