"""One setting of an experiment, built from its config: network, receiver and designs."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

import fhtorch as fh
from fhtorch.lab.config import memory
from fhtorch.lab.config.designs import Designs, build, needs_outcome
from fhtorch.lab.config.drops import Batches, Drops
from fhtorch.lab.config.settings import ANALYTIC, BEST, MAX_BITS, UNQUANTIZED, parse
from fhtorch.objectives import Objective

_A_FRACTION = 2.5
_SYMBOLS_PER_S = 28_000  # on a subcarrier of a 5G link
_SIZES = ("num_aps", "num_users", "antennas_per_ap")
_FILE_CAVEAT = (
    " (measured strength includes noise and fading, so it only approximates large-scale gains)"
)


class Methods(NamedTuple):
    """How a link's SINR is obtained in evaluation, and while it is fitted."""

    test: str
    training: str


class Case:
    """The objects that a config describes, each built when it is first needed.

    Args:
        label: Among the cases of a run.
        config: Resolved.
        sizes: The network's, if a run has stored them; else one drop is drawn to see them.
    """

    def __init__(
        self, label: str, config: dict[str, Any], sizes: dict[str, int] | None = None
    ) -> None:
        self.label, self.config = label, config
        self.settings = settings = parse(config)
        self.dtype = torch.float64 if settings.precision == 64 else torch.float32
        self.pilots = build("pilots", {"_target_": "fhtorch.Pilots", **settings.pilots})
        has_closed_form = settings.symbols == "gaussian" and settings.link == "Uplink"
        self.method = settings.method or ("exact" if has_closed_form else "simulated")
        self.training_method = settings.trainer.method or self.method
        self.methods_used = [self.method]
        self.skipped: dict[tuple[str, float], str] = {}  # fractional bits that a design cannot take
        self.chosen_turns: dict[tuple[str, float | None], float] = {}  # under turns=best
        self._needs_whole_bits: dict[str, bool] = {}
        self._num_trainable: dict[str, int] = {}

        self.sizes = sizes or self._measure()
        self.num_aps, self.num_users, self.antennas_per_ap = (self.sizes[key] for key in _SIZES)
        offered = {
            "per_link": settings.budget == "per_link",
            "num_pilots": self.pilots.num_orthogonal,
            "rician_factor_db": settings.channel.get("rician_factor_db"),
        }
        self.designs = Designs(settings, {**offered, **self.sizes, "objective": settings.objective})

    @cached_property
    def device(self) -> torch.device:
        """Where the case is evaluated."""
        return _device(self.settings.trainer.accelerator, self.settings.trainer.devices)

    @cached_property
    def source(self) -> nn.Module:
        """Of channels."""
        return build("channel", self.settings.channel)

    @cached_property
    def objective(self) -> Objective:
        """What training maximizes."""
        return build("objective", self.settings.objective)

    @cached_property
    def detector(self) -> nn.Module:
        """A specimen of the run's; each design has its own."""
        return build("detector", self.settings.detector)

    @cached_property
    def drops(self) -> Drops:
        """For training, validation and test."""
        return Drops(self.source, self.settings)

    @cached_property
    def holds_out(self) -> bool:
        """Whether half of a file is kept for the test, as it must be if anything is fitted."""
        if not isinstance(self.source, fh.MeasuredChannel):
            return False
        if self.settings.evaluation.always_hold_out or self._interpolates:
            return True
        return any(
            self.asked_turns(design) == BEST
            or self.designs[design].step_by
            or self.has_parameters(design, bits)
            for design, bits in self.units()
        )

    @property
    def _interpolates(self) -> bool:
        """Whether any receiver uses the correlation of a file's carriers."""
        if not getattr(self.source, "has_fading", False):
            return False
        if not self.settings.pusch:
            return bool(self.pilots.comb)
        links = (self.link(design, bits) for design, bits in self.units())
        return any(link.estimator is not None for link in links)

    @property
    def pilot_symbols(self) -> int:
        """Symbols of each block that go to pilots."""
        if self.settings.pusch:
            return fh.PuschUplink.dmrs_length(self.num_users)
        return self.pilots.num_symbols(self.num_users) * (self.settings.csi == "estimated")

    @property
    def samples_per_s(self) -> float:
        """At each antenna."""
        settings = self.settings
        return settings.subcarriers * _SYMBOLS_PER_S if settings.pusch else settings.bandwidth_hz

    @property
    def data_share(self) -> float:
        """The share of each block that is left for data."""
        return 1 - self.pilot_symbols / self.settings.block_length

    @cached_property
    def needs_outcome(self) -> bool:
        """Whether the objective reads bits, symbols or logits, so that every link is simulated."""
        return needs_outcome(self.objective, self.num_users)

    def measure(
        self,
        connection: fh.Connection,
        method: str,
        num_symbols: int,
        generator: torch.Generator,
    ) -> fh.Quality:
        """With all that the objective reads."""
        if self.needs_outcome:
            return fh.Outcome.of(connection, num_symbols, generator)
        return connection.measure(method, num_symbols, generator)

    def score(self, quality: fh.Quality) -> Tensor:
        """The objective of each drop, ``[B]``, as the mean over any carriers."""
        return per_drop(self.objective(quality))

    def symbols_per_carrier(self, num_symbols: int) -> int:
        """A block's symbols are shared among its carriers, but each needs enough for a fit."""
        return max(-(-num_symbols // self.settings.ofdm.carriers), min(num_symbols, 64))

    def units(self) -> list[tuple[str, float]]:
        """Each design at each of the resolutions that it takes."""
        every = ((design, bits) for bits in self.settings.bits for design in self.settings.design)
        return [unit for unit in every if unit not in self.skipped]

    def asked_turns(self, design: str) -> Any:
        """A number, or ``best``. Without quantization every AP serves every block."""
        return 1 if design == UNQUANTIZED else self.designs[design].turns or self.settings.turns

    def turns(self, design: str, bits: float | None) -> float:
        """Those asked for or chosen; before the choice, the fewest that give a whole bit."""
        if (asked := self.asked_turns(design)) != BEST:
            return asked
        fewest = math.ceil(1 / bits) if bits and self.needs_whole_bits(design) else 1
        return self.chosen_turns.get((design, bits), fewest)

    def served_bits(self, design: str, bits: float | None, turns: float | None = None) -> Any:
        """What the codec may spend on a block that it serves: all that its link saves meanwhile.

        Under ``best`` a design that needs whole bits leaves the fraction unspent.
        """
        if bits is None:
            return None
        served = min(round(bits * (turns or self.turns(design, bits)), 6), MAX_BITS)
        is_floored = self.asked_turns(design) == BEST and self.needs_whole_bits(design)
        return int(served) if is_floored or served == int(served) else served

    def needs_whole_bits(self, design: str) -> bool:
        """Whether it, or the design that it starts from, refuses a fraction."""
        if design not in self._needs_whole_bits:
            try:
                link = self.designs.link(design, _A_FRACTION)
                if not self.designs.is_built_in(design):
                    link.eval().connect(self.drops.example, torch.Generator(), num_symbols=2)
                self.designs.link(self.designs[design].start or design, _A_FRACTION)
                self._needs_whole_bits[design] = False
            except (ValueError, TypeError):
                self._needs_whole_bits[design] = True
        return self._needs_whole_bits[design]

    def link(
        self,
        design: str,
        bits: float | None,
        step: float | None = None,
        repeat: int = 0,
        turns: float | None = None,
    ) -> fh.Link:
        """The untrained link of a design, in evaluation mode."""
        turns = turns or self.turns(design, bits)
        link = self.designs.link(design, self.served_bits(design, bits, turns), step, repeat, turns)
        self._num_trainable[design] = sum(p.requires_grad for p in link.parameters())
        return (link.double() if self.settings.precision == 64 else link).to(self.device).eval()

    def has_parameters(self, design: str, bits: float | None) -> bool:
        """Whether its link has any to search or train."""
        if design not in self._num_trainable:
            self.link(design, bits)
        return self._num_trainable[design] > 0

    def trains(self, design: str, bits: float | None) -> bool:
        """Whether any is left to gradient descent; a search takes the codec's one."""
        searched = self.designs[design].search
        return self.has_parameters(design, bits) and self._num_trainable[design] > searched

    def baseline(self, bits: float | None) -> fh.Link:
        """The link that gains are measured against; without ``bits``, the unquantized one."""
        return self.link(UNQUANTIZED if bits is None else self.settings.baseline, bits)

    @torch.no_grad()
    def methods(self, design: str, link: fh.Link) -> Methods:
        """The run's methods where they hold for the link. One that was asked for must hold."""
        example, generator = self.drops.example.to(self.device), torch.Generator(self.device)
        settings, connection = self.settings, link.connect(example, generator, num_symbols=2)
        if self.needs_outcome:
            return Methods("simulated", "simulated")
        try:
            usual = None if self.method == "exact" else self.method
            test = connection.method(settings.method or self.designs[design].method or usual)
            asked = settings.trainer.method or self.designs[design].training_method
            is_fitted = any(p.requires_grad for p in link.parameters())
            if is_fitted and asked in connection.unavailable:
                reason = f"its training's method {asked} {connection.unavailable[asked]}"
                raise ValueError(f"{reason}; set trainer.method=simulated")
            training = (asked or test) if is_fitted else test
        except ValueError as error:
            raise ValueError(f"design {design}: {error}") from None
        return Methods(test, training)

    def batches(
        self,
        purpose: tuple[str | int, ...],
        count: int,
        method: str | None = None,
        training: bool = False,
        device: torch.device | None = None,
    ) -> Batches:
        """Drops in chunks that fit the memory budget, with or without a backward pass."""
        chunk = self.blocks_at_once(method or self.method, training)
        return self.drops.batches(purpose, count, chunk, device or self.device, self.holds_out)

    def describe(self) -> dict[str, str]:
        """The setting that results hold for, phrase by phrase."""
        s, names = self.settings, self.settings.choices
        antennas = f" of {self.antennas_per_ap} antennas" if self.antennas_per_ap > 1 else ""
        csi = "perfect CSI"
        if s.csi == "estimated":
            trust = "robust" if s.robust else "trusted"
            csi = f"{trust} estimates from {self.pilot_symbols} {self.pilots.kind} pilots"
            csi += ", made at the APs" * (self.pilots.sent == "estimates")
            csi += f" on a comb of {self.pilots.comb}" if self.pilots.comb else ""
            csi += f" by the {names['estimator']} estimator" * (names["estimator"] != "lmmse")
        symbols = {
            "simulated": f" with {self.symbols_per_carrier(s.evaluation.num_symbols)} symbols"
        }
        spread, ofdm = s.channel.get("angular_spread_deg"), s.ofdm
        # Told from the settings, since a report is redrawn without the file.
        has_fading = "axes" in s.channel and ofdm.carriers > ofdm.taps == 1 and ofdm.tdl is None
        taps, domain = "" if has_fading else f", {ofdm.taps} taps", f", coded in {ofdm.domain}"
        if ofdm.tdl is not None:
            taps = (
                f", {ofdm.spacing_khz:g} kHz apart, TDL-{ofdm.tdl} of {ofdm.delay_spread_ns:g} ns"
            )
        receiver, detector = f"{s.receiver} receiver", f"{names['detector']} detector"
        if s.pusch:
            domain = ""
            csi = f"MCS {s.pusch['mcs']} at {s.channel.get('speed_kmh', 0):g} km/h"
            is_own = names["estimator"] != "lmmse"
            receiver = f"{names['estimator'] if is_own else s.pusch['estimator']} estimator"
            age = s.channel.get("plan_age_slots")
            csi += f", with plans that are {age} slot{'s' * (age > 1)} old" if age else ""
            symbols = {"simulated": " over a slot"}
        elif s.direction == "downlink":
            receiver = f"downlink to users who know their {s.downlink['users_know']} gain"
            detector = f"{names['precoder']} precoder"
        snr_db = s.channel.get("edge_snr_db")
        caveat = _FILE_CAVEAT if "axes" in s.channel and not has_fading else ""
        return {
            "channel": f"{names['channel']} channel, {self.num_aps} APs{antennas}, "
            f"{self.num_users} users{caveat}",
            "SNR": "" if snr_db is None else f"{snr_db:g} dB of SNR at the edge",
            "shift": f"all gains shifted by {s.snr_shift_db:+g} dB" if s.snr_shift_db else "",
            "deployment": "one deployment" * (s.channel.get("deployment_seed") is not None),
            "spread": f"{spread:g}° of angular spread" if spread is not None else "",
            "ofdm": f"{ofdm.carriers} carriers{taps}{domain}" if ofdm.carriers > 1 else "",
            "symbols": f"{s.symbols} symbols",
            "code": f"LDPC at rate {s.code_rate:.3g}" if s.code_rate else "",
            "receiver": receiver,
            "detector": detector,
            "power": f"{names['power']} power" if s.power else "",
            "budget": "a budget on every link" if s.budget == "per_link" else "",
            "turns": {1: "", BEST: "each design's best turns"}.get(s.turns, f"{s.turns} turns"),
            "impairments": _impairments(s.impairments),
            "CSI": csi,
            "baseline": f"gains over {s.baseline}" * (s.baseline != ANALYTIC),
            "objective": f"{names['objective']} objective",
            "method": " or ".join(f"{m} SINR{symbols.get(m, '')}" for m in self.methods_used),
            "drops": f"{s.evaluation.num_drops} test drops",
            "seed": f"seed {s.seed}",
            "repeats": f"{s.trainer.repeats} training seeds" if s.trainer.repeats > 1 else "",
            "source": f"links trained in {Path(s.trained_in).name}" if s.trained_in else "",
        }

    def blocks_at_once(self, method: str, training: bool) -> int:
        """How many drops fit the memory; refuses if not even one does."""
        return memory.blocks_at_once(
            self.settings, self._size(self.sizes), method, training, self.device
        )

    def _measure(self) -> dict[str, int]:
        if hasattr(self.source, "num_aps"):  # refuse a huge network before drawing one
            stated = self._size({key: getattr(self.source, key, 1) for key in _SIZES})
            memory.blocks_at_once(self.settings, stated, self.method, False, self.device)
        example = self.drops.example
        found = example.num_aps, example.gains.shape[-1], example.antennas_per_ap
        return dict(zip(_SIZES, found, strict=True))

    def _size(self, sizes: dict[str, int]) -> memory.Size:
        num_aps, num_users, antennas = (sizes[key] for key in _SIZES)
        pilots, cluster = self.pilots.num_orthogonal or num_users, 0
        if isinstance(self.detector, fh.PartialMMSEDetector):
            cluster = self.detector.most_aps(num_aps, pilots < num_users)
        pilots *= self.settings.csi == "estimated"
        if self.settings.pusch:  # which refuses too many users
            pilots = fh.PuschUplink.dmrs_length(num_users)
        correlated = antennas * (getattr(self.source, "angular_spread_deg", None) is not None)
        return memory.Size(
            num_aps * antennas, num_users, cluster * antennas, pilots, correlated, num_aps
        )


def _impairments(given: dict[str, Any]) -> str:
    """Those that are set, in their keys' words."""
    usual = vars(fh.Impairments())
    words = [
        f"{k.replace('_', ' ')} {v}" for k, v in given.items() if v != usual[k] and k != "told"
    ]
    return f"{', '.join(words)}, {'told' if given['told'] else 'untold'}" if words else ""


def per_drop(values: Tensor) -> Tensor:
    """The mean over all axes but the first."""
    return values.reshape(len(values), -1).mean(dim=-1)


def require_finite(values: Tensor, what: str) -> None:
    """Fail rather than let a NaN or an infinity reach a table."""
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
