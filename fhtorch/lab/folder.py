"""A run's folder: claimed by one process, tied to one config, filled piece by piece."""

import contextlib
import csv
import importlib.metadata
import json
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock
import yaml

from fhtorch._storage import FORMAT_VERSION, TEMPORARY_SUFFIX, atomic, check_version, damaged

CONFIG, RESULTS = "config.yaml", "results.csv"
Row = dict[str, Any]

_PACKAGES = ("fhtorch", "torch", "numpy", "scipy", "lightning", "hydra-core", "tensorboard")
_ABSENT = "(not set)"


@contextlib.contextmanager
def claim(folder: Path, cases: dict[str, Any], inputs: dict[str, str]) -> Iterator[None]:
    """Hold the folder for a new run, or for the rest of one with the same config and inputs."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(f"another run is writing to {folder}; use another hydra.run.dir") from None
    try:
        if (folder / CONFIG).exists():
            _check_same(folder, cases, inputs)
        elif (folder / RESULTS).exists() or (folder / "records").exists():
            raise ValueError(f"{folder} holds results but no {CONFIG}; use another hydra.run.dir")
        else:
            versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
            content = {
                "format_version": FORMAT_VERSION,
                "versions": {"python": platform.python_version(), **versions},
                "inputs": inputs,
                "cases": cases,
            }
            with atomic(folder / CONFIG) as file:
                file.write(yaml.dump(content, Dumper=_Unaliased, sort_keys=False))
        for leftover in folder.rglob(f".*{TEMPORARY_SUFFIX}"):
            leftover.unlink()
        yield
    finally:
        lock.release()


class _Unaliased(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def read_config(folder: Path) -> dict[str, Any]:
    """What ``claim`` stored."""
    path = folder / CONFIG
    if not path.is_file():
        raise ValueError(f"{folder} is not a run's folder: it has no {CONFIG}")
    with contextlib.suppress(yaml.YAMLError, UnicodeDecodeError):
        content = yaml.safe_load(path.read_text(encoding="utf-8"))
        if isinstance(content, dict) and "format_version" in content:
            check_version(content, path)
            if isinstance(content.get("cases"), dict) and "inputs" in content:
                return content
    raise ValueError(f"{path} is damaged; restore it, or start again in another folder")


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings by their dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        nested = isinstance(value, dict)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def _check_same(folder: Path, cases: dict[str, Any], inputs: dict[str, str]) -> None:
    stored = read_config(folder)
    if list(stored["cases"]) != list(cases):
        changes = [f"its cases were {list(stored['cases'])}, now {list(cases)}"]
    else:
        pairs = [(flatten(stored["cases"][label]), flatten(cases[label])) for label in cases]
        changes = [
            f"{key} was {old.get(key, _ABSENT)}, now {new.get(key, _ABSENT)}"
            for old, new in pairs
            for key in old | new
            if old.get(key, _ABSENT) != new.get(key, _ABSENT)
        ]
    changes = changes or [
        f"the content of {path} has changed"
        for path in inputs
        if stored["inputs"].get(path) != inputs[path]
    ]
    if changes:
        raise ValueError(
            f"{folder} holds a different run: {'; '.join(list(dict.fromkeys(changes))[:5])}. "
            "Use another hydra.run.dir"
        )


def remember(folder: Path, name: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """A piece of work from the folder if it was finished; else compute and store it."""
    path = folder / "records" / f"{name}.json"
    if not path.exists():
        text = json.dumps({"format_version": FORMAT_VERSION, **compute()}, allow_nan=False)
        with atomic(path) as file:
            file.write(text)
    try:
        return check_version(json.loads(path.read_bytes()), path)
    except (json.JSONDecodeError, UnicodeDecodeError):
        raise damaged(path) from None


@contextlib.contextmanager
def csv_writer(path: Path, columns: Iterable[str]) -> Iterator[Callable[[Iterable[Row]], None]]:
    """Write a table in pieces; it appears once whole. Each row carries the format version."""
    with atomic(path) as file:
        writer = csv.DictWriter(file, [*columns, "format_version"], lineterminator="\n")
        writer.writeheader()
        yield lambda rows: writer.writerows(
            {key: _cell(value) for key, value in row.items()} | {"format_version": FORMAT_VERSION}
            for row in rows
        )


def write_csv(path: Path, rows: list[Row]) -> None:
    """Write a whole table."""
    with csv_writer(path, dict.fromkeys(key for row in rows for key in row)) as write:
        write(rows)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # a spreadsheet would run it as a formula
    return value
