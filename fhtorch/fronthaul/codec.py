"""The contract of a fronthaul."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.fronthaul.frame import Frame
from fhtorch.fronthaul.model import Correlation, LinearModel
from fhtorch.parts import evaluating
from fhtorch.precision import full_precision
from fhtorch.quantization.words import check_block, check_packets
from fhtorch.receiver.state import ChannelState


class Delivery(NamedTuple):
    """What the fronthaul brings to the central unit.

    Attributes:
        samples: The streams that it detects from, AP by AP, ``[..., S, T]``; S need not be M.
        bits: All that each AP sent for them, ``[..., APs]``.
    """

    samples: Tensor
    bits: Tensor


class Codec(nn.Module):
    """What the APs send in place of their samples. A subclass need define only ``forward``.

    An AP may use only its own antennas. The other methods are optional, and a link ignores
    those that a subclass inherited from before it changed ``forward``.

    Attributes:
        needs: The most that it must know: large-scale ``gains``, each AP's ``own power`` or
            ``own channel`` in the block, or ``all channels``. Where channels are estimated, the
            last two are shown the estimates that the APs make from their own pilots.
        accuracy: Of ``linear_model``. A ``claimed`` one is held against a simulation before it
            is used. A ``derived`` one follows from the code of a codec that treats each sample
            alone. An ``approximate`` one serves ``method=model`` but not ``exact``, and an
            ``assumed`` one serves only the receiver.
    """

    NEEDS = ("gains", "own power", "own channel", "all channels")

    needs = "own channel"
    accuracy = "claimed"

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        """Send one block of the antennas' samples, ``[..., M, T]``."""
        raise NotImplementedError(f"{type(self).__name__} must define forward")

    def compress(self, x: Tensor, channel: Channel) -> list[bytes]:
        """Each AP's packet for one block, ``[M, T]``; empty if the AP is off."""
        raise NotImplementedError(f"{type(self).__name__} does not define real bytes")

    def decompress(self, packets: Sequence[bytes], channel: Channel, num_symbols: int) -> Tensor:
        """The ``samples`` that ``forward`` gives in evaluation mode."""
        raise NotImplementedError(f"{type(self).__name__} does not define real bytes")

    def linear_model(self, channel: Channel) -> LinearModel | None:
        """The codec in this block. Without it, the receiver fits a model and the link simulates."""
        return None

    def average_model(self, channel: Channel) -> LinearModel | None:
        """What the statistical receiver takes it to be; by default the same."""
        return self.linear_model(channel)

    def channel_state(self, channel: Channel) -> ChannelState | None:
        """All that the central unit knows, if it learns nothing of the block's own channel."""
        return None

    def distortion_correlation(self, channel: Channel, max_order: int) -> Correlation | None:
        """What ``linear_model`` leaves out, if distortion is correlated between streams."""
        return None

    def plan(self, channel: Channel, frame: Frame) -> "Codec":
        """The codec for these blocks, having done once all that depends only on the channel."""
        return self

    def for_pilots(self, channel: Channel) -> "Codec | None":
        """The codec for the pilots, which meet ``channel``; ``None`` keeps them at the APs."""
        return self

    def informed(self, estimate: Channel, pilot_bits: Tensor) -> "Codec":
        """The planned codec once the central unit has its streams' channel from the pilots."""
        return self

    def fixed_bits(self, channel: Channel, num_symbols: int) -> Tensor | None:
        """``Delivery.bits``, if they are known without sending anything."""
        return None

    def feedback_bits(self, channel: Channel) -> Tensor:
        """What the central unit sends to each AP for one block, ``[..., APs]``."""
        return torch.zeros_like(channel.gains[..., :: channel.antennas_per_ap, 0])

    def figures(self, channel: Channel) -> dict[str, Tensor]:
        """Further results for each block, by their column's name."""
        return {}


class PlannedCodec(Codec):
    """A codec that defines ``plan``, and leaves all else to what that returns."""

    @full_precision
    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        return self.plan(channel, Frame(x.shape[-1]))(x, channel, generator)

    @torch.no_grad()
    @full_precision
    def compress(self, x: Tensor, channel: Channel) -> list[bytes]:
        check_block(x, channel)
        with evaluating(self):
            return self.plan(channel, Frame(x.shape[-1])).compress(x, channel)

    @torch.no_grad()
    @full_precision
    def decompress(self, packets: Sequence[bytes], channel: Channel, num_symbols: int) -> Tensor:
        check_packets(packets, channel, num_symbols)
        with evaluating(self):
            return self.plan(channel, Frame(num_symbols)).decompress(packets, channel, num_symbols)

    def plan(self, channel: Channel, frame: Frame) -> Codec:
        raise NotImplementedError
