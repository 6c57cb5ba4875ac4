"""The wire, turned round: the central unit encodes, and each AP decodes its own packet alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.core.parts import evaluating, is_learning
from fhtorch.core.precision import full_precision
from fhtorch.wire.counted import ONLY_FIELD, CountedWire
from fhtorch.wire.knowledge import Knowledge
from fhtorch.wire.known import Known
from fhtorch.wire.one_block import Packets, check_block, check_packets
from fhtorch.wire.packets import pack
from fhtorch.wire.received import Received
from fhtorch.wire.words import Fields, Layout, Message

POWER_COMMAND_BITS = 12  # by which the central unit sets all APs' gain together, in each block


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
    def rounding_rule(self) -> nn.Module | None:
        """What stands in for rounding while it learns: the attribute ``rounding``, if set."""
        return getattr(self, "rounding", None) if is_learning(self) else None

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
            return pack(DownWire(self, Knowledge.of(channel, Frame(x.shape[-1]))).encode(x))

    @torch.no_grad()
    @full_precision
    def decompress(self, packets: Packets, channel: Channel, num_symbols: int) -> Tensor:
        """What the APs radiate, ``[M, T]``; one whose packet is ``None`` stays silent."""
        check_packets(packets, channel, num_symbols)
        with evaluating(self):
            wire = DownWire(self, Knowledge.of(channel, Frame(num_symbols)))
            return wire.unpack(packets, num_symbols).samples


class DownWire(CountedWire):
    """One batch of blocks through a ``DownlinkCodec``; their channel is all that is known of it."""

    def decode(self, words: Fields, num_symbols: int, count: Callable[[], Tensor]) -> Received:
        """At each AP, from its words to what it radiates."""
        codec, known = self.at("ap", num_symbols)
        samples = codec.decode(words[ONLY_FIELD] if list(words) == [ONLY_FIELD] else words, known)
        shape = (*known.gains.shape[:-1], num_symbols)
        if not isinstance(samples, Tensor) or not samples.is_complex() or samples.shape != shape:
            raise self.broken(f"decode must give an AP's complex samples, {list(shape)}")
        return Received(self._arriving(samples.flatten(-3, -2)), count, words)

    def feedback_bits(self) -> Tensor:
        return super().feedback_bits() + POWER_COMMAND_BITS

    def _unrounded(self, x: Tensor) -> Tensor | Fields:
        codec, known = self.at("central", x.shape[-1])
        return codec.encode(x, known)

    def _model(self, receiver: str) -> None:
        return None
