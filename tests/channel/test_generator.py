import math

import pytest
import torch

import fhtorch as fh
from fhtorch.channel.geometry import Layout
from fhtorch.lab.config.compose import compose_config
from fhtorch.lab.config.designs import build
from tests.support import db, network, rng


def scenario(name):
    return build("channel", compose_config([f"channel={name}"])["channel"])


def correlation(a, b):
    return torch.corrcoef(torch.stack([a.flatten(), b.flatten()]))[0, 1].item()


def test_gains_follow_equations_2_and_3():
    channel = network(200, 40, shadowing=fh.LinkShadowing(0))
    d = torch.cdist(channel.ap_positions_m, channel.user_positions_m)
    loss = torch.where(d < 10, 1, torch.where(d < 100, (d / 10) ** -2, 0.01 * (d / 100) ** -3.5))
    assert d.min() < 10
    torch.testing.assert_close(channel.gains, loss / (0.01 * 5**-3.5 / 100))


def test_shadowing_has_8_db_and_fading_is_unit_rayleigh():
    channel, bare = network(200, 40, 20), network(200, 40, 20, shadowing=fh.LinkShadowing(0))
    shadowing, fading = db(channel.gains / bare.gains), channel.coefficients / channel.gains.sqrt()
    assert (shadowing.mean(), shadowing.std()) == pytest.approx((0, 8), abs=0.06)
    assert [(fading.abs() ** n).mean() for n in (2, 4)] == pytest.approx([1, 2], rel=0.02)
    assert fading.square().mean().abs() < 0.01


def test_the_papers_config_is_the_generators_default():
    assert torch.equal(scenario("paper")(2, rng()).gains, fh.ChannelGenerator()(2, rng()).gains)


def test_antennas_share_their_aps_gain_and_fade_independently():
    channel = network(50, 10, 40, antennas_per_ap=2)
    fading = channel.coefficients / channel.gains.sqrt()
    assert torch.equal(channel.gains[:, ::2], channel.gains[:, 1::2])
    assert abs(correlation(fading[:, ::2].real, fading[:, 1::2].real)) < 0.03


def test_rician_fading_has_the_moments_of_its_factor():
    channel = network(100, 20, 40, rician_factor_db=10, antennas_per_ap=2)
    power = channel.coefficients.abs().square() / channel.gains
    assert (power.mean(), power.var()) == pytest.approx((1, 21 / 121), rel=0.02)


def test_a_fixed_deployment_changes_only_its_fading():
    first, second = (network(seed=seed, deployment_seed=0) for seed in (0, 1))
    assert torch.equal(first.gains[0], second.gains[3])
    assert not torch.equal(first.coefficients[0], second.coefficients[0])


def test_distances_wrap_around():
    a, b = torch.tensor([[[10.0, 990.0]]]), torch.tensor([[[980.0, 30.0]]])
    assert Layout(a, b, 1000).distance_m(a, b).item() == pytest.approx(50)


def test_the_books_gains_have_the_quantiles_of_its_own_code():
    source = scenario("book")
    found = db(source(100, rng()).gains[:, ::4]).quantile(torch.tensor([0.05, 0.5, 0.95]))
    assert found.tolist() == pytest.approx([-21.2, -11.3, 7.4], abs=0.3)
    assert source.link_budget.noise_dbm == pytest.approx(-93.99, abs=0.005)


def test_ngos_path_loss_is_the_published_formula():
    near = -140.715 - 15 * math.log10(0.05)
    expected = [near + 40, near - 20 * math.log10(0.03), -140.715 - 35 * math.log10(0.4)]
    source = scenario("ngo")
    assert source.path_loss(torch.tensor([3.0, 30, 400])).tolist() == pytest.approx(
        expected, abs=1e-3
    )
    assert source.link_budget.noise_dbm == pytest.approx(-91.96, abs=0.01)


def line(*east_m):
    return torch.tensor([[east, 0.0] for east in east_m]).expand(20_000, -1, -1)


def test_the_books_shadowing_is_correlated_between_users_only():
    values = scenario("book").shadowing(Layout(line(500, 501), line(0, 9), None), rng())
    assert values.std() == pytest.approx(4, rel=0.02)
    assert correlation(values[:, 0, 0], values[:, 0, 1]) == pytest.approx(0.5, abs=0.02)
    assert correlation(values[:, 0, 0], values[:, 1, 0]) == pytest.approx(0, abs=0.02)


def test_ngos_shadowing_is_half_the_aps_and_half_the_users_beyond_50_m():
    values = scenario("ngo").shadowing(Layout(line(500, 600), line(0, 100, 480), None), rng())
    assert values[:, 0, 0].std() == pytest.approx(8, rel=0.02)
    assert correlation(values[:, 0, 0], values[:, 0, 1]) == pytest.approx(0.75, abs=0.02)
    assert correlation(values[:, 0, 0], values[:, 1, 1]) == pytest.approx(0.5, abs=0.02)
    assert not values[:, 0, 2].any()


def test_converting_a_channel_keeps_its_imaginary_part():
    channel = fh.ChannelGenerator(3, 2)(1, rng())
    assert torch.equal(channel.to(torch.float64).coefficients, channel.coefficients.cdouble())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"num_aps": 0}, "num_aps"),
        ({"side_m": -1}, "side_m"),
        ({"wrap_around": "no"}, "wrap_around"),
        ({"edge_snr_db": 3, "link_budget": fh.LinkBudget()}, "give only one"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fh.ChannelGenerator(**arguments)
