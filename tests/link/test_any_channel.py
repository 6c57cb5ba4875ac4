"""The 5G uplink on files and on generated channels, and APs that decode."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
import torch

import fhtorch as fh
from fhtorch.nr.slot_channel import as_slots
from tests.commands import BRIEF, call, results
from tests.link.test_pusch import UMI, slots
from tests.link.test_slot_receiver import Told, sinr_db
from tests.support import DATA_DIR, ROOT, approx, needs_data, rng

AXES = ["ap", "antenna", "user", "sample"]


def with_taps(num_users=4, drops=4, carriers=48):
    gains = 10 ** (1 + 2 * torch.rand(drops, 4, num_users, generator=rng())).repeat_interleave(2, 1)
    flat = fh.refade(fh.Channel(gains, gains + 0j, antennas_per_ap=2), rng())
    return fh.multipath(flat, carriers, fh.DelayProfile((0, 0.004, 0.02), (0.6, 0.3, 0.1)), rng(1))


@pytest.fixture
def file(tmp_path):
    rays = with_taps(24, 1, 144).coefficients[0].permute(1, 2, 0).unflatten(0, (4, 2))
    np.save(tmp_path / "rays.npy", rays.numpy())
    return tmp_path / "rays.npy"


def on_file(path):
    stated = "channel.axes=[ap,antenna,user,sample]", "channel.unit=linear", "channel.num_users=3"
    return "channel=file", f"channel.path='{path}'", *stated, *BRIEF


def loss_to_the_truth_db(channel):
    truth = fh.PuschUplink(None, estimator=Told(as_slots(channel).response))
    links = (fh.PuschUplink(None, estimator=name) for name in ("ls", "lmmse"))
    return [sinr_db(truth, channel) - sinr_db(link, channel) for link in links]


def test_with_the_true_channel_a_slot_has_the_sinr_of_its_carriers():
    channel = with_taps()
    link = fh.PuschUplink(None, estimator=Told(as_slots(channel).response))
    assert sinr_db(link, channel) == approx(sinr_db(fh.Uplink(None), channel), abs=0.2)


def test_lmmse_is_near_the_truth_by_a_profile_and_by_a_files_other_users(file):
    test = fh.load_channel(file, AXES, "linear", num_users=4).split(rng())[1]
    for channel in (with_taps(), test(4, rng(), carriers=48)):
        ls, lmmse = loss_to_the_truth_db(channel)
        assert 0 < lmmse < 1.2 < ls - 2


@needs_data
def test_lmmse_is_within_a_decibel_of_the_truth_in_a_city():
    city = fh.load_channel(DATA_DIR / "munich_rays.npy", AXES, "linear", noise_db=-100, num_users=4)
    assert loss_to_the_truth_db(city.split(rng())[1](200, rng(), carriers=48))[1] < 1


def test_a_files_correlation_never_comes_from_the_users_that_are_scored():
    delays = torch.tensor([0.0, 0.25])[:, None] * torch.arange(48.0)  # one path for each user
    source = fh.MeasuredChannel(torch.exp(-2j * torch.pi * delays).T[None, :, None, None], 1)
    for each in (source, source.split(rng())[1]):
        channel = each(1, rng(), carriers=24)
        own = -(channel.coefficients[0, 1] / channel.coefficients[0, 0]).angle() / (2 * torch.pi)
        profile = channel.delay_profile()
        assert np.dot(profile.delays, profile.powers) == approx(0.25 - own, abs=0.01)
    with pytest.raises(ValueError, match="leaves none"):
        source(32, rng(), carriers=24).delay_profile()


def test_a_comb_on_a_file_estimates_better_than_pilots_on_every_carrier(file):
    channel = fh.load_channel(file, AXES, "linear", num_users=4).split(rng())[1](4, rng(), 72)
    every, comb = (fh.Uplink(None, csi="estimated", pilots=fh.Pilots(comb=n)) for n in (None, 2))
    assert sinr_db(comb, channel) > sinr_db(every, channel) + 1


def test_a_channel_that_is_no_whole_number_of_blocks_is_refused():
    with pytest.raises(ValueError, match="multiple of 12"):
        fh.PuschUplink(None).connect(with_taps(carriers=30))
    with pytest.raises(ValueError, match="how the carriers are correlated"):
        fh.PuschUplink(None, estimator="lmmse").connect(replace(with_taps(), profile=None))


@pytest.mark.parametrize("rule", [fh.FractionalPower(-1), fh.MaxMinPower()])
def test_a_power_rule_helps_the_user_whom_a_quantizer_drowns(rule):
    channel = with_taps(2).with_power(torch.tensor([100.0, 1.0]))
    plain, ruled = (
        fh.PuschUplink(fh.UniformQuantizer(4), power_control=each).sinr(channel, generator=rng())
        for each in (None, rule)
    )
    assert ruled[..., 1].median() > 5 * plain[..., 1].median()


def test_learned_powers_get_a_gradient_through_the_slot():
    link = fh.PuschUplink(None, power_control=fh.LearnedPower())
    link.sinr(with_taps(), generator=rng()).log().mean().backward()
    assert link.power_control.score.weight.grad.abs().sum() > 0


@pytest.mark.slow
def test_the_command_runs_5g_on_a_file_and_counts_the_load_against_what_is_delivered(
    file, tmp_path
):
    link = "link=5g", "pusch.estimator=lmmse", "power=fractional", "ofdm.carriers=24"
    designs = "design=[bfp,weighted,decoding]", "budget=per_link", "bits=4", "reports=[gains]"
    _, bfp, *others = results(tmp_path / "run", *on_file(file), *link, *designs)
    sent_mbps = bfp["sent_bits"] * 2 * 8 * 24 * 14 / 500
    assert bfp["fronthaul_gbps"] == approx(sent_mbps / 1e3, rel=1e-4)
    assert bfp["delivered_ratio"] == approx(sent_mbps / (3 * bfp["throughput_mbps"]), rel=1e-4)
    assert [row["over_budget"] for row in others] == ["False", "False"]
    assert 1 < others[1]["delivered_ratio"] < 1.2
    assert others[1]["sinr_db"] is None


@pytest.mark.slow
def test_the_citys_example_compares_codecs_on_a_file(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    compare = runpy.run_path(ROOT / "examples" / "ray_traced_city.py")["compare"]
    table = compare(file, "design=[bfp,transform]", "bits=2", "evaluation.num_drops=4")
    assert table["adapted_rate"][0] > table["adapted_rate"][2] > table["adapted_rate"][1]


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        (["channel.num_aps=256", "channel.resource_blocks=273"], "fewer channel.resource_blocks"),
        (["channel.num_aps=20000"], "a smaller channel.num_aps"),
        (["channel.num_users=1000"], "ports for 12 users"),
    ],
)
def test_a_slot_that_is_too_large_is_refused_before_it_is_drawn(
    sizes, message, tmp_path, monkeypatch
):
    monkeypatch.delattr(fh.UMiChannel, "forward")
    assert message in call(*UMI, *sizes, f"hydra.run.dir={tmp_path}")


def test_no_ap_stands_within_ten_metres_of_a_user(monkeypatch):
    slots(1)
    from sionna.phy.channel.tr38901 import UMi

    seen, original = [], UMi.set_topology
    monkeypatch.setattr(UMi, "set_topology", lambda *a: seen.append(a[1:3]) or original(*a))
    slots(8, num_aps=16, side_m=60), slots(8, num_aps=16, side_m=60, nearest_m=0)
    kept, free = (torch.cdist(users[..., :2], aps[..., :2]).min() for users, aps in seen)
    assert kept >= 10 > free
    with pytest.raises(ValueError, match="no room"):
        slots(1, side_m=5)


def test_an_ap_cancels_the_strong_user_to_decode_the_weak_one():
    gains = torch.tensor([[[1e4, 100.0, 0.1]]]).expand(2, -1, -1)
    flat = fh.Channel(gains, gains.sqrt() + 0j)  # one antenna, which cannot separate them
    channel = fh.multipath(flat, 24, 1)
    slot = fh.PuschUplink(fh.DecodingAtAPs(4), estimator="lmmse").connect(channel, rng())
    assert slot.block_errors.tolist() == [[False, False, True]] * 2
    data = np.unpackbits(np.frombuffer(slot.packets["data"][0], np.uint8))
    assert data.tolist() == slot.bits[0, :2].flatten().tolist()
    sent = sum(len(slot.packets[name][0]) for name in ("reports", "data"))
    assert slot.data_bits()[0].sum() == 8 * sent
    assert slot.feedback_bits()[0].sum() == 8 * len(slot.packets["feedback"][0]) == 8


def test_requests_fill_each_links_limit_and_ask_for_no_block_twice():
    passed = torch.tensor([[[True, True, True], [True, False, False]]])
    one, two = (fh.DecodingAtAPs(b, per_link=True)(passed, 100, 108) for b in (1, 2))
    assert one.sum(dim=-1).tolist() == [[1, 1]]
    assert two.tolist() == [[[False, True, True], [True, False, False]]]
    assert fh.DecodingAtAPs(1)(passed, 100, 108).sum() == 2
    assert not fh.DecodingAtAPs(0.5, per_link=True)(passed, 100, 108).any()


def rate_on_5g(codec, channel):
    with torch.no_grad():
        link = fh.PuschUplink(codec, estimator="lmmse").eval()
        return fh.usable_rate(link.sinr(channel, generator=rng())).mean().item()


@pytest.mark.slow
def test_on_5g_more_bits_help_entropy_and_a_local_rule_lies_between_transform_and_a_plan():
    channel = fh.UMiChannel()(32, rng())
    options = {"per_link": True, "objective": fh.mean_usable_rate}
    fewer, more = (rate_on_5g(fh.EntropyCodec(bits, **options), channel) for bits in (2.5, 3))
    assert more > fewer + 0.05
    kinds = fh.TransformCodec, fh.WeightedCodec, fh.PlannedCodec
    plain, local, central = (rate_on_5g(kind(2.5, **options), channel) for kind in kinds)
    assert plain + 0.05 < local < central


def test_searched_weights_beat_the_formula_on_arrays():
    channel = fh.ChannelGenerator(6, 6, antennas_per_ap=6, angular_spread_deg=15)(6, rng())
    formula, searched = (
        sinr_db(fh.Uplink(fh.WeightedCodec(0.75, per_link=True, rounds=n)), channel)
        for n in (0, 12)
    )
    assert searched > formula + 0.5
