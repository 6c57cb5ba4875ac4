"""One setting of an experiment, built from its config: network, receiver and designs."""

import inspect
from typing import Any

import torch
from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate
from torch import Tensor

import fhtorch as fh
from fhtorch.lab import memory
from fhtorch.lab.drops import Batches, Drops
from fhtorch.lab.settings import BASELINE, parse
from fhtorch.receiver.partial import DEFAULT_CLUSTER_SIZE

_FILE_CAVEAT = (
    " (intervals hold for this file's test users, and measured strength includes noise and "
    "fading, so it only approximates large-scale gains)"
)


def build(key: str, node: dict[str, Any]) -> Any:
    """Instantiate a config node, naming it in any error."""
    if "_target_" not in node:
        raise ValueError(f"{key} needs a _target_, got {node}")
    try:
        return instantiate(node, _convert_="all")
    except InstantiationException as error:
        raise ValueError(f"{key}: {str(error.__cause__ or error).splitlines()[0]}") from None


class Case:
    """The objects that a config describes. Building it does no heavy work."""

    def __init__(self, label: str, config: dict[str, Any]) -> None:
        self.label = label
        self.settings = settings = parse(config)
        self.device = _device(settings.trainer.accelerator, settings.trainer.devices)
        self.dtype = torch.float64 if settings.precision == 64 else torch.float32
        self.source = build("channel", settings.channel)
        self.objective = build("objective", settings.objective)
        self.pilots = build("pilots", {"_target_": "fhtorch.Pilots", **settings.pilots})
        self.detector = build("detector", settings.detector)

        baseline = self.assemble(fh.UniformQuantizer(1))
        self.method = baseline._method(settings.method)
        self.training_method = baseline._method(settings.trainer.method or self.method)
        if hasattr(self.source, "num_aps"):  # refuse a huge network before drawing one
            self._fit_memory(self.source.num_aps, self.source.num_users)
        self.drops = Drops(self.source, settings.seed, self.dtype)
        num_antennas, self.num_users = self.drops.example.gains.shape[-2:]
        self.antennas_per_ap = self.drops.example.antennas_per_ap
        self.num_aps = num_antennas // self.antennas_per_ap
        self._fit_memory(self.num_aps, self.num_users)

    @property
    def pilot_symbols(self) -> int:
        """Symbols of each block that go to pilots."""
        return (self.pilots.length or self.num_users) if self.settings.csi == "estimated" else 0

    @property
    def data_share(self) -> float:
        """The share of each block that is left for data."""
        return 1 - self.pilot_symbols / self.settings.block_length

    def recipes(
        self, design: str, bits: int, step: float | None = None
    ) -> dict[str, dict[str, Any]]:
        """Config nodes for a design's quantizers, with what each class asks for filled in."""
        offered = {"bits": bits, "num_aps": self.num_aps, "step": step}
        recipes = {}
        for role in ("quantizer", "pilot_quantizer"):
            if (node := getattr(self.settings.design[design], role)) is None:
                continue
            try:
                asked = inspect.signature(get_object(node["_target_"])).parameters
            except (KeyError, ImportError, ValueError):
                raise ValueError(
                    f"design.{design}.{role}: cannot import {node.get('_target_')}; "
                    "is its module installed or on PYTHONPATH?"
                ) from None
            given = {k: v for k, v in offered.items() if k in asked and v is not None}
            recipes[role] = given | node
        return recipes

    def uplink(self, design: str | None, bits: int = 0, step: float | None = None) -> fh.Uplink:
        """The untrained link of a design, in evaluation mode; ``None`` is unquantized."""
        if design is None:
            return self.assemble(None)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.settings.seed)  # for the initial weights of a network
            recipes = self.recipes(design, bits, step).items()
            parts = {role: build(f"design.{design}.{role}", node) for role, node in recipes}
        uplink = self.assemble(**parts, gain_control=self.settings.design[design].gain_control)
        for quantizer in parts.values():
            quantizer.rounding = build("rounding", self.settings.rounding)
        return uplink

    def baseline(self, bits: int, step: float | None = None) -> fh.Uplink:
        """The link of the design that gains are measured against."""
        return self.uplink(BASELINE, bits, step)

    def batches(
        self,
        purpose: tuple[str | int, ...],
        count: int,
        training: bool = False,
        device: torch.device | None = None,
    ) -> Batches:
        """Drops in chunks that fit the memory budget, with or without a backward pass."""
        return self.drops.batches(purpose, count, self._chunk[training], device or self.device)

    def describe(self) -> dict[str, str]:
        """The setting that results hold for, phrase by phrase."""
        s, names = self.settings, self.settings.choices
        antennas = f" of {self.antennas_per_ap} antennas" if self.antennas_per_ap > 1 else ""
        csi = "perfect CSI"
        if s.csi == "estimated":
            trust = "robust" if s.robust else "trusted"
            csi = f"{trust} estimates from {self.pilot_symbols} {self.pilots.kind} pilots"
        simulated = (
            f" with {s.evaluation.num_symbols} symbols" if self.method == "simulated" else ""
        )
        caveat = _FILE_CAVEAT if isinstance(self.source, fh.MeasuredChannel) else ""
        return {
            "channel": f"{names['channel']} channel, {self.num_aps} APs{antennas}, "
            f"{self.num_users} users{caveat}",
            "symbols": f"{s.symbols} symbols",
            "receiver": f"{s.receiver} receiver",
            "detector": f"{names['detector']} detector",
            "CSI": csi,
            "objective": f"{names['objective']} objective",
            "method": f"{self.method} SINR{simulated}",
            "drops": f"{s.evaluation.num_drops} test drops",
            "seed": f"seed {s.seed}",
        }

    def assemble(self, quantizer: fh.Quantizer | None, **design: Any) -> fh.Uplink:
        """This case's link around a quantizer."""
        s = self.settings
        uplink = fh.Uplink(
            quantizer,
            s.receiver,
            s.symbols,
            detector=self.detector,
            csi=s.csi,
            robust=s.robust,
            pilots=self.pilots,
            max_order=s.max_order,
            **design,
        )
        return (uplink.double() if s.precision == 64 else uplink).to(self.device).eval()

    def _fit_memory(self, num_aps: int, num_users: int) -> None:
        antennas, cluster = getattr(self.source, "antennas_per_ap", 1), 0
        if isinstance(self.detector, fh.PartialMMSEDetector):
            by_pilot = (self.pilots.length or num_users) < num_users
            cluster = self.detector.cluster_size or (num_aps if by_pilot else DEFAULT_CLUSTER_SIZE)
        pilots = (self.pilots.length or num_users) if self.settings.csi == "estimated" else 0
        size = memory.Size(num_aps * antennas, num_users, min(cluster, num_aps) * antennas, pilots)
        evaluating = min(
            memory.blocks_at_once(self.settings, size, method, False)
            for method in (self.method, self.training_method)
        )
        training = memory.blocks_at_once(self.settings, size, self.training_method, True)
        self._chunk = {False: evaluating, True: training}


def require_finite(values: Tensor, what: str) -> None:
    """Stop the run rather than let a NaN or an infinity reach a table."""
    if not torch.isfinite(values).all():
        raise FloatingPointError(
            f"{what} is not finite: a factorization failed or a value overflowed. "
            "Check the gains' unit, or try precision=64 or a lower trainer.learning_rate"
        )


def _device(accelerator: str, devices: int) -> torch.device:
    # Apple's MPS lacks double precision and complex solvers, so it is never chosen.
    if accelerator == "cpu" or (accelerator == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if torch.cuda.device_count() < devices:
        raise ValueError(
            f"trainer.devices is {devices}, but this machine has {torch.cuda.device_count()} "
            "CUDA devices; set trainer.accelerator=cpu"
        )
    return torch.device("cuda", 0)
