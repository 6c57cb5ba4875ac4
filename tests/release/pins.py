"""How the recorded files were taken, so that the tests take the same from today's code."""

import inspect
from pathlib import Path

import torch

import fhtorch as fh
from tests import parts
from tests.support import db, network, read_csv, rng

UNFINISHED = (
    "experiment=allocation",
    "symbols=gaussian",
    "design=[analytic,selected,learned,nonuniform]",
    "channel.num_aps=8",
    "channel.num_users=2",
    "bits=6",
    "trainer.max_steps=40",
    "trainer.validate_every=10",
    "trainer.validation_drops=16",
    "evaluation.num_drops=8",
)
LINKS = {
    "uniform": lambda: fh.Uplink(fh.UniformQuantizer(6)),
    "conditional": lambda: fh.Uplink(fh.NonuniformQuantizer(3), "conditional", gain_control=True),
    "full": lambda: fh.Uplink(fh.AllocatedBits(3), "full", csi="estimated", robust=False),
    "partial": lambda: fh.Uplink(
        fh.UniformQuantizer(5),
        detector=fh.PartialMMSEDetector(),
        csi="estimated",
        pilots=fh.Pilots(2, assignment="random"),
        pilot_quantizer=fh.UniformQuantizer(7),
        gain_control=True,
    ),
    "zf": lambda: fh.Uplink(None, symbols="qpsk", detector=fh.ZeroForcingDetector()),
}


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def describe(thing):
    """A callable's parameters, and those of the public members that fhtorch gives it."""
    bases = [base for base in getattr(thing, "__mro__", ()) if "fhtorch" in base.__module__]
    members = {name for base in bases for name in vars(base) if not name.startswith("_")}
    found = {name: getattr(thing, name) for name in sorted(members)}
    return {
        "parameters": parameters(thing),
        "members": {n: parameters(m) if inspect.isfunction(m) else [] for n, m in found.items()},
    }


def layer_sinrs_db(name, method):
    with torch.no_grad():
        sinr = LINKS[name]().eval().sinr(network(8, 4, 2, antennas_per_ap=2), method, 300, rng())
    return db(sinr).flatten().tolist()


def tables():
    """The SINRs of every run below the working folder, by what the row is."""
    rows = {}
    for number, path in enumerate(sorted(Path().rglob("results.csv"))):
        for row in read_csv(path):
            rows[f"{number} {row['case']} {row['design']} {row['budget_bits']}"] = row["sinr_db"]
    return rows


SECOND = (
    "design=[analytic,learned,bfp,entropy,learned_rates,modulo]",
    "+design.coarse.codec._target_=tests.parts.Coarse",
    "channel.num_aps=8",
    "channel.num_users=3",
    "channel.antennas_per_ap=2",
    "bits=2",
    "trainer.max_steps=20",
    "trainer.batch_size=4",
    "trainer.validate_every=10",
    "trainer.validation_drops=8",
    "design.learned_rates.effort=2",
    "evaluation.num_drops=8",
    "evaluation.num_symbols=200",
    "reports=[gains,frontier,twins]",
)


class Planning(fh.Codec):
    """Hands the second release's optional members on to a built-in codec."""

    needs = "gains"

    def __init__(self):
        super().__init__()
        self.inner = fh.ScalarCodec(fh.UniformQuantizer(5))

    def forward(self, x, channel, generator=None):
        return self.inner(x, channel, generator)

    def plan(self, channel, frame):
        return self.inner.plan(channel, frame)


class Ranked(fh.Quantizer):
    """A rule that reads all APs' gains."""

    feedback_bits = 1

    def adapt(self, gains, antennas_per_ap=1):
        power = gains.sum(dim=-1)
        return fh.MixedQuantizer(3 + 3 * (power > power.median(-1, keepdim=True).values).long())


class Doubled(fh.BlockFloatingPoint):
    def forward(self, x, channel, generator=None):
        samples, bits = super().forward(x, channel, generator)
        return fh.Delivery(samples + 0.1 * samples.conj(), 2 * bits)


SECOND_PARTS = {
    "strongest": parts.Strongest,
    "noisy": parts.Noisy,
    "roomy": lambda: parts.Roomy(6),
    "planning": Planning,
    "ranked": Ranked,
    "doubled": lambda: Doubled(6),
    "wyner_ziv": lambda: fh.IdealWynerZiv(2),
}


def second_sinrs_db(name, csi):
    uplink = fh.Uplink(SECOND_PARTS[name](), csi=csi).eval()
    with torch.no_grad():
        sinr = uplink.sinr(network(8, 4, 2, antennas_per_ap=2), None, 300, rng())
    return db(sinr).flatten().tolist()


def trained_rates(folder):
    """The bits that a stored ``learned_rates`` gives each AP of two drops."""
    channel = network(8, 3, 2, antennas_per_ap=2).to(torch.float32)
    with torch.no_grad():
        link = fh.load_link(folder, 2, "learned_rates").connect(channel)
        return (link.data_bits(rng()) / 800).flatten().tolist()
