"""Made-up files in the shapes of public ones, each beside a clean file with the same content."""

import lzma
from pathlib import Path

import dpkt
import h5py
import numpy as np
import pytest
import scipy.io
import torch

import fhtorch as fh
from tests.codecs.test_oran import frames, representable, saved
from tests.support import rng

INPUTS = Path(__file__).parent / "inputs"
SAMPLED, SURVEYED = (["ap", "user", "sample"], "linear"), (["user", "ap"], "db")

pytestmark = pytest.mark.filterwarnings("error")


def drawn(name, *given, **options):
    return fh.load_channel(INPUTS / name, *given, **options)(3, rng()).coefficients


def placed(name, *given, **options):
    sites = fh.Sites(INPUTS / name, *given, **options)
    return fh.ChannelGenerator(sites.num_sites, 1, ap_placement=sites)(1, rng()).ap_positions_m


@pytest.mark.filterwarnings("ignore:.*every antenna lacks")
@pytest.mark.parametrize(
    ("name", "skipped"), [("pause.pcap", 0), ("sounding.pcap", 2), ("interfaces.pcapng", 1)]
)
def test_a_capture_gives_its_data_in_time_order(name, skipped):
    capture = fh.read_pcap(INPUTS / name, 9)
    assert capture.samples.tolist() == np.load((INPUTS / name).with_suffix(".npy")).tolist()
    assert capture.skipped == skipped


@pytest.mark.parametrize("name", ["parts.h5", "compound.h5"])
def test_real_and_imaginary_parts_are_joined(name):
    torch.testing.assert_close(drawn(name, *SAMPLED), drawn("parts_clean.npy", *SAMPLED))


@pytest.mark.parametrize(
    "names",
    [("Hreal", "Himag"), ("real", "imag"), ("realH", "imagH"), ("H_I", "H_Q"), ("Re", "Im")],
)
def test_they_are_joined_in_any_format(names, tmp_path):
    clean = np.load(INPUTS / "parts_clean.npy")
    parts = dict(zip(names[::-1], (clean.imag, clean.real), strict=True))
    records = np.rec.fromarrays(list(parts.values()), names=list(parts))
    np.savez(tmp_path / "a.npz", **parts)
    np.save(tmp_path / "a.npy", records)
    scipy.io.savemat(tmp_path / "a.mat", {"H": parts})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/H"] = records
    for path in tmp_path.iterdir():
        torch.testing.assert_close(drawn(path, *SAMPLED), drawn("parts_clean.npy", *SAMPLED))


def test_a_real_part_is_not_read_as_decibels():
    with pytest.raises(
        ValueError, match=r"only a part .* channel.variable=H and channel.unit=linear"
    ):
        drawn("parts.h5", SAMPLED[0], "db", variable="H_re")


@pytest.mark.parametrize("first", [0, 1])
def test_labels_and_positions_are_refused_until_the_gains_are_chosen(first, tmp_path):
    survey = scipy.io.loadmat(INPUTS / "survey.mat")["data"][:, first:]
    np.savetxt(tmp_path / "survey.csv", survey, "%g", ",")
    np.save(tmp_path / "survey.npy", survey)
    clean = drawn("survey_clean.npy", *SURVEYED, noise_db=-100)
    columns = list(range(3 - first, 7 - first))
    for path in [*tmp_path.iterdir(), *["survey.mat"] * (not first)]:
        with pytest.raises(ValueError, match="channel.columns=." + ",".join(map(str, columns))):
            drawn(path, *SURVEYED, noise_db=-100)
        torch.testing.assert_close(drawn(path, *SURVEYED, noise_db=-100, columns=columns), clean)


def test_axes_of_length_one_need_no_name_unless_that_is_ambiguous(tmp_path):
    given = ["ap", "antenna", "user", "sample"], "linear"
    torch.testing.assert_close(
        drawn("spare_axes.npy", *given), drawn("spare_axes_clean.npy", *given)
    )
    np.save(tmp_path / "a.npy", np.load(INPUTS / "spare_axes.npy")[:, :1])
    with pytest.raises(ValueError, match="does not fit"):
        drawn(tmp_path / "a.npy", *given)


