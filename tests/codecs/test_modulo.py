import functools
import itertools
import math
import runpy
from unittest import mock

import pytest
import torch

import fhtorch as fh
from fhtorch.codecs.modulo import moduli
from fhtorch.codecs.modulo.kernel import search_compiled
from fhtorch.codecs.modulo.list_decoder import Effort, search_in_torch, unwrap
from fhtorch.codecs.modulo.schedule import widest_margin_first
from fhtorch.link.air import Air
from tests.commands import results
from tests.support import ROOT, approx, db, gaussian, network, rng


def test_a_residue_names_its_class_and_there_are_as_many_as_the_modulus_has():
    modulus = moduli.Modulus.named(torch.arange(1, len(moduli._table())))
    assert len(modulus.size) < 2**moduli.MODULUS_BITS
    index = (3000 * torch.view_as_real(gaussian(len(modulus.size), 400))).round()
    residue = modulus.residue(index.float()).double()
    periods = torch.view_as_complex(index - residue) / torch.complex(*modulus[:2])[:, None]
    torch.testing.assert_close(torch.view_as_real(periods), torch.view_as_real(periods).round())
    assert (residue >= 0).all()
    assert (residue < torch.stack([modulus.width, modulus.height], dim=-1)[:, None]).all()
    assert torch.equal(modulus.size, modulus.real.square() + modulus.imag.square())


def problem(num_streams, num_users, num_symbols, margin):
    """Streams in units of their periods, each with about that margin after those before it."""
    rows, covariance = gaussian(num_streams, num_users), torch.eye(num_users).cdouble()
    noise = torch.full((num_streams,), 0.2 / (2 * margin**2)).double()
    for row in rows:
        row *= (0.8 / (2 * margin**2) / (row @ covariance @ row.conj()).real).sqrt()
        spread = covariance @ row.conj()
        covariance = covariance - spread[:, None] * spread.conj() * 2 * margin**2
    schedule = widest_margin_first(rows[None], noise[None], torch.ones(1, num_streams) > 0)
    sent = gaussian(num_symbols, num_users, seed=1) @ rows.T
    sent = (sent + noise.sqrt() * gaussian(num_symbols, num_streams, seed=2))[:, schedule.order[0]]
    periods = torch.view_as_complex(torch.view_as_real(sent).floor())
    return schedule, sent - periods, periods


@pytest.mark.parametrize(
    "effort", [Effort(1, 5, math.inf), Effort(6, 8, 4), Effort(40, 13, math.inf)]
)
def test_the_kernel_equals_its_reference(effort):
    schedule, residues, _ = problem(30, 5, 300, 2.5)
    schedule = schedule._replace(length=schedule.length - 2)
    given = (schedule, torch.zeros(300, dtype=torch.long), residues, effort)
    (periods, doubt), (expected, expected_doubt) = search_compiled(*given), search_in_torch(*given)
    torch.testing.assert_close(doubt, expected_doubt)
    assert torch.equal(periods[doubt.isfinite()], expected[doubt.isfinite()])


def test_a_long_list_finds_the_likeliest_periods():
    schedule, residues, _ = problem(3, 2, 40, 2.6)
    rows = schedule.rows[0]
    precision = (rows @ rows.mH + 0.2 / (2 * 2.6**2) * torch.eye(3)).inverse()
    around = [complex(a, b) for a in range(-3, 3) for b in range(-3, 3)]
    candidates = torch.tensor(list(itertools.product(around, repeat=3))).cdouble()
    values = residues[:, None] + candidates
    cost = (values.conj() @ precision * values).real.sum(dim=-1)
    found = search_compiled(schedule, torch.zeros(40).long(), residues, Effort(64, 99, math.inf))[0]
    assert torch.equal(found, candidates[cost.argmin(dim=-1)])


def test_the_list_mends_what_the_nearest_candidates_get_wrong():
    schedule, residues, periods = problem(80, 8, 1000, 2.8)
    nearest = search_compiled(schedule, torch.zeros(1000).long(), residues, Effort(1, 1, math.inf))
    found, failed = unwrap(schedule, residues[None])
    wrong = [(each != periods)[:, :50].any(dim=-1).sum() for each in (nearest[0], found[0])]
    assert wrong[0] > 200
    assert wrong[1] == failed.sum() == 0


def test_symbols_that_cannot_be_right_are_reported():
    channel, codec = network(drops=1)[0], fh.ModuloCodec(4, per_link=True)
    x = channel.coefficients @ gaussian(4, 100) + gaussian(24, 100, seed=1)
    packets = codec.compress(x, channel)
    with pytest.raises(ValueError, match=r"symbols do not fit the channel.*a packet is damaged"):
        codec.decompress([*packets[:12], *packets[:11:-1]], channel, 100)
    x[:, 7] *= 100
    with pytest.warns(UserWarning, match="1 of 100 symbols do not fit"):
        codec.decompress(codec.compress(x, channel), channel, 100)
    link = fh.Uplink(codec, block_length=100).connect(channel)
    error = (link.wire.carry(x).samples - x).abs().amax(dim=0)
    assert error[7] > 10 * error.median()
    assert link.figures()["unwrap_failure_rate"] == approx(0.01)


