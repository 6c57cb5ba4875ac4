"""The paths by which users' configs and pickles name what has moved since."""

import importlib.util
import sys
from types import ModuleType, SimpleNamespace

_CODECS = ("block_floating_point", "entropy", "learned", "local", "message_passing", "modulo")
_MOVED = {
    "uplink": "link.uplink",
    "_quality": "quality",
    "_trained": "link.trained",
    "receiver.pilots": "transmitter.pilots",
    "lab.objectives": "objectives",
    "channel.files.inspection": "channel.inspection",
    "channel.files.loader": "channel.loading",
    "fronthaul.codec": "wire.self_counting",
    "compat.codec": "wire.self_counting",
    "fronthaul.frame": "channel.frame",
    "wire.frame": "channel.frame",
    "fronthaul.model": "wire.model",
} | {f"fronthaul.{name}": f"codecs.{name}" for name in (*_CODECS, "scalar", "wyner_ziv")}


def restore_paths() -> None:
    """Make each of those paths lead to what it named."""
    for old, new in _MOVED.items():
        _alias(f"fhtorch.{old}", importlib.import_module(f"fhtorch.{new}"))
    checks = {
        f"check_{n}": importlib.import_module(f"fhtorch.checks.{n}") for n in ("part", "link")
    }
    _module("fhtorch.link.check", **{name: vars(home)[name] for name, home in checks.items()})
    # A pickled link holds what it had found out about its parts, which loading throws away.
    for old in ("fhtorch.link.trust", "fhtorch.link.verdicts"):
        _module(old, Verdict=SimpleNamespace, Verdicts=SimpleNamespace)


def _module(path: str, **members: object) -> None:
    _alias(path, ModuleType(path))
    vars(sys.modules[path]).update(members)


def _alias(path: str, module: ModuleType) -> None:
    parent, _, name = path.rpartition(".")
    if parent not in sys.modules and importlib.util.find_spec(parent) is None:
        _module(parent)
    sys.modules[path] = module
    setattr(importlib.import_module(parent), name, module)
