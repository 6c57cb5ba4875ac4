"""From a design's config to the parts of its link."""

import inspect
from typing import Any

import torch
from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate
from torch import nn

import fhtorch as fh
from fhtorch.lab.config.settings import BASELINE, UNQUANTIZED, Design, Settings

Node = dict[str, Any]


def build(key: str, node: Node) -> Any:
    """Instantiate a config node, naming it in any error."""
    if "_target_" not in node:
        raise ValueError(f"{key} needs a _target_, got {node}")
    try:
        return instantiate(node, _convert_="all")
    except InstantiationException as error:
        raise ValueError(f"{key}: {str(error.__cause__ or error).splitlines()[0]}") from None


def fronthaul_parameters(uplink: fh.Uplink) -> list[nn.Parameter]:
    """Those of the link's codecs, for data and for pilots."""
    parts = (uplink.quantizer, uplink.pilot_quantizer)
    return [parameter for part in parts if part is not None for parameter in part.parameters()]


class Designs:
    """A case's designs. Each link that it builds has parts of its own.

    Args:
        settings: Of the case.
        offered: What a part's class gets if it has an argument of that name.
    """

    def __init__(self, settings: Settings, offered: dict[str, Any]) -> None:
        self._settings, self._offered = settings, offered

    def __getitem__(self, name: str) -> Design:
        return Design() if name == UNQUANTIZED else self._settings.design[name]

    def recipes(self, name: str, bits: float | None, step: float | None = None) -> dict[str, Node]:
        """A config node for each module among the arguments of ``Uplink``."""
        recipes = {}
        for role, (key, node) in self._nodes(name).items():
            bits_as = self[name].bits_as if role == "quantizer" else "bits"
            offered = self._offered | {bits_as: bits, "step": step}
            asked = self._arguments(key, node)
            given = {k: v for k, v in offered.items() if k in asked and v is not None}
            recipes[role] = given | node
        return recipes

    def options(self, name: str) -> dict[str, Any]:
        """Its other arguments, in plain containers."""
        keys = ("receiver", "symbols", "csi", "robust", "pilots", "max_order", "block_length")
        shared = {key: getattr(self._settings, key) for key in keys}
        return shared | {
            "gain_control": self[name].gain_control,
            "ofdm_domain": self._settings.ofdm.domain,
        }

    def asks_for(self, name: str, argument: str) -> bool:
        """Whether the design's codec takes that argument."""
        source = self._nodes(name).get("quantizer")
        return source is not None and argument in self._arguments(*source)

    def link(self, name: str, bits: float | None, step: float | None = None) -> fh.Uplink:
        """The untrained link."""
        keys, options = self._nodes(name), self.options(name)
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self._settings.seed)  # for initial weights
            recipes = self.recipes(name, bits, step).items()
            parts = {role: build(keys[role][0], node) for role, node in recipes}
        for role, part in parts.items():
            if not isinstance(part, nn.Module):
                raise ValueError(f"{keys[role][0]} must be a torch.nn.Module, got {part!r}")
        options["pilots"] = build("pilots", {"_target_": "fhtorch.Pilots", **options["pilots"]})
        try:
            uplink = fh.Uplink(**{"quantizer": None, **parts, **options})
        except TypeError as error:
            raise ValueError(f"design {name}: {error}") from None
        for module in list(uplink.modules()):
            if isinstance(module, fh.Quantizer):
                module.rounding = build("rounding", self._settings.rounding)
        return uplink

    def _nodes(self, name: str) -> dict[str, tuple[str, Node]]:
        """By role, the key that sets it and its node. What a design leaves out is the run's."""
        design, settings, own = self[name], self._settings, f"design.{name}"
        baseline = None if name == UNQUANTIZED else self[BASELINE].quantizer
        candidates = [
            ("quantizer", f"design.{BASELINE}.quantizer", baseline),
            ("quantizer", f"{own}.quantizer", design.quantizer),
            ("quantizer", f"{own}.codec", design.codec),
            ("pilot_quantizer", f"{own}.pilot_quantizer", design.pilot_quantizer),
            ("detector", "detector", settings.detector),
            ("detector", f"{own}.detector", design.detector),
            ("power_control", "power", settings.power),
            ("power_control", f"{own}.power", design.power),
        ]
        return {role: (key, node) for role, key, node in candidates if node is not None}

    @staticmethod
    def _arguments(key: str, node: Node) -> set[str]:
        try:
            return set(inspect.signature(get_object(node["_target_"])).parameters)
        except (KeyError, ImportError, ValueError):
            raise ValueError(
                f"{key}: cannot import {node.get('_target_')}; "
                "is its module installed or on PYTHONPATH?"
            ) from None
