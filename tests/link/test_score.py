"""The score, against closed forms and links that share nothing with the package."""

import numpy as np
import pytest
import torch
from scipy.special import exp1

import fhtorch as fh
from tests.support import approx, db, gaussian, network, rng


@torch.no_grad()
def mean_db(link, channel, method=None, num_symbols=2000):
    return db(link.sinr(channel, method, num_symbols, rng(1))).mean().item()


def mmse_db(channel):
    gram = channel.coefficients.mH @ channel.coefficients
    error = torch.linalg.inv(gram + torch.eye(gram.shape[-1])).diagonal(0, -2, -1).real
    return db(1 / error - 1).mean().item()


def test_an_aged_channel_is_scored_with_the_gain_that_the_old_one_promises():
    channel, kept = network(16, 2, 600), 0.99
    draw = np.random.default_rng(0)
    old, gains = channel.coefficients.numpy(), channel.gains.numpy()
    change = np.sqrt(gains * (1 - kept**2) / 2) * (draw.normal(size=(*old.shape, 2)) @ [1, 1j])
    known, noise = kept * old, 1 + (1 - kept**2) * gains.sum(axis=-1, keepdims=True)
    weighted = (known / noise).conj().swapaxes(1, 2)
    combiner = np.linalg.solve(weighted @ known + np.eye(2), weighted)
    promised = np.einsum("bkm,bmk->bk", combiner, known)
    missed = combiner @ (known + change) - promised[..., None] * np.eye(2)
    error = (abs(missed) ** 2).sum(axis=-1) + (abs(combiner) ** 2).sum(axis=-1)
    expected = 10 * np.log10(abs(promised) ** 2 / error).mean()
    link = fh.Uplink(None, impairments=fh.Impairments(ageing=kept))
    assert mean_db(link, channel, num_symbols=300) == approx(expected, abs=0.4)


@pytest.mark.parametrize("symbols", ["gaussian", "qpsk"])
def test_a_short_simulation_has_no_floor_at_a_low_snr(symbols):
    channel = fh.multipath(network(16, 4, 8, edge_snr_db=-50), 32, 1, rng())
    link = fh.Uplink(None, symbols=symbols, ofdm_domain="frequency")
    assert mmse_db(channel) < -20
    assert mean_db(link, channel, "simulated", 64) == approx(mmse_db(channel), abs=0.15)


@pytest.mark.parametrize("bits", [1, 4, 8, 10, 14, 16])
def test_a_simulation_sees_rare_clipping(bits):
    channel, link = network(32, 4, 48), fh.Uplink(fh.UniformQuantizer(bits))
    assert mean_db(link, channel, "simulated") == approx(mean_db(link, channel, "exact"), abs=0.15)


def test_it_sees_clipping_before_the_fft_too():
    flat = network(32, 4, 48)
    carriers = flat.with_carriers(flat.coefficients[:, None].expand(-1, 2, -1, -1))
    link = fh.Uplink(fh.UniformQuantizer(14))
    assert mean_db(link, carriers, num_symbols=1000) == approx(mean_db(link, flat), abs=0.15)


def test_exact_holds_where_antennas_hear_nearly_the_same():
    channel = network(1, 1, 16, antennas_per_ap=64, angular_spread_deg=2)
    link = fh.Uplink(fh.UniformQuantizer(3))
    step = fh.optimal_step(8) * (channel.mean_power() / 2).sqrt()[..., None, None]
    sent, noise = (torch.randn(16, n, 8000, dtype=torch.cdouble, generator=rng(n)) for n in (1, 64))
    rails = torch.view_as_real(channel.coefficients @ sent + noise)
    heard = torch.view_as_complex(((rails / step).floor().clamp(-4, 3) + 0.5) * step)
    estimates = link.connect(channel).combiner.mH @ heard
    gain = (estimates * sent.conj()).mean(-1, keepdim=True) / sent.abs().square().mean(-1, True)
    expected = db(gain[..., 0].abs().square() / (estimates - gain * sent).abs().square().mean(-1))
    assert mean_db(link, channel, "exact") == approx(expected.mean(), abs=0.1)


@pytest.mark.parametrize("method", ["model", "exact", "simulated"])
def test_a_decoder_that_knows_only_its_mean_gain_counts_fading_as_error(method):
    """One user on one antenna, whose MMSE estimate has the mean error e^(1/β)·E₁(1/β)/β."""
    gains = torch.full((16, 1, 1), 10.0, dtype=torch.float64)
    channel = fh.refade(fh.Channel(gains, gains.sqrt().to(torch.cdouble)), rng())
    error = np.exp(0.1) * exp1(0.1) / 10
    link = fh.Uplink(None, decoder_knows="mean", fadings=512)
    assert mean_db(link, channel, method, 8192) == approx(10 * np.log10(1 / error - 1), abs=0.15)


def test_no_stand_in_replaces_rounding_where_no_gradient_is_wanted():
    channel, link = network(), fh.Uplink(fh.NeuralCodec(1)).double()
    assert mean_db(link.train(), channel) == mean_db(link.eval(), channel)


@pytest.mark.parametrize("bits", [1, 2, 3])
@pytest.mark.parametrize("kind", [fh.UniformQuantizer, fh.BlockFloatingPoint, fh.NoiseShaping])
def test_the_busiest_ap_radiates_its_limit_at_few_bits(kind, bits):
    link = fh.Downlink(kind(bits + (kind is fh.BlockFloatingPoint))).double().eval()
    radiated = link.radiate(network(), gaussian(4, 4, 200), rng())
    busiest = db(radiated.abs().square().mean(dim=-1).amax(dim=-1))
    assert ((busiest > -0.0251) & (busiest < 1e-6)).all()  # the gain has steps of 0.025 dB


@pytest.mark.slow
def test_a_5g_link_has_no_floor_at_a_low_snr():
    found = [
        mean_db(fh.PuschUplink(None, estimator="lmmse"), fh.UMiChannel(snr_db=snr)(8, rng()))
        for snr in (-30, -40)
    ]
    assert found[1] < found[0] - 9
    assert found[1] < -35
