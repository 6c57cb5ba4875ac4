"""The keys that the built-in configs have, to suggest one for a typo."""

from typing import Any

import yaml

from fhtorch.core.arguments import suggestion
from fhtorch.lab.config.compose import CONFIG_DIR, GROUPS
from fhtorch.store.manifest import flatten


def unknown_key(key: str) -> str:
    """The message for a key that the run's config lacks."""
    keys = {*GROUPS, "design", "sites"}
    for path in set(CONFIG_DIR.rglob("*.yaml")) - set(CONFIG_DIR.glob("report/*")):
        text = path.read_text(encoding="utf-8")
        content: dict[str, Any] = yaml.safe_load(text)
        package = text.split()[2] if text.startswith("# @package") else path.parent.name
        keys |= set(flatten(content, "" if package in ("_global_", "conf") else f"{package}."))
    if key in keys:
        return f"unknown key {key}: the chosen {key.partition('.')[0]} has no such setting"
    nested = sorted(each for each in keys if each.endswith(f".{key}") and "sweep" not in each)
    hint = f"; did you mean {nested[0]}?" if nested else suggestion(key, keys)
    return f"unknown key {key}{hint or '; fhtorch --help lists the keys'}"
