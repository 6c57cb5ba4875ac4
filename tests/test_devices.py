import contextlib

import pytest
import torch
from torch._subclasses import FakeTensorMode

import fhtorch as fh
from tests.support import gaussian, network, rng

LINKS = {
    "uniform": lambda: fh.Uplink(fh.UniformQuantizer(8, learnable=True)),
    "full": lambda: fh.Uplink(fh.UniformQuantizer(1, learnable=True), "full"),
    "nonuniform": lambda: fh.Uplink(fh.NonuniformQuantizer(7, learnable=True), "conditional"),
    "network": lambda: fh.Uplink(fh.StepNetwork(4), detector=fh.ZeroForcingDetector()),
    "agc": lambda: fh.Uplink(
        fh.UniformQuantizer(4, learnable=True), power_control=fh.FractionalPower()
    ),
    "estimated": lambda: fh.Uplink(
        fh.PerAPQuantizer(4, 6),
        csi="estimated",
        pilots=fh.Pilots(2),
        detector=fh.PartialMMSEDetector(),
        gain_control=True,
    ),
}
every_link = pytest.mark.parametrize("link", LINKS)
every_method = pytest.mark.parametrize("method", ["model", "exact", "simulated"])


@every_link
@every_method
@pytest.mark.parametrize("fake", [False, True])
def test_nothing_strays_to_the_cpu_or_waits_for_a_value(link, method, fake):
    # Meta tensors have no values to wait for; fake ones also refuse to mix devices.
    source, uplink = fh.ChannelGenerator(6, 3).to("meta"), LINKS[link]().to("meta")
    with FakeTensorMode(allow_non_fake_inputs=True) if fake else contextlib.nullcontext():
        sinr = uplink.sinr(source(2), method, 16)
        if not fake:
            sinr.sum().backward()
            assert all(parameter.grad.is_meta for parameter in uplink.parameters())
    assert (sinr.device.type, sinr.shape) == ("meta", (2, 3))


def test_the_detector_alone_runs_without_values():
    y, g = (torch.empty(2, 6, n, dtype=torch.cfloat, device="meta") for n in (5, 3))
    symbols, sinr = fh.MMSEDetector()(y, g, torch.empty(2, 6, device="meta"))
    assert (symbols.shape, sinr.shape, sinr.is_meta) == ((2, 3, 5), (2, 3), True)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@every_link
@every_method
def test_cuda_gives_the_values_and_gradients_of_the_cpu(link, method):
    uplink, found = LINKS[link]().double(), []
    for device in ("cpu", "cuda"):
        sinr = uplink.to(device).sinr(network(6, 3).to(device), method, 64, rng())
        assert sinr.device.type == device
        grads = torch.autograd.grad(sinr.log().sum(), list(uplink.parameters()))
        found.append([x.cpu() for x in (sinr, *grads)])
    torch.testing.assert_close(*found, rtol=1e-5, atol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("layer", ["quantizer", "detector", "exact"])
def test_compiled_layers_give_the_same_values_and_gradients(layer):
    channel, quantizer = network(6, 3, 2), fh.UniformQuantizer(4, learnable=True).double()
    g, y = channel.coefficients.requires_grad_(), gaussian(2, 6, 1)
    function = {
        "quantizer": lambda g: quantizer(g, 100.0).real,
        "detector": lambda g: fh.MMSEDetector()(y, g, torch.ones(6).double()).sinr,
        "exact": lambda g: fh.Uplink(quantizer).sinr(fh.Channel(channel.gains, g)),
    }[layer]
    plain, compiled = function(g), torch.compile(function, backend="aot_eager")(g)
    torch.testing.assert_close(compiled, plain)
    torch.testing.assert_close(*(torch.autograd.grad(x.sum(), g) for x in (compiled, plain)))
