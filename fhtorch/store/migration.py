"""Stored configs and records of earlier formats, in today's terms."""

import copy
from collections.abc import Sequence
from typing import Any

from fhtorch.store.recipes import renamed

# Each key that an earlier format lacked, with the value that keeps a run what it was.
_ADDED: dict[str, Any] = {
    "power": None,
    "budget": "total",
    "turns": 1,
    "snr_shift_db": 0,
    "baseline": None,
    "ofdm": {
        "carriers": 1,
        "taps": 1,
        "domain": "time",
        "tdl": None,
        "delay_spread_ns": 100,
        "spacing_khz": 30,
    },
    "pilots": {"comb": None, "sent": "samples"},
    "max_modulation_bits": 8,
    "code_rate": None,
    "evaluation": {"save_sinr": False, "always_hold_out": True},
    "trainer": {"gradient_clip": None, "repeats": 1},
    "trained_in": None,
    "direction": "uplink",
    "downlink": {"ap_power": 1.0, "users_know": "block", "fadings": None},
    "uplink": {"decoder_knows": "block", "fadings": None},
    "pusch": None,
    "impairments": {
        "packet_loss": 0.0,
        "told": True,
        "ageing": 1.0,
        "speed_kmh": None,
        "delay_ms": 1.0,
        "carrier_ghz": 1.9,
        "interferer_db": None,
        "phase_noise_deg": 0.0,
    },
    "choices": {
        "estimator": "lmmse",
        "power": "full",
        "optimizer": "adam",
        "scheduler": "forgetful",
        "precoder": "mmse",
    },
}
_ADDED_GROUPS = {
    "estimator": {"_target_": "fhtorch.ChannelEstimator"},
    "precoder": {"_target_": "fhtorch.CentralPrecoder", "power": "equal"},
    "optimizer": {"_target_": "torch.optim.Adam", "betas": [0.7, 0.99]},
    "scheduler": {"_target_": "fhtorch.ForgetfulDecay"},
}
_ADDED_ARGUMENTS: dict[str, dict[str, Any]] = {
    "fhtorch.LocalCombining": {"combiner": "mmse", "cluster_size": None},
    "fhtorch.LargeScaleFadingDecoder": {"weights": "optimal"},
    "fhtorch.SmallCellDetector": {"ap": "strongest", "combiner": "mmse"},
    "fhtorch.UMiChannel": {"plan_age_slots": 0, "nearest_m": 0},
}
_FORMAT_OF_THE_SCORE = 5
_READERS = ("fhtorch.load_channel", "fhtorch.Sites")
_DESIGNS_ADDED_TO_STUDIES = {"blind", "averaged", "laplacian", "weighted", "weighted_bfp"}
_REDEFINED_DESIGNS = {"planned", "planned_bfp", "planned_local"}


def migrate(config: dict[str, Any]) -> dict[str, Any]:
    """One case's config, with the keys that it lacks and the paths that have moved."""
    config = _filled(config, _ADDED)
    config |= {
        name: copy.deepcopy(node) for name, node in _ADDED_GROUPS.items() if name not in config
    }
    if config["pusch"] is not None:
        config["pusch"].setdefault("estimator", "ls")
    return _with_arguments(renamed(config))


def with_files_as_stated(config: dict[str, Any]) -> dict[str, Any]:
    """Before format 5, a file that looked wrong was read after a warning."""
    channel = config.get("channel", {})
    for node in (channel, channel.get("ap_placement"), channel.get("user_placement")):
        if isinstance(node, dict) and node.get("_target_") in _READERS:
            node.setdefault("as_stated", True)
    return config


def as_started(cases: dict[str, Any], stored: dict[str, Any]) -> dict[str, Any]:
    """A command's cases for a folder of an earlier format, with the defaults that it had then."""
    cases = copy.deepcopy(cases)
    for label, config in cases.items():
        old = stored.get(label, config)
        with_files_as_stated(config)
        for design in _DESIGNS_ADDED_TO_STUDIES - old["design"].keys():
            config["design"].pop(design, None)
        if "detector" not in old["design"].get("state_evolution", {"detector": None}):
            config["design"].get("state_evolution", {}).pop("detector", None)
        for design in _REDEFINED_DESIGNS & config["design"].keys() & old["design"].keys():
            config["design"][design] = old["design"][design]
        if config["pusch"] and old["pusch"]:
            config["pilots"]["length"] = config["pilots"]["length"] or old["pilots"]["length"]
        if "nearest_m" in config["channel"].keys() & old["channel"].keys():
            config["channel"]["nearest_m"] = old["channel"]["nearest_m"]
        if config["turns"] is None:
            config["turns"] = 1
        config["evaluation"]["always_hold_out"] = True
    return cases


def is_scored_anew(record: dict[str, Any]) -> bool:
    """Whether its gain is one that the receiver knows, and its simulation saw rare clipping."""
    return record["format_version"] >= _FORMAT_OF_THE_SCORE


def earlier_method(records: Sequence[dict[str, Any]]) -> str | None:
    """By which rows of the earlier score were measured again, where their own methods differ."""
    methods = {record.get("method") for record in records}
    if len(methods) < 2 or any(map(is_scored_anew, records)):
        return None
    return "model" if "model" in methods else "simulated"


def _with_arguments(node: dict[str, Any]) -> dict[str, Any]:
    nested = {key: _with_arguments(each) for key, each in node.items() if isinstance(each, dict)}
    return _filled(node | nested, _ADDED_ARGUMENTS.get(node.get("_target_", ""), {}))


def _filled(config: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    filled = copy.deepcopy(config)
    for key, value in defaults.items():
        nested = isinstance(value, dict)
        filled[key] = _filled(filled.get(key, {}), value) if nested else filled.get(key, value)
    return filled
