"""The streams of O-RAN's user plane in a packet capture, and the blocks in their sections.

A frame is Ethernet, eCPRI, a timing header, and sections of blocks; all fields are big-endian.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from fhtorch.files.pcap import read_frames

ECPRI, VLAN_TAGS = 0xAEFE, (0x8100, 0x88A8, 0x9100)
ECPRI_HEADER, TIMING, SECTION = struct.Struct(">BBHHBB"), struct.Struct(">BBH"), struct.Struct(">I")
REVISION_1, IQ_DATA, LAST_FRAGMENT = 0x10, 0, 0x80
BLOCK_FLOATING_POINT, _UNCOMPRESSED = 1, 0
CUT = "is shorter than its eCPRI header says; the capture has cut it"
DIRECTIONS = ("uplink", "downlink")

_FRAMES, _FRAME_S = 256, 0.01  # their number starts again after so many
_LATEST_FRAMES = 32  # by which a message may miss its time
_CHECKSUM_BYTES = 4
_MISSTATED_BYTES = 8  # some radios count one of eCPRI's headers into its size, or leave one out
# The resource blocks of a carrier: of TS 38.101-1 and -2, table 5.3.2-1, and LTE's.
_CARRIERS = {6, 11, 15, 18, 24, 25, 31, 32, 33, 38, 44, 50, 51, 52, 58, 62, 65, 66, 75, 78, 79}
_CARRIERS |= {92, 93, 100, 106, 107, 119, 121, 124, 132, 133, 135, 148, 160, 162, 188, 189, 216}
_CARRIERS |= {217, 242, 245, 248, 264, 270, 273}

Place = tuple[int, int, int, int, int]
"""A block's frame, subframe, slot, symbol and number."""


class Stream(NamedTuple):
    """One antenna's samples between two addresses. A ``filter`` other than 0 is random access."""

    direction: str
    filter: int
    sender: str
    receiver: str
    antenna: int

    @property
    def radio(self) -> str:
        """The address that is not the central unit's."""
        return self.sender if self.direction == "uplink" else self.receiver


class Message(NamedTuple):
    """One IQ message, from the capture's frame of that ``number``.

    Attributes:
        sections: As far as its stated size goes.
        to_the_end: The same up to the end of the frame, if that is only a few bytes from there.
        is_cut: Whether the frame ends before the stated size.
    """

    number: int
    stream: Stream
    time: tuple[int, int, int, int]
    sections: bytes
    is_last_fragment: bool
    sequence: int
    to_the_end: bytes
    is_cut: bool


class Form(NamedTuple):
    """Whether each section states its width, and its method of compression."""

    is_dynamic: bool
    method: int


FORMS = [Form(d, m) for m in (BLOCK_FLOATING_POINT, _UNCOMPRESSED) for d in (True, False)]


def read_messages(path: Path) -> tuple[list[Message], int]:
    """All IQ messages, with frames counted on past 255; and how many frames the file has."""
    messages: list[Message] = []
    count, in_udp, last = 0, 0, None
    for count, (seconds, frame) in enumerate(read_frames(path), 1):
        try:
            for message in _messages(count, frame):
                own, subframe, slot, symbol = message.time
                last = (own if last is None else _counted_on(own, seconds, *last)), seconds
                messages.append(message._replace(time=(last[0], subframe, slot, symbol)))
        except ValueError as error:
            raise ValueError(f"frame {count} of {path} {error}") from None
        in_udp += not messages and _is_in_udp(frame)
    if not messages:
        cause = f"; {in_udp} carry eCPRI over UDP, which is not read" * bool(in_udp)
        raise ValueError(f"{path} has no O-RAN user-plane frame among its {count}{cause}")
    return messages, count


