"""The estimator and detector stages on a 5G link, and codecs that work across its slot."""

from dataclasses import replace

import pytest
import torch

import fhtorch as fh
from fhtorch.core.extras import sionna
from fhtorch.nr import pusch
from tests.commands import results
from tests.link.test_pusch import UMI, slots
from tests.support import approx, db, rng
from tests.wire_parts import Plain


def sinr_db(link, channel):
    with torch.no_grad():
        return db(link.eval().sinr(channel, generator=rng())).mean().item()


def response_of(link, channel, monkeypatch):
    """The estimate on which the link detects."""
    seen, equalize = [], pusch.equalize
    monkeypatch.setattr(pusch, "equalize", lambda *a: seen.append(a[0]) or equalize(*a))
    return link.connect(channel, rng()), seen[0].sounding.response


class Told(fh.ChannelEstimator):
    def __init__(self, response):
        super().__init__()
        self.response = response

    def estimate(self, pilots):
        return self.response, 0 * pilots.statistics.gains


class FirstAntenna(Plain):
    """Sends one stream for each AP."""

    def layout(self, known):
        return replace(super().layout(known), shape=(1, known.num_symbols, 2))

    def encode(self, x, known):
        return super().encode(x, known)[..., :1, :, :]

    def decode(self, words, known):
        return super().decode(words.repeat_interleave(2, dim=-3), known)[..., ::2, :]


@pytest.mark.parametrize("num_users", [3, 8, 12])
def test_least_squares_is_sionnas_estimate(num_users, monkeypatch):
    channel = slots(1, num_users=num_users, speed_kmh=60)
    slot, ours = response_of(fh.PuschUplink(None), channel, monkeypatch)
    grid = pusch.sionnas_chain(num_users, 2, 14, "cpu").transmitter.resource_grid
    layout = 1 + (num_users > 4), 1, 2 + (num_users > 8)
    estimator = sionna("tests").nr.PUSCHLSChannelEstimator(grid, *layout, interpolation_type="lin")
    theirs, error = estimator(slot.received.flatten(1, 2)[:, None], 1.0)
    found = ours.on().movedim(1, -2).flatten(-2)
    torch.testing.assert_close(found, theirs[:, 0, :, :, 0], atol=1e-4, rtol=1e-4)
    assert ours.error.mean() == approx(error.mean())


@pytest.mark.parametrize(("speed_kmh", "num_users"), [(0, 4), (120, 4), (3, 12)])
def test_lmmse_has_about_its_stated_error_and_far_less_than_ls(speed_kmh, num_users, monkeypatch):
    channel = slots(12, speed_kmh=speed_kmh, num_users=num_users, resource_blocks=4, snr_db=15)
    errors = {}
    for name in ("ls", "lmmse"):
        found = response_of(fh.PuschUplink(None, estimator=name), channel, monkeypatch)[1]
        errors[name] = (found.on() - channel.response).abs().square().mean()
    assert errors["lmmse"] == approx(found.error.mean(), rel=0.2)
    assert errors["lmmse"] < errors["ls"] / 3


def test_lmmse_follows_a_moving_channel_nearly_as_the_truth_does():
    channel = slots(8, num_aps=8, speed_kmh=120, resource_blocks=4)
    still = replace(channel, coherence=slots(1, resource_blocks=4).coherence)
    link = fh.PuschUplink(None, estimator="lmmse")
    truth = sinr_db(fh.PuschUplink(None, estimator=Told(channel.response)), channel)
    assert sinr_db(link, still) + 6 < truth - 2 < sinr_db(link, channel) < truth


def test_an_own_estimator_may_give_a_channel_for_each_block_or_only_a_forward():
    class Shrunk(fh.ChannelEstimator):
        def forward(self, *given):
            coefficients, error = super().forward(*given)
            return 0.5 * coefficients, error

    channel = slots()
    flat = sinr_db(fh.PuschUplink(None, estimator=Told(channel.coefficients)), channel)
    assert 10 < flat < sinr_db(fh.PuschUplink(None, estimator=Told(channel.response)), channel)
    own, usual = (
        fh.PuschUplink(None, estimator=each).connect(channel, rng()) for each in (Shrunk(), "lmmse")
    )
    assert (own.estimates.abs().mean() / usual.estimates.abs().mean()).item() == approx(2, rel=0.15)
    with pytest.raises(fh.ContractError, match="14 symbols and 12 subcarriers"):
        fh.PuschUplink(None, estimator=Told(channel.response[..., :5])).connect(channel)


def test_the_detector_is_a_stage():
    channel = slots(snr_db=10)
    kinds = fh.MaximumRatioDetector, fh.ZeroForcingDetector, fh.MMSEDetector
    mr, zf, mmse = (sinr_db(fh.PuschUplink(None, detector=kind()), channel) for kind in kinds)
    assert max(mr, zf) < mmse


