"""The contract of a codec that counts its own bits, which every other codec keeps too."""

from typing import NamedTuple

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.model import Correlation, LinearModel
from fhtorch.wire.one_block import Packets


class Delivery(NamedTuple):
    """What the fronthaul brings to the central unit.

    Attributes:
        samples: The streams that it detects from, AP by AP, ``[..., S, T]``; S need not be M.
        bits: All that each AP sent for them, ``[..., APs]``.
    """

    samples: Tensor
    bits: Tensor


class Codec(nn.Module):
    """A fronthaul that says itself how many bits it sent; its rows are marked ``claimed``.

    Write a ``WireCodec`` instead, unless there are no words to send, as in a theoretical
    reference. A subclass of this need define only ``forward``, in which an AP may use only its own
    antennas. Whatever else it states is held against that, and ignored where it disagrees.

    Attributes:
        needs, accuracy: As for ``WireCodec``. Where channels are estimated, its methods are shown
            the estimates that the APs make from their own pilots.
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

    def decompress(self, packets: Packets, channel: Channel, num_symbols: int) -> Tensor:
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


class Unlimited(Codec):
    """No codec: every sample arrives as it is."""

    needs = "gains"

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        return Delivery(x, self.feedback_bits(channel) + torch.inf)


def deliver(codec: Codec, x: Tensor, channel: Channel, generator: Generator | None) -> Delivery:
    """Call a codec, and refuse an answer that a later step would misread."""
    delivery = codec(x, channel, generator)
    if not isinstance(delivery, Delivery):
        raise TypeError(f"{type(codec).__name__} must return a Delivery, got {type(delivery)}")
    samples, bits = delivery
    fits = (*samples.shape[:-2], samples.shape[-1]) == (*x.shape[:-2], x.shape[-1])
    if not (fits and samples.is_complex()) or bits.shape[-1:] != (channel.num_aps,):
        raise ValueError(
            f"for x of {list(x.shape)}, {type(codec).__name__} must deliver complex samples "
            f"[..., S, {x.shape[-1]}] and bits [..., {channel.num_aps}], got {samples.dtype} "
            f"{list(samples.shape)} and {list(bits.shape)}"
        )
    return delivery
