"""Each way to cheat by accident is impossible on the wire, refused, or marked."""

import numpy as np
import pytest
import torch

import fhtorch as fh
from tests import wire_parts as own
from tests.builtin import BUILT_IN
from tests.support import approx, db, gaussian, network, rng

ON_THE_WIRE = [
    name
    for name, make in BUILT_IN.items()
    if name not in ("selected", "allocated_lloyd_max")
    and isinstance(make(), fh.WireCodec | fh.Quantizer)
]


@torch.no_grad()
def mean_db(codec, channel=None, **options):
    uplink = fh.Uplink(codec, **options).eval().double()
    return db(uplink.sinr(channel or network(16, 4, 8), "simulated", 400, rng())).mean().item()


def test_a_codec_of_three_methods_is_the_papers_quantizer_with_that_step():
    step = torch.tensor(1.8).double().exp().item() / 8
    expected = mean_db(fh.UniformQuantizer(3, step=step), receiver="fitted")
    assert mean_db(own.Plain(3)) == approx(expected, abs=0.15)
    assert fh.check_part(own.Plain(3)) is None


def test_an_estimator_written_backwards_and_bits_beyond_the_layout_gain_nothing():
    assert mean_db(own.Backwards(3)) == mean_db(own.Plain(3)) > mean_db(own.TooFine(3))
    channel = network(16, 4, 1)[0]
    assert own.TooFine(3)(gaussian(16, 50), channel).bits.tolist() == [300] * 16


@pytest.mark.parametrize("training", [False, True])
@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (own.Peeking, "nothing that encode left on self"),
        (own.PeekingByClass, "beside the words"),
        (own.Normalizing, "depends on other APs"),
        (own.Curious, "needs='own channel', got needs='gains'"),
    ],
)
def test_what_an_end_may_not_know_is_refused(kind, message, training):
    with pytest.raises(fh.ContractError, match=message):
        fh.Uplink(kind(3)).double().train(training).sinr(network())
    with pytest.raises(ValueError):  # noqa: PT011
        fh.check_part(kind(3))


@pytest.mark.parametrize("csi", ["perfect", "estimated"])
def test_an_honest_encoder_with_a_joint_decoder_passes(csi):
    assert fh.check_link(fh.Uplink(own.Joint(3).double(), csi=csi), network()) == []
    assert mean_db(own.Joint(3), csi=csi) > 10


def spying(needs, seen):
    class Spy(own.Plain):
        def make_plan(self, known):
            seen["plan"] = known
            return {"told": fh.Message(known.gains[..., ::2, :3].log2(), 4)}

        def encode(self, x, known):
            seen["ap"] = known
            return super().encode(x, known)

        def decode(self, words, known):
            seen["pilots" if known.is_pilots else "data"] = known
            return super().decode(words, known)

    Spy.needs = needs
    return Spy(2).double()


@pytest.mark.parametrize("needs", fh.Known.NEEDS)
def test_with_estimated_channels_each_end_has_only_its_own_estimate(needs):
    seen, channel = {}, network(6, 3, 2, antennas_per_ap=2)
    uplink = fh.Uplink(spying(needs, seen), csi="estimated")
    link = uplink.connect(channel, rng())
    link.send(link.air.draw(5, rng()), rng())
    assert not seen["pilots"].coefficients.any()
    assert torch.equal(seen["data"].coefficients, uplink.estimate(channel, rng()).coefficients)
    assert torch.equal(seen["ap"].gains.flatten(1, 2), channel.gains)
    assert set(seen["ap"].message["told"].unique().tolist()) <= {0, 1, 2, 3}
    assert link.wire.feedback_bits().unique().tolist() == [2 * 3 * 2]

    def has(end, name):
        try:
            return getattr(seen[end], name) is not None
        except fh.ContractError:
            return False

    rank = fh.Known.NEEDS.index(needs)
    found = has("ap", "power"), has("ap", "coefficients"), has("plan", "coefficients")
    assert found == (rank >= 1, rank >= 2, rank >= 3)
    if rank >= 2:
        local = fh.Uplink(None).estimate(channel, rng()).coefficients
        assert torch.equal(seen["ap"].coefficients.flatten(1, 2), local)


@pytest.mark.parametrize("needs", fh.Known.NEEDS)
def test_a_claimed_codec_is_never_handed_the_true_channel_under_estimated_csi(needs):
    class Claiming(fh.Codec):
        def forward(self, x, channel, generator=None):
            seen.append(channel)
            return fh.Delivery(x, torch.ones_like(x.real[..., 0]))

    seen, channel, Claiming.needs = [], network(), needs
    fh.Uplink(Claiming(), csi="estimated").sinr(channel, num_symbols=20)
    assert (seen[-1].coefficients - channel.coefficients).abs().mean() > 0.1


