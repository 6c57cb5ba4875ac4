"""``fhtorch check``: each stage on a device, against double precision on the CPU."""

import argparse
import importlib.metadata
import platform
import time
from collections.abc import Callable

import torch

import fhtorch as fh
from fhtorch.lab.benchmark.peers import has_sionna
from fhtorch.lab.display.terminal import Summary

_PACKAGES = ("fhtorch", "torch", "numpy", "scipy", "lightning", "hydra-core")
_EXACT_DB, _SAMPLED_DB, _SLOPE_ERROR = 0.01, 0.25, 0.05
_SYMBOLS = 400

Link = Callable[[], fh.Link]


def _uniform(bits: int = 8) -> fh.Quantizer:
    return fh.UniformQuantizer(bits, learnable=True)


# Each stage's link, its method, and whether its channel is plain, correlated or multicarrier.
_STAGES: dict[str, tuple[Link, str, str]] = {
    "no quantization": (lambda: fh.Uplink(None), "exact", "plain"),
    "uniform, model": (lambda: fh.Uplink(_uniform()), "model", "plain"),
    "uniform, exact": (lambda: fh.Uplink(_uniform(14)), "exact", "plain"),
    "uniform, simulated": (lambda: fh.Uplink(_uniform(14), symbols="qpsk"), "simulated", "plain"),
    "non-uniform": (lambda: fh.Uplink(fh.NonuniformQuantizer(6, learnable=True)), "exact", "plain"),
    "allocation": (lambda: fh.Uplink(fh.AllocatedBits(3)), "exact", "plain"),
    "full receiver": (lambda: fh.Uplink(_uniform(4), "full"), "exact", "plain"),
    "receiver for QAM": (
        lambda: fh.Uplink(_uniform(), "conditional", "16qam"),
        "simulated",
        "plain",
    ),
    "zero forcing": (lambda: fh.Uplink(None, detector=fh.ZeroForcingDetector()), "exact", "plain"),
    "partial MMSE": (lambda: fh.Uplink(None, detector=fh.PartialMMSEDetector(4)), "exact", "plain"),
    "power control": (
        lambda: fh.Uplink(None, power_control=fh.FractionalPower()),
        "exact",
        "plain",
    ),
    "estimation": (
        lambda: fh.Uplink(None, csi="estimated", pilots=fh.Pilots(4)),
        "exact",
        "spread",
    ),
    "OFDM in time": (lambda: fh.Uplink(_uniform()), "simulated", "carriers"),
    "bfp": (lambda: fh.Uplink(fh.BlockFloatingPoint(9)), "simulated", "plain"),
    "entropy": (lambda: fh.Uplink(fh.EntropyCodec(3)), "simulated", "plain"),
    "transform": (lambda: fh.Uplink(fh.TransformCodec(3), csi="estimated"), "simulated", "spread"),
    "modulo": (lambda: fh.Uplink(fh.ModuloCodec(4, per_link=True)), "simulated", "plain"),
    "learned_transform": (lambda: fh.Uplink(fh.LearnedTransform(3)), "model", "plain"),
    "gamp": (
        lambda: fh.Uplink(fh.UniformQuantizer(4), detector=fh.GAMPDetector()),
        "simulated",
        "plain",
    ),
    "turns": (lambda: fh.Uplink(_uniform(), turns=1.5), "exact", "plain"),
    "max_min": (lambda: fh.Uplink(None, power_control=fh.MaxMinPower()), "exact", "plain"),
    "weighted": (lambda: fh.Uplink(fh.WeightedCodec(4, per_link=True)), "model", "plain"),
    "planned": (lambda: fh.Uplink(fh.PlannedCodec(4, per_link=True)), "model", "plain"),
    "planned_bfp": (
        lambda: fh.Uplink(fh.PlannedBlockFloatingPoint(6, per_link=True)),
        "model",
        "plain",
    ),
    "5G": (
        lambda: fh.PuschUplink(fh.BlockFloatingPoint(9), estimator="lmmse"),
        "simulated",
        "carriers",
    ),
    "local": (
        lambda: fh.Uplink(fh.LocalCombining(8), detector=fh.LargeScaleFadingDecoder()),
        "model",
        "spread",
    ),
}


