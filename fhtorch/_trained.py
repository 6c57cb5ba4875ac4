"""Quantizers from a run's folder."""

import os
import sys
from pathlib import Path
from typing import Any

from fhtorch._storage import load_checkpoint
from fhtorch.quantization import Quantizer


def load_quantizer(
    folder: str | os.PathLike[str],
    bits: int | None = None,
    design: str = "learned",
    *,
    case: str | None = None,
    pilots: bool = False,
) -> Quantizer:
    """Load a quantizer as a run evaluated it, on the CPU and in evaluation mode.

    Args:
        folder: The run's folder.
        bits: Its resolution or budget; needed if the run has several.
        design: Its name in ``results.csv``.
        case: Its ``case`` there; needed if the study has several.
        pilots: Load the design's quantizer for pilots, not the one for data.
    """
    paths = sorted(Path(folder, "checkpoints").glob("*.pt"))
    if not paths:
        raise FileNotFoundError(f"{folder} is not the folder of a run with checkpoints")
    # Open only the likely files, so that damage to another one does not get in the way.
    ending = "" if bits is None else f"-{bits}bit"
    likely = [path for path in paths if design in path.stem and path.stem.endswith(ending)]
    found = [
        stored
        for stored in map(load_checkpoint, likely)
        if stored["design"] == design and case in (None, stored["case"])
    ]
    if not found:
        raise ValueError(
            f"{folder} has no quantizer with design={design!r}, bits={bits} and case={case!r}; "
            f"it has {', '.join(path.stem for path in paths)}"
        )
    if len(found) > 1:
        choices = "; ".join(f"bits={s['bits']}, case={s['case']!r}" for s in found)
        raise ValueError(f"{folder} has several {design} quantizers; choose one of: {choices}")
    parts = found[0]["quantizers"]
    return _rebuild(parts.get("pilot_quantizer" if pilots else "quantizer", parts["quantizer"]))


def _rebuild(part: dict[str, Any]) -> Quantizer:
    # A file never decides what is imported or called: only known quantizer classes are built.
    module, _, name = part["target"].rpartition(".")
    kind = vars(sys.modules[module]).get(name) if module in sys.modules else None
    if not (isinstance(kind, type) and issubclass(kind, Quantizer)):
        raise ValueError(f"{part['target']} is not an imported Quantizer; import {module} first")
    quantizer = kind(**part["arguments"])
    quantizer.load_state_dict(part["state"], assign=True)
    return quantizer.eval()
