"""From a Hydra job to the resolved config of each case that its study sweeps."""

import contextlib
import itertools
import re
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries the configs inside the package; a checkout has them beside it.
CONFIG_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
GROUPS = (
    "experiment",
    "channel",
    "estimator",
    "detector",
    "precoder",
    "power",
    "objective",
    "rounding",
    "optimizer",
    "scheduler",
)


def compose_cases(job: DictConfig) -> dict[str, dict[str, Any]]:
    """Those of the running Hydra job, by their labels."""
    runtime = HydraConfig.get()
    found = _swept(list(runtime.overrides.task), plain(job).get("sweep", {}))
    return found or {"": _case(job, runtime.runtime.choices)}


def cases_of(overrides: list[str], sweep: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The same outside any job, with further axes. A Hydra application of the user's is kept."""
    hydras = GlobalHydra.instance()
    theirs, hydras.hydra = hydras.hydra, None
    try:
        with hydra.initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
            job, choices = _composed(overrides)
            return _swept(overrides, plain(job)["sweep"] | sweep) or {"": _case(job, choices)}
    finally:
        GlobalHydra.instance().hydra = theirs


def _swept(given: list[str], sweep: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The config at each point of the sweep, if there is one.

    An axis is not swept if the command line sets its key, or any key that it would set itself:
    its labels would no longer be true.
    """
    pinned = {_key(override) for override in given}
    axes = []
    for key, values in sweep.items():
        axis = _axis(key, values)
        if pinned.isdisjoint([key, *(_key(o) for overrides in axis.values() for o in overrides)]):
            axes.append(axis.items())
    if not axes:
        return {}
    return {
        ", ".join(label for label, _ in point): compose_config(
            [*(override for _, overrides in point for override in overrides), *given]
        )
        for point in itertools.product(*axes)
    }


def _axis(key: str, values: Any) -> dict[str, list[str]]:
    """Labels and their overrides, from ``[value, ...]`` or from ``{label: overrides, ...}``."""
    if isinstance(values, dict) and values:
        return {str(label): words(str(text)) for label, text in values.items()}
    if isinstance(values, list) and values:
        return {v if isinstance(v, str) else f"{key}={v}": [override(key, v)] for v in values}
    raise ValueError(f"sweep.{key} must list values, or map labels to overrides, got {values!r}")


def words(text: str) -> list[str]:
    """Overrides, with their quotes and backslashes; only quotes around a whole one are removed."""
    found = re.findall(r"""(?:"(?:\\"|[^"])*"|'(?:\\'|[^'])*'|\\ |\S)+""", text)
    return [word[1:-1] if word[0] == word[-1] and word[0] in "'\"" else word for word in found]


def override(key: str, value: object) -> str:
    """As it would be typed. Text that Hydra would read as a number, or alter, is quoted."""
    if isinstance(value, list):
        return f"{key}=[{', '.join(override('item', each).partition('=')[2] for each in value)}]"
    if isinstance(value, dict):
        pairs = (f"{k}:{override('item', v).partition('=')[2]}" for k, v in value.items())
        return f"{key}={{{','.join(pairs)}}}"
    if not isinstance(value, str):
        return f"{key}={'null' if value is None else value}"
    with contextlib.suppress(HydraException):
        (parsed,) = OverridesParser.create().parse_overrides([f"{key}={value}"])
        if not parsed.is_sweep_override() and (parsed.value() == value or _is_container(parsed)):
            return f"{key}={value}"
    return f"{key}={QuotedString(value, Quote.single).with_quotes()}"


def _is_container(parsed: Override) -> bool:
    return isinstance(parsed.value(), list | dict) and "\\" not in str(parsed.input_line)


def plain(config: DictConfig) -> dict[str, Any]:
    """Resolved, in plain containers."""
    return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))


def compose_config(overrides: list[str]) -> dict[str, Any]:
    """The resolved config of one case, inside a Hydra job or outside."""
    return _case(*_composed(overrides))


def _composed(overrides: list[str]) -> tuple[DictConfig, dict[str, Any]]:
    """With the file that was chosen in each group."""
    with contextlib.ExitStack() as stack:
        if not GlobalHydra.instance().is_initialized():  # as in a launcher's worker
            stack.enter_context(hydra.initialize_config_dir(str(CONFIG_DIR), version_base="1.3"))
            sources = HydraConfig.get().runtime.config_sources if HydraConfig.initialized() else []
            own = [f"'file://{s.path}'" for s in sources if s.provider == "command-line"]
            overrides = [*overrides, f"hydra.searchpath=[{','.join(own)}]"]
        config = hydra.compose("config", overrides, return_hydra_config=True)
    with open_dict(config):
        return config, config.pop("hydra").runtime.choices


def _case(config: DictConfig, choices: dict[str, Any]) -> dict[str, Any]:
    values = {key: value for key, value in plain(config).items() if key != "sweep"}
    return with_absolute_paths(values) | {"choices": {g: str(choices.get(g)) for g in GROUPS}}


def with_absolute_paths(config: dict[str, Any]) -> dict[str, Any]:
    """So that a run resumes from any working folder."""
    for key, value in config.items():
        if isinstance(value, dict):
            with_absolute_paths(value)
        elif key == "path" and isinstance(value, str):
            config[key] = str(Path(value).expanduser().resolve())
    return config


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")
