"""Finished pieces of work."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fhtorch.core.atomic import atomic
from fhtorch.store.formats import FORMAT_VERSION, check_version, damaged


def record_path(folder: Path, name: str) -> Path:
    """Where a piece of work is kept."""
    return folder / "records" / f"{name}.json"


def write_record(folder: Path, name: str, content: dict[str, Any]) -> None:
    """Store a piece of work."""
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, allow_nan=False)
    with atomic(record_path(folder, name)) as file:
        file.write(text)


def remember(folder: Path, name: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """A piece of work from the folder if it was finished; else compute and store it."""
    path = record_path(folder, name)
    if not path.exists():
        write_record(folder, name, compute())
    try:
        return check_version(json.loads(path.read_bytes()), path)
    except (json.JSONDecodeError, UnicodeDecodeError):
        raise damaged(path) from None
