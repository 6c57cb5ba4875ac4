import csv
import functools
from dataclasses import replace

import pytest
import torch

import fhtorch as fh
from fhtorch import objectives
from fhtorch.codecs.entropy import elimination
from fhtorch.codecs.entropy.budget import Budget
from fhtorch.codecs.entropy.rate_distortion import operating_point
from tests.builtin import BUILT_IN
from tests.support import DATA_DIR, approx, db, gaussian, needs_data, network, rng


@needs_data
def test_block_floating_point_matches_the_reference_implementation():
    with (DATA_DIR / "bfp.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 260
    for row in rows:
        codec = fh.BlockFloatingPoint(int(row["width"]))
        samples, decoded = (
            torch.tensor([*map(int, row[key].split())], dtype=torch.int16).view(12, 2)
            for key in ("samples", "decoded")
        )
        assert codec.pack(samples).hex() == row["bytes"]
        assert torch.equal(codec.unpack(bytes.fromhex(row["bytes"])), decoded)


@pytest.mark.parametrize("width", [1, 4, 9, 14, 16])
@pytest.mark.parametrize("peak", [0, -1, 255, 256, -256, -257, 32767, -32768])
def test_block_floating_point_follows_the_rule_bit_by_bit(width, peak):
    values = [peak * i // 23 for i in range(24)]
    exponent = max(0, max(max(values), -min(values) - 1).bit_length() - width + 1)
    words = "".join(format((x >> exponent) % 2**width, f"0{width}b") for x in values)
    expected = bytes([exponent]) + int(words, 2).to_bytes(3 * width)
    codec, samples = fh.BlockFloatingPoint(width), torch.tensor(values * 2, dtype=torch.int16)
    assert codec.pack(samples.view(24, 2)) == 2 * expected
    assert torch.equal(codec.unpack(2 * expected).flatten(), samples >> exponent << exponent)


@pytest.mark.parametrize("rate", [0.25, 1, 2.5, 7])
def test_an_operating_point_has_its_entropy_gain_and_distortion(rate):
    (step, alpha, distortion), x = (
        operating_point(torch.tensor(rate)),
        2**0.5 * gaussian(10**6).real,
    )
    index = (x / step).round()
    shares = index.unique(return_counts=True)[1] / len(x)
    assert -(shares * shares.log2()).sum() == approx(rate, abs=0.005)
    assert (step * index * x).mean() == approx(alpha, rel=0.01)
    assert (step * index - alpha * x).square().mean() == approx(distortion, rel=0.01)


@pytest.fixture(scope="module")
def drops():
    return network(200, 40, 50).to(torch.float32)


@torch.no_grad()
def shortfall_db(codec, channel, num_symbols=200, **options):
    """Below no quantization, through the real codec."""
    found = fh.Uplink(codec, **options).eval().sinr(channel, "simulated", num_symbols, rng())
    return (db(fh.Uplink(None).sinr(channel)) - db(found)).mean().item()


# Recorded from this codec, on the paper's network; its bytes are held to outside vectors below.
@pytest.mark.parametrize(
    ("width", "centred", "expected_db"), [(4, False, 19.3), (4, True, 24.4), (9, True, 52.8)]
)
def test_block_floating_point_has_the_reference_sinr(drops, width, centred, expected_db):
    uplink = fh.Uplink(fh.BlockFloatingPoint(width, centred=centred))
    assert db(uplink.sinr(drops, None, 200, rng())).mean() == approx(expected_db, abs=0.3)


# Limits that were set before the codec was written, from a separate prototype.
@pytest.mark.parametrize(
    ("bits", "per_link", "most_db"),
    [(4, True, 4.5), (5, True, 1.1), (3, False, 3), (4, False, 1.2)],
)
@pytest.mark.release
def test_modulo_comes_near_to_no_quantization(drops, bits, per_link, most_db):
    assert 0 < shortfall_db(fh.ModuloCodec(bits, per_link=per_link), drops) < most_db


def test_ideal_wyner_ziv_spends_its_log_determinant(drops):
    channel = drops[0].to(torch.float64)
    noise = fh.IdealWynerZiv(2).distortion(channel)[0]
    covariance = channel.coefficients @ channel.coefficients.mH + torch.eye(200)
    nats = torch.linalg.slogdet(torch.eye(200) + covariance / noise).logabsdet
    assert nats / torch.tensor(2.0).log() == approx(2 * 2 * 200, rel=1e-4)


def test_eigenvectors_beat_antennas():
    channel = network(20, 8, 8, antennas_per_ap=4, edge_snr_db=0)
    assert (
        shortfall_db(fh.TransformCodec(1), channel) < shortfall_db(fh.EntropyCodec(1), channel) - 3
    )


@pytest.mark.parametrize("kind", [fh.AllocatedBits, fh.EntropyCodec])
@pytest.mark.release
def test_a_plan_follows_its_objective(kind):
    channel, weakest = (
        network(40, 10, 12),
        functools.partial(objectives.weakest_sinr_db, share=0.05),
    )
    channel = fh.refade(channel[list(range(len(channel.gains))) * 20], rng())
    default, own = (
        fh.Uplink(kind(2, objective=each)).measure(channel, "model") for each in (None, weakest)
    )
    assert weakest(own).mean() > weakest(default).mean() + 0.5
    assert db(own.sinr).mean() < db(default.sinr).mean()


@pytest.mark.parametrize("per_link", [False, True])
@pytest.mark.parametrize("pilots", [None, torch.eye(4)])
def test_a_drop_has_the_same_rates_alone_and_in_a_large_batch(pilots, per_link):
    def rates(channel):
        frame = fh.Frame(200, pilots=pilots, pilot_gains=channel.gains)
        power = 1 + channel.gains.sum(dim=-1)
        on = torch.ones_like(power)
        return Budget(2, per_link, channel, frame).rates(on, power, on)

    channel = network(drops=200)
    alone = torch.cat([rates(channel[[drop]]) for drop in range(20)])
    assert alone.any()
    assert torch.equal(alone, rates(channel)[:20])


def test_on_every_link_learned_rates_can_tell_an_aps_antennas_apart():
    channel = network(antennas_per_ap=4)
    wire = fh.Uplink(fh.LearnedRates(1, per_link=True)).eval().connect(channel).wire
    assert (wire.true_model(channel).alpha > 0).unflatten(-1, (-1, 4)).sum(dim=-1).min() == 1


def test_the_bits_of_a_learned_codec_have_a_gradient():
    channel, codec = network(), fh.LearnedRates(2).double()
    codec(channel.coefficients @ gaussian(4, 50), channel).bits[:, 0].sum().backward()
    assert codec.network.heads[0].weight.grad.abs().sum() > 0


def test_elimination_removes_streams_in_the_order_of_a_plain_search():
    rows, left, removed = 30 * gaussian(5, 12, 3), list(range(12)), []

    def cost(kept):
        gram = rows[:, kept].mH @ rows[:, kept] + torch.eye(3)
        return gram.inverse().diagonal(dim1=1, dim2=2).real.log().sum()

    for _ in range(7):
        removed.append(min(left, key=lambda stream: cost([s for s in left if s != stream])))
        left.remove(removed[-1])
    assert elimination._best_first(rows, 7).tolist() == [*left, *removed[::-1]]


# Floors that were set before the ranking was written, from a separate prototype.
@pytest.mark.parametrize(("bits", "least_db"), [(1.5, 35), (2, 47.5)])
@pytest.mark.release
def test_entropy_coding_reaches_what_elimination_is_known_to(drops, bits, least_db):
    assert db(fh.Uplink(fh.EntropyCodec(bits)).sinr(drops, None, 200, rng())).mean() > least_db


@pytest.mark.parametrize("per_link", [False, True])
def test_untrained_learned_rates_are_the_rule(per_link):
    channel = network(20, 4, antennas_per_ap=2)
    codecs = (kind(1.5, per_link=per_link) for kind in (fh.LearnedRates, fh.EntropyCodec))
    torch.testing.assert_close(
        *(fh.Uplink(codec).eval().sinr(channel, "model") for codec in codecs)
    )


# Worked on paper from O-RAN's rule: the block's first four values, with zeros after them.
@pytest.mark.parametrize(
    ("width", "values", "start", "decoded"),
    [
        (8, [127, -128, 1, -1], "007f8001ff", [127, -128, 1, -1]),
        (8, [128, -128, 3, -3], "0140c001fe", [128, -128, 2, -4]),
        (4, [-32768, 32767, 4096, -1], "0c871f", [-32768, 28672, 4096, -4096]),
        (9, [1000, -1000, 5, 0], "027d418020", [1000, -1000, 4, 0]),
        (12, [-2049, 2047, 0, 2], "01bff3ff000001", [-2050, 2046, 0, 2]),
        (1, [1, -1, 0, -2], "0150", [0, -2, 0, -2]),
    ],
)
def test_block_floating_point_gives_the_bytes_of_the_rule(width, values, start, decoded):
    codec = fh.BlockFloatingPoint(width)
    packed = codec.pack(torch.tensor([*values, *[0] * 20]).view(12, 2))
    assert packed.hex() == start.ljust(2 + 6 * width, "0")
    assert codec.unpack(packed).flatten()[:4].tolist() == decoded


@pytest.mark.parametrize("name", [n for n, m in BUILT_IN.items() if isinstance(m(), fh.WireCodec)])
def test_other_aps_channels_reach_a_packet_only_through_a_plan_that_declares_them(name):
    codec, channel = BUILT_IN[name]().double(), network(12, 3, 1, antennas_per_ap=2)[0]
    x, others = channel.coefficients @ gaussian(3, 200), fh.refade(channel, rng(5)).coefficients
    packets, is_same = codec.compress(x, channel), []
    for ap in sorted(range(12), key=lambda ap: -len(packets[ap]))[:3]:
        is_own = (torch.arange(24) // 2 == ap)[:, None]
        changed = replace(channel, coefficients=channel.coefficients.where(is_own, others))
        is_same.append(codec.compress(x, changed)[ap] == packets[ap] != b"")
    assert all(is_same) == (codec.needs != "all channels")
