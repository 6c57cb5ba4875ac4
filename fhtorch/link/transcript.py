"""One block as the bytes that crossed the fronthaul."""

from typing import NamedTuple

from torch import Generator, Tensor

from fhtorch.link.flat_connection import FlatConnection
from fhtorch.wire.counted import CountedWire


class Transcript(NamedTuple):
    """All that crossed the fronthaul in one block, as each AP's bytes.

    Attributes:
        feedback: Each message from the central unit, in order.
        pilots: With any directions; empty if no pilots were sent on.
        data: The samples.
        estimates: What the central unit made of those packets, ``[K, T]``.
    """

    feedback: list[list[bytes]]
    pilots: list[bytes]
    data: list[bytes]
    estimates: Tensor


def transcribe(
    connection: FlatConnection, symbols: Tensor, generator: Generator | None
) -> Transcript:
    """Send symbols over a link that was connected with ``real_bytes``."""
    wire, received = connection.wire, connection.send(symbols, generator)
    if not isinstance(wire, CountedWire) or received.packets is None:
        raise ValueError("only a quantizer or a WireCodec puts words on the wire")
    pilots = (connection.pilots and connection.pilots.received.packets) or []
    estimates = connection.detect(received).symbols
    return Transcript(wire.feedback_packets(), pilots, received.packets, estimates)
