"""The contract of a codec that counts its own bits, which every other codec keeps too."""

from typing import Any, NamedTuple

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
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
    antennas. A ``model`` counts only if it is defined beside the ``forward`` that it describes.

    Attributes:
        needs, accuracy, clips: As for ``WireCodec``. Where channels are estimated, its methods are
            shown the estimates that the APs make from their own pilots.
    """

    needs = "own channel"
    accuracy = "claimed"
    clips = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "forward" in vars(cls) and "model" not in vars(cls) and not hasattr(cls, "layout"):
            cls.model = Codec.model  # type: ignore[method-assign]

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        """Send one block of the antennas' samples, ``[..., M, T]``."""
        raise NotImplementedError(f"{type(self).__name__} must define forward")

    def compress(self, x: Tensor, channel: Channel) -> list[bytes]:
        """Each AP's packet for one block, ``[M, T]``; empty if the AP is off."""
        raise NotImplementedError(f"{type(self).__name__} does not define real bytes")

    def decompress(self, packets: Packets, channel: Channel, num_symbols: int) -> Tensor:
        """The ``samples`` that ``forward`` gives in evaluation mode."""
        raise NotImplementedError(f"{type(self).__name__} does not define real bytes")

    def plan_bits(self, channel: Channel, num_symbols: int) -> Tensor:
        """What the central unit tells each AP before such a block, ``[..., APs]``."""
        return torch.zeros_like(channel.gains[..., :: channel.antennas_per_ap, 0])

    def model(self, known: Known) -> LinearModel | ChannelState | None:
        """What the streams are, as the central unit can tell. Without it, the receiver fits one."""
        return None

    def report(self, known: Known) -> dict[str, Tensor]:
        """Further results for each block, by their column's name; ``known`` has the truth."""
        return {}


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
