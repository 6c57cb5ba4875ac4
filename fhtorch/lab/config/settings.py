"""The shape of one case's config. Defaults and their meaning live in ``conf/config.yaml``."""

import functools
import re
from dataclasses import dataclass, field
from typing import Any, cast

from omegaconf import OmegaConf
from omegaconf.errors import ConfigKeyError, OmegaConfBaseException

from fhtorch.core.arguments import (
    check_budget,
    check_choice,
    check_count,
    check_number,
    check_positive,
    check_seed,
    check_turns,
)
from fhtorch.lab.config.keys import unknown_key

MAX_BITS = 16
ANALYTIC = "analytic"
UNQUANTIZED = "unquantized"
BEST = "best"
METHODS = ("model", "exact", "simulated")

_CARRIERS_OF_A_SLOT = 48  # as many as channel=umi has

# Far beyond any study, and short of what would overflow or never end.
_MOST_REPEATS, _MOST_DEVICES, _MOST_CARRIERS = 100, 1024, 2**16
_MOST_DROPS, _MOST_SYMBOLS, _MOST_STEPS, _LONGEST_BLOCK = 10**6, 10**7, 10**7, 10**6


@dataclass
class Design:
    """A link to compare; ``docs/extending.md`` explains each key."""

    link: dict[str, Any] | None = None
    codec: dict[str, Any] | None = None
    quantizer: dict[str, Any] | None = None
    estimator: dict[str, Any] | None = None
    detector: dict[str, Any] | None = None
    precoder: dict[str, Any] | None = None
    power: dict[str, Any] | None = None
    pilot_quantizer: dict[str, Any] | None = None
    grouping: dict[str, Any] | None = None
    turns: Any = None
    bits_as: str = "bits"
    gain_control: bool = False
    pilots_sent: str | None = None
    search: bool = False
    search_drops: int | None = None
    search_by: dict[str, Any] | None = None
    step_by: dict[str, Any] | None = None
    start: str | None = None
    learning_rate: float | None = None
    optimizer: dict[str, Any] | None = None
    scheduler: dict[str, Any] | None = None
    gradient_clip: float | None = None
    method: str | None = None
    training_method: str | None = None
    effort: int = 1
    rivals: list[str] = field(default_factory=list)


@dataclass
class Training:
    max_steps: int
    batch_size: int
    learning_rate: float
    gradient_clip: float | None
    repeats: int
    method: str | None
    num_symbols: int
    start_ratio: float
    validation_drops: int
    validate_every: int
    search_drops: int
    first_case_only: bool
    accelerator: str
    devices: int


@dataclass
class Evaluation:
    num_drops: int
    num_symbols: int
    always_hold_out: bool
    save_sinr: bool


@dataclass
class Ofdm:
    carriers: int
    taps: int
    tdl: str | None
    delay_spread_ns: float
    spacing_khz: float
    domain: str


@dataclass
class Settings:
    channel: dict[str, Any]
    estimator: dict[str, Any]
    detector: dict[str, Any]
    precoder: dict[str, Any]
    power: dict[str, Any] | None
    objective: dict[str, Any]
    rounding: dict[str, Any]
    optimizer: dict[str, Any]
    scheduler: dict[str, Any]
    design: dict[str, Design]
    direction: str
    uplink: dict[str, Any]
    downlink: dict[str, Any]
    pusch: dict[str, Any] | None
    bits: Any
    budget: str
    turns: Any
    symbols: str
    receiver: str
    method: str | None
    max_order: int
    seed: int
    snr_shift_db: float
    baseline: Any
    csi: str
    robust: bool
    pilots: dict[str, Any]
    impairments: dict[str, Any]
    block_length: int
    bandwidth_hz: float
    ofdm: Ofdm
    max_modulation_bits: float
    code_rate: float | None
    trainer: Training
    evaluation: Evaluation
    precision: int
    memory_gb: float
    study: str
    trained_in: str | None
    reports: list[str]
    options: dict[str, Any]
    choices: dict[str, str]  # the file chosen in each config group

    @property
    def link(self) -> str:
        """The name of the link's class."""
        return "PuschUplink" if self.pusch else self.direction.capitalize()

    @property
    def draws_slots(self) -> bool:
        """Whether the channel has resource blocks of its own, and so takes no ``ofdm``."""
        return "resource_blocks" in self.channel

    @property
    def subcarriers(self) -> int:
        """Of the channel."""
        return 12 * self.channel["resource_blocks"] if self.draws_slots else self.ofdm.carriers