@torch.no_grad()
def measured(codec, channel, num_symbols=200, **options):
    uplink, generator = fh.Uplink(codec, **options).eval(), rng()
    link = uplink.connect(channel, generator)
    sinr = link.measure("simulated", num_symbols, generator).sinr
    return db(sinr).mean().item(), link


def test_steps_from_gains_are_the_same_in_every_block_and_far_ahead_of_entropy_coding():
    channel = fh.refade(network(200, 40, 1)[[0] * 6].to(torch.float32), rng())
    kinds = [functools.partial(fh.ModuloCodec, needs="gains"), fh.ClosedFormModulo, fh.EntropyCodec]
    (searched, link), (closed, _), (plain, _) = (
        measured(k(3, per_link=True), channel) for k in kinds
    )
    assert all((words == words[0]).all() for words in link.wire.message.values())
    assert searched > 50
    assert searched - 10 > closed > plain + 10
    assert not link.figures()["stall_rate"].any()


@pytest.mark.slow
@pytest.mark.parametrize("needs", ["gains", "all channels"])
@pytest.mark.parametrize("csi", ["perfect", "estimated"])
@pytest.mark.parametrize("size", [(16, 4), (100, 20), (8, 6)])
def test_at_one_bit_modulo_is_no_worse_than_sign_bits(needs, csi, size):
    channel, codec = network(*size, 8), fh.ModuloCodec(1, per_link=True, needs=needs)
    ours, signs = (
        measured(each, channel, 200 if size[0] > 16 else 8000, csi=csi)[0]
        for each in (codec, fh.UniformQuantizer(1))
    )
    assert ours > signs - 0.05


def test_a_stall_is_reported():
    channel = network(100, 20, 4)
    louder = fh.Channel(
        channel.gains, 3 * channel.coefficients
    )  # than the gains let the plan expect
    wire = measured(fh.ModuloCodec(3, per_link=True, needs="gains"), louder)[1]
    assert wire.figures()["stall_rate"].all()


@pytest.mark.slow
def test_steps_that_allow_for_lost_packets_lose_little():
    channel, codec = (
        network(200, 40, 4)[[0, 1, 2, 3] * 2],
        fh.ModuloCodec(4, per_link=True, needs="gains"),
    )
    whole, lossy = (
        measured(codec, channel, impairments=fh.Impairments(loss))[0] for loss in (0, 0.05)
    )
    assert 0.1 < whole - lossy < 3.5


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_a_lost_packet_costs_what_its_ap_gave(method):
    channel, uplink = (
        network(12, 3, 1)[0],
        fh.Uplink(fh.UniformQuantizer(6), impairments=fh.Impairments(0.3)),
    )
    link = uplink.connect(channel, rng(1))
    left = fh.Channel(*(x[link.air.arrived] for x in (channel.gains, channel.coefficients)))
    assert 3 < len(left.gains) < 12
    expected = db(fh.Uplink(fh.UniformQuantizer(6)).sinr(left))
    found = db(link.measure(method, 100_000, rng()).sinr)
    torch.testing.assert_close(found, expected, rtol=0, atol=1e-6 if method == "exact" else 0.3)


def test_the_demapper_erases_what_the_decoder_gave_up_on():
    pytest.importorskip("sionna")
    uplink = fh.Uplink(fh.ModuloCodec(4, per_link=True), symbols="16qam").eval()
    link, receive = uplink.connect(network(drops=2)), Air.data

    def with_bursts(*given):
        x = receive(*given)
        x[..., ::10] *= 100
        return x

    with mock.patch.object(Air, "data", with_bursts):
        assert not fh.block_errors(link, 0.75, rng()).any()
        with mock.patch("fhtorch.nr.ldpc.at_each", return_value=torch.ones(1)[None]):
            assert fh.block_errors(link, 0.75, rng()).all()


@pytest.mark.parametrize(
    ("design", "rival"), [("modulo_learned", "start"), ("modulo_per_ap", "modulo_gains")]
)
@pytest.mark.release
def test_trained_steps_beat_where_they_start(tmp_path, design, rival):
    overrides = [
        "channel.num_aps=50",
        "channel.num_users=10",
        "bits=2",
        "budget=per_link",
        "reports=[]",
    ]
    overrides += [f"design=[analytic,modulo_gains,{design}]", f"design.{design}.rivals=[{rival}]"]
    overrides += ["+design.start.codec._target_=fhtorch.LearnedModulo", "+design.start.effort=0"]
    overrides += ["trainer.max_steps=20", "evaluation.num_drops=48", "evaluation.num_symbols=200"]
    overrides += ["channel.deployment_seed=0", "trainer.validate_every=80"]
    row = next(row for row in results(tmp_path, *overrides) if row["design"] == design)
    assert row["rival_gain_db"] > row["rival_ci_db"]


TUNING = runpy.run_path(ROOT / "experiments" / "tune_modulo.py")


def test_the_tuning_script_names_real_constants_and_its_changes_reach_the_link():
    for constant in TUNING["CONSTANTS"]:
        with TUNING["scaled"](constant, 1):
            pass
    link = "modulo_gains 2 channel.num_aps=16 channel.num_users=4"
    shipped = TUNING["sinr_db"](link, 4)
    with TUNING["scaled"]("plans.FROM_GAINS.body", 3):
        assert TUNING["sinr_db"](link, 4).mean() < shipped.mean() - 1
    assert (TUNING["sinr_db"](link, 4) == shipped).all()
