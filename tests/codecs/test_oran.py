import shutil
import struct
import subprocess
import warnings
from pathlib import Path

import dpkt
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import fhtorch as fh
from tests.support import rng

CAPTURES = Path(__file__).parent / "captures"  # made up; each .npz has what was packed
needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="needs Wireshark's tshark")


def representable(width, antennas=2, blocks=16):
    """Each block at another exponent."""
    words = torch.randint(
        -(2 ** (width - 1)), 2 ** (width - 1), (antennas, blocks, 24), generator=rng()
    )
    words[..., 0] = -(2 ** (width - 1))
    return (words << torch.arange(blocks)[:, None] % 16).view(antennas, -1, 2).int()


def frames(path):
    with path.open("rb") as file:
        return [frame for _, frame in dpkt.pcap.Reader(file)]


def saved(path, each, writer=dpkt.pcap.Writer, **options):
    with path.open("wb") as file:
        own = writer(file, snaplen=65535, **options)
        for frame in each:
            own.writepkt(frame, 0)
    return path


def in_udp(payload):
    datagram = dpkt.ip.IP(p=17, data=dpkt.udp.UDP(data=payload, ulen=8 + len(payload)))
    return bytes(dpkt.ethernet.Ethernet(data=datagram))


def message(sections, antenna=0, frame=0):
    body = struct.pack(">HBBBBH", antenna, 0, 0x80, 0x10, frame, 0) + sections
    return bytes(12) + bytes.fromhex("aefe 1000") + len(body).to_bytes(2) + body


def assert_has(capture, name, *streams):
    packed = np.load(CAPTURES / f"{name}.npz")
    assert capture.samples.tolist() == [packed[stream].tolist() for stream in streams]


