"""How many blocks fit the memory budget at once, and how their memory is reused.

The factors count the arrays of each shape that are alive at the peak, rounded up.
"""

import ctypes
import os
import platform
from pathlib import Path
from typing import NamedTuple

import torch

from fhtorch import Uplink
from fhtorch.lab.cluster import memory_limit_gb
from fhtorch.lab.config.settings import Settings

_LIBRARIES_GB, _SIONNA_GB = 0.6, 0.3
_SLOT_SYMBOLS = 14
_DECODER_BYTES, _RAY_BYTES = 20_000, 12_000  # for a subcarrier, and for a link, of one user
_CHECK_BYTES_PER_SAMPLE = 130
_GLIBC_TRIM_THRESHOLD, _GLIBC_MMAP_THRESHOLD = -1, -3


class Size(NamedTuple):
    """What a block's memory depends on."""

    num_antennas: int
    num_users: int
    cluster_antennas: int = 0
    pilot_length: int = 0
    correlated_antennas: int = 0
    num_aps: int = 1


def blocks_at_once(
    settings: Settings, size: Size, method: str, training: bool, device: torch.device
) -> int:
    """The largest chunk within ``memory_gb``; refuses if not even one block fits."""
    parts = _block_bytes(settings, size, method, training)
    machine_gb, holder = memory_limit_gb(), "this machine or job"
    if device.type == "cuda":
        machine_gb, holder = (
            torch.cuda.get_device_properties(device).total_memory / 2**30,
            "the GPU",
        )
    budget_gb = min(settings.memory_gb, machine_gb)
    block_gb = sum(parts.values()) / 2**30
    # Every design's check packs one block of one carrier.
    checked = _CHECK_BYTES_PER_SAMPLE * size.num_antennas * settings.block_length
    libraries_gb = _LIBRARIES_GB + _SIONNA_GB * bool(settings.pusch)
    need_gb = libraries_gb + max(block_gb, checked / 2**30)
    parts["a smaller block_length"] = max(parts.get("a smaller block_length", 0), checked)
    if need_gb <= budget_gb:
        return int((budget_gb - libraries_gb) / block_gb)
    limit = f"memory_gb is {budget_gb:g}; set memory_gb={int(need_gb) + 1}, or"
    if need_gb > machine_gb:
        limit = f"{holder} has {machine_gb:.3g} GB;"
    raise ValueError(
        f"one block of {size.num_antennas} antennas and {size.num_users} users needs about "
        f"{need_gb:.1f} GB, and {limit} try {max(parts, key=parts.__getitem__)}"
    )


def _block_bytes(settings: Settings, size: Size, method: str, training: bool) -> dict[str, float]:
    """Bytes for one block, by the override that would save them."""
    if settings.pusch:
        return _slot_bytes(settings, size, training)
    m, k, cluster, pilots, correlated, _ = size
    sample, kept = settings.precision // 4, 2 if training else 1
    parts = {
        "a smaller channel.num_aps or channel.num_users": 16 * (24 * m if training else 10 * m) * k
        + kept * 16 * 8 * k * k
    }
    parts["a smaller channel.num_aps"] = kept * 4000 * m
    if settings.ofdm.carriers > 1 and settings.ofdm.domain == "time" and method == "exact":
        method = "simulated"  # as every quantized link then is
    if method == "exact":
        parts["method=simulated, which grows linearly in APs"] = (2 + 2 * kept) * sample * m * m
    if method == "simulated":
        symbols = settings.trainer.num_symbols if training else 128
        symbols = min(symbols, 64) if settings.ofdm.carriers > 1 else symbols
        parts["a smaller trainer.num_symbols"] = 10 * sample * (m + k) * symbols
    if _sends_whole_blocks(settings):
        parts["a smaller block_length"] = kept * 12 * sample * (m + k) * settings.block_length
    if settings.receiver == "full":
        parts["receiver=conditional"] = kept * 7 * 16 * m * m
    if cluster:
        parts["detector=mmse, or smaller clusters"] = kept * 16 * (4 * cluster + 6 * k) * k * k
    if pilots:
        parts["a smaller pilots.length"] = sample * (10 * m + 4 * pilots) * pilots
    if correlated:
        parts["a smaller channel.antennas_per_ap"] = kept * 16 * 8 * m * k * correlated
    if settings.direction == "downlink":
        parts["a smaller channel.num_aps"] += kept * 8 * 16 * m * m  # noise shaping's feedback
    key, node = f"{settings.direction}.fadings", getattr(settings, settings.direction)
    fadings = node["fadings"] or (Uplink.FADINGS_FOR_A_MEAN if "mean" in node.values() else 1)
    if isinstance(fadings, int) and fadings > 1:
        return {f"fewer {key}": fadings * settings.ofdm.carriers * sum(parts.values())}
    if (carriers := settings.ofdm.carriers) > 1:
        return {"fewer ofdm.carriers": carriers * sum(parts.values())}
    return dict(parts)


def _slot_bytes(settings: Settings, size: Size, training: bool) -> dict[str, float]:
    """The same for a 5G slot. The factors are fitted to the peaks of runs, and rounded up."""
    m, k, channel = size.num_antennas, size.num_users, settings.channel
    symbols = _SLOT_SYMBOLS * (1 + channel.get("plan_age_slots", 0))
    in_time = symbols if channel.get("speed_kmh") else 1
    grid = 8 * m * settings.subcarriers * (2 if training else 1)
    responses = grid * k * (3 * min(in_time, 2 * _SLOT_SYMBOLS) + 5)
    samples = _SLOT_SYMBOLS * grid
    decoder = _DECODER_BYTES * k * settings.subcarriers
    rays = _RAY_BYTES * k * (4 * size.num_aps + m * in_time) * settings.draws_slots
    narrower = "channel.resource_blocks" if settings.draws_slots else "ofdm.carriers"
    return {
        f"fewer {narrower}": responses + max(10 * samples, 3 * samples + decoder),
        "a smaller channel.num_aps": rays + 200 * size.num_aps**2,
    }


def _sends_whole_blocks(settings: Settings) -> bool:
    """Only the uplink's scalar quantizers can take a block piece by piece."""
    has_codec = any(design.codec for design in settings.design.values())
    return has_codec or settings.code_rate is not None or settings.link != "Uplink"


def reuse_freed_memory() -> None:
    """Stop glibc from returning each temporary's pages, which the next one would fault in again."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_GLIBC_TRIM_THRESHOLD, 2**28)
        mallopt(_GLIBC_MMAP_THRESHOLD, 2**25)


def use_huge_pages() -> None:
    """Spare most page faults of tensors too large for glibc to keep; call before the first one."""
    if Path("/sys/kernel/mm/transparent_hugepage").exists():
        os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
