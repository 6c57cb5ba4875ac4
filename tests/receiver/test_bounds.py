import torch

import fhtorch as fh
from fhtorch.channel import input_power
from tests.support import db, network


def errors(channel, bits, **options):
    alpha, _, distortion = fh.bussgang(fh.optimal_step(2**bits), 2**bits)
    c_delta = distortion * input_power(channel.gains)
    return fh.error_covariance(channel.coefficients, alpha, c_delta, **options)


def sinr_db(covariance):
    return db(1 / covariance.diagonal(dim1=-2, dim2=-1).real - 1)


def test_the_exact_error_covariance_gives_the_models_sinr():
    channel = network()
    model = fh.Uplink(fh.UniformQuantizer(5)).sinr(channel, "model")
    torch.testing.assert_close(sinr_db(errors(channel, 5)), db(model))


def test_correction_to_32_its_last_line_is_a_lower_bound_that_overstates_sinr():
    channel = network(200, 40, 20)
    exact, printed = errors(channel, 10), errors(channel, 10, as_printed=True)
    assert torch.linalg.eigvalsh(exact - printed).min() > 0
    assert 0.8 < (sinr_db(printed) - sinr_db(exact)).mean() < 1.2


def test_33_to_36_bound_the_means_over_fading():
    channel = network(24, 4, 4000, deployment_seed=0)
    g, c_delta = channel.coefficients, 0.01 * input_power(channel.gains)
    bounds = fh.error_bounds(channel.gains[0], c_delta[0])
    for bound, gram in zip(bounds, (g.mH @ g, g.mH @ (g / c_delta[..., None])), strict=True):
        mean = torch.linalg.inv(gram).diagonal(dim1=-2, dim2=-1).real.mean(dim=0)
        assert (bound < mean).all()
        torch.testing.assert_close(
            1 / bound, gram.diagonal(dim1=-2, dim2=-1).real.mean(dim=0), rtol=0.06, atol=0
        )
