"""Checks that samples or packets are those of one block of a channel."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from fhtorch.channel.block import Channel
from fhtorch.core.arguments import check_count

Packets = Sequence[bytes | None]
"""One for each AP: empty if the AP is off, and ``None`` if it was lost."""

# Without a bound, a mistyped length would be allocated before any packet could refute it.
_ALWAYS_PLAUSIBLE_SYMBOLS, _MOST_SYMBOLS_PER_BYTE = 2**16, 512


def check_block(x: Tensor | np.ndarray, channel: Channel, rows: int | None = None) -> Tensor:
    """Return ``x`` as a tensor like the channel's, if it is one block of finite samples."""
    x = x if isinstance(x, Tensor) else torch.from_numpy(np.array(x))
    rows = rows or len(channel.gains)
    if channel.gains.ndim != 2 or x.ndim != 2 or len(x) != rows or not x.numel():
        raise ValueError(
            f"compress takes one block, x [M, T] and a channel [M, K], got {list(x.shape)} and "
            f"{list(channel.gains.shape)}; index the batch"
        )
    if not x.is_complex() or not x.isfinite().all():
        raise ValueError("compress takes complex samples that are all finite")
    return x.detach().to(channel.coefficients)


def check_packets(packets: Packets, channel: Channel, num_symbols: int) -> None:
    """Refuse anything but a packet for each AP of one block, which could hold those symbols."""
    check_count("num_symbols", num_symbols)
    if channel.gains.ndim != 2:
        raise ValueError(f"decompress takes one block's channel, got {list(channel.gains.shape)}")
    are_packets = all(isinstance(packet, bytes | bytearray | None) for packet in packets)
    if len(packets) != channel.num_aps or not are_packets:
        raise ValueError(
            f"packets must be bytes, or None if lost, for each of the {channel.num_aps} APs, "
            f"got {len(packets)} items"
        )
    longest = max(len(packet or b"") for packet in packets)
    if num_symbols > max(_ALWAYS_PLAUSIBLE_SYMBOLS, _MOST_SYMBOLS_PER_BYTE * longest):
        raise ValueError(
            f"num_symbols is {num_symbols}, and no packet of {longest} bytes holds that many"
        )


def unreadable(ap: int, fault: object) -> ValueError:
    """The error for a packet that cannot be right."""
    return ValueError(
        f"the packet of AP {ap} {fault}; it is cut or damaged, or from another AP, codec, channel "
        "or number of symbols"
    )
