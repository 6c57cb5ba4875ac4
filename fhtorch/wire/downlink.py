"""The wire, turned round: the central unit encodes, and each AP decodes its own packet alone."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.packets import Packets, check_block, check_packets
from fhtorch.parts import evaluating
from fhtorch.precision import full_precision
from fhtorch.tensors import at_each, scale_rows
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.frame import Frame
from fhtorch.wire.fronthaul import Arrival
from fhtorch.wire.known import Known
from fhtorch.wire.wire import Wire, as_laid_out
from fhtorch.wire.words import Fields, Layout, Message

POWER_COMMAND_BITS = 8  # by which the central unit backs all APs off together, in each block


class DownlinkCodec(nn.Module):
    """What the central unit sends in place of the APs' samples. The testbed counts and packs it.

    ::

        the central unit                 the wire                   each AP, alone
        x ─▶ encode(x, known) ─▶ round to layout(known) ─▶ words ─▶ decode(words, known) ─▶ x̂

    A subclass defines those three methods, with the same ``Words`` and ``Known`` as in the uplink.

    Attributes:
        needs: An AP's ``known`` has its own channel only with ``own channel`` or ``all channels``.
        precodes: If true, ``encode`` is given the users' symbols and the APs precode. Their pilots
            then stay with them.
        pilot_bits: Of the uniform quantizer that brings the pilots up, unless the link has another.
    """

    needs, accuracy, precodes, keeps_budget = "gains", "assumed", False, False
    pilot_bits: int | None = None

    @property
    def estimator(self) -> nn.Module | None:
        """What stands in for rounding in training mode: the attribute ``rounding``, if set."""
        return getattr(self, "rounding", None) if self.training else None

    def layout(self, known: Known) -> Layout:
        """The words of an AP's packet. Both ends call it, with only what both know of that AP."""
        raise NotImplementedError(f"{type(self).__name__} must define layout")

    def encode(self, x: Tensor, known: Known) -> Tensor | Fields:
        """From all precoded samples ``[..., M, T]`` to real values ``[..., APs, *shape]``."""
        raise NotImplementedError(f"{type(self).__name__} must define encode")

    def decode(self, words: Any, known: Known) -> Tensor:
        """From one AP's words to the complex samples that it radiates, ``[..., N, T]``."""
        raise NotImplementedError(f"{type(self).__name__} must define decode")

    def make_plan(self, known: Known) -> dict[str, Message]:
        """What the central unit tells the APs before a block; they find it in ``known.message``."""
        return {}

    def report(self, known: Known) -> dict[str, Tensor]:
        """Further results for each block, by their column's name."""
        return {}

    @torch.no_grad()
    @full_precision
    def compress(self, x: Tensor | np.ndarray, channel: Channel) -> list[bytes]:
        """Each AP's packet for one precoded block, ``[M, T]``."""
        x = check_block(x, channel, channel.gains.shape[-1 if self.precodes else -2])
        with evaluating(self):
            return DownWire(self, Blocks(channel, Frame(x.shape[-1]))).pack(x)

    @torch.no_grad()
    @full_precision
    def decompress(self, packets: Packets, channel: Channel, num_symbols: int) -> Tensor:
        """What the APs radiate, ``[M, T]``; one whose packet is ``None`` stays silent."""
        check_packets(packets, channel, num_symbols)
        with evaluating(self):
            wire = DownWire(self, Blocks(channel, Frame(num_symbols)))
            return wire.unpack(packets, num_symbols).samples


class DownWire(Wire):
    """One batch of blocks through a ``DownlinkCodec``; their channel is all that is known of it."""

    def __init__(self, codec: DownlinkCodec, blocks: Blocks, real_bytes: bool = False) -> None:
        super().__init__(cast(Any, codec), blocks, real_bytes)

    def radiated(self, words: Fields, num_symbols: int, chosen: Tensor | None = None) -> Tensor:
        """By all APs, or by the ``chosen`` ones as if they were alone, ``[..., APs, N, T]``."""
        at_ap, split = self._ap_end(chosen), self.ends.split(chosen)
        own = {name: split.aps(each) for name, each in words.items()}
        samples = at_ap.codec.decode(as_laid_out(own), at_ap.knowing(num_symbols))
        shape = (*at_ap.known.gains.shape[:-1], num_symbols)
        if not isinstance(samples, Tensor) or not samples.is_complex() or samples.shape != shape:
            raise self._broken(f"decode must give an AP's complex samples, {list(shape)}")
        return samples

    def feedback_bits(self) -> Tensor:
        return super().feedback_bits() + POWER_COMMAND_BITS

    def _values(self, x: Tensor, chosen: Tensor | None) -> tuple[Tensor | Fields, torch.Size]:
        values = self._central.codec.encode(x, self._central.knowing(x.shape[-1]))
        return values, self._zero_at_each_ap().shape

    def _decode(self, words: Fields, num_symbols: int, count: Callable[[], Tensor]) -> Arrival:
        samples = self.radiated(words, num_symbols).flatten(-3, -2)
        if (arrived := self.ends.blocks.arrived) is not None:
            samples = scale_rows(samples, at_each(arrived, self.blocks.channel.antennas_per_ap))
        return Arrival(samples, count, words)