@needs_tshark
@pytest.mark.parametrize("width", range(1, 17))
def test_wireshark_gives_back_our_samples(tmp_path, width):
    samples, dynamic = representable(width, 1), width % 4 == 1
    fh.BlockFloatingPoint(width).write_pcap(
        tmp_path / "a.pcap", samples, dynamic=dynamic, vlan=width % 3 or None
    )
    settings = [f"oran.iq_bitwidth_up:{width}", f"oran.ud_comp_hdr_up:{str(dynamic).upper()}"]
    command = ["tshark", "-n", "-r", tmp_path / "a.pcap", "-T", "fields"]
    command += [word for each in settings for word in ("-o", f"oran_fh_cus.{each}")]
    command += ["-e", "oran_fh_cus.iSample", "-e", "oran_fh_cus.qSample"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = torch.tensor(
        [[*map(float, rail.split(","))] for rail in output.split()], dtype=torch.float64
    )
    exponents = (torch.arange(16) % 16).repeat_interleave(12)[:, None]
    words = (found.T * 2 ** (width + 14) / 2**exponents).round().long()  # it prints six digits
    assert torch.equal(words << exponents, samples[0].long())


@pytest.mark.parametrize("width", [1, 9, 16])
@pytest.mark.parametrize(("dynamic", "vlan"), [(False, None), (True, 7)])
def test_a_capture_comes_back_among_other_traffic_and_as_pcapng(tmp_path, width, dynamic, vlan):
    samples, path = representable(width, 3, 600), tmp_path / "a.pcap"
    fh.BlockFloatingPoint(width).write_pcap(path, samples.numpy(), dynamic=dynamic, vlan=vlan)
    ours = frames(path)
    assert max(map(len, ours)) <= 1518
    control = bytes(12) + bytes.fromhex("aefe 1002 0004 00000000")
    mixed = [
        bytes(12) + b"\x08\x06" + bytes(46),
        *(frame.ljust(60, b"\0") for frame in ours),
        control,
    ]
    capture = fh.read_pcap(saved(tmp_path / "b.pcapng", mixed, dpkt.pcapng.Writer), width)
    assert torch.equal(capture.samples, samples)
    assert (capture.antennas, capture.skipped) == ([0, 1, 2], 2)


def test_a_frame_worked_from_the_standards_fields_is_read(tmp_path):
    # Two sections; the second says "all blocks", and its exponent of 10 has reserved bits set.
    blocks = [b"\x00" + b"\x7f" * 12, b"\xfa" + b"\x18" * 12]
    body = struct.pack(">HBB", 5, 0, 0x80) + bytes.fromhex("10000000 00100001") + blocks[0]
    body += bytes.fromhex("00200100") + blocks[1]
    frame = bytes(12) + bytes.fromhex("8100 0001 aefe 1000") + len(body).to_bytes(2) + body
    capture = fh.read_pcap(saved(tmp_path / "a.pcap", [frame]), 4, blocks=1)
    assert capture.samples.tolist() == [[[7, -1]] * 12 + [[1024, -8192]] * 12]
    assert capture.antennas == [5]


def test_what_cannot_be_read_is_named(tmp_path):
    path = tmp_path / "a.pcap"
    fh.BlockFloatingPoint(9).write_pcap(path, representable(9), dynamic=True)
    ours, other = frames(path), tmp_path / "b.pcap"
    for content, message in [
        (b"", "not a pcap"),
        (b"a,b\n" * 40, "not a pcap"),
        (path.read_bytes()[:-5], "is cut"),
    ]:
        other.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            fh.read_pcap(other, 9)
    for each, options, message in [
        ([frame[:96] for frame in ours], {}, "frame 1 .* the capture has cut it"),
        ([bytes(60)], {}, "no O-RAN user-plane frame among its 1"),
        ([*ours, ours[0][:-1] + b"?"], {}, "frame 3 .* antenna 0 has sent before"),
        ([ours[0][:21] + b"\x81" + ours[0][22:]], {}, "a fragment"),
        ([ours[0][:16] + b"\0\x30" + ours[0][18:21] + b"\0" + ours[0][22:]], {}, "a fragment"),
        ([in_udp(ours[0][14:])], {}, "1 carry eCPRI over UDP"),
        (ours, {"linktype": 113}, "needs Ethernet"),
    ]:
        with pytest.raises(ValueError, match=message):
            fh.read_pcap(saved(other, each, **options), 9)
    with pytest.raises(ValueError, match="of width 12; it would fit 9"):
        fh.read_pcap(path, 12)
    with pytest.raises(ValueError, match="must fit 16 bits"):
        fh.BlockFloatingPoint(1).write_pcap(other, torch.full((1, 12, 2), 2**15))


@pytest.mark.parametrize(
    ("file", "options", "streams", "skipped"),
    [
        ("directions.pcap", {}, ["up0", "up1"], 6),
        ("directions.pcap", {"direction": "downlink"}, ["down0", "down1"], 4),
        ("two_radios.pcap", {"sender": "02:00:00:00:00:03"}, ["ru1_0", "ru1_1"], 4),
        ("prach.pcap", {}, ["up0", "up1"], 2),
        ("packed.pcap.gz", {}, ["up0", "up1"], 0),
        ("width.pcap", {}, ["up0"], 0),
    ],
)
def test_a_capture_is_read_by_stream(file, options, streams, skipped):
    capture = fh.read_pcap(CAPTURES / file, 9, **options)
    assert_has(capture, file.partition(".")[0], *streams)
    assert capture.skipped == skipped


def test_two_radios_are_named_and_not_merged():
    with pytest.raises(ValueError, match="02:00:00:00:00:02 and 02:00:00:00:00:03; choose"):
        fh.read_pcap(CAPTURES / "two_radios.pcap", 9)
    listed = fh.inspect_file(CAPTURES / "two_radios.pcap")
    assert "uplink data from 02:00:00:00:00:03 to 02:00:00:00:00:01, antenna 1: 2 symbols" in listed
    assert "random access" in fh.inspect_file(CAPTURES / "prach.pcap")


def test_samples_are_aligned_by_their_place_whatever_is_lost_repeated_or_late(tmp_path):
    packed = np.load(CAPTURES / "uneven.npz")
    with pytest.warns(UserWarning, match="kept the 8 blocks .* 8 at antenna 3"):
        capture = fh.read_pcap(CAPTURES / "uneven.pcap", 9)
    assert capture.samples.tolist() == [packed[f"up{i}"][:96].tolist() for i in range(4)]
    whole = frames(CAPTURES / "uneven.pcap")
    equal_losses = [whole[9], whole[5], whole[0], whole[8], whole[8]]  # of antennas 0 and 1
    with pytest.warns(UserWarning, match="blocks") as caught:
        capture = fh.read_pcap(saved(tmp_path / "a.pcap", equal_losses), 9)
    assert capture.samples.tolist() == [packed[f"up{i}"][96:].tolist() for i in range(2)]
    assert "came twice" in str(caught[1].message)


def test_frames_count_on_past_255_and_sections_may_skip_blocks_and_symbols(tmp_path):
    def section(flags, first, *values):
        header = (1 << 20 | flags << 18 | first << 8 | len(values)).to_bytes(4)
        return header + b"".join(b"\0" + bytes([value]) * 24 for value in values)

    every_other, next_symbol = 2, 1
    early = section(every_other, 0, 1, 3) + section(0, 1, 2) + section(next_symbol, 0, 4)
    each = [message(section(0, 0, 5), frame=0), message(early, frame=255)]
    assert fh.read_pcap(saved(tmp_path / "a.pcap", each), 8).samples[0, ::12, 0].tolist() == [
        1,
        2,
        3,
        4,
        5,
    ]


@pytest.mark.parametrize("header", ["00100002", "001000020000", "00100000"])
def test_uncompressed_samples_are_read_at_their_width_and_at_no_other(tmp_path, header):
    count = 273 if header == "00100000" else 2
    samples = np.random.default_rng(0).integers(-(2**15), 2**15, (12 * count, 2))
    path = saved(
        tmp_path / "a.pcap", [message(bytes.fromhex(header) + samples.astype(">i2").tobytes())]
    )
    assert fh.read_pcap(path, 16).samples[0].tolist() == samples.tolist()
    with pytest.raises(ValueError, match=r"would fit .*16, uncompressed"):
        fh.read_pcap(path, 9)


def test_all_blocks_must_be_a_real_carriers():
    with pytest.raises(ValueError, match="of width 16; it would fit 9"):
        fh.read_pcap(CAPTURES / "width.pcap", 16)


@settings(max_examples=150)
@given(data=st.data(), writer=st.sampled_from([dpkt.pcap.Writer, dpkt.pcapng.Writer]))
def test_a_damaged_capture_is_read_or_refused_in_a_line(tmp_path_factory, data, writer):
    path = tmp_path_factory.getbasetemp() / "damaged.pcap"
    fh.BlockFloatingPoint(2).write_pcap(path, representable(2, 2, 2))
    content = bytearray(saved(path, frames(path), writer).read_bytes())
    content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.integers(0, 255))
    path.write_bytes(content[: data.draw(st.sampled_from([None, None, -3, 50]))])
    try:
        with warnings.catch_warnings(action="error"):
            outcome = str(fh.read_pcap(path, 2).samples.shape[1:])
    except (ValueError, UserWarning) as error:
        outcome = str(error)
    assert str(path) in outcome or outcome == "torch.Size([24, 2])"
