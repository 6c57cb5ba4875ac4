"""Paths at which the first release kept public names; users' configs and pickles may hold them."""

import importlib
import sys

MOVED = {
    "fhtorch.uplink": "fhtorch.link.uplink",
    "fhtorch._quality": "fhtorch.quality",
    "fhtorch._trained": "fhtorch.link.trained",
    "fhtorch.receiver.pilots": "fhtorch.transmitter.pilots",
    "fhtorch.lab.objectives": "fhtorch.objectives",
}


def keep_old_paths() -> None:
    """Make each old path another name of its module."""
    for old, new in MOVED.items():
        parent, _, name = old.rpartition(".")
        sys.modules[old] = importlib.import_module(new)
        setattr(importlib.import_module(parent), name, sys.modules[old])
