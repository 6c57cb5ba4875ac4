"""The contract of a codec."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.core.parts import evaluating, is_learning
from fhtorch.core.precision import full_precision
from fhtorch.receiver.observation import Cells
from fhtorch.wire.counted import CountedWire
from fhtorch.wire.knowledge import Knowledge
from fhtorch.wire.known import Known
from fhtorch.wire.one_block import Packets, check_block, check_packets
from fhtorch.wire.packets import pack
from fhtorch.wire.received import Decoded
from fhtorch.wire.self_counting import Codec, Delivery
from fhtorch.wire.words import Fields, Layout, Message

_SURELY_DAMAGED_SYMBOLS = 8  # fewer can be outliers, even if they are most of a block


class WireCodec(Codec):
    """What the APs send in place of their samples. The testbed rounds, counts and packs it.

    ::

        each AP, alone                  the wire                   the central unit
                          ◀──────────── message ◀───────────────── make_plan(known)
        x ─▶ encode(x, known) ─▶ round to layout(known) ─▶ words ─▶ decode(words, known) ─▶ streams

    A subclass defines ``layout``, ``encode`` and ``decode``; ``make_plan``, ``model``, ``cells``
    and ``report`` are optional. Each is given a ``Known``, and runs on a copy of the module, so
    that nothing left on ``self`` reaches the other end. With estimated channels the pilots cross
    first, through the same calls. One with a ``forward`` of its own or a hook is called instead, as
    any ``Codec`` is.

    Attributes:
        needs: What the encoders and their plan use: large-scale ``gains``, each AP's ``own power``
            or ``own channel`` in the block, or a plan from ``all channels``. The decoder may
            always use all that the central unit has.
        accuracy: Of ``model``. A ``derived`` one follows from the code of a codec that treats each
            sample alone; it and a ``claimed`` one are held against a simulation before they are
            used. An ``approximate`` one serves ``method=model`` but not ``exact``, and an
            ``assumed`` one serves only the receiver.
        clips: False says that no sample, however large, is cut off, which spares a simulation the
            search for such samples.
        sends_pilots: False keeps the pilots at the APs; ``model`` must then give a
            ``ChannelState``.
        keeps_budget: True tells the trainer that no weights can change what the codec spends.
            Otherwise it holds a codec of variable rate to ``bits``.

    Example:
        >>> class Signs(WireCodec):
        ...     def layout(self, known):
        ...         return fh.Words((known.antennas_per_ap, known.num_symbols, 2), levels=2)
        ...
        ...     def encode(self, x, known):
        ...         return torch.view_as_real(x) + 0.5  # which the wire rounds to 0 or 1
        ...
        ...     def decode(self, words, known):
        ...         return torch.view_as_complex(words.flatten(-4, -3) - 0.5)
        >>> channel = fh.ChannelGenerator(num_aps=8, num_users=2)(5)
        >>> fh.Uplink(Signs()).simulate(channel).sent_bits.mean().item()
        1.0
    """

    sends_pilots, keeps_budget = True, False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if vars(cls).keys() & {"layout", "encode", "decode"}:
            # What it inherits was written for other words.
            if "cells" not in vars(cls):
                cls.cells = WireCodec.cells  # type: ignore[method-assign]
            if cls.accuracy == "derived" and not vars(cls).keys() & {"model", "accuracy"}:
                cls.accuracy = "assumed"

    @property
    def rounding_rule(self) -> nn.Module | None:
        """What stands in for rounding while it learns: the attribute ``rounding``, if set."""
        return getattr(self, "rounding", None) if is_learning(self) else None

    def layout(self, known: Known) -> Layout:
        """The words of an AP's packet. Both ends call it, with only what both know of that AP."""
        raise NotImplementedError(f"{type(self).__name__} must define layout")

    def encode(self, x: Tensor, known: Known) -> Tensor | Fields:
        """From one AP's samples ``[..., N, T]`` to real values in the shapes of ``layout``."""
        raise NotImplementedError(f"{type(self).__name__} must define encode")

    def decode(self, words: Any, known: Known) -> Tensor | Decoded:
        """From all APs' words ``[..., APs, *shape]`` to complex streams ``[..., S, T]``."""
        raise NotImplementedError(f"{type(self).__name__} must define decode")

    def make_plan(self, known: Known) -> dict[str, Message]:
        """What the central unit tells the APs before a round; they find it in ``known.message``."""
        return {}

    def cells(self, words: Any, known: Known) -> Cells | None:
        """From the same words as ``decode``, the interval that each stream's rails lay in."""
        return None

    @full_precision
    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        """Send samples ``[..., M, T]``, with a channel that both ends know perfectly."""
        if (inner := self._to_call()) is not self:
            return inner(x, channel, generator)
        batch = torch.broadcast_shapes(x.shape[:-2], channel.gains.shape[:-2])
        wire = self._wire(channel.expand(batch), x.shape[-1])
        received = wire.carry(x.expand(*batch, -1, -1), generator)
        return Delivery(received.samples, received.bits)

    @torch.no_grad()
    @full_precision
    def compress(self, x: Tensor | np.ndarray, channel: Channel) -> list[bytes]:
        """Each AP's packet for one block, ``[M, T]``; empty if the AP is off."""
        x = check_block(x, channel)
        with evaluating(self):
            return pack(self._wire(channel, x.shape[-1]).encode(x))

    @torch.no_grad()
    @full_precision
    def decompress(self, packets: Packets, channel: Channel, num_symbols: int) -> Tensor:
        """The streams that ``forward`` gives in evaluation mode; zeros for a packet of ``None``.

        Raises:
            ValueError: If a packet cannot be right. A decoder that gives up on only a few
                symbols warns instead.
        """
        check_packets(packets, channel, num_symbols)
        with evaluating(self):
            received = self._wire(channel, num_symbols).unpack(packets, num_symbols)
        if received.failed is not None and (count := int(received.failed.sum())):
            found = f"{count} of {num_symbols} symbols do not fit the channel, and are guesses"
            if count >= max(num_symbols / 2, _SURELY_DAMAGED_SYMBOLS):
                raise ValueError(f"{found}; a packet is damaged, or from another codec or channel")
            warnings.warn(found, stacklevel=4)
        return received.samples

    def plan_bits(self, channel: Channel, num_symbols: int) -> Tensor:
        return self._wire(channel, num_symbols).feedback_bits()

    def _to_call(self) -> Codec:
        """Itself, unless it is only a frame around a part that must be called."""
        return self

    def _wire(self, channel: Channel, num_symbols: int) -> CountedWire:
        return CountedWire(self, Knowledge.of(channel, Frame(num_symbols)))
