import contextlib
from unittest import mock

import pytest
import torch
from torch._subclasses import FakeTensorMode
from torch.overrides import TorchFunctionMode

import fhtorch as fh
from fhtorch.channel.clusters import strongest_clusters
from fhtorch.core.precision import full_precision
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.compose import compose_config
from fhtorch.lab.evaluation.measure import evaluate
from fhtorch.quantization import mixed_levels, predictor, uniform
from tests.builtin import BUILT_IN
from tests.commands import SMALL
from tests.support import gaussian, network, rng

LINKS = {
    "uniform": lambda: fh.Uplink(fh.UniformQuantizer(8, learnable=True)),
    "full": lambda: fh.Uplink(fh.UniformQuantizer(1, learnable=True), "full"),
    "nonuniform": lambda: fh.Uplink(fh.NonuniformQuantizer(7, learnable=True), "conditional"),
    "network": lambda: fh.Uplink(fh.StepNetwork(4), detector=fh.ZeroForcingDetector()),
    "agc": lambda: fh.Uplink(
        fh.UniformQuantizer(4, learnable=True),
        power_control=fh.FractionalPower(),
        gain_control=True,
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


def tensors_of(module):
    for each in module.modules():
        held = [*vars(each).values(), *each._buffers.values(), *each._parameters.values()]
        yield from filter(torch.is_tensor, held)


OTHERS = {
    "generator": lambda: fh.ChannelGenerator(6, 3, angular_spread_deg=5),
    "measured": lambda: fh.MeasuredChannel(gaussian(2, 2, 3, 1, 4)),
    "estimator": fh.ChannelEstimator,
    "steps": lambda: fh.MixedQuantizer(torch.tensor([1, 2]), torch.ones(2)),
    "adapted": lambda: fh.AllocatedBits(2, lloyd_max=True).adapt(network().gains),
}
HOLD_NO_TENSOR = {"bfp", "max_min", "wyner_ziv", "fractional", "estimator"}
HOLD_NO_TENSOR |= {"gamp", "small_cell", "lsfd", "mmse", "zf", "mr", "matched", "partial"}


@pytest.mark.parametrize("name", BUILT_IN | OTHERS)
def test_every_tensor_of_a_public_module_moves_with_it(name):
    held = list(tensors_of((BUILT_IN | OTHERS)[name]().to("meta")))
    assert bool(held) == (name not in HOLD_NO_TENSOR)
    assert all(x.is_meta for x in held)


@pytest.mark.parametrize("name", [n for n in BUILT_IN if not n.startswith(("select", "alloc"))])
@pytest.mark.parametrize("csi", ["perfect", "estimated"])
@pytest.mark.release
def test_every_built_in_part_but_the_host_search_runs_on_another_device(name, csi):
    part = BUILT_IN[name]()
    role = {fh.Detector: "detector", fh.PowerControl: "power_control", object: "quantizer"}
    options = {"quantizer": None, next(v for k, v in role.items() if isinstance(part, k)): part}
    uplink = fh.Uplink(**options, symbols="qpsk", csi=csi, ofdm_domain="frequency").to("meta")
    source = fh.ChannelGenerator(12, 3, antennas_per_ap=2, angular_spread_deg=15).to("meta")
    sinr = uplink.eval().sinr(fh.multipath(source(2), 3, 2), num_symbols=16)
    assert (sinr.is_meta, sinr.shape) == (True, (2, 3, 3))


def test_cached_tables_do_not_keep_the_default_device_of_their_first_call():
    tables = [uniform.optimal_sdnr, mixed_levels.lloyd_max_sdnr, predictor._fading]
    for table in tables:
        table.cache_clear()
    with torch.device("meta"):
        assert all(x.is_cpu for x in (tables[0](), tables[1](), tables[2](4, 1, 2)))


def test_links_that_tie_go_to_the_first_ap():
    serves = strongest_clusters(torch.tensor([[0.0], [0], [5], *[[0]] * 200]), 3)
    assert serves[:, 0].nonzero().flatten().tolist() == [0, 1, 2]


def test_a_callers_rough_products_are_suspended_inside_and_restored_after():
    seen = []

    class Watching(fh.UniformQuantizer):
        def forward(self, *arguments):
            seen.append(torch.backends.cuda.matmul.fp32_precision)
            return super().forward(*arguments)

    torch.set_float32_matmul_precision("medium")
    try:
        fh.Uplink(Watching(8), csi="estimated").sinr(network(), num_symbols=16)
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")
    assert set(seen) == {"ieee"}


@pytest.mark.parametrize("parent", [torch.backends, torch.backends.cudnn], ids=["all", "cuda"])
def test_the_guard_leaves_products_following_the_setting_above_them(parent):
    matmul = torch.backends.cuda.matmul
    before = parent.fp32_precision, matmul.fp32_precision
    try:
        parent.fp32_precision, matmul.fp32_precision = "tf32", "none"
        assert full_precision(lambda: matmul.fp32_precision)() == "ieee"
        assert parent.fp32_precision == matmul.fp32_precision == "tf32"
        parent.fp32_precision = "ieee"
        assert matmul.fp32_precision == "ieee"
    finally:
        parent.fp32_precision, matmul.fp32_precision = before


@pytest.mark.parametrize("name", [n for n, make in BUILT_IN.items() if list(make().parameters())])
def test_a_part_in_half_precision_works_or_says_why_not(name):
    part, channel = BUILT_IN[name]().half(), network(12, 3, 2, antennas_per_ap=2).to(torch.float32)
    is_power = isinstance(part, fh.PowerControl)
    link = (fh.Uplink(None, power_control=part) if is_power else fh.Uplink(part)).eval()
    if name in ("learned_rates", "learned_transform", "learned_power") or "planned_" in name:
        with pytest.raises(ValueError, match="half precision cannot hold gains"):
            link.sinr(channel, None, 16)
    else:
        assert link.sinr(channel, None, 16).isfinite().all()


def test_evaluation_reads_one_value_from_the_device_for_each_batch():
    def reads(num_drops):
        case = Case("", compose_config([*SMALL, f"evaluation.num_drops={num_drops}"]))
        with (
            mock.patch("fhtorch.quantization.bussgang.has_values", return_value=False),
            Reads() as mode,
        ):
            evaluate(case, case.baseline(4), "exact", lambda *_: None)
        return mode.count

    reads(16)
    assert reads(160) - reads(16) == 9  # whether the series has converged


class Reads(TorchFunctionMode):
    count = 0

    def __torch_function__(self, func, types, args=(), kwargs=None):
        self.count += func.__name__ in ("item", "tolist", "cpu", "numpy", "__bool__", "__float__")
        return func(*args, **(kwargs or {}))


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
@pytest.mark.release
def test_a_link_compiles_for_a_channel_without_a_gradient():
    channel, uplink = network(6, 3, 2), fh.Uplink(fh.UniformQuantizer(4))
    compiled = torch.compile(uplink.sinr, backend="aot_eager")(channel)
    torch.testing.assert_close(compiled, uplink.sinr(channel))


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("layer", ["quantizer", "detector", "exact"])
@pytest.mark.release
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
