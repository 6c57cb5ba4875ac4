import math
from functools import partial

import pytest
import torch
from scipy.special import j0

import fhtorch as fh
from fhtorch.core.extras import sionna
from fhtorch.nr.chain import sionnas_chain
from tests.commands import BRIEF, call, results
from tests.support import approx, db, rng
from tests.wire_parts import Plain

UMI = ("channel=umi", "channel.num_aps=3", "channel.resource_blocks=2", *BRIEF, "bits=3")


def slots(drops=3, **options):
    return fh.UMiChannel(**{"num_aps": 4, "resource_blocks": 2} | options)(drops, rng())


@pytest.mark.parametrize("num_users", [4, 6, 12])
def test_with_no_codec_the_same_blocks_are_right_as_in_sionnas_own_chain(num_users):
    slot = fh.PuschUplink(None).connect(
        slots(4, num_aps=max(4, num_users - 4), num_users=num_users, snr_db=9, speed_kmh=30), rng()
    )
    receiver = sionna("tests").nr.PUSCHReceiver(sionnas_chain(num_users, 2, 14, "cpu").transmitter)
    theirs = (receiver(slot.received.flatten(1, 2)[:, None], 1.0) != slot.bits).any(dim=-1)
    assert torch.equal(slot.block_errors, theirs)
    assert 0 < theirs.sum() < theirs.numel()
    assert slot.throughput_mbps.max() == approx(slot.bits.shape[-1] / 500)


def test_slots_follow_the_generator_alone_and_have_their_stated_statistics():
    own = sionna("tests").config.torch_rng("cpu")
    before, first = (own.get_state(), torch.get_rng_state()), slots(24, speed_kmh=60)
    assert all(map(torch.equal, before, (own.get_state(), torch.get_rng_state())))
    assert torch.equal(first.response, slots(24, speed_kmh=60).response)
    torch.testing.assert_close(db(first.gains.amax(dim=-2)), torch.full((24, 2, 4), 25.0))
    departure = (first.response - first.coefficients[..., None, None]).abs().square()
    assert (departure.mean(dim=(-2, -1)) / first.gains).mean() == approx(
        (first.variation / first.gains).mean(), rel=0.15
    )
    fading = first.response / first.gains.sqrt()[..., None, None]
    assert fading.abs().square().mean() == approx(1, rel=0.15)
    doppler_hz = 60 / 3.6 * 3.5e9 / 299_792_458
    kept = (
        fading[..., 13, :] * fading[..., 0, :].conj()
    ).real.mean() / fading.abs().square().mean()
    assert kept == approx(j0(2 * math.pi * doppler_hz * 13 / 28000), abs=0.02)


@pytest.mark.parametrize(
    "codec",
    [
        fh.UniformQuantizer(8),
        fh.BlockFloatingPoint(8),
        fh.EntropyCodec(6, per_link=True),
        fh.TransformCodec(6, per_link=True),
        fh.ModuloCodec(7, per_link=True),
        fh.ModuloCodec(7, per_link=True, needs="gains"),
        fh.PlannedCodec(6, per_link=True, rounds=5),
        Plain(8),
    ],
)
def test_enough_bits_give_the_unquantized_link_with_the_dmrs_counted(codec):
    channel, link = slots(speed_kmh=3), fh.PuschUplink(codec).eval().requires_grad_(False)
    slot = link.connect(channel, rng())
    limit = db(fh.PuschUplink(None).sinr(channel, generator=rng())).mean()
    assert db(slot.measure().sinr).mean() == approx(limit, abs=1.5)
    assert (slot.pilot_bits > 0).any()
    assert slot.sent_bits().max() <= 8 + 1 / 3


def test_fewer_bits_lose_blocks():
    lost = [
        fh.PuschUplink(fh.UniformQuantizer(bits)).connect(slots(), rng()).block_errors.sum()
        for bits in (1, 8)
    ]
    assert lost[0] > 6 > lost[1] == 0


