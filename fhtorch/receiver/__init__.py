"""The central unit. Private: import from ``fhtorch``."""

from fhtorch.receiver.detector import Belief, Detector, MMSEDetector, gain_and_residual
from fhtorch.receiver.estimator import ChannelEstimator, Estimate
from fhtorch.receiver.pilots import Pilots

__all__ = [
    "Belief",
    "ChannelEstimator",
    "Detector",
    "Estimate",
    "MMSEDetector",
    "Pilots",
    "gain_and_residual",
]
