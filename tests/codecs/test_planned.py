import math
from dataclasses import replace

import pytest
import torch
from scipy.optimize import minimize

import fhtorch as fh
from fhtorch.codecs.planned import codec as planned
from fhtorch.codecs.planned import widths
from fhtorch.codecs.planned.problem import Plan, unit_rows
from tests.support import approx, db, gaussian, network, rng

KINDS = [fh.PlannedCodec, fh.PlannedBlockFloatingPoint]


def problem_of(channel, monkeypatch, bits=2):
    """The one that a codec poses for that channel."""
    posed, optimized = [], planned.optimized
    monkeypatch.setattr(planned, "optimized", lambda *a: posed.append(a) or optimized(*a))
    fh.PlannedCodec(bits, per_link=True, rounds=0).plan_bits(channel, 200)
    return posed[0]


def test_the_ascent_reaches_what_a_general_solver_does(monkeypatch):
    problem, _, start = problem_of(network(3, 3, 1, antennas_per_ap=2), monkeypatch)
    ours = planned.optimized(problem, 80, start)

    def loss(values):
        values = torch.tensor(values, requires_grad=True)
        beams = torch.view_as_complex(values[:24].view(1, 1, 3, 2, 2, 2))
        plan = Plan(unit_rows(beams), problem.shared_out(values[24:].view(1, 1, 3, 2)))
        (-problem.score(plan).sum()).backward()
        return -problem.score(plan).item(), values.grad.numpy()

    starts = torch.randn(6, 30, generator=rng(), dtype=torch.float64).numpy()
    best_db = -min(minimize(loss, x, jac=True, method="L-BFGS-B").fun for x in starts)
    assert problem.score(start) + 1 < best_db < problem.score(ours) + 0.2


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("per_link", [True, False])
@pytest.mark.parametrize("csi", ["perfect", "estimated"])
def test_real_bytes_keep_the_budget_and_nearly_fill_it(kind, per_link, csi):
    block = network(6, 4, 1, antennas_per_ap=4)[0]
    uplink = fh.Uplink(kind(3, per_link=per_link, rounds=10), csi=csi)
    sent = uplink.transmit(block, gaussian(4, 196 if csi == "estimated" else 200), rng())
    rounds = zip(sent.data, sent.pilots or [b""] * 6, strict=True)
    bits = torch.tensor([8.0 * len(data + pilots) for data, pilots in rounds]) / (2 * 4 * 200)
    assert 2.65 < bits.mean() <= 3
    assert (bits.max() <= 3) == per_link
    assert all(sent.feedback[-1])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("csi", ["perfect", "estimated"])
@pytest.mark.parametrize("antennas", [1, 2])
def test_the_model_predicts_the_simulated_sinr(kind, csi, antennas):
    channel = network(8, 4, 6, antennas_per_ap=antennas)
    uplink = fh.Uplink(kind(3, per_link=True, rounds=20), csi=csi).eval()
    link = uplink.connect(channel, rng())
    model, true = (db(link.measure(m, 1000, rng()).sinr) for m in ("model", "simulated"))
    assert model.mean() == approx(true.mean(), abs=0.5)


def test_a_fitted_receiver_sees_the_estimate_through_the_beams():
    channel, codec = network(6, 4, 4, antennas_per_ap=2), fh.PlannedCodec(4, rounds=10)
    links = (fh.Uplink(codec, receiver, csi="estimated") for receiver in ("statistical", "fitted"))
    stated, fitted = (db(link.eval().sinr(channel, generator=rng())).mean() for link in links)
    assert fitted == approx(stated, abs=0.7)


@pytest.mark.parametrize("width", [1, 4, 9])
def test_a_planned_stream_has_the_standards_words(width):
    samples = (2000 * torch.randn(24, 2, generator=rng())).round()
    blocks = widths.to_blocks(samples.view(2, 24), torch.full((2, 1), float(width)))
    codes, steps = widths.from_blocks(blocks, torch.full((2, 1), float(width)))
    standard = fh.BlockFloatingPoint(width)
    assert torch.equal(
        (codes * steps).view(24, 2), standard.unpack(standard.pack(samples.int())).float()
    )


def test_a_local_plan_ignores_the_other_aps_fading_and_a_central_one_does_not():
    channel = network(5, 3, 2, antennas_per_ap=2)
    other = fh.refade(channel, rng(1)).coefficients
    other = replace(channel, coefficients=torch.cat([channel.coefficients[:, :2], other[:, 2:]], 1))
    for rounds, is_same in ((1, True), (2, False)):
        torch.manual_seed(0)
        codec = fh.PlannedCodec(2, per_link=True, planner=fh.PlanNetwork(rounds))
        for parameter in codec.parameters():
            torch.nn.init.normal_(parameter, std=0.1)
        plans = [fh.Uplink(codec).eval().connect(c).wire.message for c in (channel, other)]
        assert all(torch.equal(plans[0][k][:, 0], plans[1][k][:, 0]) for k in plans[0]) == is_same


@pytest.mark.release
def test_the_network_learns_most_of_the_plans_gain():
    torch.manual_seed(0)
    source, generator = fh.ChannelGenerator(6, 4, antennas_per_ap=2), rng()
    trained = fh.Uplink(fh.PlannedCodec(2, per_link=True, planner=fh.PlanNetwork()))
    optimizer, unseen = torch.optim.Adam(trained.parameters(), 0.01), source(32, rng(1))

    def sinr_db(link):
        return db(link.eval().sinr(unseen, generator=rng())).mean()

    before, best = sinr_db(trained), sinr_db(fh.Uplink(fh.PlannedCodec(2, per_link=True)))
    for _ in range(100):
        with fh.collect_losses() as losses:
            trained.train().connect(source(8, generator), generator)
        optimizer.zero_grad()
        losses["plan"].backward()
        torch.nn.utils.clip_grad_norm_(trained.parameters(), 0.5)
        optimizer.step()
    assert best - before > 2
    assert sinr_db(trained) - before > 0.6 * (best - before)


def test_planning_works_in_inference_mode():
    with torch.inference_mode():
        sinr = fh.Uplink(fh.PlannedCodec(3, rounds=3)).sinr(network(4, 2, 2, antennas_per_ap=2))
    assert math.isfinite(db(sinr).mean())
