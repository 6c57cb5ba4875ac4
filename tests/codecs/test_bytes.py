import sys

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import fhtorch as fh
from tests.commands import TINY
from tests.support import approx, db, gaussian, network, rng

BUDGETED = [
    fh.EntropyCodec,
    fh.TransformCodec,
    fh.ModuloCodec,
    fh.LearnedRates,
    fh.LearnedTransform,
]
CODECS = {
    "uniform": lambda bits, _: fh.ScalarCodec(fh.UniformQuantizer(num_levels=2 * int(3 * bits))),
    "lloyd_max": lambda bits, _: fh.ScalarCodec(fh.NonuniformQuantizer(int(bits) + 1), True),
    "blind": lambda bits, _: fh.ScalarCodec(fh.FirstAPs(bits, lloyd_max=bits < 1)),
    "bfp": lambda bits, flag: fh.BlockFloatingPoint(int(bits) + 1, centred=flag),
    "local": lambda bits, flag: fh.LocalCombining(bits, per_link=flag),
} | {k.__name__: lambda bits, flag, k=k: k(bits, per_link=flag) for k in BUDGETED}


def fresh(name, bits=4, flag=False):
    torch.manual_seed(0)
    return CODECS[name](bits, flag).eval()


def block(channel, num_symbols, seed=0):
    num_antennas, num_users = channel.gains.shape
    sent = gaussian(num_users, num_symbols, seed=seed).to(channel.coefficients)
    return sent, channel.coefficients @ sent + gaussian(num_antennas, num_symbols, seed=99).to(sent)


@pytest.mark.filterwarnings("ignore:.*symbols do not fit")
@pytest.mark.parametrize("name", CODECS)
@settings(max_examples=25)
@given(
    bits=st.sampled_from([0.5, 1.5, 4, 9.25, 15]),
    flag=st.booleans(),
    sizes=st.tuples(st.integers(1, 7), st.integers(1, 4), st.integers(1, 3)),
    num_symbols=st.sampled_from([1, 13, 60]),
    edge_snr_db=st.sampled_from([-20, 20, 50]),
    outlier=st.sampled_from([1, 1, 0, 1e4, 1e12]),
    dtype=st.sampled_from([torch.float32, torch.float64]),
    seed=st.integers(0, 99),
)
def test_a_fresh_codec_decodes_what_forward_gave(
    name, bits, flag, sizes, num_symbols, edge_snr_db, outlier, dtype, seed
):
    options = {"antennas_per_ap": sizes[2], "edge_snr_db": edge_snr_db}
    channel = network(*sizes[:2], 1, seed, **options)[0].to(dtype)
    x = block(channel, num_symbols, seed)[1]
    x[0, 0] *= outlier
    packets = fresh(name, bits, flag).compress(x, channel)
    samples, sent = fresh(name, bits, flag)(x, channel)
    assert [bool(packet) for packet in packets] == (sent > 0).tolist()
    decoded = fresh(name, bits, flag).decompress(packets, channel, num_symbols)
    torch.testing.assert_close(decoded, samples)


@pytest.mark.parametrize("kind", [fh.UniformQuantizer, fh.NonuniformQuantizer, fh.AllocatedBits])
def test_the_papers_quantizers_have_the_same_two_calls(kind):
    channel = network(6, 2, 1, antennas_per_ap=2)[0]
    x = block(channel, 40)[1]
    packets = kind(3).compress(x, channel)
    assert sum(map(len, packets)) <= 12 * 2 * 40 * 3 / 8
    expected = fh.ScalarCodec(kind(3))(x, channel).samples
    torch.testing.assert_close(kind(3).decompress(packets, channel, 40), expected)


@pytest.mark.parametrize("name", CODECS)
def test_a_packet_depends_only_on_its_own_aps_samples(name):
    channel = network(6, 2, 1, antennas_per_ap=2)[0]
    x, other = block(channel, 50)[1], block(channel, 50, seed=1)[1]
    packets = fresh(name).compress(x, channel)
    ap = max(range(6), key=lambda ap: len(packets[ap]))
    other[2 * ap : 2 * ap + 2] = x[2 * ap : 2 * ap + 2]
    assert fresh(name).compress(other, channel)[ap] == packets[ap]


@pytest.mark.filterwarnings("ignore:.*symbols do not fit")
@pytest.mark.parametrize("name", CODECS)
@settings(max_examples=15)
@given(data=st.data())
def test_a_cut_packet_is_named_and_a_garbled_one_never_crashes(name, data):
    channel, codec = network(4, 2, 1)[0], fresh(name)
    packets = codec.compress(block(channel, 30)[1], channel)
    ap = max(range(4), key=lambda ap: len(packets[ap]))
    size = len(packets[ap])

    def decode(packet):
        return codec.decompress([*packets[:ap], packet, *packets[ap + 1 :]], channel, 30)

    with pytest.raises(ValueError, match=f"AP {ap}"):
        decode(packets[ap][: data.draw(st.integers(0, size - 1))])
    with pytest.raises(ValueError, match="each of the 4 APs"):
        codec.decompress(packets[1:], channel, 30)
    try:
        found = decode(data.draw(st.binary(min_size=size, max_size=size)))
    except ValueError:
        return
    assert not isinstance(codec, fh.EntropyCodec)
    assert found.isfinite().all()


