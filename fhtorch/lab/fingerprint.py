"""A digest of a user's class or function, with all of their own that it uses."""

import functools
import hashlib
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import torch

from fhtorch.lab.config.given import Given

_INSTALLED = {"site-packages", "dist-packages"}  # of this environment, or of one that it borrows
_FRAMEWORKS = {"torch", "numpy", "scipy", "sionna"}  # which a cluster may put anywhere
_NOT_BEHAVIOUR = {"__doc__", "__module__", "__dict__", "__weakref__", "__firstlineno__"}
_NOT_BEHAVIOUR |= {"training", "_load_state_dict_pre_hooks"}
_PLAIN = bool | int | float | complex | str | bytes | range | slice | None


def fingerprint(things: list[Any]) -> str:
    """It changes with their code, and with any constant, helper or base class that this names."""
    return hashlib.sha256("\n".join(_parts(things, {})).encode()).hexdigest()


def is_users(thing: Any) -> bool:
    """Whether it comes from a module that is neither fhtorch's nor a library's."""
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
    name = name or "__main__"  # as for code that was given to exec
    package = name.partition(".")[0]
    path = Path(str(getattr(sys.modules.get(name), "__file__", "")))
    is_library = package in sys.stdlib_module_names or bool(_INSTALLED & set(path.parts))
    is_library = is_library or package in _FRAMEWORKS
    return (
        name == "__main__" or isinstance(thing, Given) or not (is_library or package == "fhtorch")
    )


def _parts(thing: Any, seen: dict[int, Any]) -> Iterator[str]:
    if isinstance(thing, _PLAIN):
        yield repr(thing)
    elif isinstance(thing, torch.Tensor):
        yield from _parts(thing.detach().cpu().resolve_conj().to(torch.cdouble).numpy(), seen)
    elif isinstance(thing, np.ndarray | np.generic):
        yield f"{thing.shape} {hashlib.sha256(thing.tobytes()).hexdigest()}"
    elif id(thing) not in seen:
        seen[id(thing)] = thing  # which keeps its id from being used again
        yield str(getattr(thing, "__qualname__", type(thing).__qualname__)).rpartition(".")[2]
        for member in _members(thing):
            yield from _parts(member, seen)


def _members(thing: Any) -> list[Any]:
    if isinstance(thing, dict):
        return list(thing.items())
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, set | frozenset):
        return sorted(thing, key=repr)
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, functools.cached_property):
        return [thing.func]
    if isinstance(thing, ModuleType):  # whose members count where they are named
        return []
    if hasattr(thing, "__wrapped__") or inspect.ismethod(thing):  # as by a decorator
        return [getattr(thing, "__wrapped__", None) or thing.__func__]
    if isinstance(thing, Given):
        return [thing.source]
    if isinstance(thing, torch.nn.Module):  # whose settings and weights count, whoever wrote it
        return [type(thing), {k: v for k, v in vars(thing).items() if k not in _NOT_BEHAVIOUR}]
    if not is_users(thing):
        return []
    if inspect.isfunction(thing):
        return _used_by(thing)
    own = {k: v for k, v in getattr(thing, "__dict__", {}).items() if k not in _NOT_BEHAVIOUR}
    return [own, thing.__bases__ if isinstance(thing, type) else type(thing)]


def _used_by(function: Any) -> list[Any]:
    names, given = sorted(_names(function.__code__)), inspect.getclosurevars(function).nonlocals
    used = [*given.values(), *(function.__globals__.get(name) for name in names)]
    modules = [each for each in used if isinstance(each, ModuleType) and is_users(each)]
    used += [vars(module).get(name) for module in modules for name in names]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, *used]


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)
