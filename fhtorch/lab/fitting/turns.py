"""``turns=best``: each design's number of turns at each budget, searched on training drops."""

import functools
from pathlib import Path
from typing import Any

from torch import Tensor

import fhtorch as fh
from fhtorch.lab.config.case import Case, per_drop
from fhtorch.lab.config.settings import BEST
from fhtorch.lab.evaluation.measure import score
from fhtorch.lab.evaluation.needed import is_asked_for
from fhtorch.lab.fitting.failures import RARELY, block_error_rate, stall_rate
from fhtorch.lab.run import Advance, Run
from fhtorch.store.records import record_path, remember

_SEARCHED_USERS, _FEWEST_DROPS = 160, 4  # the numbers differ by dB, and meet the same drops
_FEWEST_UNDER_CHANCE = 16  # an interferer or lost packets spoil a few drops badly


def choose_turns(run: Run, case: Case, design: str, bits: float) -> None:
    """Tell the case, from the run's record, which is made first if the folder has none."""
    if case.asked_turns(design) != BEST:
        return
    spec, settings = case.designs[design], case.settings
    name = record_name(run, case, design, bits)

    def search(advance: Advance) -> dict[str, Any]:
        if case.has_parameters(design, bits):
            # Weights that were fitted elsewhere hold only for the bits that they had there.
            if settings.trained_in and record_path(Path(settings.trained_in), name).exists():
                return {"turns": remember(Path(settings.trained_in), name, dict)["turns"]}
            source = run.cases[0] if settings.trainer.first_case_only else case
            if source is not case or spec.start is not None:
                choose_turns(run, source, spec.start or design, bits)
                return {"turns": source.turns(spec.start or design, bits)}
        return {"turns": _search(case, design, bits)}

    case.chosen_turns[design, bits] = run.remember(name, 1, search)["turns"]


def record_name(run: Run, case: Case, design: str, bits: float) -> str:
    """Of the choice."""
    return f"{run.unit_name(case, design, bits)}-turns"


def _search(case: Case, design: str, bits: float) -> float:
    """By the untrained link's objective, or by its rate where the run asks for the bits needed."""
    faults = case.settings.impairments
    is_chancy = faults.get("interferer_db") is not None or faults.get("packet_loss")
    fewest = _FEWEST_UNDER_CHANCE if is_chancy else _FEWEST_DROPS
    drops = max(fewest, _SEARCHED_USERS // case.num_users)
    drops = min(drops, case.settings.trainer.search_drops)

    def rate(quality: fh.Quality) -> Tensor:
        return per_drop(fh.mean_usable_rate(quality, max_bits=case.settings.max_modulation_bits))

    scored: dict[float, float] = {}
    methods: list[str] = []

    def objective(link: fh.Link) -> float:
        methods[:] = methods or [case.methods(design, link).test]  # the same for any turns
        by = rate if is_asked_for(case) else None
        scored[link.turns] = score(case, link, methods[0], "search", drops, by)[0]
        return scored[link.turns]

    try:
        fh.best_turns(lambda turns: case.link(design, bits, turns=turns), objective)
        return _best_that_is_safe(case, design, bits, scored)
    except (fh.ContractError, FloatingPointError):  # which the design's own row will report
        return case.turns(design, bits)


def _best_that_is_safe(case: Case, design: str, bits: float, scored: dict[float, float]) -> float:
    """Of those that stall and lose blocks rarely, or no more often than the fewest turns."""

    @functools.cache
    def failures(turns: float) -> float:
        link = case.link(design, bits, turns=turns)
        return stall_rate(case, link) + block_error_rate(case, link)

    def is_safe(turns: float) -> bool:
        fewest = min(scored)
        return turns == fewest or failures(turns) <= RARELY or failures(turns) <= failures(fewest)

    return next(filter(is_safe, sorted(scored, key=scored.__getitem__, reverse=True)))
