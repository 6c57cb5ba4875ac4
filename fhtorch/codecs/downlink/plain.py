"""The uplink's scalar quantizers and block floating point, with each AP's samples coded alone."""

import math
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor, nn

from fhtorch.codecs.bfp.codec import BlockFloatingPoint
from fhtorch.codecs.downlink import scale
from fhtorch.core.parts import is_learning, overrides
from fhtorch.core.tensors import scale_rows
from fhtorch.quantization.base import Quantizer
from fhtorch.wire.downlink import DownlinkCodec
from fhtorch.wire.known import Known
from fhtorch.wire.words import Fields, Words


def turned(part: nn.Module) -> DownlinkCodec:
    """What a downlink was given, as its codec; refuses what does not carry over."""
    name = type(part).__name__
    kinds = [k for k in (DownlinkCodec, BlockFloatingPoint, Quantizer) if isinstance(part, k)]
    if not kinds:
        raise ValueError(
            f"{name} encodes at the APs and decodes at the central unit; the downlink takes a "
            "DownlinkCodec, a Quantizer or BlockFloatingPoint"
        )
    if overrides(part, kinds[0], "forward"):
        raise ValueError(
            f"{name} has a forward of its own or a hook, which the downlink would not run. Put "
            "that code into the encode or decode of a DownlinkCodec"
        )
    if isinstance(part, Quantizer):
        if not _has_levels(part):
            raise ValueError(
                f"{name} has no single set of levels: it follows the uplink's gains. Write a "
                "DownlinkCodec"
            )
        return _Scalar(part)
    return (
        _FloatingPoint(part) if isinstance(part, BlockFloatingPoint) else cast(DownlinkCodec, part)
    )


def _has_levels(quantizer: Quantizer) -> bool:
    try:
        return quantizer._is_common and quantizer.levels.ndim == 1
    except NotImplementedError:
        return False


class _Scalar(DownlinkCodec):
    """Scaled by each packet's RMS value. A few rails drop their last bit to pay for sending it."""

    keeps_budget = True

    def __init__(self, quantizer: Quantizer) -> None:
        super().__init__()
        self.quantizer, self.training = quantizer, quantizer.training
        self.pilot_bits = math.floor(quantizer.bits)

    @property
    def rounding_rule(self) -> nn.Module | None:
        return self.quantizer.rounding if is_learning(self) else None

    def layout(self, known: Known) -> dict[str, Words]:
        levels = self.quantizer.num_levels / self._merged(known)
        shape = (known.antennas_per_ap, known.num_symbols, 2)
        return {"scale": scale.SCALE_FIELD, "index": Words(shape, levels=levels.ceil())}

    def encode(self, x: Tensor, known: Known) -> Fields:
        rails = torch.view_as_real(x).unflatten(-3, (known.num_aps, -1))
        rms = torch.linalg.vector_norm(rails.flatten(-3), dim=-1)
        word = scale.to_word(scale.octaves_on_grid(rms / math.sqrt(math.prod(rails.shape[-3:]))))
        position = self.quantizer._position(rails, scale.from_word(word)[..., None, None, None])
        merged = self._merged(known).to(rails)
        return {"scale": word, "index": (position - (merged - 1) / 2) / merged}

    def decode(self, words: Fields, known: Known) -> Tensor:
        index, std = words["index"], scale.from_word(words["scale"])[..., None, None, None]
        merged = self._merged(known).to(index)
        low, high = (self.quantizer._reconstruct(index * merged + i, std) for i in (0, merged - 1))
        return torch.view_as_complex(((low + high) / 2).contiguous())

    def report(self, known: Known) -> dict[str, Tensor]:
        ratio = self.quantizer.step_over_optimal()
        return {} if ratio is None else {"step_ratio": ratio.detach()}

    def _merged(self, known: Known) -> Tensor:
        """How many neighbouring cells share a word, ``[APs, N, T, 1]``."""
        count = scale.SCALE_BITS // 2
        marked = scale.staggered(known, count)
        return 1 + marked[..., None].double()


class _FloatingPoint(DownlinkCodec):
    """Its 16 bits have their headroom above an AP's power limit."""

    keeps_budget = True

    def __init__(self, codec: BlockFloatingPoint) -> None:
        super().__init__()
        self.codec, self.pilot_bits = codec, codec.width

    def layout(self, known: Known) -> Words:
        return self.codec.layout(replace(known, carriers=1))

    def encode(self, x: Tensor, known: Known) -> Tensor:
        as_received = scale_rows(x, known.statistics.mean_power().sqrt())
        words = self.codec.encode(as_received, replace(known, carriers=1))
        return words.unflatten(-3, (known.num_aps, -1))

    def decode(self, words: Tensor, known: Known) -> Tensor:
        samples = self.codec.decode(words.unsqueeze(-4), replace(known, carriers=1))
        return scale_rows(samples, known.statistics.mean_power().rsqrt())
