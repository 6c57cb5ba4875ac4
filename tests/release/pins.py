"""How the recorded files were taken, so that the tests take the same from today's code."""

import inspect
from pathlib import Path

import torch

import fhtorch as fh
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
