"""The ``config.yaml`` that ties a folder to one run."""

import contextlib
import importlib.metadata
import platform
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from fhtorch.core.atomic import atomic
from fhtorch.store.formats import FORMAT_VERSION, check_version
from fhtorch.store.migration import migrate, with_files_as_stated

CONFIG = "config.yaml"

_PACKAGES = ("fhtorch", "torch", "numpy", "scipy", "lightning", "hydra-core", "tensorboard")


def write_config(
    folder: Path, cases: dict[str, Any], inputs: dict[str, str], sizes: dict[str, Any]
) -> None:
    """Store each case's resolved config and sizes, and the digests of the files that they name."""
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    content = {
        "format_version": FORMAT_VERSION,
        "versions": {"python": platform.python_version(), **versions},
        "inputs": inputs,
        "sizes": sizes,
        "cases": cases,
    }
    with atomic(folder / CONFIG) as file:
        file.write(yaml.dump(content, Dumper=_Unaliased, sort_keys=False))


class _Unaliased(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def read_config(folder: Path) -> dict[str, Any]:
    """What ``write_config`` stored, in today's terms."""
    path = folder / CONFIG
    if not path.is_file():
        raise ValueError(f"{folder} is not a run's folder: it has no {CONFIG}")
    with contextlib.suppress(yaml.YAMLError, UnicodeDecodeError):
        content = yaml.safe_load(path.read_text(encoding="utf-8"))
        if isinstance(content, dict) and "format_version" in content:
            check_version(content, path)
            if isinstance(content.get("cases"), dict) and "inputs" in content:
                cases = {label: migrate(config) for label, config in content["cases"].items()}
                if content["format_version"] < FORMAT_VERSION:
                    cases = {label: with_files_as_stated(c) for label, c in cases.items()}
                return content | {"cases": cases}
    raise ValueError(f"{path} is damaged; restore it, or start again in another folder")


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings by their dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        nested = isinstance(value, dict)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def _deciding(config: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that a record depends on: no design's rivals, nor turns that are the run's too."""
    turns = config["turns"] or ("best" if config["budget"] == "per_link" else 1)
    return {
        key: value
        for key, value in flatten({**config, "turns": turns}).items()
        if not key.endswith(".rivals") and not (key.endswith(".turns") and value == turns)
    }


def check_same(folder: Path, cases: dict[str, Any], inputs: dict[str, str]) -> None:
    """Refuse a folder that holds another run. A key that is not set counts as null."""
    stored = read_config(folder)
    if list(stored["cases"]) != list(cases):
        changes = [f"its cases were {list(stored['cases'])}, now {list(cases)}"]
    else:
        pairs = [
            (_deciding(stored["cases"][label]), _deciding(migrate(cases[label]))) for label in cases
        ]
        changes = [
            f"{key} was {old.get(key)}, now {new.get(key)}"
            for old, new in pairs
            for key in old | new
            if old.get(key) != new.get(key)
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
