"""One writer for each folder."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from fhtorch.core.atomic import TEMPORARY_SUFFIX
from fhtorch.store.manifest import CONFIG, check_same, write_config
from fhtorch.store.tables import RESULTS


@contextlib.contextmanager
def claim(
    folder: Path, cases: dict[str, Any], inputs: dict[str, str], sizes: dict[str, Any]
) -> Iterator[None]:
    """Hold the folder for a new run, or for the rest of one with the same config and inputs."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(f"another run is writing to {folder}; use another hydra.run.dir") from None
    try:
        if (folder / CONFIG).exists():
            check_same(folder, cases, inputs)
        elif (folder / RESULTS).exists() or (folder / "records").exists():
            raise ValueError(f"{folder} holds results but no {CONFIG}; use another hydra.run.dir")
        else:
            write_config(folder, cases, inputs, sizes)
        for leftover in folder.rglob(f".*{TEMPORARY_SUFFIX}"):
            leftover.unlink()
        yield
    finally:
        lock.release()
