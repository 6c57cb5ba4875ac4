import math

import pytest
import torch
from torch.special import ndtr

import fhtorch as fh
from tests.support import approx, db, gaussian, network, reference, rng

RECEIVERS = ["statistical", "conditional", "full"]


def disagreement_db(uplink, channel, seed=0):
    """Exact less simulated, for each user."""
    channel = channel.to(torch.float32)
    with torch.no_grad():
        simulated = uplink.eval().sinr(channel, "simulated", 20_000, rng(seed))
        return db(uplink.sinr(channel, "exact")) - db(simulated)


@pytest.mark.slow
@pytest.mark.parametrize("bits", range(1, 9))
def test_exact_agrees_with_simulated_on_the_papers_network(bits):
    uplink, channel = fh.Uplink(fh.UniformQuantizer(bits)), network(200, 40, 3)
    first, second = (disagreement_db(uplink, channel, seed) for seed in (0, 1))
    assert first.mean().abs() < 0.05
    # User by user, exact is nearer to a simulation than a second simulation is.
    assert torch.cat([first, second]).std() < (first - second).std()


@pytest.mark.slow
@pytest.mark.parametrize("bits", range(1, 9))
def test_exact_agrees_with_simulated_for_four_antenna_aps(bits):
    channel = network(50, 20, 4, antennas_per_ap=4)
    assert disagreement_db(fh.Uplink(fh.UniformQuantizer(bits)), channel).mean().abs() < 0.1


@pytest.mark.parametrize(
    "uplink",
    [
        fh.Uplink(fh.UniformQuantizer(4), "conditional"),
        fh.Uplink(fh.UniformQuantizer(4), "full"),
        fh.Uplink(fh.UniformQuantizer(4), gain_control=True),
        fh.Uplink(fh.UniformQuantizer(4), detector=fh.PartialMMSEDetector(8)),
        fh.Uplink(fh.UniformQuantizer(4), detector=fh.MaximumRatioDetector()),
        fh.Uplink(fh.NonuniformQuantizer(3)),
        fh.Uplink(fh.NonuniformQuantizer(7)),
        fh.Uplink(fh.MixedQuantizer(torch.arange(60) % 8)),
        fh.Uplink(fh.AllocatedBits(1, lloyd_max=True)),
        fh.Uplink(None),
    ],
    ids=[
        "conditional",
        "full",
        "agc",
        "partial",
        "mr",
        "lloyd3",
        "lloyd7",
        "mixed",
        "both",
        "none",
    ],
)
def test_exact_agrees_with_simulated_for_every_kind_of_link(uplink):
    assert disagreement_db(uplink, network(60, 12, 6)).mean().abs() < 0.05


def test_with_estimated_channels_both_methods_measure_against_the_real_channel():
    channel, uplink = network(60, 12), fh.Uplink(fh.UniformQuantizer(4), csi="estimated")
    exact, simulated = (db(uplink.sinr(channel, m, 20_000, rng())) for m in ("exact", "simulated"))
    assert (exact - simulated).mean().abs() < 0.05
    assert exact.mean() < db(fh.Uplink(uplink.quantizer).sinr(channel)).mean() - 0.5


@pytest.mark.slow
def test_figure_3_has_the_reference_quantiles():
    channel = fh.ChannelGenerator()(600, rng())
    for row in reference("figure_quantiles"):
        if row["quantity"] == "sinr_db":
            quantizer = (
                None if row["bits"] == "unquantized" else fh.UniformQuantizer(int(row["bits"]))
            )
            sinr_db = db(fh.Uplink(quantizer).sinr(channel, "model"))
            found = sinr_db.quantile(torch.tensor([0.05, 0.25, 0.5, 0.75, 0.95]))
            assert found.tolist() == approx(list(row.values())[2:], abs=0.3)


@pytest.fixture(scope="module")
def paper_drops():
    source, generator = fh.ChannelGenerator(), rng(1)
    return [source(50, generator) for _ in range(16)]


@pytest.mark.parametrize(
    "row", reference("learned_step"), ids=lambda row: f"{row['receiver']}-{row['bits']:g}"
)
@pytest.mark.release
def test_true_sinr_best_step_and_gain_match_the_reference(row, paper_drops):
    bits = int(row["bits"])

    def mean_db(ratio, method="exact", drops=paper_drops):
        quantizer = fh.UniformQuantizer(bits, step=ratio * fh.optimal_step(2**bits))
        uplink = fh.Uplink(quantizer, row["receiver"])
        return sum(db(uplink.sinr(channel, method)).mean() for channel in drops) / len(drops)

    tolerance, best, analytic = 0.3 if bits <= 10 else 0.5, row["best_step_ratio"], mean_db(1)
    assert mean_db(1, "model", paper_drops[:6]) == approx(row["model_sinr_db"], abs=tolerance)
    assert analytic == approx(row["analytic_sinr_db"], abs=tolerance)
    assert mean_db(best) - analytic == approx(row["gain_db"], abs=tolerance)
    below, at, above = (mean_db(best * 1.05**i, drops=paper_drops[:3]) for i in (-1, 0, 1))
    assert abs(above - below) < 2 * (2 * at - below - above)  # the parabola peaks within 5%


