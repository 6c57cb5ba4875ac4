"""What correlated antennas and OFDM cost."""

import functools
from collections.abc import Iterator

import torch
from torch.profiler import ProfilerActivity, profile

from fhtorch.lab.benchmark.peers import Contest
from fhtorch.lab.benchmark.timing import Bench, Work
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.compose import compose_config
from fhtorch.lab.evaluation.measure import evaluate

_DROPS, _FEW, _MANY = 16, 64, 640


def correlation(bench: Bench) -> Iterator[Contest]:
    """From drawing the book's drops to their SINR, unquantized and with estimated channels."""
    overrides = ["channel=book", "csi=estimated", f"channel.num_aps={max(1, bench.num_aps // 2)}"]
    overrides += [f"evaluation.num_drops={min(_DROPS, max(2, bench.batch_size))}"]
    spreads = (f"channel.angular_spread_deg={spread}" for spread in (15, "null"))
    ours, theirs = bench.race(*(_evaluation(bench, None, *overrides, each) for each in spreads))
    yield Contest("The book's drops at 15° of spread", "independent antennas", ours, theirs)


def carriers(bench: Bench) -> Iterator[Contest]:
    """Ten times the carriers should cost about ten times the time and the memory."""
    overrides = [f"channel.num_aps={bench.num_aps}", "ofdm.taps=4", "symbols=qpsk", "memory_gb=8"]
    overrides += ["evaluation.num_drops=2", "evaluation.num_symbols=64"]
    works = [_evaluation(bench, 8, *overrides, f"ofdm.carriers={n}") for n in (_MANY, _FEW)]
    ours, theirs = bench.race(*works)
    peaks = " against ".join(f"{_peak_bytes(work) / 2**20:.0f}" for work in works)
    yield Contest(f"{_MANY} carriers; peak {peaks} MB", f"{_FEW} carriers", ours, theirs)


def _evaluation(bench: Bench, bits: int | None, *overrides: str) -> Work:
    setting = [f"channel.num_users={bench.num_users}", f"trainer.accelerator={bench.device.type}"]
    case = Case("", compose_config([*overrides, *setting]))
    return functools.partial(evaluate, case, case.baseline(bits), case.method, lambda *_: None)


def _peak_bytes(work: Work) -> int:
    """Of the tensors that the work allocates on the CPU."""
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as record:
        work()
    events = sorted(record.events(), key=lambda event: event.time_range.start)
    return int(torch.tensor([event.self_cpu_memory_usage for event in events]).cumsum(0).max())
