"""Beams and rates for each block: planned from all channels, or by each AP from its own."""

from fhtorch.codecs.planned.codec import PlannedBlockFloatingPoint, PlannedCodec
from fhtorch.codecs.planned.local import WeightedBlockFloatingPoint, WeightedCodec
from fhtorch.codecs.planned.local_network import WeightNetwork
from fhtorch.codecs.planned.network import PlanNetwork

__all__ = [
    "PlanNetwork",
    "PlannedBlockFloatingPoint",
    "PlannedCodec",
    "WeightNetwork",
    "WeightedBlockFloatingPoint",
    "WeightedCodec",
]
