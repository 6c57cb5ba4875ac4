"""Beams and rates that the central unit plans for each block, from all channels."""

from fhtorch.codecs.planned.codec import PlannedBlockFloatingPoint, PlannedCodec
from fhtorch.codecs.planned.network import PlanNetwork

__all__ = ["PlanNetwork", "PlannedBlockFloatingPoint", "PlannedCodec"]
