"""The detector and the quantizer against other libraries, on the same inputs."""

import dataclasses
import functools
import importlib.util
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

import fhtorch as fh
from fhtorch.core.tensors import as_double, diagonal, normal
from fhtorch.lab.benchmark.timing import Bench, Work

Detect = Callable[[Tensor], tuple[Tensor, Tensor]]

_BITS = 8
_QUANTIZED_SYMBOLS = 200
_LINK_DROPS = 16  # Sionna's equalizer needs an M×M matrix for each symbol


class Contest(NamedTuple):
    """Seconds of ours and of a reference, and the largest errors in dB against complex128."""

    work: str
    reference: str
    ours: float
    theirs: float
    errors_db: tuple[float, ...] = ()


def has_sionna() -> bool:
    """Whether the optional peer is installed."""
    return importlib.util.find_spec("sionna") is not None


def detection(bench: Bench) -> Iterator[Contest]:
    """One received vector for each block to symbols and SINR, behind 8-bit quantizers."""
    problem = Problem(bench)
    channel, name = problem.coefficients, "Detection with SINR"
    limit = bench.race(problem.forward(problem.ours), lambda: channel.mH @ channel)
    yield Contest(name, "the product GᴴG", limit[0], limit[1])
    both = bench.race(problem.backward(problem.ours), problem.products)
    yield Contest(f"{name}, and backward", "its own matrix products", both[0], both[1])
    if not has_sionna():
        return
    equalizer = "Sionna lmmse_equalizer"
    yield problem.against(name, "Sionna lmmse_matrix, rows scaled", problem.sionna_at_best())
    yield problem.against(name, equalizer, problem.sionna())
    both = bench.race(problem.backward(problem.ours), problem.backward(problem.sionna()))
    yield Contest(f"{name}, and backward", equalizer, both[0], both[1])
    aps, users = 5 * bench.num_aps, 5 * bench.num_users // 2
    large = Problem(dataclasses.replace(bench, num_aps=aps, num_users=users))
    yield large.against(f"{name}, {aps} × {users}", equalizer, large.sionna())


