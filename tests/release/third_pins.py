"""How the files under ``third/`` were taken."""

import dataclasses
from pathlib import Path

import torch

import fhtorch as fh
from tests import parts, wire_parts
from tests.builtin import BUILT_IN
from tests.release import pins
from tests.support import db, network, rng

_BRIEF = (
    "bits=3",
    "trainer.max_steps=6",
    "trainer.batch_size=2",
    "trainer.validate_every=3",
    "trainer.validation_drops=2",
    "trainer.search_drops=2",
    "trainer.num_symbols=64",
    "evaluation.num_drops=4",
    "evaluation.num_symbols=200",
    "reports=[gains]",
)
_SMALL = ("channel.num_aps=8", "channel.num_users=3", "budget=per_link", *_BRIEF)
RUNS = {
    "uplink": (
        "design=[analytic,learned,bfp,entropy,modulo]",
        "+design.plain.codec._target_=tests.wire_parts.Plain",
        "csi=estimated",
        *_SMALL,
    ),
    "downlink": ("direction=downlink", "design=[analytic,learned,shaped,at_aps]", *_SMALL),
    "5g": (
        "channel=umi",
        "channel.num_aps=3",
        "channel.resource_blocks=2",
        "design=[analytic,learned,entropy]",
        *_BRIEF,
    ),
}


class Delegating(fh.MMSEDetector):
    def forward(self, y, coefficients, noise_var):
        return super().forward(y, coefficients, noise_var)


class Transparent(fh.UniformQuantizer):
    def forward(self, x, power=1.0, generator=None):
        return super().forward(x, power, generator)


CODECS = {
    name: make
    for name, make in BUILT_IN.items()
    if isinstance(make(), fh.Codec | fh.Quantizer) and not name.startswith(("local", "planned"))
}
CODECS |= pins.SECOND_PARTS | {"none": lambda: None, "transparent": lambda: Transparent(4)}
CODECS |= {name: lambda name=name: getattr(wire_parts, name)(3) for name in ("Plain", "Headed")}
FEW = ("none", "uniform", "agc", "bfp", "transform", "modulo_per_link", "Plain", "noisy", "roomy")
FAULTS = {"ageing": 0.999, "phase_noise_deg": 1, "interferer_db": -20, "packet_loss": 0.1}
SETTINGS = {
    "perfect": lambda: {},
    "estimated": lambda: {"csi": "estimated"},
    "powers": lambda: {
        "csi": "estimated",
        "receiver": "conditional",
        "pilots": fh.Pilots(2),
        "power_control": fh.FractionalPower(),
        "symbols": "16qam",
    },
    "told": lambda: {"csi": "estimated", "impairments": fh.Impairments(**FAULTS)},
    "untold": lambda: {"impairments": fh.Impairments(**FAULTS, told=False)},
    "fitted": lambda: {"csi": "estimated", "receiver": "fitted", "robust": False},
    "full": lambda: {"receiver": "full", "detector": Delegating()},
    "called": lambda: {"csi": "estimated", "detector": parts.Matched()},
    "pilot_quantizer": lambda: {"csi": "estimated", "pilot_quantizer": fh.UniformQuantizer(6)},
    "ofdm_frequency": lambda: {"csi": "estimated", "ofdm_domain": "frequency"},
    "ofdm_time": lambda: {"csi": "estimated"},
    "ofdm_comb": lambda: {"csi": "estimated", "pilots": fh.Pilots(2, comb=2)},
}
DOWN = {
    "none": lambda: None,
    "uniform": lambda: fh.UniformQuantizer(4),
    "bfp": lambda: fh.BlockFloatingPoint(4),
    "shaped": lambda: fh.NoiseShaping(3),
    "at_aps": lambda: fh.PrecodingAtAPs(3),
}
DOWN_SETTINGS = {
    "perfect": lambda: {},
    "estimated": lambda: {"csi": "estimated", "users_know": "mean", "fadings": 4},
    "told": lambda: {"impairments": fh.Impairments(**FAULTS | {"interferer_db": None})},
}
_IN_TIME = ("none", "uniform", "agc", "bfp", "Plain", "roomy")
LINKS = [
    *(f"uplink {name} {csi}" for name in CODECS for csi in ("perfect", "estimated")),
    *(f"uplink {name} {setting}" for name in FEW for setting in list(SETTINGS)[2:-2]),
    *(f"uplink {name} {setting}" for name in _IN_TIME for setting in list(SETTINGS)[-2:]),
    *(f"downlink {name} {setting}" for name in DOWN for setting in DOWN_SETTINGS),
    *(f"5g {name} walking" for name in FEW[:-2]),
]


def drawn_slot():
    return fh.UMiChannel(num_aps=4, resource_blocks=2, speed_kmh=3)(1, rng())


def stored_slot():
    """That release's draw. Another processor's differs by 1e-4, which changes quantized words."""
    return torch.load(Path(__file__).parent / "third" / "slot.pt")


@torch.no_grad()
def link_figures(kind, name, setting):
    """A seeded link's method, then its users' SINRs in dB, its bits and its feedback."""
    torch.manual_seed(0)
    channel = network(12, 3, 2, antennas_per_ap=2, angular_spread_deg=15)
    if kind == "5g":
        channel = dataclasses.replace(drawn_slot(), **stored_slot())
        link = fh.PuschUplink(CODECS[name]())
    elif kind == "downlink":
        link = fh.Downlink(DOWN[name](), **DOWN_SETTINGS[setting]()).double()
    else:
        channel = fh.multipath(channel, 4, 2, rng()) if "ofdm" in setting else channel
        link = fh.Uplink(CODECS[name](), **SETTINGS[setting]()).double()
    generator = rng()
    connection = link.eval().connect(channel, generator, None, 200)
    sinr_db = db(link.measure_on(connection, None, 200, generator).sinr)
    bits = connection.sent_bits(None, generator).mean().clamp(max=99)
    feedback = connection.path.fronthaul.feedback_bits().mean()
    per_user = sinr_db.reshape(-1, sinr_db.shape[-1]).clamp(min=-99).mean(dim=0)
    return [connection.method(), *per_user.tolist(), bits.item(), feedback.item()]


def describe(thing):
    """As for the earlier releases, with a record's fields; underscores mark private arguments."""
    if isinstance(thing, type) and issubclass(thing, Exception):
        return {"parameters": [], "members": {}}
    found = pins.describe(thing)
    found["parameters"] = [p for p in found["parameters"] if not p[0].startswith("_")]
    if dataclasses.is_dataclass(thing):
        found["fields"] = [f.name for f in dataclasses.fields(thing) if f.name[0] != "_"]
    return found | ({"unpacks": list(thing._fields)} if hasattr(thing, "_fields") else {})


def pickled_links():
    """Links that have been used, as ``torch.save`` stores them whole."""
    links = [
        fh.Uplink(fh.EntropyCodec(3), csi="estimated"),
        fh.Uplink(fh.UniformQuantizer(4), detector=fh.PartialMMSEDetector(3)),
        fh.Downlink(fh.NoiseShaping(3), csi="estimated"),
    ]
    return [(link.eval(), pickled_sinr(link)) for link in links]


@torch.no_grad()
def pickled_sinr(link):
    return link.sinr(network(8, 3, 2).to(torch.float32), None, 200, rng())