@pytest.mark.parametrize("kind", [fh.BlockFloatingPoint, fh.EntropyCodec, fh.TransformCodec])
@pytest.mark.parametrize("receiver", ["statistical", "conditional"])
def test_a_receiver_reads_nothing_of_the_channel_but_its_pilots(kind, receiver):
    # A user whose pilot is lost in another's is the only thing that these channels differ in.
    channel = network(6, 2, 1, antennas_per_ap=1 + (kind is fh.TransformCodec))
    hidden = 30 * gaussian(*channel.gains.shape[:-1], 1) * torch.tensor([1, -1])
    other = fh.Channel(
        channel.gains, channel.coefficients + hidden, antennas_per_ap=channel.antennas_per_ap
    )
    uplink = fh.Uplink(kind(4), receiver, csi="estimated", pilots=fh.Pilots(1)).eval()
    torch.testing.assert_close(*(uplink.connect(c, rng()).combiner for c in (channel, other)))


def test_a_hook_that_changes_a_codecs_output_is_measured_and_its_bits_are_claimed():
    codec = fh.EntropyCodec(3)
    codec.register_forward_hook(lambda _, __, sent: sent._replace(samples=sent.samples.conj()))
    assert mean_db(codec) < -10
    assert fh.Uplink(codec).connect(network()).wire.counted == "claimed"


@pytest.mark.parametrize("name", ON_THE_WIRE)
def test_pilots_directions_and_feedback_cross_as_the_bytes_that_are_counted(name):
    channel = network(12, 3, 1, antennas_per_ap=2, angular_spread_deg=15)[0]
    detector = fh.LargeScaleFadingDecoder() if name.startswith("local") else None
    options = {"csi": "estimated", "power_control": fh.FractionalPower(), "detector": detector}
    uplink, symbols = fh.Uplink(BUILT_IN[name](), **options).double().eval(), gaussian(3, 197)
    sent, link = (
        uplink.transmit(channel, symbols, rng()),
        uplink.connect(channel, generator := rng()),
    )
    arrival = link.send(symbols, generator)
    torch.testing.assert_close(sent.estimates, link.detect(arrival).symbols)
    counted = [arrival.bits, link.pilot_bits, link.wire.feedback_bits()]
    for rounds, bits in zip(([sent.data], [sent.pilots], sent.feedback), counted, strict=True):
        real = sum(8 * torch.tensor([*map(len, packets)]) for packets in rounds if packets)
        assert (abs(torch.as_tensor(real - bits)) <= 8 * max(1, len(rounds))).all()


@pytest.mark.parametrize("name", ON_THE_WIRE)
def test_a_lost_packet_is_survived_and_a_wrong_length_refused_at_once(name):
    codec, channel = BUILT_IN[name]().double(), network(12, 3, 1, antennas_per_ap=2)[0]
    x = channel.coefficients @ gaussian(3, 100) + gaussian(24, 100, seed=1)
    packets = codec.compress(x.numpy(), channel)
    assert packets == codec.compress(x, channel)
    lost = max(range(12), key=lambda ap: len(packets[ap]))
    whole = codec.decompress(packets, channel, 100).chunk(12)
    found = codec.decompress([*packets[:lost], None, *packets[lost + 1 :]], channel, 100).chunk(12)
    assert not found[lost].any()
    before, after = (torch.cat([*each[:lost], *each[lost + 1 :]]) for each in (whole, found))
    if "modulo" in name:  # which skips what it can no longer reach, and risks what it just can
        assert torch.isclose(before, after)[after.any(dim=-1)].double().mean() > 0.98
    else:
        torch.testing.assert_close(after, before)
    assert not codec.decompress([None] * 12, channel, 100).any()
    for length in (101, 60_000, 10**13):
        with pytest.raises(ValueError, match=r"number of symbols|num_symbols"):
            codec.decompress(packets, channel, length)


@pytest.mark.parametrize("kind", ["tanh", "hard"])
def test_a_detector_that_bends_its_outputs_carries_the_rate_that_it_really_does(kind):
    channel, quantizer = network(8, 4, 8), fh.UniformQuantizer(1)
    plain, bent = (
        fh.Uplink(quantizer, symbols="qpsk", detector=detector)
        for detector in (None, own.Bending(kind))
    )
    linear, found = (
        u.measure(channel, None, 8000, rng(), count_errors=True) for u in (plain, bent)
    )
    torch.testing.assert_close(found.bit_error_rate, linear.bit_error_rate)
    errors = found.bit_error_rate.numpy().clip(1e-12)
    hard = 2 * (1 + errors * np.log2(errors) + (1 - errors) * np.log2(1 - errors)).mean()
    rate = found.sinr.add(1).log2().mean().item()
    assert rate == approx(hard, abs=0.005) if kind == "hard" else hard + 0.05 < rate < 2
    with pytest.warns(UserWarning, match="not linear, so with QAM it has no SINR"):
        bent.sinr(channel)
