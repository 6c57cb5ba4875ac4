"""The uplink's methods against each other, and against the least that they must do."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import torch

import fhtorch as fh
from fhtorch.lab.benchmark.peers import Contest
from fhtorch.lab.benchmark.timing import Bench
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.compose import compose_config
from fhtorch.lab.fitting.module import LinkTraining
from fhtorch.lab.fitting.trainer import make_trainer, standing_alone, step_numbers

_LINK_SYMBOLS, _MANY_SYMBOLS = 2000, 20_000
_TRAINING_STEPS = 10
_TURNS, _SLOTS = 4, 16


def methods(bench: Bench) -> Iterator[Contest]:
    """The simulated link against its bare ingredients, and ``exact`` against simulating."""
    channel, generator = bench.channel(), bench.generator()
    coefficients = channel.coefficients
    combiner = coefficients.mH.resolve_conj().contiguous()

    def sinr(bits: int, method: str, num_symbols: int = _LINK_SYMBOLS) -> functools.partial:
        uplink = fh.Uplink(fh.UniformQuantizer(bits)).to(bench.device).eval()
        return functools.partial(uplink.sinr, channel, method, num_symbols, generator)

    chunks = fh.Uplink(None).connect(channel).chunks(_LINK_SYMBOLS)

    def ingredients() -> None:
        like: dict[str, Any] = {
            "dtype": coefficients.dtype,
            "device": bench.device,
            "generator": generator,
        }
        for count in chunks:  # in one piece they are slower
            sent = torch.randn(bench.batch_size, bench.num_users, count, **like)
            torch.randn(bench.batch_size, bench.num_aps, count, **like)
            combiner @ (coefficients @ sent)

    ours, theirs = bench.race(sinr(8, "simulated"), ingredients)
    work = f"simulated, {_LINK_SYMBOLS:,} symbols"
    yield Contest(work, "its random draws and two products", ours, theirs)
    ours, theirs = bench.race(sinr(8, "exact"), sinr(8, "simulated", _MANY_SYMBOLS))
    yield Contest("exact", f"simulated, {_MANY_SYMBOLS:,} symbols", ours, theirs)
    ours, theirs = bench.race(sinr(16, "exact"), sinr(4, "exact"))
    yield Contest("exact, 16 bits", "exact, 4 bits", ours, theirs)


@torch.no_grad()
def turns(bench: Bench) -> Iterator[Contest]:
    """Four groups at 8 bits against all APs at 2, each by its default method, dealing included."""
    channel, generator = bench.channel()[:_SLOTS], bench.generator()
    count = min(_TURNS, bench.num_aps)
    kinds: dict[str, Callable[[int], Any]] = {
        "analytic": fh.UniformQuantizer,
        "entropy": functools.partial(fh.EntropyCodec, per_link=True),
    }
    for name, kind in kinds.items():
        links = (fh.Uplink(kind(2 * n), turns=n).to(bench.device).eval() for n in (count, 1))
        works = (
            functools.partial(each.sinr, channel, None, _LINK_SYMBOLS, generator) for each in links
        )
        ours, theirs = bench.race(*works)
        yield Contest(f"{name}, {count} turns", "no turns", ours, theirs)


def training(bench: Bench) -> Iterator[Contest]:
    """Steps of the default experiment, with Lightning around them and without."""
    sizes = {"num_aps": bench.num_aps, "num_users": bench.num_users}
    overrides = [f"channel.{key}={value}" for key, value in sizes.items()]
    overrides += [f"trainer.batch_size={bench.batch_size}", "design=[analytic,learned,nonuniform]"]
    case = Case("", compose_config([*overrides, f"trainer.accelerator={bench.device.type}"]))

    def descent(design: str, bits: int) -> LinkTraining:
        return LinkTraining(case, design, case.link(design, bits)).train().to(bench.device)

    def bare(design: str, bits: int) -> None:
        module = descent(design, bits)
        optimizer = module.configure_optimizers()
        for step in range(_TRAINING_STEPS):
            module.descend(step, 0, optimizer, torch.Tensor.backward)

    def lightning() -> None:
        with standing_alone():
            trainer = make_trainer(case, logger=False)
            trainer.fit(descent("learned", 12), step_numbers(0, _TRAINING_STEPS))

    works = (functools.partial(bare, design, 12) for design in ("learned", "nonuniform"))
    managed, uniform, levels = (t / _TRAINING_STEPS for t in bench.race(lightning, *works))
    yield Contest("Training step under Lightning", "a bare loop", managed, uniform)
    yield Contest("Training step, non-uniform, 12 bits", "uniform, 12 bits", levels, uniform)


def allocation(bench: Bench) -> Iterator[Contest]:
    """The whole search for a drop that it has not seen."""
    source, generator = fh.ChannelGenerator(bench.num_aps, bench.num_users), torch.Generator()
    for bits in (2, 4):

        def allocate(bits: int = bits) -> object:
            return fh.AllocatedBits(bits).allocate(source(1, generator).gains)

        work = f"Allocating a mean of {bits} bits for one drop"
        yield Contest(work, "one second", bench.race(allocate)[0], 1.0)


def compilation(bench: Bench) -> Iterator[Contest]:
    """Whether ``torch.compile`` pays, once its own minutes are over."""
    channel = bench.channel()
    quantizer = fh.UniformQuantizer(8, learnable=True).to(bench.device)
    uplink, y = fh.Uplink(quantizer).eval(), channel.coefficients[..., :1]
    noise_var = torch.ones_like(channel.gains[..., 0])
    layers: dict[str, tuple[Callable[..., object], tuple[object, ...]]] = {
        "Quantizer": (quantizer, (channel.coefficients.repeat(1, 1, 5),)),
        "Detection with SINR": (fh.MMSEDetector(), (y, channel.coefficients, noise_var)),
        "exact": (uplink.sinr, (channel,)),
    }
    for name, (layer, arguments) in layers.items():
        works = (functools.partial(f, *arguments) for f in (torch.compile(layer), layer))
        with torch.no_grad():
            ours, theirs = bench.race(*works)
        yield Contest(f"{name}, compiled", "not compiled", ours, theirs)
