"""Fixed-length words as bytes, and the checks that every packet format shares."""

import math
from collections.abc import Sequence

import numpy as np
from torch import Tensor

from fhtorch.arguments import check_count
from fhtorch.channel import Channel


def packed_size(count: int, base: int) -> int:
    """Bytes for ``count`` digits."""
    return math.ceil(count * math.log2(base) / 8)


def pack_digits(digits: np.ndarray, base: int) -> bytes:
    """Digits from 0 to ``base - 1``, most significant first, without a wasted bit between them."""
    digits = digits.ravel().astype(np.int64)
    if base & (base - 1) == 0:
        shifts = np.arange(base.bit_length() - 2, -1, -1)
        return np.packbits((digits[:, None] >> shifts & 1).astype(np.uint8)).tobytes()
    values, radix = digits.astype(object), base
    while len(values) > 1:  # by halves, since one digit at a time would take quadratic time
        values = np.concatenate([np.zeros(len(values) % 2, dtype=object), values])
        values, radix = values[::2] * radix + values[1::2], radix**2
    return int(values[0]).to_bytes(packed_size(len(digits), base))


def unpack_digits(data: bytes, count: int, base: int) -> np.ndarray:
    """The inverse of ``pack_digits``."""
    if base & (base - 1) == 0:
        width = base.bit_length() - 1
        bits = np.unpackbits(np.frombuffer(data, np.uint8))[: count * width]
        return bits.reshape(count, width) @ (1 << np.arange(width - 1, -1, -1))
    values = [int.from_bytes(data)]
    if values[0] >= base**count:
        raise ValueError("a packet holds a number that its codec cannot have sent")
    for level in reversed(range((count - 1).bit_length())):
        radix = base ** (2**level)
        values = [part for value in values for part in divmod(value, radix)]
    return np.array(values[-count:], dtype=np.int64)


def check_block(x: Tensor, channel: Channel) -> None:
    """Refuse anything but one block of finite samples."""
    if channel.gains.ndim != 2 or x.ndim != 2 or len(x) != len(channel.gains) or not x.numel():
        raise ValueError(
            f"compress takes one block, x [M, T] and a channel [M, K], got {list(x.shape)} and "
            f"{list(channel.gains.shape)}; index the batch"
        )
    if not x.is_complex() or not x.isfinite().all():
        raise ValueError("compress takes complex samples that are all finite")


def check_packets(packets: Sequence[bytes], channel: Channel, num_symbols: int) -> None:
    """Refuse anything but one packet for each AP of one block."""
    check_count("num_symbols", num_symbols)
    if channel.gains.ndim != 2:
        raise ValueError(f"decompress takes one block's channel, got {list(channel.gains.shape)}")
    if len(packets) != channel.num_aps or not all(
        isinstance(p, bytes | bytearray) for p in packets
    ):
        raise ValueError(
            f"packets must be bytes for each of the {channel.num_aps} APs, got {len(packets)} items"
        )


def check_size(ap: int, packet: bytes, size: int) -> None:
    """Refuse a packet that has another length than its format gives it."""
    if len(packet) != size:
        raise ValueError(
            f"the packet of AP {ap} has {len(packet)} bytes where this codec sends {size}; it is "
            "cut, or from another codec, channel or number of symbols"
        )
