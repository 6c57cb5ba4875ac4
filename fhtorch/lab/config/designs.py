"""From a design's config to the parts of its link."""

import functools
import inspect
from typing import Any

import torch
from hydra.utils import get_object
from torch import nn

import fhtorch as fh
from fhtorch.lab.config.given import Given
from fhtorch.lab.config.settings import ANALYTIC, UNQUANTIZED, Design, Settings
from fhtorch.objectives import Objective
from fhtorch.store.recipes import Node, instantiate

# The parts of a link, in the order in which a stored optimizer has their parameters.
ROLES = (
    "quantizer",
    "pilot_quantizer",
    "detector",
    "precoder",
    "power_control",
    "estimator",
    "grouping",
)
_PAPERS = Design(quantizer={"_target_": "fhtorch.UniformQuantizer"})
_OF_THE_SETTING = ("csi", "symbols", "block_length", "pilots", "impairments", "mcs")
_signature = functools.lru_cache(inspect.signature)
_SEEDS_APART = 1_000_003  # so that a sweep over seed does not meet another run's repeats


def build(key: str, node: Node) -> Any:
    """Instantiate a config node, naming it in any error."""
    if "_target_" not in node:
        raise ValueError(f"{key} needs a _target_, got {node}")
    try:
        return instantiate(node, lambda each: _find(each["_target_"]))
    except Exception as error:  # a user's class may raise anything
        raise ValueError(f"{key}: {(str(error) or repr(error)).splitlines()[0]}") from None


def needs_outcome(objective: Objective, num_users: int) -> bool:
    """Whether an objective reads what only a simulation has, so that no plan can follow it."""
    ones = torch.ones(1, num_users)
    try:
        objective(fh.Quality(ones, ones))
    except AttributeError as error:
        if not hasattr(fh.Outcome, error.name or ""):
            raise
        return True
    return False


def arguments_of(key: str, node: Node) -> set[str]:
    """The names that a node's class takes."""
    if "_target_" not in node:
        raise ValueError(f"{key} needs a _target_, got {node}")
    try:
        return set(_signature(_find(node["_target_"])).parameters)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def _find(target: str) -> Any:
    try:
        return get_object(target)
    except (ImportError, ValueError) as error:
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        is_absent = isinstance(cause, ModuleNotFoundError) and target.startswith(f"{cause.name}.")
        hint = "; is its module installed or on PYTHONPATH?" * is_absent
        raise ValueError(f"cannot import {target}: {type(cause).__name__}: {cause}{hint}") from None


def is_given(node: Node) -> bool:
    """Whether it stands for an instance of the user's."""
    return isinstance(_find(node["_target_"]), Given)


def fronthaul_parameters(link: fh.Link) -> list[nn.Parameter]:
    """Those of the link's codecs, for data and for pilots."""
    parts = (link.quantizer, link.pilot_quantizer)
    return [parameter for part in parts if part is not None for parameter in part.parameters()]


def reads_cells(link: fh.Link) -> bool:
    """Whether its detector may: any that is not linear."""
    return not getattr(getattr(link, "detector", None), "is_linear", True)


