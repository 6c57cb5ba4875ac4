"""Fronthaul quantization in cell-free massive MIMO, as differentiable PyTorch layers.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from fhtorch.channel.block import Channel
from fhtorch.channel.delays import DelayProfile
from fhtorch.channel.fading import multipath, refade
from fhtorch.channel.frame import Frame
from fhtorch.channel.generator import ChannelGenerator
from fhtorch.channel.geometry import UniformPlacement
from fhtorch.channel.iid import IIDChannel
from fhtorch.channel.impairments import Impairments
from fhtorch.channel.measured import MeasuredChannel
from fhtorch.channel.propagation import LinkBudget, LogDistancePathLoss, ThreeSlopePathLoss
from fhtorch.channel.scattering import local_scattering
from fhtorch.channel.shadowing import LinkShadowing, SiteShadowing
from fhtorch.checks.link import check_link
from fhtorch.checks.part import check_part
from fhtorch.codecs.bfp.codec import BlockFloatingPoint, read_pcap
from fhtorch.codecs.bfp.oran import Capture
from fhtorch.codecs.downlink.at_aps import PrecodingAtAPs
from fhtorch.codecs.downlink.shaping import LearnedShaping, NoiseShaping
from fhtorch.codecs.entropy.codec import EntropyCodec, TransformCodec
from fhtorch.codecs.learned.neural import NeuralCodec
from fhtorch.codecs.learned.streams import LearnedRates, LearnedTransform
from fhtorch.codecs.local.coded import LocalCombining
from fhtorch.codecs.local.scalar import QuantizedCombining
from fhtorch.codecs.modulo import ClosedFormModulo, LearnedModulo, ModuloCodec, PerAPModulo
from fhtorch.codecs.planned import (
    PlannedBlockFloatingPoint,
    PlannedCodec,
    PlanNetwork,
    WeightedBlockFloatingPoint,
    WeightedCodec,
    WeightNetwork,
)
from fhtorch.codecs.scalar.codec import ScalarCodec
from fhtorch.codecs.wyner_ziv import IdealWynerZiv
from fhtorch.core.parts import ContractError
from fhtorch.files.inspection import inspect_file
from fhtorch.files.loading import load_channel
from fhtorch.files.sites import Sites
from fhtorch.link.base import Link
from fhtorch.link.connection import Connection
from fhtorch.link.downlink import Downlink
from fhtorch.link.groups import BalancedGroups
from fhtorch.link.outcome import Outcome
from fhtorch.link.transcript import Transcript
from fhtorch.link.turns import Turns, best_turns
from fhtorch.link.uplink import Uplink
from fhtorch.metrics.quality import Quality
from fhtorch.metrics.usable import mean_qam_rate, mean_usable_rate, qam_rate, usable_rate
from fhtorch.nr.decoding import DecodingAtAPs
from fhtorch.nr.grid import GridFronthaul
from fhtorch.nr.ldpc import block_errors
from fhtorch.nr.pusch import PuschUplink
from fhtorch.nr.slot import PuschSlot
from fhtorch.nr.umi import UMiChannel
from fhtorch.quantization.allocation import AllocatedBits, FirstAPs, SelectedAPs
from fhtorch.quantization.averaged import averaged_step
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.bussgang import bussgang, optimal_step
from fhtorch.quantization.nonuniform import LaplacianQuantizer, NonuniformQuantizer
from fhtorch.quantization.state_evolution import state_evolution
from fhtorch.quantization.steps import PerAPQuantizer, StepNetwork
from fhtorch.quantization.uniform import MixedQuantizer, UniformQuantizer
from fhtorch.receiver.bounds import error_bounds, error_covariance
from fhtorch.receiver.detector import (
    Detector,
    MatchedDetector,
    MaximumRatioDetector,
    MMSEDetector,
    ZeroForcingDetector,
)
from fhtorch.receiver.estimator import ChannelEstimator
from fhtorch.receiver.gamp.detector import GAMPDetector
from fhtorch.receiver.observation import Cells, Observation
from fhtorch.receiver.partial import LargeScaleFadingDecoder, PartialMMSEDetector, SmallCellDetector
from fhtorch.receiver.state import ChannelState
from fhtorch.runs import plot, read_results, run, score, task
from fhtorch.store.links import load_link, load_quantizer
from fhtorch.training.losses import add_loss, collect_losses
from fhtorch.training.schedule import ForgetfulDecay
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
from fhtorch.wire.rounding import AdditiveNoise, SoftRounding, StraightThrough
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
    "DecodingAtAPs",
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
    "IIDChannel",
    "IdealWynerZiv",
    "Impairments",
    "Known",
    "LaplacianQuantizer",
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
    "MatchedDetector",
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
    "QuantizedCombining",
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
    "WeightNetwork",
    "WeightedBlockFloatingPoint",
    "WeightedCodec",
    "WireCodec",
    "Words",
    "ZeroForcingDetector",
    "add_loss",
    "averaged_step",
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
    "mean_qam_rate",
    "mean_usable_rate",
    "multipath",
    "optimal_step",
    "plot",
    "qam_rate",
    "read_pcap",
    "read_results",
    "refade",
    "run",
    "score",
    "state_evolution",
    "task",
    "usable_rate",
]
