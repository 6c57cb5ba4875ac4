import itertools
import math

import numpy as np
import pytest
import scipy.stats
import torch

import fhtorch as fh
from fhtorch.channel.alphabets import bit_logits
from fhtorch.receiver.gamp import kernel
from fhtorch.receiver.gamp.cells import truncated_gaussian, update_in_torch
from tests.builtin import BUILT_IN
from tests.commands import TINY, results
from tests.receiver.test_open import observed
from tests.support import approx, db, gaussian, network, reference, rng

CODECS = [n for n, make in BUILT_IN.items() if isinstance(make(), fh.Codec | fh.Quantizer)]


def uniform(bits, ratio=1.0, **options):
    return fh.UniformQuantizer(bits, step=ratio * fh.optimal_step(2**bits), **options)


@torch.no_grad()
def mean_db(codec, channel, detector=fh.GAMPDetector, num_symbols=200, **options):
    uplink = fh.Uplink(codec, detector=detector(), **options).to(channel.gains.dtype).eval()
    uplink.by_blocks = True
    return db(uplink.sinr(channel, "simulated", num_symbols, rng())).mean().item()


def test_a_cells_moments_are_scipys_far_into_the_tails():
    lower = torch.tensor([-math.inf, -3, -0.02, 0, 1, 6, 15, -40, 5, -math.inf, 300]).double()
    upper = torch.tensor([math.inf, 0.5, 0.03, math.inf, 1.2, 7, 15.01, -39, 5, -12, 301]).double()
    mean, narrowing = truncated_gaussian(lower, upper)
    expected = scipy.stats.truncnorm.stats(lower, upper + 1e-4 * (lower == upper), moments="mv")
    assert mean.tolist() == pytest.approx(expected[0], abs=2e-4)
    assert (1 - narrowing).tolist()[:-1] == pytest.approx(expected[1][:-1], abs=1e-3)