def test_sites_below_a_title_and_metres_that_are_named_as_degrees():
    torch.testing.assert_close(
        placed("titled.txt", "m", columns=[0, 1]), placed("titled_clean.npy", "m")
    )
    torch.testing.assert_close(placed("named_lon.csv", "m"), placed("named_lon_clean.npy", "m"))
    with pytest.raises(ValueError, match="nothing tells which column is the latitude"):
        placed("lon_first.npy", "degrees")


def test_digits_stay_the_names_of_columns_in_a_run(tmp_path):
    common = {"channel": "file", "channel.axes": ["user", "ap"], "channel.unit": "db", "bits": 4}
    common |= {"design": ["analytic"], "evaluation.num_drops": 4, "reports": []}
    named = {"channel.header": True, "channel.columns": ["1", "2", "3"]}
    ours, clean = (
        fh.run(common | own | {"channel.path": INPUTS / name}, tmp_path / name)["sinr_db"].tolist()
        for name, own in (("numbered_aps.csv", named), ("numbered_aps_clean.csv", {}))
    )
    assert ours == clean


def written(path, width=9, blocks=16):
    samples = representable(width, 2, blocks)
    fh.BlockFloatingPoint(width).write_pcap(path, samples)
    return samples


@pytest.mark.parametrize("pause_s", [0.5, 1.3, 2.0, 2.56, 7.0])
def test_a_pause_of_any_length_keeps_the_order(pause_s, tmp_path):
    samples = written(tmp_path / "a.pcap", blocks=2 * 273)
    each, number = frames(tmp_path / "a.pcap"), round(100 * pause_s) % 256
    with (tmp_path / "b.pcap").open("wb") as file:
        writer = dpkt.pcap.Writer(file, snaplen=65535)
        for frame in each[: len(each) // 2]:
            writer.writepkt(frame, 100)
        for frame in each[len(each) // 2 :]:  # in the first symbol of a later frame
            writer.writepkt(frame[:23] + bytes([number, 0, 0]) + frame[26:], 100 + pause_s)
    assert torch.equal(fh.read_pcap(tmp_path / "b.pcap", 9).samples, samples)


@pytest.mark.parametrize("lost", [slice(2, 4), slice(10, 12)])
def test_blocks_that_every_antenna_lost_are_named(lost, tmp_path):
    written(tmp_path / "a.pcap", blocks=2 * 273)
    each = frames(tmp_path / "a.pcap")
    del each[lost]
    with pytest.warns(UserWarning, match="every antenna lacks blocks in 1 places"):
        fh.read_pcap(saved(tmp_path / "b.pcap", each), 9)


@pytest.mark.parametrize("width", [8, 9, 12, 16])
@pytest.mark.parametrize("largest", [100, 2**15])
def test_a_few_blocks_read_back_whatever_other_form_they_would_fill(width, largest, tmp_path):
    codec = fh.BlockFloatingPoint(width)
    for blocks in range(1, 5):
        samples = torch.randint(0, largest, (2, 12 * blocks, 2), generator=rng()).int()
        samples = samples >> 8 << 8 if largest > 100 else samples
        codec.write_pcap(tmp_path / "a.pcap", samples)
        assert torch.equal(fh.read_pcap(tmp_path / "a.pcap", width).samples, samples)


@pytest.mark.parametrize("error", [-8, -4, 2, 4])
def test_a_payload_size_that_is_a_few_bytes_wrong_is_read(error, tmp_path):
    samples = written(tmp_path / "a.pcap")
    wrong = [
        f[:16] + (int.from_bytes(f[16:18]) + error).to_bytes(2) + f[18:]
        for f in frames(tmp_path / "a.pcap")
    ]
    assert torch.equal(fh.read_pcap(saved(tmp_path / "b.pcap", wrong), 9).samples, samples)
    with pytest.raises(ValueError, match="has cut it"):
        fh.read_pcap(saved(tmp_path / "c.pcap", [f[:-3] for f in frames(tmp_path / "a.pcap")]), 9)


def test_a_capture_in_another_compression_is_named_as_such(tmp_path):
    (tmp_path / "a.pcap.xz").write_bytes(lzma.compress((INPUTS / "pause.pcap").read_bytes()))
    for read in (lambda path: fh.read_pcap(path, 9), fh.inspect_file):
        with pytest.raises(ValueError, match="compressed with xz"):
            read(tmp_path / "a.pcap.xz")