@pytest.mark.parametrize("kind", BUDGETED)
@pytest.mark.parametrize("per_link", [False, True])
@pytest.mark.slow
def test_real_bytes_meet_the_count_and_the_budget_and_detect_as_the_link_does(kind, per_link):
    channel = network(50, 20, 1, antennas_per_ap=4)[0]
    (sent, x), codec = block(channel, 1000), kind(3, per_link=per_link).eval()
    packets = codec.compress(x, channel)
    sizes = torch.tensor([8.0 * len(packet) for packet in packets])
    assert sizes.sum() == approx(codec(x, channel).bits.sum(), rel=0.002)
    assert sizes.sum() == approx(3 * 2 * x.numel(), rel=0.02)
    assert not per_link or sizes.max() <= 3 * 8000

    uplink = fh.Uplink(codec, block_length=1000)
    estimates = uplink.connect(channel).combiner.mH @ codec.decompress(packets, channel, 1000)
    sinr = 1 / (estimates - sent).abs().square().mean(dim=-1) - 1
    assert db(sinr).mean().item() == approx(
        db(uplink.sinr(channel, generator=rng())).mean(), abs=0.2
    )


@pytest.mark.parametrize("bits", [1.5, 2, 2.5, 4, 4.3])
def test_modulo_fills_every_link_though_a_rail_has_no_whole_number_of_levels(bits):
    channel = network(drops=1)[0]
    x, codec = block(channel, 1000)[1], fh.ModuloCodec(bits, per_link=True)
    packets = codec.compress(x, channel)
    assert all(0.995 < 8 * len(packet) / (2000 * bits) <= 1 for packet in packets)
    torch.testing.assert_close(codec.decompress(packets, channel, 1000), codec(x, channel).samples)


@pytest.mark.parametrize("kind", [fh.TransformCodec, fh.ModuloCodec])
def test_pilots_are_real_bytes_too_and_within_the_budget(kind):
    channel = network(24, 8, 1, antennas_per_ap=2)[0]
    link = fh.Uplink(kind(4), csi="estimated").connect(channel, rng())
    assert (link.data_bits(rng()) + link.pilot_bits).sum() == approx(4 * 48 * 400, rel=0.02)
    real = fh.Uplink(kind(4), csi="estimated").connect(channel, rng(), real_bytes=True)
    counted, packed = link.pilots.received, real.pilots.received
    torch.testing.assert_close(packed.samples, counted.samples)
    assert 8 * sum(map(len, packed.packets)) == approx(counted.bits.sum(), rel=0.02)


@pytest.mark.parametrize("kind", [*BUDGETED, fh.LocalCombining])
@settings(max_examples=20)
@given(
    bits=st.sampled_from([0.5, 1, 1.5, 4, 9.25]),
    symbols=st.sampled_from(["gaussian", "qpsk", "16qam"]),
    sizes=st.tuples(st.integers(1, 6), st.integers(1, 3), st.integers(1, 2)),
    csi=st.sampled_from(["perfect", "estimated"]),
    outlier=st.sampled_from([1, 1, 30, 1e12]),
    spread=st.sampled_from([None, 10]),
    per_link=st.booleans(),
)
@pytest.mark.release
def test_no_block_exceeds_its_budget(kind, bits, symbols, sizes, csi, outlier, spread, per_link):
    channel = network(*sizes[:2], 1, antennas_per_ap=sizes[2], angular_spread_deg=spread)[0]
    uplink = fh.Uplink(kind(bits, per_link=per_link), symbols=symbols, csi=csi).double().eval()
    air = uplink.connect(channel).air
    sent = air.draw(air.frame.num_symbols, rng())
    sent[0, 0] *= outlier
    _, pilots, data, _ = uplink.transmit(channel, sent, rng())
    lengths = torch.tensor([[*map(len, packets)] for packets in (pilots, data) if packets]).sum(
        dim=0
    )
    if uplink.connect(channel).wire.fixed_bits(2) is not None and pilots:
        lengths -= 1  # the padding of two packets of fixed length is not counted
    assert 8 * (lengths.max() if per_link else lengths.double().mean()) <= 400 * bits * sizes[2]


def test_without_the_entropy_coder_all_but_real_bytes_works(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "constriction", None)
    rows = fh.run([*TINY, "design=[bfp,entropy,modulo,neural]", "csi=estimated"], tmp_path)
    assert rows["sinr_db"].notna().all()
    fh.check_part(fh.EntropyCodec(2))
    block, x = network(4, 2, 1)[0], gaussian(4, 24)
    assert all(fh.BlockFloatingPoint(9).compress(x, block))
    with pytest.raises(ImportError, match="need the package constriction"):
        fh.EntropyCodec(2).compress(x, block)