def parse(config: dict[str, Any]) -> Settings:
    """Check the types and ranges of a resolved config."""
    try:
        merged = OmegaConf.merge(_schema(), config)
        settings = cast(Settings, OmegaConf.to_object(merged))
    except ConfigKeyError as error:
        raise ValueError(unknown_key(str(error.full_key))) from None
    except OmegaConfBaseException as error:
        raise ValueError(f"{error.full_key or 'config'}: {str(error).splitlines()[0]}") from None

    listed = settings.bits if isinstance(settings.bits, list) else [settings.bits]
    settings.bits = sorted({_budget(bits) for bits in listed})
    if not settings.bits:
        raise ValueError("bits must name at least one resolution, as in bits=[4,8]")
    check_choice("direction", settings.direction, ("uplink", "downlink"))
    check_choice("budget", settings.budget, ("total", "per_link"))
    usual_turns = BEST if settings.budget == "per_link" and settings.study == "compare" else 1
    settings.turns = _turns("turns", usual_turns if settings.turns is None else settings.turns)
    if settings.precision not in (32, 64):
        raise ValueError(f"precision must be 32 or 64, got {settings.precision}")
    ofdm = settings.ofdm
    if settings.pusch and ofdm.carriers == 1 and not settings.draws_slots:
        ofdm.carriers = _CARRIERS_OF_A_SLOT
    if check_count("ofdm.taps", ofdm.taps) > check_count(
        "ofdm.carriers", ofdm.carriers, 1, _MOST_CARRIERS
    ):
        raise ValueError(
            f"ofdm.taps must be at most ofdm.carriers, got {ofdm.taps} and {ofdm.carriers}"
        )
    if ofdm.tdl is not None and (ofdm.taps > 1 or ofdm.carriers == 1):
        raise ValueError("ofdm.tdl takes the place of ofdm.taps, and needs ofdm.carriers above 1")
    check_positive("max_modulation_bits", settings.max_modulation_bits)
    check_seed("seed", settings.seed)
    check_count("block_length", settings.block_length, 1, _LONGEST_BLOCK)
    check_positive("bandwidth_hz", settings.bandwidth_hz)
    check_positive("memory_gb", settings.memory_gb)
    check_count("evaluation.num_drops", settings.evaluation.num_drops, 2, _MOST_DROPS)
    check_count("evaluation.num_symbols", settings.evaluation.num_symbols, 2, _MOST_SYMBOLS)
    for key, method in (("method", settings.method), ("trainer.method", settings.trainer.method)):
        check_choice(key, method or "exact", METHODS)
    _check_training(settings.trainer)
    check_number("snr_shift_db", settings.snr_shift_db, -200, 200)
    if not settings.design:
        raise ValueError(f"design must name at least one, as in design=[{ANALYTIC}]")
    usual = ANALYTIC if ANALYTIC in settings.design else next(iter(settings.design))
    settings.baseline = check_choice("baseline", settings.baseline or usual, settings.design)
    settings.design = _ordered(settings.design)
    return settings


@functools.cache
def _schema() -> Any:
    return OmegaConf.structured(Settings)


def _budget(bits: object) -> float:
    """An ``int`` if it is whole, as resolutions and the names of files need it."""
    if isinstance(bits, float) and not bits.is_integer():
        return check_budget(bits)
    return check_count("bits", int(bits) if isinstance(bits, float) else bits, 1, MAX_BITS)


def _turns(name: str, turns: object) -> float | str:
    if isinstance(turns, str):
        return check_choice(f"{name}, unless it is a number,", turns, (BEST,))
    return check_turns(turns, name)


def _check_training(trainer: Training) -> None:
    for name in ("batch_size", "validation_drops", "search_drops"):
        check_count(f"trainer.{name}", getattr(trainer, name), 1, _MOST_DROPS)
    check_count("trainer.validate_every", trainer.validate_every)
    check_count("trainer.devices", trainer.devices, 1, _MOST_DEVICES)
    check_count("trainer.max_steps", trainer.max_steps, 0, _MOST_STEPS)
    check_count("trainer.num_symbols", trainer.num_symbols, 2, _MOST_SYMBOLS)
    check_count("trainer.repeats", trainer.repeats, 1, _MOST_REPEATS)
    check_number("trainer.learning_rate", trainer.learning_rate, 0)
    if trainer.gradient_clip is not None:
        check_positive("trainer.gradient_clip", trainer.gradient_clip)
    check_number("trainer.start_ratio", trainer.start_ratio, 0.01, 100)
    check_choice("trainer.accelerator", trainer.accelerator, ("auto", "cpu", "cuda", "gpu"))


def _ordered(designs: dict[str, Design]) -> dict[str, Design]:
    """The paper's first, and every design after the one that it starts from."""
    ordered = {ANALYTIC: designs[ANALYTIC]} if ANALYTIC in designs else {}
    for name, design in designs.items():
        if name == UNQUANTIZED or not re.fullmatch(r"[A-Za-z]\w*", name):
            raise ValueError(f"a design cannot be named {name!r}; use letters, digits and _")
        if design.codec is not None and design.quantizer is not None:
            raise ValueError(f"design {name} sets both codec and quantizer; keep one")
        if name == ANALYTIC and design.codec is None and design.quantizer is None:
            raise ValueError(f"design {ANALYTIC} needs a quantizer")
        if design.start is not None and design.start not in ordered:
            raise ValueError(
                f"design {name} starts from {design.start}; list that before it in design=[...]"
            )
        if design.turns is not None:
            design.turns = _turns(f"design.{name}.turns", design.turns)
        if design.learning_rate is not None:
            check_number(f"design.{name}.learning_rate", design.learning_rate, 0)
        if design.gradient_clip is not None:
            check_positive(f"design.{name}.gradient_clip", design.gradient_clip)
        if design.search_drops is not None:
            check_count(f"design.{name}.search_drops", design.search_drops, 1, _MOST_DROPS)
        check_count(f"design.{name}.effort", design.effort, 0, _MOST_STEPS)
        for key in ("method", "training_method"):
            check_choice(f"design.{name}.{key}", getattr(design, key) or "exact", METHODS)
        ordered[name] = design
    return ordered
