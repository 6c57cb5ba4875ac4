"""Time and peak memory against the size of the network."""

import multiprocessing
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import torch

from fhtorch.lab.benchmark.timing import Bench
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.compose import compose_config
from fhtorch.lab.config.memory import reuse_freed_memory
from fhtorch.lab.evaluation.measure import evaluate
from fhtorch.lab.fitting.module import LinkTraining

_METHODS = ("model", "exact", "simulated")
_FACTORS = ((1, 1), (5, 1), (10, 1), (5, 5), (10, 10))  # on the APs and on the users
_DROPS = 16


def scale(bench: Bench) -> Iterator[dict[str, str]]:
    """A row for each size. Each cell has a process of its own, so its peak is its own."""
    spawn = multiprocessing.get_context("spawn")
    for more_aps, more_users in _FACTORS:
        aps, users = more_aps * bench.num_aps, more_users * bench.num_users
        row = {"APs": str(aps), "users": str(users)}
        for method in _METHODS:
            overrides = [f"channel.num_aps={aps}", f"channel.num_users={users}", f"method={method}"]
            overrides += [f"trainer.accelerator={bench.device.type}"]
            with ProcessPoolExecutor(1, spawn) as process:
                train, test, peak_gb = process.submit(_measure, overrides).result()
            row[f"{method}: train ms"] = f"{1000 * train:.1f}"
            row[f"{method}: test ms"] = f"{1000 * test:.1f}"
            row[f"{method}: GB"] = f"{peak_gb:.2f}"
        yield row


def _measure(overrides: list[str]) -> tuple[float, float, float]:
    """Seconds for each drop in a training step and in evaluation, and the peak in GB."""
    reuse_freed_memory()
    case = Case("", compose_config([*overrides, f"evaluation.num_drops={_DROPS}"]))
    module = LinkTraining(case, "learned", case.link("learned", 8)).train().to(case.device)
    optimizer = module.configure_optimizers()
    for step in range(2):  # the first warms up
        start = time.perf_counter()
        module.descend(step, 0, optimizer, torch.Tensor.backward)
    trained = time.perf_counter()
    evaluate(case, module.link.eval(), case.method, lambda *_: None)
    tested = time.perf_counter()
    batch_size = case.settings.trainer.batch_size
    return (
        (trained - start) / batch_size,
        (tested - trained) / _DROPS,
        _peak_bytes(case.device) / 2**30,
    )


def _peak_bytes(device: torch.device) -> float:
    if device.type == "cuda":
        return torch.cuda.max_memory_allocated(device)
    if sys.platform == "win32":  # whose Python does not tell
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1024, 1)[sys.platform == "darwin"]
