"""Puts back what earlier releases had, and today's code no longer speaks of."""

import importlib
import sys
from types import ModuleType

from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.codecs.scalar import ScalarCodec
from fhtorch.compat import called, planned
from fhtorch.compat.claimed import Claimed
from fhtorch.compat.codec import Codec, Delivery
from fhtorch.link.connection import Path
from fhtorch.link.uplink import Uplink
from fhtorch.wire.codec import WireCodec

# Users' configs and pickles may name these paths.
_STAYED = ("block_floating_point", "entropy", "learned", "local", "message_passing", "modulo")
_MOVED = {
    "fhtorch.uplink": "fhtorch.link.uplink",
    "fhtorch._quality": "fhtorch.quality",
    "fhtorch._trained": "fhtorch.link.trained",
    "fhtorch.receiver.pilots": "fhtorch.transmitter.pilots",
    "fhtorch.lab.objectives": "fhtorch.objectives",
    "fhtorch.channel.files.inspection": "fhtorch.channel.inspection",
    "fhtorch.channel.files.loader": "fhtorch.channel.loading",
    "fhtorch.fronthaul.codec": "fhtorch.compat.codec",
    "fhtorch.fronthaul.frame": "fhtorch.wire.frame",
    "fhtorch.fronthaul.model": "fhtorch.wire.model",
    "fhtorch.link.trust": "fhtorch.link.verdicts",
} | {f"fhtorch.fronthaul.{n}": f"fhtorch.codecs.{n}" for n in (*_STAYED, "scalar", "wyner_ziv")}


def install() -> None:
    """Make each old path another name of its module, and give classes their older members."""
    for old, new in _MOVED.items():
        _alias(old, importlib.import_module(new))
    members = [
        (WireCodec, "plan", planned.plan),
        (WireCodec, "linear_model", planned.linear_model),
        (WireCodec, "fixed_bits", planned.fixed_bits),
        (ScalarCodec, "forward", called.call),
        (ScalarCodec, "plan", called.plan),
        (Uplink, "codec", property(_codec_of_uplink)),
        (Path, "codec", property(_codec_of_path)),
        (Path, "shown", property(lambda path: getattr(path.fronthaul, "shown", path.channel))),
    ]
    for kind, name, member in members:
        setattr(kind, name, member)


def _alias(path: str, module: ModuleType) -> None:
    parent, _, name = path.rpartition(".")
    if parent in ("fhtorch.fronthaul", "fhtorch.channel.files") and parent not in sys.modules:
        _alias(parent, ModuleType(parent))
    sys.modules[path] = module
    setattr(importlib.import_module(parent), name, module)


def _codec_of_uplink(uplink: Uplink) -> Codec:
    """The fronthaul, whatever it was given as."""
    return _NoLimit() if uplink.quantizer is None else uplink.as_codec(uplink.quantizer)


def _codec_of_path(path: Path) -> Codec:
    fronthaul = path.fronthaul
    return fronthaul.codec if isinstance(fronthaul, Claimed) else planned.Planned(fronthaul)


class _NoLimit(Codec):
    needs = "gains"

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        return Delivery(x, self.feedback_bits(channel) + float("inf"))
