"""Objects from config nodes in Hydra's form, and the names that such nodes have had."""

import functools
import re
from collections.abc import Callable
from typing import Any

Node = dict[str, Any]

_KEYWORDS = ("_target_", "_partial_", "_args_", "_recursive_", "_convert_")
# Releases stored some paths of private modules. Each class there has a public name.
_RENAMED = {
    r"fhtorch\.(?:lab\.)?objectives\.(\w+)": r"fhtorch.objectives.\1",
    r"fhtorch\.[\w.]+\.(\w+)": r"fhtorch.\1",
}


def instantiate(node: Any, find: Callable[[Node], Callable[..., Any]]) -> Any:
    """As Hydra's function of that name, which takes a hundred times as long.

    Args:
        node: Plain containers, in which each mapping with a ``_target_`` is built.
        find: From such a mapping to its class or function.
    """
    if isinstance(node, list):
        return [instantiate(item, find) for item in node]
    if not isinstance(node, dict):
        return node
    given = {key: value for key, value in node.items() if key not in _KEYWORDS}
    if node.get("_recursive_", True):
        given = {key: instantiate(value, find) for key, value in given.items()}
    if "_target_" not in node:
        return given
    bound = functools.partial(find(node), *instantiate(node.get("_args_", []), find), **given)
    return bound if node.get("_partial_") else bound()


def public_name(target: str) -> str:
    """Today's name for a class or function, by any path that a release had for it."""
    for old, new in _RENAMED.items():
        if match := re.fullmatch(old, target):
            return match.expand(new)
    return target


def renamed(node: Any) -> Any:
    """A config, with the public name for each of its targets."""
    if isinstance(node, list):
        return list(map(renamed, node))
    if not isinstance(node, dict):
        return node
    return {
        key: public_name(value) if key == "_target_" and isinstance(value, str) else renamed(value)
        for key, value in node.items()
    }
