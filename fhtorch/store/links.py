"""Links from a run's folder."""

import inspect
import os
import sys
from pathlib import Path
from typing import Any

import yaml
from torch import nn

from fhtorch.channel.impairments import Impairments
from fhtorch.link.downlink import Downlink
from fhtorch.link.uplink import Uplink
from fhtorch.nr.pusch import PuschUplink
from fhtorch.store.formats import load_checkpoint
from fhtorch.store.recipes import Node, instantiate, renamed
from fhtorch.store.snapshots import restore
from fhtorch.transmitter.pilots import Pilots

_LINKS = {link.__name__: link for link in (Uplink, Downlink, PuschUplink)}
_SETTINGS = {"pilots": Pilots, "impairments": Impairments}
_ACTIVATIONS = ("relu", "gelu", "silu", "tanh", "sigmoid", "softplus")  # which modules may hold


def load_link(
    folder: str | os.PathLike[str],
    bits: float | None = None,
    design: str = "learned",
    *,
    case: str | None = None,
    repeat: int = 0,
) -> Any:
    """Load a design's whole link as a run evaluated it, on the CPU and in evaluation mode.

    Import the modules of any parts of your own first: a file never decides what is imported.

    Args:
        folder: The run's folder.
        bits: Its resolution or budget; needed if the run has several.
        design: Its name in ``results.csv``.
        case: Its ``case`` there; needed if the study has several.
        repeat: Which of its training seeds.
    """
    stored = _find(folder, bits, design, case, repeat)
    if "instance" in stored:
        return _rebuild(stored)
    options, parts = stored.get("link"), stored["parts"]
    if options is None:
        options, parts["detector"] = _link_of_format_1(Path(folder), stored)
    modules: dict[str, Any] = {role: _rebuild(part) for role, part in parts.items()}
    options |= {key: kind(**options[key]) for key, kind in _SETTINGS.items() if key in options}
    link = _LINKS[stored.get("kind", "Uplink")]
    return link(modules.pop("quantizer", None), **modules, **options).eval()


def load_quantizer(
    folder: str | os.PathLike[str],
    bits: float | None = None,
    design: str = "learned",
    *,
    case: str | None = None,
    pilots: bool = False,
) -> Any:
    """As ``load_link``, but only the design's quantizer or codec.

    Args:
        folder, bits, design, case: As for ``load_link``.
        pilots: Return the one that the pilots pass, where the design has one of their own.
    """
    stored = _find(folder, bits, design, case)
    if "instance" in stored:
        link: Any = _rebuild(stored)
        return (pilots and link.pilot_quantizer) or link.quantizer
    parts = stored["parts"]
    part = parts.get("pilot_quantizer" if pilots else "quantizer", parts.get("quantizer"))
    return part and _rebuild(part)


def _find(
    folder: str | os.PathLike[str],
    bits: float | None,
    design: str,
    case: str | None,
    repeat: int = 0,
) -> dict[str, Any]:
    paths = sorted(Path(folder, "checkpoints").glob("*.pt"))
    if not paths:
        raise FileNotFoundError(f"{folder} is not the folder of a run with checkpoints")
    # Open only the likely files, so that damage to another one does not get in the way.
    ending = "" if bits is None else f"-{bits:g}bit"
    ending += f"-seed{repeat}" * bool(repeat)
    likely = [path for path in paths if design in path.stem and path.stem.endswith(ending)]
    found = [
        stored
        for stored in map(load_checkpoint, likely)
        if stored["design"] == design
        and case in (None, stored["case"])
        and stored.get("repeat", 0) == repeat
    ]
    if not found:
        raise ValueError(
            f"{folder} has nothing with design={design!r}, bits={bits} and case={case!r}; "
            f"it has {', '.join(path.stem for path in paths)}"
        )
    if len(found) > 1:
        choices = "; ".join(f"bits={s['bits']}, case={s['case']!r}" for s in found)
        raise ValueError(f"{folder} has several of {design}; choose one of: {choices}")
    return found[0]


def _link_of_format_1(folder: Path, stored: dict[str, Any]) -> tuple[dict[str, Any], ...]:
    """Its checkpoints hold only quantizers, so the rest comes from the run's config."""
    config = yaml.safe_load((folder / "config.yaml").read_bytes())["cases"][stored["case"]]
    keys = ("receiver", "symbols", "csi", "robust", "pilots", "max_order", "block_length")
    options = {key: config[key] for key in keys}
    options["gain_control"] = config["design"][stored["design"]].get("gain_control", False)
    target = config["detector"].pop("_target_")
    return options, {"target": target, "arguments": config["detector"]}


def _rebuild(part: dict[str, Any]) -> nn.Module:
    if "instance" in part:
        return restore(part["instance"], _imported).requires_grad_().eval()
    module = instantiate(renamed({"_target_": part["target"], **part["arguments"]}), _imported)
    if "state" in part:
        module.load_state_dict(part["state"], assign=True)
    return module.eval()


def _imported(node: Node) -> Any:
    """Only modules are built, and only objectives are bound, from what is imported already."""
    module, _, name = node["_target_"].rpartition(".")
    kind = vars(sys.modules[module]).get(name) if module in sys.modules else None
    if isinstance(kind, type) and issubclass(kind, (nn.Module, *_SETTINGS.values())):
        return kind
    if node.get("_partial_") and module.partition(".")[0] == "torch" and name in _ACTIVATIONS:
        return getattr(nn.functional, name)
    if node.get("_partial_") and inspect.isfunction(kind):
        first, *others = inspect.signature(kind).parameters
        if first == "quality" or not others:
            return kind
    raise ValueError(f"{node['_target_']} is not an imported module class; import {module} first")
