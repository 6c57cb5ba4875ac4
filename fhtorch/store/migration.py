"""Stored configs of earlier formats, in today's terms."""

import copy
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
    "pilots": {"comb": None},
    "max_modulation_bits": 8,
    "code_rate": None,
    "evaluation": {"save_sinr": False},
    "trainer": {"gradient_clip": None, "repeats": 1},
    "trained_in": None,
    "direction": "uplink",
    "downlink": {"ap_power": 1.0, "users_know": "block", "fadings": None},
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


def migrate(config: dict[str, Any]) -> dict[str, Any]:
    """One case's config, with the keys that it lacks and the paths that have moved."""
    config = _filled(config, _ADDED)
    config |= {
        name: copy.deepcopy(node) for name, node in _ADDED_GROUPS.items() if name not in config
    }
    if config["pusch"] is not None:
        config["pusch"].setdefault("estimator", "ls")
    if config.get("channel", {}).get("_target_") == "fhtorch.UMiChannel":
        config["channel"].setdefault("plan_age_slots", 0)
    return renamed(config)


def as_started(cases: dict[str, Any], stored: dict[str, Any]) -> dict[str, Any]:
    """A command's cases for a folder of format 1, without designs that studies gained since."""
    cases = copy.deepcopy(cases)
    for label, config in cases.items():
        if "blind" not in stored.get(label, config)["design"]:
            config["design"].pop("blind", None)
    return cases


def _filled(config: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    filled = copy.deepcopy(config)
    for key, value in defaults.items():
        nested = isinstance(value, dict)
        filled[key] = _filled(filled.get(key, {}), value) if nested else filled.get(key, value)
    return filled
