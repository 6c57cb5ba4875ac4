"""What a run must know of the scheduler and the launcher around it."""

import contextlib
import hashlib
import itertools
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins

_RANK_VARIABLES = ("SLURM_", "JSM_", "RANK", "LOCAL_RANK", "NODE_RANK", "GROUP_RANK", "WORLD_SIZE")
_MOST_TIMEOUTS = 20
_CGROUPS = Path("/sys/fs/cgroup")


def slurm_folder(arguments: list[str]) -> list[str]:
    """Under Slurm, the arguments with a folder that the job will find again if it is requeued.

    A command that is only repeated, as in an interactive allocation, gets a new folder.
    """
    if (job := os.environ.get("SLURM_JOB_ID")) is None:
        return arguments
    digest = hashlib.sha256(repr(arguments).encode()).hexdigest()[:8]
    first_try = f"runs/slurm-{job}-{os.environ.get('SLURM_PROCID', 0)}-{digest}"
    names = (first_try + f"-{number}" * (number > 1) for number in itertools.count(1))
    used = list(itertools.takewhile(lambda name: Path(name).exists(), names))
    is_requeued = os.environ.get("SLURM_RESTART_COUNT", "0") != "0"
    folder = used[-1] if used and is_requeued else first_try + f"-{len(used) + 1}" * bool(used)
    given = {word.lstrip("+").partition("=")[0] for word in arguments}
    added = [f"{key}={folder}" for key in ("hydra.run.dir", "hydra.sweep.dir") if key not in given]
    # Hydra takes overrides only in one unbroken run, and the last of them wins.
    first = next((i for i, w in enumerate(arguments) if "=" in w and w[0] != "-"), len(arguments))
    return [*arguments[:first], *added, *arguments[first:]]


def requeue_on_timeouts() -> None:
    """Hydra's Slurm launcher gives up at a job's first timeout, unless its default is changed."""
    with contextlib.suppress(ImportError):
        from hydra_plugins.hydra_submitit_launcher.config import SlurmQueueConf

        Plugins.instance()  # which stores the plugin's own default
        node = SlurmQueueConf(max_num_timeout=_MOST_TIMEOUTS)
        ConfigStore.instance().store("submitit_slurm", node, "hydra/launcher", provider="fhtorch")


def warn_of_ignored_launcher(runtime: Any) -> None:
    """Hydra picks the launcher before it knows a job's experiment, if experiments are swept."""
    with contextlib.suppress(OSError):
        used = yaml.safe_load(Path(runtime.sweep.dir, "multirun.yaml").read_bytes())["hydra"]
        asked, experiment = (
            runtime.runtime.choices[key] for key in ("hydra/launcher", "experiment")
        )
        if used["launcher"]["_target_"] != runtime.launcher["_target_"]:
            print(
                f"Warning: experiment {experiment} sets the launcher {asked}, which Hydra ignores "
                f"when experiments are swept; put hydra/launcher={asked} on the command line",
                file=sys.stderr,
            )


@contextlib.contextmanager
def without_ranks() -> Iterator[None]:
    """Hide the variables by which Lightning would take a run for one rank of a larger job."""
    hidden = {
        key: os.environ.pop(key) for key in list(os.environ) if key.startswith(_RANK_VARIABLES)
    }
    try:
        yield
    finally:
        os.environ.update(hidden)


def memory_limit_gb() -> float:
    """The least of the machine's memory, this process's cgroup limits, and Slurm's grant."""
    limits = [float("inf"), *_cgroup_limits()]
    if hasattr(os, "sysconf"):  # not on Windows
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    granted_mb = float(os.environ.get("SLURM_MEM_PER_NODE", 0))
    per_cpu_mb = float(os.environ.get("SLURM_MEM_PER_CPU", 0))
    granted_mb = granted_mb or per_cpu_mb * float(os.environ.get("SLURM_CPUS_ON_NODE", 1))
    return min(*limits, granted_mb * 2**20 or float("inf")) / 2**30


def _cgroup_limits() -> Iterator[float]:
    """In bytes, of either version; a limit on any ancestor binds too."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            file = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)
            for group in (Path(name), *Path(name).parents) if file else ():
                with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                    yield float(
                        (_CGROUPS / controller / group.relative_to("/") / str(file)).read_text()
                    )
