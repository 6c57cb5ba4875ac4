"""Fronthaul quantization in cell-free massive MIMO, as differentiable PyTorch layers.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from fhtorch._quality import Quality
from fhtorch.channel.block import Channel
from fhtorch.channel.generator import ChannelGenerator
from fhtorch.channel.geometry import UniformPlacement
from fhtorch.channel.propagation import LinkBudget, LogDistancePathLoss, ThreeSlopePathLoss
from fhtorch.channel.shadowing import LinkShadowing, SiteShadowing
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.bussgang import bussgang, optimal_step
from fhtorch.quantization.rounding import AdditiveNoise, SoftRounding, StraightThrough
from fhtorch.quantization.uniform import MixedQuantizer, UniformQuantizer
from fhtorch.receiver.bounds import error_bounds, error_covariance
from fhtorch.receiver.detector import MaximumRatioDetector, MMSEDetector, ZeroForcingDetector
from fhtorch.receiver.estimator import ChannelEstimator
from fhtorch.receiver.partial import PartialMMSEDetector
from fhtorch.receiver.pilots import Pilots
from fhtorch.uplink import Uplink

__all__ = [
    "AdditiveNoise",
    "Channel",
    "ChannelEstimator",
    "ChannelGenerator",
    "LinkBudget",
    "LinkShadowing",
    "LogDistancePathLoss",
    "MMSEDetector",
    "MaximumRatioDetector",
    "MixedQuantizer",
    "PartialMMSEDetector",
    "Pilots",
    "Quality",
    "Quantizer",
    "SiteShadowing",
    "SoftRounding",
    "StraightThrough",
    "ThreeSlopePathLoss",
    "UniformPlacement",
    "UniformQuantizer",
    "Uplink",
    "ZeroForcingDetector",
    "bussgang",
    "error_bounds",
    "error_covariance",
    "optimal_step",
]
