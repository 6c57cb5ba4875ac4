"""Stored files say which format they have."""

import io
import zipfile
from pathlib import Path
from typing import Any

import torch

from fhtorch.core.atomic import atomic

FORMAT_VERSION = 5


def damaged(path: Path) -> ValueError:
    """The error for a stored file that cannot be read."""
    return ValueError(f"{path} is damaged; delete it and resume the run, which makes it again")


def check_version(content: object, path: Path) -> dict[str, Any]:
    """Return the content of a stored file if this release can read it."""
    if not isinstance(content, dict) or not isinstance(content.get("format_version"), int):
        raise damaged(path)
    if content["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {content['format_version']}, and this fhtorch reads "
            f"up to {FORMAT_VERSION}; upgrade fhtorch"
        )
    return content


def save_checkpoint(path: Path, content: dict[str, Any]) -> None:
    """Store tensors and plain containers."""
    buffer = io.BytesIO()  # torch would report a full disk as an internal error
    torch.save({"format_version": FORMAT_VERSION, **content}, buffer)
    with atomic(path, "wb") as file:
        file.write(buffer.getvalue())


def load_checkpoint(path: Path) -> dict[str, Any]:
    """Read them back without running any code from the file."""
    buffer = io.BytesIO(path.read_bytes())
    try:
        with zipfile.ZipFile(buffer) as archive:
            intact = archive.testzip() is None  # torch.load checks no checksums
        buffer.seek(0)
        content = torch.load(buffer, map_location="cpu", weights_only=True) if intact else None
    except Exception as error:  # a damaged archive fails in many different ways
        raise damaged(path) from error
    content = check_version(content, path)
    if "quantizers" in content:  # format 1, when a design had no other parts
        content["parts"] = content.pop("quantizers")
    return content
