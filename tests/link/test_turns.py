import pytest
import torch
from torch import nn

import fhtorch as fh
from tests import parts
from tests.builtin import BUILT_IN
from tests.support import approx, db, gaussian, network, rng
from tests.wire_parts import Plain

CODECS = [n for n, make in BUILT_IN.items() if isinstance(make(), fh.Codec | fh.Quantizer)]


class Alternating(nn.Module):
    def forward(self, gains, count):
        return torch.arange(gains.shape[-2]) % count


class Random(nn.Module):
    def forward(self, gains, count):
        return torch.rand(gains.shape[:-1], generator=rng()).argsort() % count


def test_each_block_is_the_ordinary_link_on_its_groups_aps():
    channel, quantizer = network(11, 3, 2, antennas_per_ap=2), fh.UniformQuantizer(6)
    found = fh.Uplink(quantizer, turns=3, grouping=Alternating()).sinr(channel)
    for group in range(3):
        rows = [row for row in range(22) if row // 2 % 3 == group]
        own = fh.Channel(channel.gains[:, rows], channel.coefficients[:, rows], antennas_per_ap=2)
        torch.testing.assert_close(found[:, group], fh.Uplink(quantizer).sinr(own))


@pytest.mark.parametrize(("turns", "blocks", "announced"), [(2, 2, 1), (3, 3, 2), (1.5, 3, 2)])
@pytest.mark.parametrize("csi", ["perfect", "estimated"])
def test_every_link_carries_its_mean_and_is_told_its_group(turns, blocks, announced, csi):
    channel, uplink = network(11, 3, 2), fh.Uplink(fh.UniformQuantizer(6), csi=csi, turns=turns)
    link, outcome = uplink.connect(channel), uplink.simulate(channel, 50)
    assert outcome.symbols.shape == outcome.estimates.shape == (2, blocks, 3, 50)
    for sent in (link.sent_bits(), outcome.sent_bits):
        torch.testing.assert_close(sent, torch.full((2, 11), 6 / turns).double())
    assert link.feedback_bits().unique().tolist() == [announced / blocks]
    assert link.figures()["bits"] == 6 / turns


@pytest.mark.parametrize("name", CODECS)
@pytest.mark.slow
def test_any_codec_takes_turns_with_pilots_antennas_carriers_and_uneven_groups(name):
    channel = fh.multipath(network(12, 3, 2, antennas_per_ap=2, angular_spread_deg=15), 2, 2, rng())
    detector = fh.LargeScaleFadingDecoder() if name.startswith("local") else None
    options = {"csi": "estimated", "ofdm_domain": "frequency", "detector": detector}
    uplink = fh.Uplink(BUILT_IN[name](), turns=2.5, **options).double().eval()
    link = uplink.connect(channel, rng(), None, 64)
    sinr = link.measure(None, 64, rng()).sinr
    assert (sinr.shape, link.sent_bits().shape) == ((2, 2, 5, 3), (2, 2, 12))
    assert sinr.isfinite().all()
    assert sinr.median() > 0.1


@pytest.mark.parametrize("codec", [Plain(4), parts.Strongest(), parts.Roomy(4)])
def test_so_does_a_users_own_and_its_symbols_come_back_in_order(codec):
    uplink = fh.Uplink(codec, turns=2).double().eval()
    channel, sent = network(24, 2, 3, antennas_per_ap=2), gaussian(3, 2, 401)
    assert (uplink(channel, sent, rng()) - sent).abs().square().mean() < 0.1
    assert fh.check_link(uplink, channel) == fh.check_link(
        fh.Uplink(codec), uplink.groups(channel)[0]
    )


@pytest.mark.parametrize(
    "codec", [fh.UniformQuantizer(8), fh.NoiseShaping(8), fh.BlockFloatingPoint(8)]
)
@pytest.mark.parametrize("csi", ["perfect", "estimated"])
def test_the_downlink_takes_turns(codec, csi):
    channel, downlink = network(21, 3, 2), fh.Downlink(codec, csi=csi, turns=2).double().eval()
    link = downlink.connect(channel, rng())
    assert link.sent_bits().flatten().tolist() == approx([4] * 42, abs=0.2)
    assert (link.feedback_bits() >= (8 + 1) / 2).all()
    assert db(link.measure(None, 200, rng()).sinr).mean() > 15
    assert fh.check_link(downlink, channel) == []


def test_the_5g_link_takes_turns():
    slots = fh.UMiChannel(num_aps=7, resource_blocks=2)(2, rng())
    uplink = fh.PuschUplink(fh.UniformQuantizer(8), turns=2)
    link = uplink.connect(slots, rng())
    assert link.sent_bits().unique().tolist() == [4]
    assert link.measure().sinr.shape == (2, 2, 2, 4)
    assert db(link.measure().sinr).mean() > 12


def test_parameters_for_each_ap_go_by_its_number_in_the_network():
    class Own(Plain):
        def __init__(self):
            super().__init__(4)
            self.factors = nn.Parameter(torch.ones(12))

        def encode(self, x, known):
            return super().encode(x * self.factors[known.ap][..., None, None], known)

    channel = network(12, 3, 2)
    for codec in (fh.PerAPQuantizer(4, 12), Own(), fh.PerAPModulo(4, 12, per_link=True)):
        uplink = fh.Uplink(codec, turns=3).double()
        method = "model" if isinstance(codec, fh.PerAPModulo) else None
        uplink.sinr(channel, method, 64)[1, 2].log().sum().backward()
        (factors,) = (p for p in codec.parameters() if p.numel() == 12)
        touched, own = factors.grad.nonzero()[:, 0], uplink.groups(channel)[2].ap_numbers[1]
        assert len(touched) > 1
        assert set(touched.tolist()) <= set(own.tolist())
    bits = torch.arange(12) % 5 + 1
    link = fh.Uplink(fh.MixedQuantizer(bits), turns=3).connect(channel)
    torch.testing.assert_close(link.sent_bits(), (bits.double() / 3).expand(2, -1))


def test_dealing_follows_its_recipe_and_beats_random_groups():
    channel = network(60, 12, 12)
    gains, errors, expected = channel.gains[0], torch.ones(4, 12).double(), {}
    for pick in range(60):
        heard = gains * errors[pick % 4]
        shares = heard / (heard.sum(dim=-1, keepdim=True) + 1)
        ap = max(set(range(60)) - set(expected), key=lambda ap: shares[ap].square().sum())
        expected[ap] = pick % 4
        errors[pick % 4] *= 1 - 0.9 * shares[ap]
    assert fh.BalancedGroups()(channel.gains, 4)[0].tolist() == [expected[ap] for ap in range(60)]
    dealt, random = (
        db(fh.Uplink(fh.UniformQuantizer(8), turns=4, grouping=rule).sinr(channel)).mean()
        for rule in (None, Random())
    )
    assert dealt > random + 0.5


def test_the_search_finds_the_best_half_and_passes_over_what_is_refused():
    def make(turns):
        if turns < 2:
            raise ValueError("too few bits")
        return turns

    assert fh.best_turns(make, lambda turns: -abs(turns - 4.4)) == 4.5
    assert fh.best_turns(lambda turns: turns, lambda turns: 0) == 1
    with pytest.raises(ValueError, match="too few"):
        fh.best_turns(lambda turns: make(1), float)


def test_what_cannot_take_turns_says_why():
    class Lopsided(nn.Module):
        def forward(self, gains, count):
            return torch.zeros(gains.shape[-2], dtype=torch.long)

    channel = network(6, 2, 1)
    with pytest.raises(ValueError, match="needs 7 groups of APs, and the network has only 6"):
        fh.Uplink(None, turns=3.5).sinr(channel)
    with pytest.raises(ValueError, match="whole or half number"):
        fh.Uplink(None, turns=1.2)
    with pytest.raises(fh.ContractError, match="Lopsided must give each AP a group"):
        fh.Uplink(None, turns=2, grouping=Lopsided()).sinr(channel)
    uplink = fh.Uplink(fh.UniformQuantizer(4), turns=2)
    with pytest.raises(ValueError, match=r"one of groups\(channel\)"):
        uplink.transmit(channel[0], gaussian(2, 10))
    assert (
        list(map(len, uplink.transmit(uplink.groups(channel[0])[1], gaussian(2, 10)).data))
        == [10] * 3
    )


def test_a_precoder_that_knows_the_rounding_error_helps_only_where_there_is_some():
    def gain_db(bits):
        links = (
            fh.Downlink(fh.UniformQuantizer(bits), precoder=p)
            for p in (fh.ErrorAwarePrecoder(bits), None)
        )
        aware, plain = (db(each.eval().sinr(network(50, 10), None, 200, rng())) for each in links)
        return (aware - plain).mean()

    assert gain_db(4) > 1.5
    assert gain_db(16) == approx(0, abs=0.1)
