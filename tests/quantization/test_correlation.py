import pytest
import torch

import fhtorch as fh
from fhtorch.quantization import kernel
from fhtorch.quantization.correlation import DistortionCorrelation
from tests.support import db, gaussian, network, rng


def by_definition(directions, harmonics, weights):
    """wᴴ·C·w from the whole matrix, with the series term by term."""
    rho = directions @ directions.mH
    covariance = 0
    for i, each in enumerate(harmonics.unbind(-2)):
        powers = torch.complex(rho.real ** (2 * i + 3), rho.imag ** (2 * i + 3))
        covariance = covariance + each[..., :, None] * each[..., None, :] * powers
    covariance = covariance * (1 - torch.eye(rho.shape[-1]))
    return (weights.conj() * (covariance @ weights)).sum(dim=-2).real


def problem(batch, antennas, users, outputs, terms):
    directions = gaussian(*batch, antennas, users)
    directions = 0.99 * directions / directions.norm(dim=-1, keepdim=True)
    harmonics = torch.randn(*batch, terms, antennas, dtype=torch.float64)
    weights = torch.randn(*batch, antennas, outputs, dtype=torch.complex128)
    return directions, harmonics.requires_grad_(), weights.requires_grad_()


@pytest.mark.parametrize(
    "sizes",
    [((3,), 64, 4, 4, 7), ((2, 2), 77, 5, 2, 1), ((), 17, 1, 7, 31), ((1,), 1, 3, 3, 2)],
    ids=["whole panels", "a last panel in part", "no batch", "one antenna"],
)
@pytest.mark.parametrize("threads", [1, 3])
def test_the_kernel_has_the_values_and_gradients_of_the_definition(sizes, threads, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    inputs = problem(*sizes)
    found, expected = kernel.power_after(*inputs), by_definition(*inputs)
    torch.testing.assert_close(found, expected, rtol=1e-11, atol=1e-11)
    pull = torch.randn_like(expected)
    gradients = [torch.autograd.grad(power, inputs[1:], pull) for power in (found, expected)]
    torch.testing.assert_close(*gradients, rtol=1e-11, atol=1e-11)


def test_the_kernel_broadcasts_and_takes_views():
    directions, harmonics, weights = problem((3,), 70, 4, 4, 3)
    inputs = directions.conj(), harmonics[0], weights.mT.contiguous().mT[None]
    found, expected = kernel.power_after(*inputs), by_definition(*inputs)
    torch.testing.assert_close(found, expected, rtol=1e-11, atol=1e-11)
    gradients = [torch.autograd.grad(power.sum(), inputs[1:]) for power in (found, expected)]
    torch.testing.assert_close(*gradients, rtol=1e-11, atol=1e-11)
    assert kernel.power_after(directions[:0], harmonics[:0], weights[:0]).shape == (0, 4)


def test_a_block_that_is_not_finite_spoils_no_other():
    directions, harmonics, weights = problem((2,), 70, 4, 4, 3)
    directions[0, 9] = torch.nan
    found = kernel.power_after(directions, harmonics, weights)
    assert found[0].isnan().all()
    torch.testing.assert_close(found[1], by_definition(directions, harmonics, weights)[1])


def test_the_channel_of_a_large_network_keeps_its_gradient():
    directions, harmonics, weights = problem((2,), 70, 4, 4, 3)
    found = DistortionCorrelation(directions.requires_grad_(), harmonics, None, None).power_after(
        weights
    )
    expected = by_definition(directions, harmonics, weights)
    gradients = [torch.autograd.grad(power.sum(), directions) for power in (found, expected)]
    torch.testing.assert_close(*gradients)


@pytest.mark.parametrize("bits", [1, 2, 8, 14])
def test_a_link_has_the_same_sinr_and_slope_with_the_kernel_and_without(bits, monkeypatch):
    channel = network(100, 10, 4).to(torch.float32)
    uplink = fh.Uplink(fh.UniformQuantizer(bits, learnable=True))

    def sinr_and_slope():
        sinr_db = db(uplink.sinr(channel, "exact", generator=rng()))
        return sinr_db, torch.autograd.grad(sinr_db.mean(), list(uplink.parameters()))

    found = sinr_and_slope()
    monkeypatch.setattr("fhtorch.quantization.correlation._KERNEL_ANTENNAS", ())
    torch.testing.assert_close(found, sinr_and_slope(), rtol=1e-4, atol=1e-4)