def _counted_on(own: int, seconds: float, last: int, last_seconds: float) -> int:
    """Of the frame numbers that end in ``own``, the one that the capture's clock points to."""
    elapsed = round((seconds - last_seconds) / _FRAME_S)
    missed_by = (own - last - elapsed + _FRAMES // 2) % _FRAMES - _FRAMES // 2
    if abs(missed_by) > _LATEST_FRAMES < elapsed:  # the clock tells only that time has passed
        return last + (own - last) % _FRAMES
    return last + elapsed + missed_by


def has_clear_reserve(message: Message, form: Form, blocks: dict[Place, bytes]) -> bool:
    """Whether the bits that are reserved in that form are zero. Two forms may fill one message."""
    in_header = message.sections[SECTION.size + 1] * form.is_dynamic
    return not in_header and not any(block[0] >> 4 for block in blocks.values())


def blocks_of(message: Message, form: Form, width: int, whole: int | None) -> dict[Place, bytes]:
    """Each with its exponent, if the message has that form; otherwise none.

    A section of "all blocks" must have as many as ``whole``, or else as a real carrier.
    """
    size, header = 3 * width + (form.method != _UNCOMPRESSED), SECTION.size + 2 * form.is_dynamic
    (*slot, symbol), rest, found = message.time, message.sections, {}
    while len(rest) > header:
        (fields,), stated = SECTION.unpack_from(rest), rest[SECTION.size]
        if form.is_dynamic and stated != width % 16 << 4 | form.method:
            return {}
        spacing, first, count = 1 + (fields >> 19 & 1), fields >> 8 & 1023, fields & 255
        if not count:
            count = (len(rest) - header) // size
            if count not in (_CARRIERS if whole is None else {whole}):
                return {}
        body, rest, symbol = (
            rest[header:],
            rest[header + count * size :],
            symbol + (fields >> 18 & 1),
        )
        if len(body) < count * size:
            return {}
        for i in range(count):
            block = body[i * size : (i + 1) * size].rjust(1 + 3 * width, b"\0")
            found[*slot, symbol, first + i * spacing] = block
    return {} if rest else found  # type: ignore[return-value]


def as_sized(messages: list[Message]) -> Iterator[list[Message]]:
    """As their headers state; then to their frames' ends, with and without Ethernet's checksum."""
    yield messages
    yield [each._replace(sections=each.to_the_end) for each in messages]
    if any(len(each.to_the_end) > len(each.sections) + _CHECKSUM_BYTES for each in messages):
        yield [each._replace(sections=each.to_the_end[:-_CHECKSUM_BYTES]) for each in messages]


def widths_that_fit(message: Message, whole: int | None = None) -> list[str]:
    """As in ``9`` and ``16, uncompressed``."""
    for (sized,) in as_sized([message]):
        if fits := [(w, f) for w in range(1, 17) for f in FORMS if blocks_of(sized, f, w, whole)]:
            break
    return list(
        dict.fromkeys(f"{w}{', uncompressed' * (f.method == _UNCOMPRESSED)}" for w, f in fits)
    )


def _messages(number: int, frame: bytes) -> Iterator[Message]:
    receiver, sender, rest = frame[:6].hex(":"), frame[6:12].hex(":"), frame[12:]
    while int.from_bytes(rest[:2]) in VLAN_TAGS:
        rest = rest[4:]
    is_followed, rest = int.from_bytes(rest[:2]) == ECPRI, rest[2:]
    while is_followed:
        if len(rest) < 4 or len(rest) + _MISSTATED_BYTES < (end := 4 + int.from_bytes(rest[2:4])):
            raise ValueError(CUT)
        if rest[1] == IQ_DATA:
            if min(end, len(rest)) < (start := ECPRI_HEADER.size + TIMING.size):
                raise ValueError("is too short for O-RAN's headers")
            *_, antenna, sequence, fragment = ECPRI_HEADER.unpack_from(rest)
            if fragment & ~LAST_FRAGMENT:
                raise ValueError("is a fragment of an eCPRI message, and those are not joined")
            kind, *time = TIMING.unpack_from(rest, ECPRI_HEADER.size)
            stream = Stream(DIRECTIONS[kind >> 7], kind & 15, sender, receiver, antenna)
            when = time[0], time[1] >> 12, time[1] >> 6 & 63, time[1] & 63
            sections, is_near = rest[start:end], len(rest) <= end + _MISSTATED_BYTES
            whole, is_cut = rest[start:] if is_near else sections, len(rest) < end
            yield Message(number, stream, when, sections, bool(fragment), sequence, whole, is_cut)
        is_followed, rest = bool(rest[0] & 1), rest[end + -end % 4 :]


def _is_in_udp(frame: bytes) -> bool:
    import dpkt

    try:
        datagram = getattr(dpkt.ethernet.Ethernet(frame).data, "data", None)
    except (dpkt.Error, struct.error, IndexError, AttributeError):
        return False
    return isinstance(datagram, dpkt.udp.UDP) and bytes(datagram.data)[:2] in (b"\x10\0", b"\x11\0")