class Problem:
    """Inputs that every contestant shares, and the contestants as functions of the channel."""

    def __init__(self, bench: Bench) -> None:
        channel, generator = bench.channel(), bench.generator()
        alpha, _, distortion = map(float, fh.bussgang(fh.optimal_step(2**_BITS), 2**_BITS))
        self.bench, self.coefficients = bench, alpha * channel.coefficients
        self.noise_var = alpha**2 + distortion * channel.mean_power()
        sent = normal((bench.batch_size, bench.num_users, 1), self.coefficients, generator)
        noise = normal((*self.noise_var.shape, 1), sent, generator)
        self.y = self.coefficients @ sent + self.noise_var.sqrt()[..., None] * noise
        self._detector = fh.MMSEDetector()

    def ours(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        return self._detector(self.y, coefficients, self.noise_var)

    def products(self) -> Tensor:
        """GᴴG, and what its gradient takes: three K×K products and one more with G."""
        gram = self.coefficients.mH @ self.coefficients
        return self.coefficients @ (gram @ gram @ gram @ gram.mH)

    def sionna(self) -> Detect:
        from sionna.phy.mimo import lmmse_equalizer

        covariance = torch.diag_embed(self.noise_var).to(self.y.dtype)  # not timed

        def detect(coefficients: Tensor) -> tuple[Tensor, Tensor]:
            symbols, error = lmmse_equalizer(self.y[..., 0], coefficients, covariance)
            return symbols, 1 / error

        return detect

    def sionna_at_best(self) -> Detect:
        from sionna.phy.mimo import lmmse_matrix

        def detect(coefficients: Tensor) -> tuple[Tensor, Tensor]:
            scale = self.noise_var.rsqrt()[..., None]
            whitened = coefficients * scale
            weights = lmmse_matrix(whitened)
            gain = diagonal(weights @ whitened).real
            return weights @ (self.y * scale), gain / (1 - gain)

        return detect

    def forward(self, detect: Detect) -> Work:
        return lambda: detect(self.coefficients)

    def backward(self, detect: Detect) -> Work:
        leaf = self.coefficients.clone().requires_grad_()
        return lambda: torch.autograd.grad(detect(leaf)[1].log10().mean(), leaf)

    def against(self, work: str, reference: str, peer: Detect) -> Contest:
        ours, theirs = self.bench.race(self.forward(self.ours), self.forward(peer))
        whitened = as_double(self.coefficients) * self.noise_var.double().rsqrt()[..., None]
        eye = torch.eye(self.bench.num_users, device=whitened.device)
        truth = 1 / diagonal(torch.linalg.inv(whitened.mH @ whitened + eye)).real - 1
        errors = tuple(
            float(10 * (detect(self.coefficients)[1] / truth).log10().abs().max())
            for detect in (self.ours, peer)
        )
        return Contest(work, reference, ours, theirs, errors)


def whole_link(bench: Bench) -> Iterator[Contest]:
    """Symbols, channel, noise, 8-bit quantizers, detection and each user's measured SINR."""
    if not has_sionna():
        return
    from sionna.phy.channel import AWGN
    from sionna.phy.mapping import QAMSource
    from sionna.phy.mimo import lmmse_equalizer, lmmse_matrix

    channel, where = (
        bench.channel()[:_LINK_DROPS],
        {"device": str(bench.device).replace("cuda", "cuda:0")},
    )
    source, add_noise = QAMSource(4, **where), AWGN(**where)
    quantizer, power = fh.UniformQuantizer(_BITS).to(bench.device).eval(), channel.mean_power()
    alpha, _, distortion = map(float, fh.bussgang(fh.optimal_step(2**_BITS), 2**_BITS))
    g, noise_var = alpha * channel.coefficients, alpha**2 + distortion * power

    def equalized(y: Tensor) -> Tensor:
        covariance = torch.diag_embed(noise_var).to(y.dtype)
        return lmmse_equalizer(y.mT, g[:, None], covariance[:, None])[0].mT

    def by_one_matrix(y: Tensor) -> Tensor:
        scale = noise_var.rsqrt()[..., None]
        return lmmse_matrix(g * scale) @ (y * scale)

    def theirs(detect: Callable[[Tensor], Tensor]) -> Tensor:
        sent = source([len(g), bench.num_users, _QUANTIZED_SYMBOLS])
        found = detect(quantizer(add_noise(channel.coefficients @ sent, 1.0), power[..., None]))
        gain = torch.linalg.vecdot(sent, found) / torch.linalg.vecdot(sent, sent)
        return gain.abs().square() / (found - gain[..., None] * sent).abs().square().mean(dim=-1)

    uplink = fh.Uplink(quantizer, symbols="16qam").eval()
    ours = functools.partial(
        uplink.sinr, channel, "simulated", _QUANTIZED_SYMBOLS, bench.generator()
    )
    work = f"A link of {len(g)} drops and {_QUANTIZED_SYMBOLS} symbols"
    rivals = {"lmmse_equalizer": equalized, "lmmse_matrix": by_one_matrix}
    for name, detect in rivals.items():
        with torch.no_grad():
            times = bench.race(ours, functools.partial(theirs, detect))
        yield Contest(work, f"Sionna's blocks, with {name}", times[0], times[1])


def quantization(bench: Bench) -> Iterator[Contest]:
    """Against the nearest thing that torch has built in."""
    ours, theirs = bench.race(*quantizers(bench))
    yield Contest("Quantizer, and backward", "torch's learnable fake quantizer", ours, theirs)


def quantizers(bench: Bench) -> tuple[Work, Work]:
    """Ours and torch's: forward and backward, to signal and step, with a scale for each antenna."""
    channel = bench.channel()
    power = channel.mean_power().flatten()[:, None]
    shape = (len(power), _QUANTIZED_SYMBOLS)
    signal = (power.sqrt() * normal(shape, channel.coefficients, bench.generator())).detach()
    rails = torch.view_as_real(signal).flatten(1).requires_grad_()
    quantizer = fh.UniformQuantizer(_BITS, learnable=True).to(bench.device)
    scale = (quantizer.step * (power[:, 0] / 2).sqrt()).detach().requires_grad_()
    zero, half, slope = torch.zeros_like(scale), 2 ** (_BITS - 1), torch.ones_like(rails)

    def ours() -> object:
        return torch.autograd.grad(
            quantizer(rails, power / 2), (rails, quantizer.log_change), slope
        )

    def theirs() -> object:
        fake = torch._fake_quantize_learnable_per_channel_affine
        return torch.autograd.grad(
            fake(rails, scale, zero, 0, -half, half - 1), (rails, scale), slope
        )

    return ours, theirs
