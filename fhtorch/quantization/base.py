"""What every scalar quantizer offers, given only its thresholds and levels."""

import math
from typing import Any

import numpy as np
import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.core.arguments import check_positive
from fhtorch.core.gaussian import cell_entropy
from fhtorch.core.parts import is_learning, overrides
from fhtorch.core.tensors import has_values, straight_through
from fhtorch.quantization.bussgang import Bussgang
from fhtorch.quantization.staircase import staircase_bussgang, staircase_harmonics
from fhtorch.wire.one_block import Packets, check_block, check_packets
from fhtorch.wire.packets import Field, pack, unpack
from fhtorch.wire.rounding import StraightThrough
from fhtorch.wire.words import Words

_INSIDE_CELL = 0.49  # how far from its index a position may lie, and still round to it


class Quantizer(nn.Module):
    """A scalar quantizer for a rail of unit variance. Subclass it to add your own.

    A subclass defines the property ``levels``: ascending, and symmetric about zero. Thresholds
    lie midway between levels unless it defines ``thresholds`` too. Cells include their upper
    threshold. Everything else follows, gradients and the ``exact`` analysis included. One that
    defines its own ``forward``, or has a hook, is called, and its link is simulated.

    Attributes:
        feedback_bits: What the central unit must tell each AP for ``adapt``.

    Args:
        rounding: The gradient estimator in training mode; by default ``StraightThrough()``.
    """

    feedback_bits = 0
    _is_common = True  # to all antennas, whatever their gains

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._is_common = cls.adapt is Quantizer.adapt and cls._at_ap is Quantizer._at_ap

    def __init__(self, rounding: nn.Module | None = None) -> None:
        super().__init__()
        self.rounding = rounding or StraightThrough()

    @property
    def levels(self) -> Tensor:
        """The L outputs, in units of the rail's standard deviation."""
        raise NotImplementedError(
            f"{type(self).__name__} has no single set of levels. If its steps or bits depend on "
            "the network, quantize with what adapt(gains) returns"
        )

    @property
    def thresholds(self) -> Tensor:
        """The L − 1 boundaries between cells, in the same unit."""
        levels = self.levels
        return (levels[:-1] + levels[1:]) / 2

    @property
    def num_levels(self) -> int | Tensor:
        """L."""
        return len(self.levels)

    @property
    def bits(self) -> float | Tensor:
        """Nominal bits per rail, log₂ L."""
        count = self.num_levels
        return count.log2() if isinstance(count, Tensor) else math.log2(count)

    def adapt(self, gains: Tensor, antennas_per_ap: int = 1) -> "Quantizer":
        """The quantizer that the APs use under these large-scale gains, ``[..., M, K]``.

        Each AP calls it too, with only its own rows, so it must not read any other AP's.
        """
        return self

    def forward(
        self, x: Tensor, power: Tensor | float = 1.0, generator: Generator | None = None
    ) -> Tensor:
        """Quantize a real tensor, or both rails of a complex one.

        Args:
            x: The signal, of any shape.
            power: E|x|², broadcast against ``x``.
            generator: For a gradient estimator that draws noise.
        """
        rails, std = _split(x, power)
        output = self._quantize(rails, std, generator)
        return torch.view_as_complex(output.contiguous()) if x.is_complex() else output.squeeze(-1)

    def indices(self, x: Tensor, power: Tensor | float = 1.0) -> Tensor:
        """The integers from 0 to L − 1 that are sent; complex input gains a last axis (I, Q)."""
        with torch.no_grad():
            index = self._indices(*_split(x, power))
        return index if x.is_complex() else index[..., 0]

    @torch.no_grad()
    def compress(
        self, x: Tensor | np.ndarray, channel: Channel, power: Tensor | None = None
    ) -> list[bytes]:
        """Each AP's indices for one block ``[M, T]``, scaled by (14) or by ``power``, ``[M]``."""
        x = check_block(x, channel)
        quantizer, code, power = self._for_block(channel, x.shape[-1], power)
        indices = quantizer.indices(x, power).unflatten(0, (channel.num_aps, -1))
        return pack({"index": Field(code, indices)})

    @torch.no_grad()
    def decompress(
        self, packets: Packets, channel: Channel, num_symbols: int, power: Tensor | None = None
    ) -> Tensor:
        """The quantized samples ``[M, T]`` from those packets; zeros for one that is ``None``."""
        check_packets(packets, channel, num_symbols)
        quantizer, code, power = self._for_block(channel, num_symbols, power)
        std = _split(channel.coefficients[:, :1], power)[1]
        index = unpack(packets, {"index": code}, std)["index"].flatten(0, 1)
        arrived = std.new_tensor([packet is not None for packet in packets])
        arrived = arrived.repeat_interleave(channel.antennas_per_ap)[:, None, None]
        return torch.view_as_complex(quantizer._reconstruct(index, std) * arrived)

    def entropy(self) -> Tensor:
        """Bits per rail after ideal entropy coding, for a Gaussian input of the stated power."""
        return cell_entropy(self.thresholds)

    def bussgang(self, scale: Tensor) -> Bussgang:
        """α, γ and distortion for Gaussian inputs ``scale`` times as large as ``power`` states."""
        return self._bussgang(scale)

    def hermite_coefficients(self, scale: Tensor, count: int) -> Tensor:
        """a₃, a₅, … for those inputs, ``[..., count]``: they correlate distortion between APs."""
        return staircase_harmonics(*self._staircase(scale), scale, count)

    def clipping_level(self) -> Tensor:
        """Inputs beyond this are clipped: they miss the top level by over half a cell."""
        return 2 * self.levels[-1] - self.thresholds[-1]

    def step_over_optimal(self) -> Tensor | None:
        """Steps over that of (12), if the quantizer is uniform."""
        return None

    def check_levels(self) -> None:
        """Refuse levels that the analysis would silently get wrong."""
        try:
            staircase = {"levels": self.levels, "thresholds": self.thresholds}
        except NotImplementedError:
            return  # they come from ``adapt``, or there are none
        for name, values in staircase.items():
            if not has_values(values):
                continue
            is_sound = values.diff().gt(0).all() and values.allclose(-values.flip(0), atol=1e-6)
            if not is_sound and not overrides(self, Quantizer, "forward"):
                raise ValueError(
                    f"the {name} of {type(self).__name__} must ascend and be symmetric about "
                    f"zero, got {values.detach()}; for any other quantizer, define forward"
                )

    def _orders(self, gains: Tensor, antennas_per_ap: int) -> Tensor | None:
        """What the central unit must tell each AP for ``_at_ap``, ``[..., APs]``."""
        return None

    def _for(self, channel: Channel) -> "Quantizer":
        """``adapt``, where the channel may be that of a group of the APs."""
        return self.adapt(channel.gains, channel.antennas_per_ap)

    def _at_ap(self, gains: Tensor, ap: Tensor, orders: Tensor | None) -> "Quantizer":
        """As ``adapt``, from each AP's own gains ``[..., APs, N, K]``, its number and orders."""
        return self.adapt(gains, gains.shape[-2])

    def _for_block(
        self, channel: Channel, num_symbols: int, power: Tensor | None
    ) -> tuple["Quantizer", Words, Tensor]:
        """The adapted quantizer, the words of an AP's packet, and each antenna's power."""
        if overrides(self, Quantizer, "forward"):
            raise NotImplementedError(f"{type(self).__name__} does not define real bytes")
        quantizer, count = self._for(channel), channel.antennas_per_ap
        levels = torch.as_tensor(quantizer.num_levels).expand(len(channel.gains))
        code = Words((count, num_symbols, 2), levels=levels.reshape(-1, count, 1, 1))
        return quantizer, code, (channel.mean_power() if power is None else power)[:, None]

    def _bussgang(self, scale: Tensor) -> Bussgang:
        return staircase_bussgang(*self._staircase(scale), scale)

    def _position(self, rails: Tensor, std: Tensor) -> Tensor:
        """The input on a scale where the levels are the integers, so that rounding quantizes."""
        levels, index = self.levels.to(rails), self._indices(rails.detach(), std.detach())
        if not torch.is_grad_enabled():
            return index.to(rails)
        offset = (rails / std - levels[index]) / torch.gradient(levels)[0][index]
        return index + straight_through(offset.clamp(-_INSIDE_CELL, _INSIDE_CELL), offset)

    def _reconstruct(self, position: Tensor, std: Tensor) -> Tensor:
        """The inverse of ``_position``, which at a whole number is that level."""
        levels = self.levels.to(std)
        index = position.detach().round().long().clamp(0, len(levels) - 1)
        if not (is_learning(self) or position.requires_grad):
            return std * levels[index]
        return std * levels[index].addcmul(
            position - index.to(std), torch.gradient(levels)[0][index]
        )

    def _threshold(self, index: Tensor, std: Tensor) -> Tensor:
        """The boundary below the cell of that index, for an index from 1 to L − 1."""
        thresholds = self.thresholds.to(std)
        return std * thresholds[(index.long() - 1).clamp(0, len(thresholds) - 1)]

    def _staircase(self, like: Tensor) -> tuple[Tensor, Tensor]:
        return self.thresholds.to(like.device), self.levels.to(like.device)

    def _indices(self, rails: Tensor, std: Tensor) -> Tensor:
        return torch.bucketize((rails / std).contiguous(), self.thresholds.to(rails))

    def _quantize(self, rails: Tensor, std: Tensor, generator: Generator | None) -> Tensor:
        levels, index = self.levels.to(rails), self._indices(rails.detach(), std.detach())
        if not torch.is_grad_enabled():
            return std * levels[index]
        unit = rails / std
        below = (index - (unit < levels[index]).long()).clamp(0, len(levels) - 2)
        low, high = (levels.gather(0, i.flatten()).view_as(unit) for i in (below, below + 1))
        position, nearest = (unit - low) / (high - low), (index - below).to(unit.dtype)
        rounding = self.rounding if self.training else StraightThrough()
        inside = (position > 0) & (position < 1)
        return std * low.lerp(high, rounding(position, nearest, generator).where(inside, nearest))


def _split(x: Tensor, power: Tensor | float) -> tuple[Tensor, Tensor]:
    """The rails of ``x`` on a last axis, and their standard deviation."""
    if not (x.is_complex() or x.is_floating_point()):
        raise ValueError(f"x must be floating point or complex, got {x.dtype}")
    rails = torch.view_as_real(x.resolve_conj()) if x.is_complex() else x[..., None]
    if not isinstance(power, Tensor):
        power = rails.new_full((), check_positive("power", power))
    # A silent input is given the smallest scale that still has a finite gradient.
    variance = (power.to(rails) / rails.shape[-1]).clamp(min=torch.finfo(rails.dtype).tiny ** 0.8)
    return rails, variance.sqrt()[..., None]
