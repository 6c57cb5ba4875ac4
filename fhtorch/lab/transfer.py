"""``fhtorch evaluate``: the trained links of a run, in another setting."""

import contextlib
import copy
import sys
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from fhtorch.lab.config.compose import GROUPS, compose_config, with_absolute_paths
from fhtorch.lab.config.keys import unknown_key
from fhtorch.lab.config.settings import parse
from fhtorch.lab.messages import new_folder
from fhtorch.store.manifest import flatten, read_config

Config = dict[str, Any]

_FOLDER = "hydra.run.dir"
_OF_TRAINING = ("experiment", "optimizer", "scheduler", "rounding", "study", "sweep", "design.")
_OF_RUNNING = ("trainer.accelerator", "trainer.repeats")


def configs_for(source: Path, overrides: list[str]) -> tuple[dict[str, Config], Path]:
    """The cases of the new run, and its folder."""
    stored, parsed = (
        read_config(source)["cases"],
        OverridesParser.create().parse_overrides(overrides),
    )
    values = {each.key_or_group: each.value() for each in parsed}
    folder = values.pop(_FOLDER, new_folder())
    for key in values:
        if key.startswith(_OF_TRAINING):
            raise ValueError(
                f"evaluate takes the links as they were trained, so it cannot set {key}"
            )
    if idle := [key for key in values if key.startswith("trainer.") and key not in _OF_RUNNING]:
        print(f"Warning: evaluate trains nothing, so it ignores {', '.join(idle)}", file=sys.stderr)
    if any(config["study"] != "compare" for config in stored.values()):
        raise ValueError(f"{source} compares no designs, so it has no links to evaluate")
    if Path(str(folder)).resolve() == source.resolve():
        raise ValueError(f"{_FOLDER} must be another folder than {source}")
    lines = {
        each.key_or_group: str(each.input_line) for each in parsed if each.key_or_group in values
    }
    configs = {label: _changed(config, values, lines) for label, config in stored.items()}
    for config in configs.values():
        config["trained_in"] = config["trained_in"] or str(source.resolve())
    return configs, Path(str(folder))


def _changed(stored: Config, values: dict[str, Any], lines: dict[str, str]) -> Config:
    """A group is replaced whole. An override also changes what it would in a new run."""
    config, groups = copy.deepcopy(stored), [key for key in values if key in (*GROUPS, "sites")]
    others = [key for key in values if key not in (*groups, "design")]
    kept = [f"{group}={stored['choices'][group]}" for group in ("channel", "objective")]
    before = _composed(kept) or compose_config([])
    chosen = [line for line in kept if _composed([line]) and line.split("=")[0] not in groups]
    after = compose_config([*chosen, *(lines[group] for group in groups)])
    for group in (group for group in groups if group in GROUPS):
        config[group], before[group] = after[group], after[group]
        config["choices"][group] = after["choices"][group]
    after = _composed([*chosen, *(lines[key] for key in (*groups, *others))]) or after

    old = flatten(before)
    implied = {k: v for k, v in flatten(after).items() if old.get(k) != v and "choices." not in k}
    for key, value in implied.items():
        if key in flatten(config) or key.split(".")[0] == "channel":
            _set(config, key, value)
    for key in others:
        is_known = any(each == key or each.startswith(f"{key}.") for each in flatten(config))
        if not (is_known or lines[key].startswith("+")):
            raise ValueError(unknown_key(key))
        _set(config, key, values[key])
    if config["turns"] is None and "budget" in values:  # weights hold for the turns that they had
        config["turns"] = parse(stored).turns
    if "design" in values:
        config["design"] = _chosen_designs(stored["design"], values["design"])
    return with_absolute_paths(config)


def _chosen_designs(designs: Config, names: object) -> Config:
    names = names if isinstance(names, list) else [names]
    if unknown := [name for name in names if name not in designs]:
        raise ValueError(f"the run has no design {unknown[0]}; it has {', '.join(designs)}")
    return {name: design for name, design in designs.items() if name in names}


def _composed(overrides: list[str]) -> Config | None:
    """Unless they name files or keys that only the user's own config folder has."""
    with contextlib.suppress(HydraException):
        return compose_config(overrides)
    return None


def _set(config: Config, key: str, value: object) -> None:
    *parents, name = key.split(".")
    for parent in parents:
        config[parent] = config.get(parent) or {}
        config = config[parent]
    config[name] = value
