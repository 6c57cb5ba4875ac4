import math

import pytest
import torch
from scipy.optimize import minimize_scalar

import fhtorch as fh
from fhtorch.quantization.bussgang import uniform_harmonics
from fhtorch.quantization.staircase import staircase_harmonics
from tests.support import reference


@pytest.mark.parametrize("row", reference("optimal_steps"), ids=lambda row: f"{row['levels']:g}")
def test_the_solution_of_12_matches_forty_digit_arithmetic(row):
    step = fh.optimal_step(int(row["levels"]))
    moments = fh.bussgang(step, int(row["levels"]))
    found = {"step": step, "sdnr_db": 10 * math.log10(moments.sdnr), **moments._asdict()}
    for name, value in found.items():
        assert float(value) == pytest.approx(row[name], rel=1e-7, abs=0), name


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-8), (torch.float32, 1e-4)])
def test_8_to_10_match_forty_digit_arithmetic(dtype, tolerance):
    for row in reference("bussgang_values"):
        moments = fh.bussgang(torch.tensor(row["step"], dtype=dtype), int(row["levels"]))
        for name, value in moments._asdict().items():
            assert value.dtype == dtype
            assert float(value) == pytest.approx(row[name], rel=tolerance, abs=0), (row, name)


@pytest.mark.parametrize("levels", [2, 6, 32, 34, 64, 1000])
def test_the_closed_form_equals_the_papers_sums_on_both_sides_of_its_switch(levels):
    step = torch.tensor([0.003, 0.05, 0.3, 0.4999, 0.5001, 2.0], dtype=torch.float64)
    index = torch.arange(1, levels // 2, dtype=torch.float64)
    at = step[:, None] * index
    alpha = step / math.sqrt(2 * math.pi) * (2 * torch.exp(-(at**2) / 2).sum(dim=1) + 1)
    gamma = step**2 * (1 / 4 + 4 * (index * torch.special.ndtr(-at)).sum(dim=1))
    moments = fh.bussgang(step, levels)
    torch.testing.assert_close(moments.alpha, alpha, rtol=1e-9, atol=0)
    torch.testing.assert_close(moments.gamma, gamma, rtol=1e-9, atol=0)


@pytest.mark.parametrize("bits", [1, 3, 6, 10])
def test_closed_form_harmonics_equal_the_sum_over_thresholds(bits):
    quantizer = fh.UniformQuantizer(bits).double()
    for scale in torch.tensor([0.2, 1.0, 3.0], dtype=torch.float64):
        plain = staircase_harmonics(quantizer.thresholds, quantizer.levels, scale, 7)
        tuned = uniform_harmonics(quantizer.step / scale, 2**bits, 7)
        torch.testing.assert_close(tuned, plain, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("levels", [2, 8, 64, 4096])
def test_gradients_of_the_moments_are_right(levels):
    step = fh.optimal_step(levels) * torch.tensor([0.3, 1.0, 2.5], dtype=torch.float64)
    assert torch.autograd.gradcheck(
        lambda d: tuple(fh.bussgang(d.exp(), levels)), step.log().requires_grad_()
    )


def test_correction_to_11_the_step_maximizes_the_sdnr_and_its_last_term_is_one_more():
    found = minimize_scalar(
        lambda step: -float(fh.bussgang(step, 16).sdnr), bounds=(0.01, 2), method="bounded"
    )
    assert found.x == pytest.approx(fh.optimal_step(16), rel=1e-4)
    moments = fh.bussgang(found.x, 16)
    assert 1 / (1 - moments.alpha**2 / moments.gamma) == pytest.approx(1 + moments.sdnr)


@pytest.mark.parametrize("levels", [0, 1, 5, 65538, 4.5, "4", True])
def test_impossible_counts_are_refused_by_name(levels):
    with pytest.raises(ValueError, match="num_levels"):
        fh.optimal_step(levels)
