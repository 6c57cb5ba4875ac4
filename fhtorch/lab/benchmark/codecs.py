"""Each codec against the paper's quantizer, and learned planning against the search."""

import functools
from collections.abc import Iterator

import torch

import fhtorch as fh
from fhtorch.lab.benchmark.peers import Contest
from fhtorch.lab.benchmark.timing import Bench
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.compose import compose_config

_DESIGNS = ("blind", "bfp", "entropy", "transform", "modulo", "learned_rates", "learned_transform")
_SYMBOLS, _DROPS = 2000, 16


def codecs(bench: Bench) -> Iterator[Contest]:
    """A simulated link at 4 bits, planning included; transforms get APs of four antennas."""
    for design in _DESIGNS:
        antennas = 4 if "transform" in design else 1
        overrides = [f"channel.num_aps={max(1, bench.num_aps // antennas)}"]
        overrides += [f"channel.antennas_per_ap={antennas}", f"channel.num_users={bench.num_users}"]
        overrides += [f"design=[analytic,{design}]", f"trainer.accelerator={bench.device.type}"]
        case = Case("", compose_config(overrides))
        channel, generator = next(case.batches(("test",), min(_DROPS, bench.batch_size)))
        works = [
            functools.partial(torch.no_grad()(link.sinr), channel, "simulated", _SYMBOLS, generator)
            for link in (case.uplink(design, 4), case.baseline(4))
        ]
        ours, theirs = bench.race(*works)
        work = f"{design}, {len(channel.gains)} drops of {_SYMBOLS:,} symbols"
        yield Contest(work, "the paper's quantizer", ours, theirs, -10)


@torch.no_grad()
def planning(bench: Bench) -> Iterator[Contest]:
    """One drop that neither has seen, at a mean of 2 bits."""
    source, generator = fh.ChannelGenerator(bench.num_aps, bench.num_users), torch.Generator()

    def plan(codec: fh.Codec) -> object:
        channel = source(1, generator)
        return codec.plan(channel, fh.Frame(200)).feedback_bits(channel)

    rules = (fh.LearnedRates(2).eval(), fh.ScalarCodec(fh.AllocatedBits(2)))
    ours, theirs = bench.race(*(functools.partial(plan, rule) for rule in rules))
    yield Contest("learned_rates plans one drop", "allocated", ours, theirs, 50)