def check(parser: argparse.ArgumentParser, arguments: list[str]) -> None:
    """Print a table for a bug report; fails if any stage does."""
    parser.add_argument(
        "--device", choices=("cpu", "cuda"), help="by default cuda, if there is one"
    )
    has_cuda = torch.cuda.is_available()
    device = torch.device(parser.parse_args(arguments).device or ("cuda" if has_cuda else "cpu"))
    if device.type == "cuda" and not has_cuda:
        raise ValueError("this machine has no CUDA device; use --device cpu")
    stages = {name: stage for name, stage in _STAGES.items() if name != "5G" or has_sionna()}
    rows = [{"stage": name} | _compare(*stage, device) for name, stage in stages.items()]
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else platform.machine()
    versions = ", ".join(f"{each} {importlib.metadata.version(each)}" for each in _PACKAGES)
    lines = [
        f"Single precision on {device.type} ({name}), against double precision on the CPU.",
        f"Errors are the largest over users, and may be {_EXACT_DB} dB, or {_SAMPLED_DB} dB where "
        "samples or rates are rounded; a gradient's is relative.",
        f"Python {platform.python_version()} on {platform.platform()}; CUDA {torch.version.cuda}; "
        f"float32 products {torch.backends.cuda.matmul.fp32_precision}; {versions}.",
    ]
    Summary(rows, lines).show()
    if failed := [row["stage"] for row in rows if row["result"] != "ok"]:
        raise FloatingPointError(f"these stages failed: {', '.join(failed)}")


def _compare(link: Link, method: str, kind: str, device: torch.device) -> dict[str, str]:
    truth, true_slope, _ = _run(link, method, kind, torch.device("cpu"), torch.float64)
    try:
        _run(link, method, kind, device, torch.float32)  # warms up
        found, slope, seconds = _run(link, method, kind, device, torch.float32)
    except RuntimeError as error:
        return {"result": f"failed: {str(error).splitlines()[0][:100]}"}
    error_db = float(10 * (found / truth).log10().abs().max())
    is_smooth = method != "simulated" and not isinstance(link().quantizer, fh.Codec)
    slope_error = float((slope - true_slope).norm() / true_slope.norm().clamp(min=1))
    is_good = error_db <= (_EXACT_DB if is_smooth else _SAMPLED_DB) and slope_error <= _SLOPE_ERROR
    return {
        "error dB": f"{error_db:.0e}",
        "gradient error": f"{slope_error:.0e}" if len(slope) else "",
        "ms": f"{1000 * seconds:.0f}",
        "result": "ok" if is_good else "failed",
    }


def _run(
    link: Link, method: str, kind: str, device: torch.device, dtype: torch.dtype
) -> tuple[torch.Tensor, torch.Tensor, float]:
    """SINRs, the gradient by the parameters, and seconds. A CPU generator draws alike for all."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        uplink, generator = link().to(device, dtype).eval(), torch.Generator().manual_seed(0)
    spread_deg = 15 if kind == "spread" else None
    source = fh.ChannelGenerator(24, 8, antennas_per_ap=2, angular_spread_deg=spread_deg)
    start = time.perf_counter()
    channel = source.to(device, dtype)(2, generator)
    if kind == "carriers":
        channel = fh.multipath(channel, 24, 2, generator)
    sinr, parameters = uplink.sinr(channel, method, _SYMBOLS, generator), list(uplink.parameters())
    slopes = torch.autograd.grad(sinr.log().mean(), parameters) if parameters else ()
    slope = torch.cat([sinr.new_zeros(0), *(each.flatten() for each in slopes)]).detach()
    return sinr.detach().cpu().double(), slope.cpu().double(), time.perf_counter() - start
