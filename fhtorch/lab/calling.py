"""``fhtorch.run``: the command's work, inside a process that belongs to the user."""

import contextlib
import functools
import inspect
import itertools
import signal
import sys
import threading
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

import fhtorch as fh
from fhtorch.lab.config.compose import GROUPS, cases_of, override, words
from fhtorch.lab.config.given import Given
from fhtorch.lab.config.settings import BEST, MAX_BITS
from fhtorch.lab.experiment import execute
from fhtorch.lab.messages import explain, new_folder
from fhtorch.lab.reading import read_results

_LOCAL_CLASSES = "fhtorch_local"  # a module for those that no path leads to
_ROLES = {
    fh.Link: "link",
    fh.DecodingAtAPs: "codec",
    fh.Quantizer: "quantizer",
    fh.Codec: "codec",
    fh.DownlinkCodec: "codec",
    fh.Detector: "detector",
    fh.ChannelEstimator: "estimator",
    fh.PowerControl: "power",
    fh.Precoder: "precoder",
}


def run(overrides: Any, folder: Any) -> pd.DataFrame:
    """See ``fhtorch.run``."""
    folder = new_folder() if folder is None else Path(folder)
    with leaving_the_process_alone():
        execute(configs_of(overrides, folder), folder, live=False)
    return read_results(folder)


def configs_of(overrides: Any, folder: Path) -> dict[str, dict[str, Any]]:
    """Each case's, from what ``run`` takes."""
    lines, sweep, parts = _sorted(overrides)
    own = {".".join(key.split(".")[:2]) + "." for key in parts if key.startswith("design.")}
    lines = [f"++{line}" if line.startswith(tuple(own)) else line for line in lines]
    try:
        configs = cases_of(lines, sweep)
    except (HydraException, OmegaConfBaseException) as error:
        raise ValueError(explain(error, str(folder))) from None
    names: dict[Any, str] = {}
    for config in configs.values():
        for key, part in parts.items():
            _install(config, key, part, names)
    return configs


def _sorted(overrides: Any) -> tuple[list[str], dict[str, Any], dict[str, Any]]:
    """Into the command's overrides, the axes of a sweep, and the user's own parts."""
    lines: list[str] = []
    sweep: dict[str, Any] = {}
    parts: dict[str, Any] = {}
    if isinstance(overrides, str):
        overrides = words(overrides)
    for item in [overrides] if isinstance(overrides, Mapping) else overrides:
        if not isinstance(item, str | Mapping):
            raise ValueError(
                f"an override must be text, as in 'bits=4', or a mapping; got {item!r}"
            )
        lines += [item] if isinstance(item, str) else []
        for key, value in {} if isinstance(item, str) else item.items():
            if key == "sweep":
                sweep |= {name: _plain(values) for name, values in value.items()}
            elif callable(value):
                parts[key] = value
            else:
                lines.append(override(key, _plain(value)))
    return lines, sweep, parts


def _plain(value: Any) -> Any:
    """Without NumPy's types, ranges, tuples and paths."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    return (
        value.tolist()
        if hasattr(value, "tolist")
        else str(value)
        if isinstance(value, Path)
        else value
    )


def _install(config: dict[str, Any], key: str, part: Any, names: dict[Any, str]) -> None:
    """As a group's choice, or as a part of a design, which is added if the run lacks it."""
    group, *within = key.split(".")
    kind = getattr(part, "func", part)
    is_given = not isinstance(kind, type) and group != "objective"
    if is_given:
        kind, node = _specimen(part, config), {"_target_": _registered(key, Given(part))}
    else:
        node = _node(part, names)
    if group in GROUPS and not within:
        config[group], config["choices"][group] = node, kind.__name__
        return
    if group != "design" or len(within) not in (1, 2):
        raise ValueError(f"a part can be a design or one of {', '.join(GROUPS[1:])}; got {key}")
    roles = [role for base, role in _ROLES.items() if base in getattr(kind, "__mro__", ())]
    if not (roles := within[1:] or roles):
        raise ValueError(f"{key}: say which part {kind.__name__} is, as in {key}.detector")
    design = config.setdefault("design", {}).setdefault(within[0], {})
    design[roles[0]] = node
    if roles[0] == "link":  # which has turns of its own
        design["turns"] = 1
    elif isinstance(part, torch.nn.Module) and roles[0] in ("codec", "quantizer"):
        # An instance has one resolution, so no search can trade turns against its bits.
        design.setdefault("turns", 1 if config["turns"] in (None, BEST) else config["turns"])


def _specimen(part: Any, config: dict[str, Any]) -> type:
    """The class of an instance, or of what a function gives for the first budget that it takes."""
    if isinstance(part, torch.nn.Module):
        return type(part)
    budgets, refusal = (
        config["bits"] if isinstance(config["bits"], list) else [config["bits"]],
        None,
    )
    for bits in (*budgets, *range(1, MAX_BITS + 1)):
        try:
            return type(Given(part)(bits))
        except ValueError as error:
            refusal = refusal or error
    raise ValueError(f"{getattr(part, '__name__', 'a function')} gave no part: {refusal}")


def _node(part: Any, names: dict[Any, str]) -> dict[str, Any]:
    """The config that builds a class, or that binds a function."""
    kind, given = (part.func, part.keywords) if isinstance(part, functools.partial) else (part, {})
    if getattr(part, "args", ()):
        raise ValueError(f"give the arguments of {kind.__name__} by their names, to be stored")
    arguments = {k: _node(v, names) if callable(v) else _plain(v) for k, v in given.items()}
    bound = {"_partial_": True} if inspect.isfunction(kind) else {}
    return {"_target_": _target(kind, names), **bound, **arguments}


def _target(kind: Any, names: dict[Any, str]) -> str:
    """A path that leads to it and to nothing else in this run; ``names`` has those made up."""
    name = kind.__name__.strip("<>")
    for module in ("fhtorch", kind.__module__):
        if getattr(sys.modules.get(module), name, None) is kind:
            return f"{module}.{name}"
    if kind not in names:
        numbered = (f"{name}_{number}" for number in itertools.count(2))
        names[kind] = next(n for n in itertools.chain([name], numbered) if n not in names.values())
    return _registered(names[kind], kind)


def _registered(name: str, thing: Any) -> str:
    home = sys.modules.setdefault(_LOCAL_CLASSES, types.ModuleType(_LOCAL_CLASSES))
    setattr(home, name := name.replace(".", "_"), thing)
    return f"{_LOCAL_CLASSES}.{name}"


@contextlib.contextmanager
def leaving_the_process_alone() -> Iterator[None]:
    """Lightning takes over signals, draws from torch's generator, and exits on an interrupt."""
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM) if is_main}
    try:
        with torch.random.fork_rng(devices=[]), torch.inference_mode(False), torch.enable_grad():
            yield
    except SystemExit as stop:
        raise KeyboardInterrupt from stop
    finally:
        for number, handler in handlers.items():
            if handler is not None:
                signal.signal(number, handler)