def test_the_kernel_is_the_torch_version_for_any_cell():
    centre = torch.randn(60, 101, generator=rng()) * torch.logspace(-1, 5, 60)[:, None]
    width = 10 ** (9 * torch.rand(60, 101, generator=rng(1)) - 5)
    lower, upper = centre - width, centre + width
    lower[:, ::7], upper[:, ::5] = -1e15, 1e15
    given = lower, upper, torch.zeros(60, 101), torch.rand(60, 101), torch.full((60, 1), 0.5)
    found, expected = ([torch.full((60, 101), 0.1), torch.ones(60, 101)] for _ in range(2))
    kernel.update(*given, *found, 0.7)
    update_in_torch(*given, *expected, 0.7)
    torch.testing.assert_close(found, expected, rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize("csi", ["perfect", "estimated"])
def test_so_is_the_whole_detector(csi):
    def plain():
        detector = fh.GAMPDetector()
        detector.compiled = False
        return detector

    given = uniform(3, 0.5), network(16, 3, 2)
    assert mean_db(*given, csi=csi) == approx(mean_db(*given, plain, csi=csi), abs=0.01)


def log_likelihood(seen, candidates):
    """Of each instant's cells, for symbols [K, C]; as [T, C]."""
    clean = torch.view_as_real(seen.channel @ candidates)[:, None]
    lower, upper = ((edge[:, :, None] - clean) * 2**0.5 for edge in (seen.lower, seen.upper))
    return (
        (torch.special.ndtr(upper) - torch.special.ndtr(lower)).clamp(min=1e-300).log().sum((0, 3))
    )


@pytest.mark.parametrize("alphabet", ["gaussian", "qpsk"])
@pytest.mark.slow
def test_on_a_tiny_link_it_is_near_the_exact_posterior(alphabet):
    if alphabet == "qpsk":  # by enumeration, for three users
        points = torch.tensor([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]).cdouble() / 2**0.5
        candidates = torch.tensor(list(itertools.product(points.tolist(), repeat=3))).cdouble().T
        log_prior, gain = 0, 0.3
    else:  # by quadrature, for one
        grid = torch.linspace(-3, 3, 81).double()
        candidates = torch.complex(*torch.meshgrid(grid, grid, indexing="ij")).view(1, -1)
        log_prior, gain = -candidates[0].abs().square(), 6.0
    coefficients = gain**0.5 * gaussian(12, len(candidates))
    channel = fh.Channel(torch.full_like(coefficients.real, gain), coefficients)
    seen, sent, _ = observed(uniform(2, 0.5), channel, symbols=alphabet)
    posterior = (log_likelihood(seen, candidates) + log_prior).softmax(dim=-1)
    exact = candidates @ posterior.T.cdouble()
    found, linear = (kind().detect(seen) for kind in (fh.GAMPDetector, fh.MMSEDetector))
    least, ours, theirs = ((x - sent).abs().square().mean() for x in (exact, found[0], linear[0]))
    assert (found.symbols - exact).abs().square().mean() < 0.15 * least
    assert ours < 1.15 * least < theirs
    if alphabet == "qpsk":
        is_one = (torch.view_as_real(candidates) > 0).double()
        chance = torch.einsum("tc,kcr->ktr", posterior, is_one)
        noise = 1 / linear.sinr[..., None]
        plain = bit_logits(alphabet, linear.symbols * (1 + noise), noise)
        near, far = ((x.sigmoid() - chance).abs().mean() for x in (found.logits, plain))
        assert near < far


@pytest.mark.parametrize(("bits", "ratio"), [(1, 1), (2, 0.5), (4, 0.4), (4, 1), (8, 0.6)])
def test_state_evolution_predicts_independent_rayleigh_channels(bits, ratio):
    coefficients = 30 * gaussian(4, 120, 20)
    channel = fh.Channel(torch.full_like(coefficients.real, 900), coefficients)
    predicted = fh.state_evolution(channel, ratio * fh.optimal_step(2**bits), 2**bits)
    assert db(predicted).mean() == approx(
        mean_db(uniform(bits, ratio), channel), abs=0.5 if bits > 2 else 1.5
    )


def test_state_evolution_is_smooth_and_ends_at_the_unquantized_link():
    channel, step = network(12, 3, 2), torch.tensor(0.1).double().requires_grad_()
    assert torch.autograd.gradcheck(lambda s: fh.state_evolution(channel, s, 16), step, rtol=1e-2)
    large = fh.Channel(torch.full((2, 200, 20), 900.0).double(), 30 * gaussian(2, 200, 20))
    finest = db(fh.state_evolution(large, 4 * fh.optimal_step(2**16), 2**16)).mean()
    assert finest == approx(db(fh.Uplink(None).sinr(large)).mean(), abs=0.3)


@pytest.mark.release
def test_the_papers_network_gives_the_reference_curves():
    channel = network(200, 40, 12).to(torch.float32)
    for row in (r for r in reference("cell_receiver") if r["step_ratio"] in (0.25, 1)):
        bits, ratio = int(row["bits"]), row["step_ratio"]
        predicted = fh.state_evolution(channel, ratio * fh.optimal_step(2**bits), 2**bits)
        assert db(predicted).mean() == approx(row["state_evolution_db"], abs=0.5)
        assert mean_db(uniform(bits, ratio), channel) == approx(row["cells_db"], abs=0.5)


@pytest.mark.parametrize("bits", [1, 2, 7, 12, 16])
@pytest.mark.parametrize("snr_db", [-40, 20, 70])
def test_no_tail_overflows(bits, snr_db):
    channel = network(16, 3, 2, edge_snr_db=snr_db).to(torch.float32)
    for ratio in (0.05, 1, 8):
        quantizer = uniform(bits, ratio)
        assert mean_db(quantizer, channel) > mean_db(quantizer, channel, fh.MMSEDetector) - 0.3


@pytest.mark.parametrize("csi", ["perfect", "estimated"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: network(22, 20, 6),
        lambda: network(4, 4, 32),
        lambda: network(3, 6, 8),
        lambda: network(4, 6, 6, antennas_per_ap=8, angular_spread_deg=1),
    ],
    ids=["barely more antennas", "as many", "fewer", "correlated"],
)
def test_it_is_no_worse_than_the_linear_receiver_where_message_passing_is_hard(make, csi):
    given = uniform(8, 1.5), make()
    assert mean_db(*given, csi=csi) > mean_db(*given, fh.MMSEDetector, csi=csi) - 0.15


@pytest.mark.parametrize("name", CODECS)
@pytest.mark.parametrize("csi", ["perfect", "estimated"])
@pytest.mark.slow
def test_it_serves_every_codec_under_losses_and_told_ageing(name, csi):
    options = {"csi": csi, "impairments": fh.Impairments(0.1, ageing=0.9999)}
    options["power_control"] = fh.FractionalPower()
    given = BUILT_IN[name](), network(12, 3, 3, antennas_per_ap=2)
    assert mean_db(*given, **options) > mean_db(*given, fh.MMSEDetector, **options) - 0.15


def test_it_serves_turns_and_carriers():
    given = uniform(4, 0.5), fh.multipath(network(32, 3, 2), 2, 2, rng())
    options = {"turns": 2, "ofdm_domain": "frequency"}
    assert mean_db(*given, **options) > mean_db(*given, fh.MMSEDetector, **options) + 5


@pytest.mark.parametrize("rho", [0.99, 0.999])
def test_it_learns_a_noise_that_it_is_not_told_of(rho):
    given = uniform(4, 0.6), network(60, 12, 4)
    told, untold = (
        mean_db(*given, impairments=fh.Impairments(ageing=rho, told=t)) for t in (True, False)
    )
    assert untold > told - 0.5


def test_learning_the_channel_with_the_data_beats_holding_the_estimate():
    given = uniform(3, 0.5), network(60, 12, 4)
    joint, held = (mean_db(*given, csi="estimated", robust=robust) for robust in (True, False))
    assert mean_db(*given) > joint > held + 3


def test_its_logits_lose_fewer_blocks():
    def lost(detector, ratio):
        uplink = fh.Uplink(uniform(2, ratio), symbols="16qam", detector=detector).eval()
        return fh.block_errors(uplink.connect(network(20, 4, 8)), 0.8, rng()).sum()

    assert lost(fh.GAMPDetector(), 0.6) < lost(None, 1) / 3


def test_a_block_that_did_not_converge_is_reported_and_keeps_the_linear_estimate(tmp_path):
    seen = observed(uniform(4, 0.3), network(32, 4, 2))[0]
    hasty, patient = (fh.GAMPDetector(rounds).detect(seen) for rounds in (1, 30))
    assert [x.figures["unconverged_rate"].tolist() for x in (hasty, patient)] == [[1, 1], [0, 0]]
    is_linear = torch.isclose(hasty.symbols, fh.MMSEDetector().detect(seen).symbols, rtol=1e-4)
    assert is_linear.double().mean() > 0.5
    row = results(tmp_path, *TINY, "design=[analytic]", "detector=gamp", "detector.rounds=1")[-1]
    assert row["unconverged_rate"] > 0.5
    assert "did not converge" in (tmp_path / "summary.md").read_text()


@pytest.mark.parametrize("bits", [2, 5])
def test_the_steps_slope_changes_sign_at_the_measured_peak(bits):
    channel, ratios, slopes = network(64, 12, 8).to(torch.float32), (0.12, 0.2, 0.33, 0.55, 1), []
    for ratio in ratios:
        quantizer = uniform(bits, ratio, learnable=True)
        db(
            fh.Uplink(quantizer, detector=fh.GAMPDetector()).sinr(channel, None, 100, rng())
        ).mean().backward()
        slopes.append(quantizer.log_change.grad.item())
    assert slopes[0] > 0 > slopes[-1]
    zero = math.exp(np.interp(0, slopes[::-1], np.log(ratios[::-1])))
    best = max(mean_db(uniform(bits, ratio), channel) for ratio in ratios)
    assert mean_db(uniform(bits, zero), channel) > best - 0.3


@pytest.mark.release
def test_every_kind_of_step_trains_behind_it(tmp_path):
    common = [
        "detector=gamp",
        "channel.num_aps=32",
        "channel.num_users=6",
        "bits=3",
        "reports=[gains]",
    ]
    common += ["channel.deployment_seed=0", "trainer.max_steps=40", "trainer.batch_size=4"]
    common += ["trainer.num_symbols=64", "trainer.search_drops=16", "trainer.validation_drops=16"]
    common += ["evaluation.num_drops=24", "evaluation.num_symbols=200"]
    designs = "design=[analytic,state_evolution,searched,learned,per_ap,nonuniform]"
    rows = {row["design"]: row for row in results(tmp_path / "on", *common, designs)[2:]}
    assert all(row["concerns"] is None for row in rows.values())
    assert rows.pop("state_evolution")["step_ratio"] < 0.5
    assert all(row["gain_db"] > 1 for row in rows.values())
    assert rows["learned"]["sinr_db"] > rows["searched"]["sinr_db"] - 0.3
    idle = results(
        tmp_path / "off", *common, "design=[analytic,learned]", "trainer.learning_rate=0"
    )
    assert idle[-1]["gain_db"] == 0


def test_symbols_that_settle_slowly_do_not_fall_back_to_a_far_worse_estimate():
    assert mean_db(uniform(8, 0.15), network(200, 40, 2)) > 47


@pytest.mark.parametrize(("symbols", "bits"), [("16qam", 2), ("64qam", 3)])
def test_the_rounds_settle_for_qam_on_the_papers_network(symbols, bits):
    uplink = fh.Uplink(uniform(bits, 0.45), detector=fh.GAMPDetector(), symbols=symbols).eval()
    found = uplink.measure(network(200, 40, 2), "simulated", 200, rng(), count_errors=True)
    assert found.bit_error_rate.mean() < 1e-4
