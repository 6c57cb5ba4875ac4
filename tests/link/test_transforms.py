import pytest
import torch
from torch import func, nn

import fhtorch as fh
from tests.support import network, rng

LINKS = {
    "uniform": lambda: fh.Uplink(fh.UniformQuantizer(1, learnable=True), "full"),
    "nonuniform": lambda: fh.Uplink(fh.NonuniformQuantizer(6, learnable=True), "conditional"),
    "allocated": lambda: fh.Uplink(fh.AllocatedBits(3, learnable=True)),
    "whole": lambda: fh.Uplink(
        fh.StepNetwork(8),
        csi="estimated",
        pilots=fh.Pilots(2),
        detector=fh.PartialMMSEDetector(4),
        power_control=fh.LearnedPower(),
    ),
}


class Score(nn.Module):
    def __init__(self, link, method):
        super().__init__()
        self.uplink, self.method = LINKS[link]().double(), method

    def forward(self, gains, coefficients):
        sinr = self.uplink.sinr(fh.Channel(gains, coefficients), self.method, 32, rng())
        return sinr.log().sum()


@pytest.mark.filterwarnings("ignore:There is a performance drop")
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("method", ["model", "exact", "simulated"])
def test_grad_and_vmap_agree_with_autograd(link, method):
    score, channel = Score(link, method), network(6, 3, 2)
    own = dict(score.named_parameters())
    stacked = {name: torch.stack([p.detach(), p.detach() + 0.1]) for name, p in own.items()}
    batched = (stacked, channel.gains, channel.coefficients)

    def loss(parameters, *tensors):
        return func.functional_call(score, parameters, tensors)

    def by_autograd(*picks):
        parameters = {name: p[picks[0]].clone().requires_grad_() for name, p in stacked.items()}
        tensors = [
            x[i].clone().requires_grad_() for x, i in zip(batched[1:], picks[1:], strict=True)
        ]
        grads = torch.autograd.grad(loss(parameters, *tensors), [*parameters.values(), *tensors])
        return dict(zip(own, grads, strict=False)), *grads[-2:]

    def take(values, i):
        return {name: p[i] for name, p in values.items()} if isinstance(values, dict) else values[i]

    grad = func.grad(loss, argnums=(0, 1, 2))
    torch.testing.assert_close(grad(*(take(x, 0) for x in batched)), by_autograd(0, 0, 0))
    for dims in [(None, 0, 0), (0, None, None), (None, None, 0)]:
        inputs = [take(x, 0) if dim is None else x for x, dim in zip(batched, dims, strict=True)]
        found = func.vmap(grad, dims, randomness="same")(*inputs)
        expected = by_autograd(*(int(dim == 0) for dim in dims))
        torch.testing.assert_close(tuple(take(x, 1) for x in found), expected)
