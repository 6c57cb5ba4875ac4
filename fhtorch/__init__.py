"""Fronthaul quantization in cell-free massive MIMO, as differentiable PyTorch layers.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from fhtorch._compat.paths import restore_paths as _restore_paths
from fhtorch.channel.block import Channel
from fhtorch.channel.delays import DelayProfile
from fhtorch.channel.fading import multipath, refade
from fhtorch.channel.frame import Frame
from fhtorch.channel.generator import ChannelGenerator
from fhtorch.channel.geometry import UniformPlacement
from fhtorch.channel.groups import BalancedGroups
from fhtorch.channel.impairments import Impairments
from fhtorch.channel.inspection import inspect_file
from fhtorch.channel.loading import load_channel
from fhtorch.channel.measured import MeasuredChannel
from fhtorch.channel.propagation import LinkBudget, LogDistancePathLoss, ThreeSlopePathLoss
from fhtorch.channel.scattering import local_scattering
from fhtorch.channel.shadowing import LinkShadowing, SiteShadowing
from fhtorch.channel.sites import Sites
from fhtorch.channel.umi import UMiChannel
from fhtorch.checks.link import check_link
from fhtorch.checks.part import check_part
from fhtorch.codecs.block_floating_point import BlockFloatingPoint, read_pcap
from fhtorch.codecs.downlink.at_aps import PrecodingAtAPs
from fhtorch.codecs.downlink.shaping import LearnedShaping, NoiseShaping
from fhtorch.codecs.entropy import EntropyCodec, TransformCodec
from fhtorch.codecs.learned import LearnedRates, LearnedTransform
from fhtorch.codecs.local import LocalCombining
from fhtorch.codecs.modulo import ClosedFormModulo, LearnedModulo, ModuloCodec, PerAPModulo
from fhtorch.codecs.neural import NeuralCodec
from fhtorch.codecs.oran import Capture
from fhtorch.codecs.planned import PlannedBlockFloatingPoint, PlannedCodec, PlanNetwork
from fhtorch.codecs.scalar import ScalarCodec
from fhtorch.codecs.wyner_ziv import IdealWynerZiv
from fhtorch.link.base import Link
from fhtorch.link.coded import block_errors
from fhtorch.link.connection import Connection
from fhtorch.link.downlink import Downlink
from fhtorch.link.grid import GridFronthaul
from fhtorch.link.outcome import Outcome
from fhtorch.link.pusch import PuschSlot, PuschUplink
from fhtorch.link.trained import load_link, load_quantizer
from fhtorch.link.transcript import Transcript
from fhtorch.link.turns import Turns, best_turns
from fhtorch.link.uplink import Uplink
from fhtorch.link.usable import mean_usable_rate, usable_rate
from fhtorch.losses import add_loss, collect_losses
from fhtorch.parts import ContractError
from fhtorch.quality import Quality
from fhtorch.quantization.allocation import AllocatedBits, FirstAPs, SelectedAPs
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.bussgang import bussgang, optimal_step
from fhtorch.quantization.nonuniform import NonuniformQuantizer
from fhtorch.quantization.rounding import AdditiveNoise, SoftRounding, StraightThrough
from fhtorch.quantization.state_evolution import state_evolution
from fhtorch.quantization.steps import PerAPQuantizer, StepNetwork
from fhtorch.quantization.uniform import MixedQuantizer, UniformQuantizer
from fhtorch.receiver.bounds import error_bounds, error_covariance
from fhtorch.receiver.detector import (
    Detector,
    MaximumRatioDetector,
    MMSEDetector,
    ZeroForcingDetector,
)
from fhtorch.receiver.estimator import ChannelEstimator
from fhtorch.receiver.gamp.detector import GAMPDetector
from fhtorch.receiver.observation import Cells, Observation
from fhtorch.receiver.partial import LargeScaleFadingDecoder, PartialMMSEDetector, SmallCellDetector
from fhtorch.receiver.state import ChannelState
from fhtorch.runs import plot, read_results, run
from fhtorch.schedule import ForgetfulDecay
from fhtorch.transmitter.max_min import MaxMinPower
from fhtorch.transmitter.pilots import Pilots
from fhtorch.transmitter.power import FractionalPower, LearnedPower, PowerControl
from fhtorch.transmitter.precoding import (
    CentralPrecoder,
    ErrorAwarePrecoder,
    LocalPrecoder,
    Precoder,
)
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.downlink import DownlinkCodec
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.received import Decoded
from fhtorch.wire.self_counting import Codec, Delivery
from fhtorch.wire.words import Message, Words

__all__ = [
    "AdditiveNoise",
    "AllocatedBits",
    "BalancedGroups",
    "BlockFloatingPoint",
    "Capture",
    "Cells",
    "CentralPrecoder",
    "Channel",
    "ChannelEstimator",
    "ChannelGenerator",
    "ChannelState",
    "ClosedFormModulo",
    "Codec",
    "Connection",
    "ContractError",
    "Decoded",
    "DelayProfile",
    "Delivery",
    "Detector",
    "Downlink",
    "DownlinkCodec",
    "EntropyCodec",
    "ErrorAwarePrecoder",
    "FirstAPs",
    "ForgetfulDecay",
    "FractionalPower",
    "Frame",
    "GAMPDetector",
    "GridFronthaul",
    "IdealWynerZiv",
    "Impairments",
    "Known",
    "LargeScaleFadingDecoder",
    "LearnedModulo",
    "LearnedPower",
    "LearnedRates",
    "LearnedShaping",
    "LearnedTransform",
    "LinearModel",
    "Link",
    "LinkBudget",
    "LinkShadowing",
    "LocalCombining",
    "LocalPrecoder",
    "LogDistancePathLoss",
    "MMSEDetector",
    "MaxMinPower",
    "MaximumRatioDetector",
    "MeasuredChannel",
    "Message",
    "MixedQuantizer",
    "ModuloCodec",
    "NeuralCodec",
    "NoiseShaping",
    "NonuniformQuantizer",
    "Observation",
    "Outcome",
    "PartialMMSEDetector",
    "PerAPModulo",
    "PerAPQuantizer",
    "Pilots",
    "PlanNetwork",
    "PlannedBlockFloatingPoint",
    "PlannedCodec",
    "PowerControl",
    "Precoder",
    "PrecodingAtAPs",
    "PuschSlot",
    "PuschUplink",
    "Quality",
    "Quantizer",
    "ScalarCodec",
    "SelectedAPs",
    "SiteShadowing",
    "Sites",
    "SmallCellDetector",
    "SoftRounding",
    "StepNetwork",
    "StraightThrough",
    "ThreeSlopePathLoss",
    "Transcript",
    "TransformCodec",
    "Turns",
    "UMiChannel",
    "UniformPlacement",
    "UniformQuantizer",
    "Uplink",
    "WireCodec",
    "Words",
    "ZeroForcingDetector",
    "add_loss",
    "best_turns",
    "block_errors",
    "bussgang",
    "check_link",
    "check_part",
    "collect_losses",
    "error_bounds",
    "error_covariance",
    "inspect_file",
    "load_channel",
    "load_link",
    "load_quantizer",
    "local_scattering",
    "mean_usable_rate",
    "multipath",
    "optimal_step",
    "plot",
    "read_pcap",
    "read_results",
    "refade",
    "run",
    "state_evolution",
    "usable_rate",
]

_restore_paths()