@pytest.mark.parametrize("mcs", [5, 14, 20])
def test_a_nonlinear_detectors_logits_reach_the_decoder_in_5gs_order(mcs):
    channel, codec = slots(2, num_aps=8), fh.UniformQuantizer(4)
    cells, linear = (
        fh.PuschUplink(codec, mcs, estimator="lmmse", detector=each).eval().connect(channel, rng())
        for each in (fh.GAMPDetector(), None)
    )
    assert ((cells.logits > 0) == (linear.logits > 0)).float().mean() > 0.95
    assert not cells.block_errors.any()
    assert (cells.has_sinr, linear.has_sinr) == (False, True)


def test_a_codec_may_send_fewer_streams_than_it_has_antennas():
    channel = slots(num_aps=8)
    first = {k: v[:, :, ::2] for k, v in vars(channel).items() if torch.is_tensor(v)}
    expected = sinr_db(fh.PuschUplink(None), replace(channel, **first, antennas_per_ap=1))
    assert sinr_db(fh.PuschUplink(FirstAntenna(9)), channel) == approx(expected, abs=0.5)


@pytest.mark.parametrize(
    "codec",
    [
        fh.BlockFloatingPoint(3),
        fh.EntropyCodec(3, per_link=True),
        fh.TransformCodec(3, per_link=True),
        fh.ModuloCodec(3, per_link=True),
        fh.PlannedCodec(3, per_link=True, rounds=5),
        fh.PlannedBlockFloatingPoint(3, per_link=True, rounds=5),
    ],
)
@pytest.mark.parametrize("estimator", ["ls", "lmmse"])
def test_a_slot_is_one_packet_for_each_round_of_the_length_that_was_counted(codec, estimator):
    channel = slots(1, speed_kmh=3, resource_blocks=3)
    link = fh.PuschUplink(codec, estimator=estimator).eval().requires_grad_(False)
    counted, real = (link.connect(channel, rng(), real_bytes=each) for each in (False, True))
    torch.testing.assert_close(real.estimates, counted.estimates, atol=1e-3, rtol=1e-3)
    rounds = zip(real.packets["pilots"], real.packets["data"], strict=True)
    bits = torch.tensor([8.0 * len(a + b) for a, b in rounds]) / (3 * real.rails)
    torch.testing.assert_close(bits, counted.sent_bits()[0, 0].float(), atol=0.015, rtol=0)
    assert bits.max() <= 3 + isinstance(codec, fh.BlockFloatingPoint) / 3 + 1e-6


def test_pilots_that_are_coded_across_the_slot_take_a_third_of_the_bits():
    channel, codec = slots(resource_blocks=4), fh.EntropyCodec(4, per_link=True)
    links = (fh.PuschUplink(codec, estimator=name).eval() for name in ("ls", "lmmse"))
    by_block, across = (link.connect(channel, rng()).pilot_bits.mean() for link in links)
    assert across < 0.45 * by_block


@pytest.mark.release
def test_the_plan_shares_bits_among_blocks_beats_eigenstreams_and_ages_with_speed():
    def rate(kind, **options):
        codec = kind(2, per_link=True, objective=fh.mean_usable_rate)
        link, channel = (
            fh.PuschUplink(codec, estimator="lmmse").eval(),
            slots(16, num_aps=8, **options),
        )
        slot = link.connect(channel, rng())
        assert slot.sent_bits().max() <= 2
        return fh.usable_rate(slot.measure().sinr).mean(), slot.wire.message["rates"].sum(-1)

    planned, rates = rate(fh.PlannedCodec, speed_kmh=100)
    assert (rates[:, 0] - rates[:, 1]).abs().max() > 128  # a bit
    assert rate(fh.TransformCodec, speed_kmh=100)[0] + 0.3 < planned
    assert rate(fh.PlannedCodec, speed_kmh=100, plan_age_slots=4)[0] + 0.1 < planned
    fresh, late = (rate(fh.PlannedCodec, speed_kmh=3, plan_age_slots=age)[0] for age in (0, 1))
    assert late == approx(fresh, abs=0.05)


def test_an_earlier_slot_leaves_the_present_one_as_it_is():
    present, aged = (slots(speed_kmh=30, plan_age_slots=age) for age in (0, 2))
    torch.testing.assert_close(aged.response, present.response)
    assert not torch.allclose(aged.earlier, aged.response, atol=0.1)


def test_the_command_takes_estimators_and_detectors_and_loads_them_again(tmp_path):
    given = "pusch.estimator=lmmse", "detector=zf", "design=[analytic]", "reports=[gains]"
    results(tmp_path, *UMI, *given)
    link = fh.load_link(tmp_path, design="analytic")
    assert (type(link.estimator), type(link.detector)) == (
        fh.ChannelEstimator,
        fh.ZeroForcingDetector,
    )
    assert "lmmse estimator; zf detector" in (tmp_path / "summary.md").read_text()
