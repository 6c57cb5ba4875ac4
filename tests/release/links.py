"""Seeded built-in links, and the figures that ``links.json`` holds of them."""

import dataclasses
from pathlib import Path

import torch

import fhtorch as fh
from tests.builtin import BUILT_IN
from tests.support import db, gaussian, network, rng
from tests.wire_parts import Headed, Plain

CODECS = {n: make for n, make in BUILT_IN.items() if isinstance(make(), fh.Codec | fh.Quantizer)}
CODECS |= {"none": lambda: None, "Plain": lambda: Plain(3), "Headed": lambda: Headed(3)}
FEW = ("none", "uniform", "agc", "bfp", "Plain", "transform", "modulo_per_link")
FAULTS = {"ageing": 0.999, "phase_noise_deg": 1, "interferer_db": -20, "packet_loss": 0.1}
UP = {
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
    "full": lambda: {"receiver": "full"},
    "cells": lambda: {"csi": "estimated", "detector": fh.GAMPDetector()},
    "turns": lambda: {"csi": "estimated", "turns": 1.5},
    "pilot_quantizer": lambda: {"csi": "estimated", "pilot_quantizer": fh.UniformQuantizer(6)},
    "ofdm_frequency": lambda: {"csi": "estimated", "ofdm_domain": "frequency"},
    "ofdm_time": lambda: {"csi": "estimated"},
    "ofdm_comb": lambda: {"csi": "estimated", "pilots": fh.Pilots(2, comb=2)},
}
DOWN_CODECS = {
    "none": lambda: None,
    "uniform": lambda: fh.UniformQuantizer(4),
    "bfp": lambda: fh.BlockFloatingPoint(4),
    "shaped": lambda: fh.NoiseShaping(3),
    "at_aps": lambda: fh.PrecodingAtAPs(3),
}
DOWN = {
    "perfect": lambda: {},
    "estimated": lambda: {"csi": "estimated", "users_know": "mean", "fadings": 4},
    "told": lambda: {"impairments": fh.Impairments(**FAULTS | {"interferer_db": None})},
    "turns": lambda: {"turns": 2},
}
LINKS = [
    *(f"uplink {name} {csi}" for name in CODECS for csi in ("perfect", "estimated")),
    *(f"uplink {name} {setting}" for name in FEW for setting in list(UP)[2:-2]),
    *(f"uplink {name} {setting}" for name in FEW[:-2] for setting in list(UP)[-2:]),
    *(f"downlink {name} {setting}" for name in DOWN_CODECS for setting in DOWN),
    *(f"5g {name} {estimator}" for name in (*FEW, "planned") for estimator in ("ls", "lmmse")),
]


def drawn_slot():
    return fh.UMiChannel(num_aps=4, resource_blocks=2, speed_kmh=3, nearest_m=0)(1, rng())


def stored_slot():
    """One processor's draw. Another's differs by 1e-4, which changes quantized words."""
    return torch.load(Path(__file__).parent / "slot.pt")


def link_and_channel(kind, name, setting):
    torch.manual_seed(0)
    channel = network(12, 3, 2, antennas_per_ap=2, angular_spread_deg=15)
    if kind == "5g":
        channel = dataclasses.replace(drawn_slot(), **stored_slot())
        return fh.PuschUplink(CODECS[name](), estimator=setting).eval(), channel
    if kind == "downlink":
        return fh.Downlink(DOWN_CODECS[name](), **DOWN[setting]()).double().eval(), channel
    channel = fh.multipath(channel, 4, 2, rng()) if "ofdm" in setting else channel
    options = UP[setting]() | (
        {"detector": fh.LargeScaleFadingDecoder()} if name.startswith("local") else {}
    )
    return fh.Uplink(CODECS[name](), **options).double().eval(), channel


@torch.no_grad()
def figures(kind, name, setting):
    """Each user's error in dB on seeded symbols, the bits and feedback, and any closed forms."""
    link, channel = link_and_channel(kind, name, setting)
    connection = link.connect(channel, rng())
    if kind == "5g":
        error = connection.estimates - connection.symbols
    else:
        sent = gaussian(*channel.gains.shape[:-2], 3, 120)
        error = link(channel, sent, rng()) - sent
    found = {
        "error_db": _by_user(db(error.abs().square().mean(dim=-1))),
        "bits": connection.sent_bits(None, rng()).mean().clamp(max=99).item(),
        "feedback": connection.feedback_bits().mean().item(),
    }
    for method in sorted({"model", "exact"} - set(connection.unavailable)):
        found[method] = _by_user(db(link.sinr(channel, method, 200, rng())).clamp(min=-99))
    return found


def _by_user(values):
    return values.reshape(-1, values.shape[-1]).mean(dim=0).tolist()
