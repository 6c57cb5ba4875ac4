import math

import pytest
import torch

import fhtorch as fh
from tests.support import approx, gaussian, rng


def test_cells_include_their_upper_threshold():
    quantizer = fh.UniformQuantizer(num_levels=6, step=1.0)
    x = torch.tensor([-9.0, -2.0, -1.0, 0.0, 1e-6, 1.0, 2.0, 2.001, 9.0])
    assert quantizer(x).tolist() == [-2.5, -2.5, -1.5, -0.5, 0.5, 0.5, 1.5, 2.5, 2.5]
    assert quantizer.indices(x).tolist() == [0, 0, 1, 2, 3, 3, 4, 5, 5]
    assert quantizer.thresholds.tolist() == [-2, -1, 0, 1, 2]
    assert quantizer.levels.tolist() == [-2.5, -1.5, -0.5, 0.5, 1.5, 2.5]


def test_correction_to_4_the_lowest_cell_starts_at_the_mirror_of_the_highest():
    # As printed, nothing is defined between -(L/2 + 1) and -(L/2 - 1) steps.
    quantizer, gap = fh.UniformQuantizer(bits=3, step=1.0), torch.tensor([-4.9, -4.0, -3.1])
    assert quantizer(gap).tolist() == [-3.5] * 3
    assert torch.equal(quantizer(gap), -quantizer(-gap))


@pytest.mark.parametrize("bits", [1, 3, 6])
def test_measured_gain_power_and_entropy_match_the_analysis_on_complex_input(bits):
    quantizer, power = fh.UniformQuantizer(bits).double(), torch.tensor([[1.0], [1e4]]).double()
    x = gaussian(2, 400_000) * power.sqrt()
    y, moments = quantizer(x, power), fh.bussgang(quantizer.step, 2**bits)
    for row in range(2):
        alpha = (y[row] * x[row].conj()).real.sum() / x[row].abs().square().sum()
        distortion = (y[row] - alpha * x[row]).abs().square().mean() / power[row, 0]
        assert alpha == approx(moments.alpha, rel=3e-3)
        assert distortion == approx(moments.distortion, rel=0.05)
    shares = quantizer.indices(x, power).flatten().bincount() / (2 * x.numel())
    assert quantizer.entropy() == approx(-(shares * shares.log2()).sum(), abs=5e-3)


def test_the_tuned_straight_through_gradient_equals_a_plain_one():
    quantizer = fh.UniformQuantizer(3, learnable=True).double()
    x = (3 * gaussian(5, 200).real).requires_grad_()
    power, slope = torch.rand(5, 1).double().add(1).requires_grad_(), gaussian(5, 200, seed=1).real
    step = quantizer.step * power.sqrt()
    cells = (x / step).clamp(-3.5, 3.5)
    plain = step * (cells + (cells.ceil() - 0.5 - cells).detach())
    leaves = (x, power, quantizer.log_change)
    torch.testing.assert_close(quantizer(x, power), plain)
    torch.testing.assert_close(
        torch.autograd.grad(quantizer(x, power), leaves, slope),
        torch.autograd.grad(plain, leaves, slope),
    )


@pytest.mark.parametrize("rounding", [fh.StraightThrough, fh.AdditiveNoise, fh.SoftRounding])
def test_each_estimator_moves_a_bad_step_towards_12_and_rounds_for_real_in_evaluation(rounding):
    best = fh.optimal_step(64)
    quantizer = fh.UniformQuantizer(6, step=0.3 * best, learnable=True, rounding=rounding())
    optimizer, x = torch.optim.Adam(quantizer.parameters(), 0.05), torch.randn(50_000)
    for step in range(100):
        if rounding is fh.SoftRounding:
            quantizer.rounding.anneal(step / 100)
        optimizer.zero_grad()
        (quantizer(x, generator=rng()) - x).square().mean().log().backward()
        optimizer.step()
    assert quantizer.step.item() == approx(best, rel=0.1)
    assert torch.equal(quantizer.eval()(x), quantizer.levels[quantizer.indices(x)])


def test_annealed_soft_rounding_approaches_the_real_quantizer():
    soft, x = fh.SoftRounding(0.3, 0.005), gaussian(10_000).real
    quantizer = fh.UniformQuantizer(4, rounding=soft).double()
    errors = []
    for progress in (0, 1):
        soft.anneal(progress)
        errors.append((quantizer(x) - fh.UniformQuantizer(4).double()(x)).abs().mean())
    assert errors[1] < errors[0] / 20


def test_a_huge_update_cannot_make_the_step_negative():
    quantizer = fh.UniformQuantizer(4, learnable=True)
    quantizer.step.backward()
    torch.optim.SGD(quantizer.parameters(), 100).step()
    assert 0 < quantizer.step < 1e-6


def test_mixed_bits_act_as_one_uniform_quantizer_for_each_antenna():
    mixed, x = fh.MixedQuantizer(torch.tensor([0, 1, 5, 16])), gaussian(4, 100)
    assert not mixed(x)[0].any()
    for row, bits in enumerate([1, 5, 16], start=1):
        alone = fh.UniformQuantizer(bits).double()
        torch.testing.assert_close(mixed(x)[row], alone(x[row]))
        assert mixed.entropy()[row] == approx(alone.entropy())


def test_sixteen_bits_keep_their_distortion_in_single_precision():
    quantizer, x = fh.UniformQuantizer(16), gaussian(100_000).real.float()
    error = (quantizer(x) - x).double().square().mean()
    assert error == approx(quantizer.step.item() ** 2 / 12, rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either bits or num_levels"),
        ({"bits": 2, "num_levels": 4}, "either bits or num_levels"),
        ({"bits": 17}, "bits must be .* 1 to 16, got 17"),
        ({"num_levels": 5}, "must be even"),
        ({"bits": 2, "step": -1.0}, "step must be positive"),
        ({"bits": 2, "step": math.nan}, "step must be a finite number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fh.UniformQuantizer(**arguments)
