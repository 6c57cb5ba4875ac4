"""Each codec against the paper's quantizer, and learned planning against the search."""

import copy
import functools
from collections.abc import Iterator

import torch

import fhtorch as fh
from fhtorch.lab.benchmark.peers import Contest
from fhtorch.lab.benchmark.timing import Bench
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.compose import compose_config

_AT_4_BITS = (
    "blind",
    "bfp",
    "entropy",
    "transform",
    "modulo",
    "learned_rates",
    "learned_transform",
)
_SYMBOLS, _DROPS = 2000, 16


def codecs(bench: Bench) -> Iterator[Contest]:
    """A simulated link, planning included; transforms get APs of four antennas."""
    settings = [*((design, 4, "total") for design in _AT_4_BITS), ("modulo_gains", 3, "per_link")]
    for design, bits, budget in settings:
        antennas = 4 if "transform" in design else 1
        overrides = [f"channel.num_aps={max(1, bench.num_aps // antennas)}", f"budget={budget}"]
        overrides += [f"channel.antennas_per_ap={antennas}", f"channel.num_users={bench.num_users}"]
        overrides += [f"design=[analytic,{design}]", f"trainer.accelerator={bench.device.type}"]
        case = Case("", compose_config(overrides))
        channel, generator = next(case.batches(("test",), min(_DROPS, bench.batch_size)))
        works = [
            functools.partial(torch.no_grad()(link.sinr), channel, "simulated", _SYMBOLS, generator)
            for link in (case.link(design, bits), case.baseline(bits))
        ]
        ours, theirs = bench.race(*works)
        work = f"{design}, {len(channel.gains)} drops of {_SYMBOLS:,} symbols"
        yield Contest(work, "the paper's quantizer", ours, theirs)


@torch.no_grad()
def downlink(bench: Bench) -> Iterator[Contest]:
    """A simulated downlink at 4 bits, with its precoding and planning."""
    channel = bench.channel()[:_DROPS]
    links = (
        fh.Downlink(c).to(bench.device).eval() for c in (fh.NoiseShaping(4), fh.UniformQuantizer(4))
    )
    ours, theirs = bench.race(
        *(
            functools.partial(link.sinr, channel, None, _SYMBOLS, bench.generator())
            for link in links
        )
    )
    work = f"shaped, {len(channel.gains)} drops of {_SYMBOLS:,} symbols"
    yield Contest(work, "the paper's quantizer", ours, theirs)


@torch.no_grad()
def decoding(bench: Bench) -> Iterator[Contest]:
    """The list decoder's kernel against its torch reference, at 3 bits from gains."""
    channel, symbols = bench.channel()[0], torch.randn(bench.num_users, 200, dtype=torch.cfloat)
    codec = fh.ModuloCodec(3, per_link=True, needs="gains")
    links = [fh.Uplink(copy.deepcopy(codec)).eval() for _ in range(2)]
    links[1].get_submodule("quantizer").compiled = False  # type: ignore[assignment]
    connections = (link.connect(channel) for link in links)
    ours, theirs = bench.race(
        *(functools.partial(c.send, symbols.to(bench.device)) for c in connections)
    )
    yield Contest("modulo_gains decodes a block", "its torch reference", ours, theirs)


@torch.no_grad()
def planning(bench: Bench) -> Iterator[Contest]:
    """Drops that neither has seen."""
    source, generator = fh.ChannelGenerator(bench.num_aps, bench.num_users), torch.Generator()

    def plan(codec: fh.Codec, drops: int) -> object:
        channel = source(drops, generator)
        return codec.plan_bits(channel, 200)

    searched = fh.ModuloCodec(3, per_link=True, needs="gains")
    contests = [
        ("entropy", fh.EntropyCodec(2), "allocated", fh.ScalarCodec(fh.AllocatedBits(2)), 1),
        ("modulo_learned", fh.LearnedModulo(3, per_link=True), "modulo_gains", searched, 1),
        ("modulo_learned", fh.LearnedModulo(3, per_link=True), "modulo_gains", searched, 8),
    ]
    for name, codec, rival_name, rival, drops in contests:
        ours, theirs = bench.race(
            *(functools.partial(plan, c.eval(), drops) for c in (codec, rival))
        )
        work = f"{name} plans {'one drop' if drops == 1 else f'{drops} drops'}"
        yield Contest(work, rival_name, ours, theirs)
