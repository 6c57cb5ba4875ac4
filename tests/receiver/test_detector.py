import pytest
import torch

import fhtorch as fh
from fhtorch.channel import input_power
from fhtorch.receiver.normal_equations import solve_mmse
from fhtorch.receiver.solve import invert
from tests.support import db, gaussian, network

DETECTORS = [
    fh.MMSEDetector(),
    fh.ZeroForcingDetector(),
    fh.MaximumRatioDetector(),
    fh.PartialMMSEDetector(3),
]


def problem(*batch, antennas=6, users=3, symbols=4):
    noise_var = gaussian(*batch, antennas, seed=2).abs() + 0.2
    return gaussian(*batch, antennas, symbols), gaussian(*batch, antennas, users, seed=1), noise_var


@pytest.mark.parametrize("batch", [(), (2,), (2, 3)])
@pytest.mark.parametrize("users", [3, 9])
def test_mmse_equals_the_m_by_m_form_of_21(batch, users):
    y, g, noise_var = problem(*batch, users=users)
    weights = g.mH @ torch.linalg.inv(g @ g.mH + torch.diag_embed(noise_var))
    gain = (weights @ g).diagonal(dim1=-2, dim2=-1).real
    torch.testing.assert_close(
        tuple(fh.MMSEDetector()(y, g, noise_var)), (weights @ y, gain / (1 - gain))
    )


@pytest.mark.parametrize("detector", DETECTORS, ids=lambda d: type(d).__name__)
def test_the_stated_sinr_is_the_measured_one(detector):
    _, g, noise_var = problem()
    sent, noise = gaussian(3, 200_000, seed=3), gaussian(6, 200_000, seed=4)
    symbols, sinr = detector(g @ sent + noise_var.sqrt()[:, None] * noise, g, noise_var)
    gain = (symbols * sent.conj()).mean(dim=1, keepdim=True) / sent.abs().square().mean(1, True)
    measured = gain[:, 0].abs() ** 2 / (symbols - gain * sent).abs().square().mean(dim=1)
    torch.testing.assert_close(sinr, measured, rtol=0.02, atol=0)


@pytest.mark.parametrize("detector", DETECTORS, ids=lambda d: type(d).__name__)
def test_gradients_reach_signal_channel_and_noise(detector):
    inputs = [x.requires_grad_() for x in problem(2, antennas=4, users=2, symbols=2)]
    assert torch.autograd.gradcheck(lambda *x: tuple(detector(*x)), inputs)


def test_inputs_broadcast_with_the_right_gradients():
    y, g, noise_var = problem(2, antennas=4, users=2, symbols=2)
    for inputs in [(y, g[0], noise_var[0]), (y[0], g[0], noise_var), (y, g, noise_var[:1, :1])]:
        leaves = [x.clone().requires_grad_() for x in inputs]
        assert torch.autograd.gradcheck(lambda *x: tuple(fh.MMSEDetector()(*x)), leaves)


def test_zero_forcing_returns_the_symbols_without_noise():
    (_, g, noise_var), sent = problem(), gaussian(3, 5)
    torch.testing.assert_close(fh.ZeroForcingDetector()(g @ sent, g, noise_var).symbols, sent)


def test_single_precision_keeps_the_sinr_at_14_bits_on_the_fast_path():
    channel = network(200, 40)
    noise_var = 1 + fh.bussgang(fh.optimal_step(2**14), 2**14).distortion * input_power(
        channel.gains
    )
    g, y = channel.coefficients, channel.coefficients[..., :1]
    single = solve_mmse(y.cfloat(), g.cfloat(), noise_var.float())[1]
    assert (db(single) - db(fh.MMSEDetector()(y, g, noise_var).sinr)).abs().max() < 1e-3


@pytest.mark.parametrize(("antennas", "users", "scale"), [(3, 8, 1e4), (6, 3, 1e-4)])
def test_single_precision_falls_back_where_it_would_lose_digits(antennas, users, scale):
    y, g, noise_var = problem(antennas=antennas, users=users)
    single = fh.MMSEDetector()(y.cfloat(), (scale * g).cfloat(), noise_var.float()).sinr
    assert single.dtype == torch.float32
    assert (db(single) - db(fh.MMSEDetector()(y, scale * g, noise_var).sinr)).abs().max() < 1e-3


def test_correction_to_21_thermal_noise_passes_the_gain_alpha_too():
    channel, quantizer = network(8, 4, 50, edge_snr_db=-10), fh.UniformQuantizer(1).double()
    alpha, _, distortion = fh.bussgang(quantizer.step, 2)
    g, c_delta = alpha * channel.coefficients, distortion * input_power(channel.gains)
    covariance = g @ g.mH + torch.diag_embed(alpha**2 + c_delta)

    def mse(weights):
        error = weights @ covariance @ weights.mH - 2 * (weights @ g).real
        return error.diagonal(dim1=-2, dim2=-1).real + 1

    printed = mse(g.mH @ torch.linalg.inv(g @ g.mH + torch.diag_embed(1 + c_delta)))
    ours = fh.Uplink(quantizer).measure(channel, "model").mse
    torch.testing.assert_close(ours, mse(g.mH @ torch.linalg.inv(covariance)))
    assert (printed >= ours).all()
    assert (printed / ours).max() > 1.02
    # (31) as printed lacks α and the inverse, and is far worse than guessing zero.
    unscaled = channel.coefficients
    assert mse(unscaled.mH @ covariance).mean() > 100


def test_mismatched_shapes_are_named():
    y, g, noise_var = problem()
    with pytest.raises(ValueError, match=r"got \[6, 4\], \[3, 6\] and \[6\]"):
        fh.MMSEDetector()(y, g.mT, noise_var)


@pytest.mark.parametrize("size", [16, 41])
def test_the_compiled_inverse_is_lapacks_and_marks_only_what_has_none(size):
    rows = gaussian(19, 60, size)
    matrices = rows.mH @ rows + torch.eye(size)
    matrices[3, 5, 5] = -1
    found, is_sound = invert(matrices), torch.arange(19) != 3
    torch.testing.assert_close(
        found[is_sound], torch.linalg.inv(matrices[is_sound]), atol=1e-14, rtol=1e-11
    )
    assert found[3].isnan().all()


@pytest.mark.parametrize(("num_aps", "edge_snr_db"), [(100, 20), (100, 90), (20, 20), (12, 60)])
def test_a_batch_through_the_kernel_has_the_sinr_of_its_drops_alone(num_aps, edge_snr_db):
    channel, uplink = network(num_aps, 20, 8, edge_snr_db=edge_snr_db), fh.Uplink(None)
    alone = torch.stack([uplink.sinr(channel[drop]) for drop in range(8)])
    assert (db(uplink.sinr(channel)) - db(alone)).abs().max() < 1e-3