def test_a_receiver_that_knows_more_is_never_worse_for_any_user():
    channel = network(antennas_per_ap=2)
    statistical, conditional, full = (
        db(fh.Uplink(fh.UniformQuantizer(5), receiver).sinr(channel)) for receiver in RECEIVERS
    )
    assert (full >= torch.maximum(statistical, conditional) - 1e-9).all()
    assert full.mean() > conditional.mean() > statistical.mean()


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("method", ["model", "exact"])
@pytest.mark.parametrize("bits", [1, 3, 8])
def test_gradients_reach_step_gains_and_coefficients(receiver, method, bits):
    channel = network(4, 2, 1, edge_snr_db=5)

    def sinr_db(ratio, gains, coefficients):
        quantizer = fh.MixedQuantizer(torch.full([4], bits), ratio)
        return db(fh.Uplink(quantizer, receiver).sinr(fh.Channel(gains, coefficients), method))

    inputs = (torch.tensor(1.2).double(), channel.gains, channel.coefficients)
    assert torch.autograd.gradcheck(sinr_db, [x.requires_grad_() for x in inputs], fast_mode=True)


@pytest.mark.parametrize("method", ["model", "exact"])
@pytest.mark.parametrize("kind", [fh.UniformQuantizer, fh.NonuniformQuantizer])
@pytest.mark.parametrize("bits", [3, 8])
def test_gradients_of_a_quantizers_own_parameters_are_right(method, kind, bits):
    uplink, channel = fh.Uplink(kind(bits, learnable=True)).double(), network(6, 2, 2)
    # gradcheck perturbs the parameter in place, so the module sees it. A finer difference
    # would drown in the rounding error of γ − α².
    assert torch.autograd.gradcheck(
        lambda _: db(uplink.sinr(channel, method)), *uplink.parameters(), eps=1e-4
    )


@pytest.mark.parametrize("method", ["model", "exact", "simulated"])
def test_single_precision_is_within_a_hundredth_of_a_db_from_1_to_16_bits(method):
    channel = network(200, 40, 2)
    for bits in range(1, 17):
        single, double = (
            fh.Uplink(fh.UniformQuantizer(bits)).sinr(channel.to(dtype), method, 2000, rng())
            for dtype in (torch.float32, torch.float64)
        )
        assert (single.dtype, double.dtype) == (torch.float32, torch.float64)
        assert (db(single) - db(double)).abs().max() < 0.01, bits


@pytest.mark.parametrize("method", ["model", "exact"])
def test_any_batch_shape_gives_the_same_numbers(method):
    channel, uplink = network(drops=6), fh.Uplink(fh.UniformQuantizer(4), "full")
    flat = uplink.sinr(channel, method)
    nested = fh.Channel(*(x.unflatten(0, (2, 3)) for x in (channel.gains, channel.coefficients)))
    torch.testing.assert_close(uplink.sinr(nested, method), flat.view(2, 3, -1))
    torch.testing.assert_close(uplink.sinr(channel[4], method), flat[4])


def test_sent_symbols_come_back_with_the_predicted_error():
    channel, uplink = network(drops=1)[0], fh.Uplink(fh.UniformQuantizer(4), "conditional")
    sent = gaussian(4, 100_000).requires_grad_()
    error = (uplink(channel, sent, rng(1)) - sent).abs().square().mean(dim=-1)
    torch.testing.assert_close(error.detach(), uplink.measure(channel).mse, rtol=0.05, atol=0)
    assert torch.autograd.grad(error.sum(), sent)[0].abs().sum() > 0


@pytest.mark.parametrize(("symbols", "snr_db"), [("qpsk", 6), ("16qam", 12), ("64qam", 18)])
def test_one_unquantized_user_has_the_textbook_bit_error_rate(symbols, snr_db):
    snr, size = 10 ** (snr_db / 10), {"qpsk": 4, "16qam": 16, "64qam": 64}[symbols]
    channel = fh.Channel(torch.tensor([[snr]]), torch.tensor([[1j * snr**0.5]]))
    measured = fh.Uplink(None, symbols=symbols).measure(
        channel, None, 10**6, rng(), count_errors=True
    )
    tail = ndtr(-torch.tensor(3 * snr / (size - 1)).sqrt())
    expected = 4 / math.log2(size) * (1 - size**-0.5) * tail
    assert measured.bit_error_rate.item() == approx(expected, rel=0.02)
    assert measured.sinr.item() == approx(snr, rel=0.01)


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("symbols", ["gaussian", "qpsk"])
def test_with_estimated_channels_sinr_never_falls_as_bits_rise(robust, symbols):
    channel = network(100, 20, 12).to(torch.float32)
    links = (
        fh.Uplink(fh.UniformQuantizer(bits), symbols=symbols, csi="estimated", robust=robust)
        for bits in range(1, 17)
    )
    means = torch.stack([db(link.sinr(channel, None, 500, rng())).mean() for link in links])
    assert (means.diff() > 0).all()


def test_the_robust_detector_beats_the_trusting_one_under_contamination():
    channel = network(40, 12, 20)
    robust, trusting = (
        fh.Uplink(None, csi="estimated", pilots=fh.Pilots(4), robust=flag).sinr(
            channel, None, 2, rng()
        )
        for flag in (True, False)
    )
    assert db(robust).mean() > db(trusting).mean() + 1


def test_exact_is_refused_for_qam_and_is_not_its_default():
    uplink, channel = fh.Uplink(fh.UniformQuantizer(4), symbols="qpsk"), network()
    with pytest.raises(ValueError, match="Gaussian symbols only, got qpsk"):
        uplink.sinr(channel, "exact")
    assert torch.equal(
        uplink.sinr(channel, generator=rng()), uplink.sinr(channel, "simulated", generator=rng())
    )