@pytest.mark.slow
def test_the_command_trains_on_the_5g_link_and_reports_its_blocks(tmp_path):
    rows = results(tmp_path, *UMI, "design=[analytic,learned,modulo]", "reports=[gains]")
    for row in rows:
        full = rows[0]["throughput_mbps"] / (1 - rows[0]["block_error_rate"])
        assert row["throughput_mbps"] == pytest.approx(full * (1 - row["block_error_rate"]), 1e-4)
    assert [row["counted"] for row in rows[1:]] == ["wire"] * 3
    assert isinstance(fh.load_link(tmp_path), fh.PuschUplink)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["design=[analytic,wyner_ziv]"], "counts its own bits"),
        (["design=[analytic,local]"], "needs the DMRS"),
        (["impairments.ageing=0.9"], "set impairments.ageing=1"),
        (["pusch.mcs=3"], "set symbols=qpsk"),
        (["channel.num_users=5", "pilots.length=24"], "set pilots.length=48"),
        (["channel.num_users=13", "pilots.length=48"], "ports for 12 users"),
    ],
)
def test_what_cannot_work_there_is_refused_with_its_reason(tmp_path, overrides, message):
    assert message in call(*UMI, *overrides, f"hydra.run.dir={tmp_path}")


def test_a_codec_that_keeps_the_dmrs_at_the_aps_is_refused():
    with pytest.raises(ValueError, match="needs the DMRS"):
        fh.PuschUplink(fh.LocalCombining(2))


@pytest.mark.parametrize(("mcs", "blocks"), [(0, 2), (1, 4), (2, 273)])
def test_a_code_rate_that_sionna_lacks_is_refused_by_name(mcs, blocks):
    with pytest.raises(ValueError, match=f"pusch.mcs={mcs} on {blocks} resource blocks"):
        sionnas_chain(1, blocks, mcs, "cpu")


def test_training_works_after_an_evaluation_in_inference_mode():
    uplink = fh.PuschUplink(fh.UniformQuantizer(4, learnable=True), mcs=11)
    with torch.inference_mode():
        uplink.connect(slots(1, num_users=3), rng()).block_errors  # noqa: B018
    uplink.sinr(slots(1, num_users=3), generator=rng()).log().mean().backward()
    assert all(each.grad.abs() > 0 for each in uplink.parameters())


def test_the_noise_may_differ_between_slots_and_aps():
    drawn = slots(2)
    y, gains = fh.PuschUplink(None).connect(drawn, rng()).received, drawn.gains[:, 0, ::2]
    fronthaul = fh.GridFronthaul(fh.UniformQuantizer(3), sionnas_chain(4, 2, 14, "cpu").transmitter)
    plain = fronthaul(y, gains)
    each = 4.0 ** torch.arange(8).view(2, 4)
    for given, noise in ((each, each), (each[:, 0], each[:, :1].expand(2, 4))):
        found = fronthaul(y * noise.sqrt()[..., None, None, None], gains * noise[..., None], given)
        at_antennas = noise.repeat_interleave(2, dim=1)[:, None]
        torch.testing.assert_close(found.noise_var / at_antennas, plain.noise_var)
        torch.testing.assert_close(found.grid / at_antennas.sqrt()[..., None, None], plain.grid)
    for wrong, cause in ((0.0, "positive"), (torch.ones(3), "each slot"), (y.real, "each slot")):
        with pytest.raises(ValueError, match=cause):
            fronthaul(y, gains, wrong)


def test_the_table_prints_block_errors_and_throughput(tmp_path):
    results(tmp_path, *UMI, "design=[analytic]", "reports=[gains]")
    assert "| blocks lost | Mbit/s |" in (tmp_path / "summary.md").read_text()


def test_an_mcs_that_sionna_cannot_code_is_refused_with_the_real_reason():
    slots = fh.UMiChannel(1, 1, antennas_per_ap=1, resource_blocks=44)(1)
    with pytest.raises(ValueError, match="the larger one above 1/3"):
        fh.PuschUplink(None, mcs=4).connect(slots)


@pytest.mark.parametrize("part", [fh.GAMPDetector, fh.PlanNetwork, partial(fh.PlannedCodec, 2)])
def test_rounds_that_would_never_end_are_refused(part):
    with pytest.raises(ValueError, match="rounds must be a whole number from"):
        part(rounds=10**9)
