"""Fronthaul quantization in cell-free massive MIMO, as differentiable PyTorch layers.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from fhtorch._quality import Quality
from fhtorch._trained import load_quantizer
from fhtorch.channel.block import Channel
from fhtorch.channel.files.loader import load_channel
from fhtorch.channel.generator import ChannelGenerator
from fhtorch.channel.geometry import UniformPlacement
from fhtorch.channel.measured import MeasuredChannel
from fhtorch.channel.propagation import LinkBudget, LogDistancePathLoss, ThreeSlopePathLoss
from fhtorch.channel.shadowing import LinkShadowing, SiteShadowing
from fhtorch.channel.sites import Sites
from fhtorch.quantization.allocation import AllocatedBits, SelectedAPs
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.bussgang import bussgang, optimal_step
from fhtorch.quantization.nonuniform import NonuniformQuantizer
from fhtorch.quantization.rounding import AdditiveNoise, SoftRounding, StraightThrough
from fhtorch.quantization.steps import PerAPQuantizer, StepNetwork
from fhtorch.quantization.uniform import MixedQuantizer, UniformQuantizer
from fhtorch.receiver.bounds import error_bounds, error_covariance
from fhtorch.receiver.detector import MaximumRatioDetector, MMSEDetector, ZeroForcingDetector
from fhtorch.receiver.estimator import ChannelEstimator
from fhtorch.receiver.partial import PartialMMSEDetector
from fhtorch.receiver.pilots import Pilots
from fhtorch.uplink import Uplink

__all__ = [
    "AdditiveNoise",
    "AllocatedBits",
    "Channel",
    "ChannelEstimator",
    "ChannelGenerator",
    "LinkBudget",
    "LinkShadowing",
    "LogDistancePathLoss",
    "MMSEDetector",
    "MaximumRatioDetector",
    "MeasuredChannel",
    "MixedQuantizer",
    "NonuniformQuantizer",
    "PartialMMSEDetector",
    "PerAPQuantizer",
    "Pilots",
    "Quality",
    "Quantizer",
    "SelectedAPs",
    "SiteShadowing",
    "Sites",
    "SoftRounding",
    "StepNetwork",
    "StraightThrough",
    "ThreeSlopePathLoss",
    "UniformPlacement",
    "UniformQuantizer",
    "Uplink",
    "ZeroForcingDetector",
    "bussgang",
    "error_bounds",
    "error_covariance",
    "load_channel",
    "load_quantizer",
    "optimal_step",
]
