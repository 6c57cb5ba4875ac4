"""Keys that one kind of link has and another cannot honour."""

from dataclasses import asdict
from typing import Any

import fhtorch as fh
from fhtorch.lab.config.settings import Settings
from fhtorch.store.manifest import flatten

_OF_THE_UPLINK = {"receiver": "statistical", "choices.detector": "mmse", "choices.power": "full"}
_OF_A_FLAT_UPLINK = {"uplink.decoder_knows": "block", "uplink.fadings": None}
_OF_THE_DOWNLINK = {
    "choices.precoder": "mmse",
    "precoder.power": "equal",
    "downlink.ap_power": 1,
    "downlink.users_know": "block",
    "downlink.fadings": None,
}
_OF_A_DESIGN = {
    "Uplink": ("precoder",),
    "Downlink": ("detector", "power", "gain_control"),
    "PuschUplink": ("precoder", "gain_control", "pilot_quantizer", "pilots_sent"),
}
_REASONS = {
    "Uplink": "belongs to direction=downlink",
    "Downlink": "does not carry over to the downlink, whose users only scale what they hear",
    "PuschUplink": "is not free on a 5G link, whose transmitter is Sionna's",
}
_SLOT_SAMPLES, _SPACING_KHZ = 168, 30
_FIRST_MCS_OF = {"qpsk": 0, "16qam": 10, "64qam": 17}  # in table 1 of TS 38.214


def check_keys(settings: Settings, num_users: int) -> None:
    """Refuse a key that the link would ignore, and name the value that it must have."""
    given, reason = flatten(asdict(settings)), _REASONS[settings.link]
    for key, value in _fixed(settings, num_users).items():
        if given.get(key, value) != value:
            name, way_out = key.removeprefix("choices."), "null" if value is None else value
            raise ValueError(f"{name}={given[key]} {reason}; set {name}={way_out}")
    for name, design in settings.design.items():
        for key in _OF_A_DESIGN[settings.link]:
            if getattr(design, key):
                raise ValueError(f"design.{name}.{key} {reason}")


def _fixed(settings: Settings, num_users: int) -> dict[str, Any]:
    if settings.pusch:
        mcs = fh.PuschUplink(None, **settings.pusch).mcs
        slot = {
            "direction": "uplink",
            "csi": "estimated",
            "robust": True,
            "symbols": [name for name, first in _FIRST_MCS_OF.items() if mcs >= first][-1],
            "code_rate": None,
            "block_length": _SLOT_SAMPLES,
            "pilots.length": settings.pilots["length"] and fh.PuschUplink.dmrs_length(num_users),
            "pilots.comb": None,
            "pilots.sent": "samples",
            "ofdm.spacing_khz": _SPACING_KHZ,
            "receiver": "statistical",
        } | ({"ofdm.carriers": 1} if settings.draws_slots else {})
        faults = flatten({"impairments": vars(fh.Impairments())})
        return slot | faults | _OF_A_FLAT_UPLINK | _OF_THE_DOWNLINK
    if settings.direction == "uplink":
        return _OF_THE_DOWNLINK
    return (
        _OF_THE_UPLINK
        | _OF_A_FLAT_UPLINK
        | ({"ofdm.domain": "frequency"} if settings.ofdm.carriers > 1 else {})
    )
