"""Tuned backward passes must not lose terms of a second derivative, nor refuse a batch of them."""

import pytest
import torch

import fhtorch as fh
from tests.support import gaussian, network


def sinr_of_step(num_aps):
    channel, uplink = network(num_aps, 3, 2), fh.Uplink(fh.UniformQuantizer(3, learnable=True))
    ((name, start),) = uplink.double().named_parameters()

    class Sinr(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.uplink = uplink

        def forward(self):
            return self.uplink.sinr(channel, "exact").log()

    return lambda shift: torch.func.functional_call(Sinr(), {f"uplink.{name}": start + shift})


def detection_of_scale(_):
    y, channel = gaussian(2, 6, 4), gaussian(2, 6, 3, seed=1)

    def detect(shift):
        coefficients = channel * (1 + shift * torch.arange(6)[:, None])
        found = fh.MMSEDetector()(y, coefficients, 1 + coefficients.abs().square().mean(dim=-1))
        return found.sinr + found.symbols.real.sum(dim=-1)

    return detect


CASES = [(sinr_of_step, 12), (sinr_of_step, 70), (detection_of_scale, None)]
NAMES = ["exact in torch", "exact by the kernel", "the detector"]


@pytest.mark.parametrize(("make", "size"), CASES, ids=NAMES)
def test_a_second_derivative_is_the_slope_of_the_first(make, size):
    function = make(size)

    def slope(at, keep=False):
        return torch.autograd.grad(function(at).sum(), at, create_graph=keep)[0]

    below, zero, above = (torch.tensor(x, dtype=torch.float64) for x in (-1e-5, 0, 1e-5))
    (found,) = torch.autograd.grad(slope(zero.requires_grad_(), keep=True), zero)
    expected = (slope(above.requires_grad_()) - slope(below.requires_grad_())) / 2e-5
    torch.testing.assert_close(found, expected, rtol=1e-6, atol=0)


@pytest.mark.parametrize(("make", "size"), CASES, ids=NAMES)
def test_a_batch_of_gradients_equals_them_one_by_one(make, size):
    function, zero = make(size), torch.zeros((), dtype=torch.float64)
    jacobians = [
        torch.autograd.functional.jacobian(function, zero, vectorize=v) for v in (False, True)
    ]
    torch.testing.assert_close(*jacobians)


def test_straight_through_rounding_has_the_second_derivative_of_its_plain_formula():
    quantizer, x = fh.UniformQuantizer(3).double(), gaussian(4, 50)

    def error(power):
        return (quantizer(x, power) - x).abs().square().sum()

    power = torch.tensor(1.3, dtype=torch.float64)
    expected = torch.func.grad(torch.func.grad(error))(power)  # which takes the plain formula
    assert expected.abs() > 0.1
    torch.testing.assert_close(torch.autograd.functional.hessian(error, power), expected)


def test_the_tuned_rounding_still_compiles_as_one_graph():
    quantizer, x = fh.UniformQuantizer(4, learnable=True), gaussian(4, 50).to(torch.cfloat)
    compiled = torch.compile(lambda x: quantizer(x, 1.0), backend="eager", fullgraph=True)
    torch.testing.assert_close(compiled(x.requires_grad_()), quantizer(x, 1.0))