class Designs:
    """A case's designs. Each link that it builds has parts of its own.

    Args:
        settings: Of the case.
        offered: What a part's class gets if it has an argument of that name.
    """

    def __init__(self, settings: Settings, offered: dict[str, Any]) -> None:
        self._settings, self._offered = settings, offered
        self.kind = getattr(fh, settings.link)
        self._arguments = list(inspect.signature(self.kind).parameters)

    def __getitem__(self, name: str) -> Design:
        return Design() if name == UNQUANTIZED else self._settings.design[name]

    def recipes(self, name: str, bits: float | None, step: float | None = None) -> dict[str, Node]:
        """A config node for each module among the link's arguments."""
        recipes = {}
        for role, (key, node) in self._nodes(name).items():
            bits_as = self[name].bits_as if role == "quantizer" else "bits"
            offered = self._offered | {bits_as: bits, "step": step}
            asked = arguments_of(key, node)
            given = {k: v for k, v in offered.items() if k in asked and v is not None}
            if "objective" in given and not self._is_plannable():
                del given["objective"]
            recipes[role] = given | node
        return recipes

    def options(self, name: str, turns: float) -> dict[str, Any]:
        """Its other arguments, in plain containers."""
        settings = self._settings
        offered = vars(settings) | getattr(settings, settings.direction) | (settings.pusch or {})
        offered |= {
            "gain_control": self[name].gain_control,
            "pilots": settings.pilots | {"sent": self[name].pilots_sent or settings.pilots["sent"]},
            "ofdm_domain": settings.ofdm.domain,
            "turns": turns,
        }
        # A 5G link names its estimator, unless it is given one as a part.
        parts = set(ROLES) - (set(settings.pusch or ()) - set(self._nodes(name)))
        return {key: offered[key] for key in self._arguments if key in offered.keys() - parts}

    def built_options(self, name: str, turns: float) -> dict[str, Any]:
        """The same as the link takes them."""
        options = self.options(name, turns)
        for key in options.keys() & {"pilots", "impairments"}:
            options[key] = build(key, {"_target_": f"fhtorch.{key.capitalize()}", **options[key]})
        return options

    def has_given_codec(self, name: str) -> bool:
        """Whether the user has finished it, so that it must stay as it is."""
        source = self._nodes(name).get("quantizer")
        return self[name].link is not None or (source is not None and is_given(source[1]))

    def is_built_in(self, name: str) -> bool:
        """Whether the design's codec is, and so refuses any bits that it cannot take when built."""
        source = self._nodes(name).get("quantizer")
        return source is not None and source[1]["_target_"].startswith("fhtorch.")

    def asks_for(self, name: str, argument: str) -> bool:
        """Whether the design's codec takes that argument."""
        source = self._nodes(name).get("quantizer")
        return source is not None and argument in arguments_of(*source)

    def link(
        self,
        name: str,
        bits: float | None,
        step: float | None = None,
        repeat: int = 0,
        turns: float = 1,
    ) -> fh.Link:
        """The untrained link, with ``bits`` in a served block and that seed's first weights."""
        if (whole := self[name].link) is not None:
            return self._like_the_runs(name, build(f"design.{name}.link", {"bits": bits} | whole))
        keys, options = self._nodes(name), self.built_options(name, turns)
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self._settings.seed + _SEEDS_APART * repeat)
            recipes = self.recipes(name, bits, step).items()
            parts = {role: build(keys[role][0], node) for role, node in recipes}
        for role, part in parts.items():
            if not isinstance(part, nn.Module):
                raise ValueError(f"{keys[role][0]} must be a torch.nn.Module, got {part!r}")
        try:
            link = self.kind(parts.pop("quantizer", None), **parts, **options)
        except TypeError as error:
            raise ValueError(f"design {name}: {error}") from None
        for module in list(link.modules()):
            if isinstance(module, fh.Quantizer | fh.WireCodec | fh.DownlinkCodec):
                module.rounding = build("rounding", self._settings.rounding)
        return link

    def _like_the_runs(self, name: str, link: Any) -> fh.Link:
        """A user's link must carry what the run's do, or its rates would mean other things."""
        if not isinstance(link, self.kind):
            raise ValueError(
                f"design {name} must be a {self.kind.__name__}, as the run's links are"
            )
        usual = self.link(UNQUANTIZED, None)
        for key in _OF_THE_SETTING:
            ours, theirs = (getattr(each, key, None) for each in (link, usual))
            if key == "pilots" and ours is not None and theirs is not None:
                ours, theirs = (x.num_symbols(self._offered["num_users"]) for x in (ours, theirs))
            if ours != theirs:
                raise ValueError(f"design {name} has {key}={ours}, and the run {theirs}")
        return link

    def _is_plannable(self) -> bool:
        return not needs_outcome(
            build("objective", self._settings.objective), self._offered["num_users"]
        )

    def _nodes(self, name: str) -> dict[str, tuple[str, Node]]:
        """By role, the key that sets it and its node. What a design leaves out is the run's."""
        design, settings, own = self[name], self._settings, f"design.{name}"
        if design.link is not None:
            return {}
        papers = settings.design.get(ANALYTIC, _PAPERS).quantizer if name != UNQUANTIZED else None
        is_named = settings.pusch and settings.estimator["_target_"] == "fhtorch.ChannelEstimator"
        candidates = [
            ("quantizer", f"design.{ANALYTIC}.quantizer", papers),
            ("quantizer", f"{own}.quantizer", design.quantizer),
            ("quantizer", f"{own}.codec", design.codec),
            ("pilot_quantizer", f"{own}.pilot_quantizer", design.pilot_quantizer),
            ("estimator", "estimator", None if is_named else settings.estimator),
            ("estimator", f"{own}.estimator", design.estimator),
            ("detector", "detector", settings.detector),
            ("detector", f"{own}.detector", design.detector),
            ("precoder", "precoder", settings.precoder),
            ("precoder", f"{own}.precoder", design.precoder),
            ("grouping", f"{own}.grouping", design.grouping),
            ("power_control", "power", settings.power),
            ("power_control", f"{own}.power", design.power),
        ]
        taken = {"quantizer", *self._arguments}
        return {role: (key, node) for role, key, node in candidates if node and role in taken}
