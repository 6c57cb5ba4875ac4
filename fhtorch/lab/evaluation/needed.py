"""The bits that a design needs to reach a goal, found by bisection on its budget."""

import math
from typing import Any, NamedTuple

import numpy as np

from fhtorch.core.arguments import check_flag, check_positive
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.settings import BEST, UNQUANTIZED
from fhtorch.lab.evaluation.intervals import Mean, mean_of
from fhtorch.lab.evaluation.measure import Record
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.evaluation.statistics import mean_and_half_width

RESOLUTION_BITS = 1 / 16

_SHARES, _BLOCK_ERROR_RATE = (0.95, 0.99), 0.01


class Goal(NamedTuple):
    """A value of a column to reach: for each test drop, and from below or from above."""

    title: str
    column: str
    target: np.ndarray
    sign: int = 1


class Need(NamedTuple):
    """The least load that reached a goal, and where the ends of the goal's interval do.

    ``bound`` is ``<`` or ``>`` if the load is only the least or the most that was tried.
    """

    bits: float
    low: float
    high: float
    bound: str = ""


def is_asked_for(case: Case) -> bool:
    """Whether the run reports the bits needed."""
    return "bits_needed" in case.settings.reports


def stated_rates(case: Case) -> dict[str, float]:
    """In bit/s/Hz, by their titles: ``options.rates``, or shares of ``options.rate``."""
    rate, rates = (case.settings.options.get(key) for key in ("rate", "rates"))
    if rates is not None:
        listed = rates if isinstance(rates, list) else [rates]
        return {f"{r:g} bit/s/Hz": r for r in (check_positive("options.rates", r) for r in listed)}
    return {} if rate is None else _shares(check_positive("options.rate", rate))


def bisects(case: Case) -> bool:
    """Whether the run adds budgets to find the bits needed, or interpolates between its own."""
    wanted = check_flag("options.bisect", case.settings.options.get("bisect", True))
    return wanted and is_asked_for(case)


def goals(results: Results, column: str = "adapted_rate") -> list[Goal]:
    """The stated rates, or else shares of the unquantized link's; and few block errors."""
    limit = results.records[UNQUANTIZED, None]
    rates = stated_rates(results.case) or _shares(np.array(limit[f"drop_{column}"]))
    found = [Goal(title, column, np.array(rate)) for title, rate in rates.items()]
    # The turns that are best for the rate can lose many more blocks, and would handicap a design.
    asked_turns = map(results.case.asked_turns, results.case.settings.design)
    if "drop_block_error_rate" in limit and BEST not in asked_turns:
        title = f"{_BLOCK_ERROR_RATE:.0%} block errors"
        found.append(Goal(title, "block_error_rate", np.array(_BLOCK_ERROR_RATE), -1))
    return found


def next_budgets(results: Results, design: str) -> set[float]:
    """For each goal that is not yet found, the middle of the two budgets that enclose it."""
    budgets, case, found = sorted(results.resolutions(design)), results.case, set()
    for goal in goals(results):
        first = _first_to_reach(_surplus(results, design, goal)[0])
        if first in (None, 0) or budgets[first] - budgets[first - 1] <= RESOLUTION_BITS:
            continue
        middle = (budgets[first - 1] + budgets[first]) / 2
        if (turns := case.asked_turns(design)) != BEST and case.needs_whole_bits(design):
            middle = math.floor(middle * turns + 1e-6) / turns
        found.add(int(middle) if middle == int(middle) else middle)
    return {bits for bits in found if (design, bits) not in results.all_records}


def need(results: Results, design: str, goal: Goal) -> Need | None:
    """``None`` if the design has no rows."""
    loads = [results.row(design, bits)["sent_bits"] for bits in sorted(results.resolutions(design))]
    if not loads:
        return None
    surplus, half_width = _surplus(results, design, goal)
    if (first := _first_to_reach(surplus)) in (None, 0):
        load = loads[-1] if first is None else loads[0]
        return Need(load, load, load, ">" if first is None else "<")
    low, high = (_crossing(loads, surplus + side * half_width) for side in (1, -1))
    if bisects(results.case):
        return Need(loads[first], min(low, loads[first]), max(high, loads[first]))
    # The curve is unknown between two budgets, so the goal may be met anywhere between them.
    low = max((load for load in loads[:first] if load <= low), default=low)
    high = min((load for load in loads[first:] if load >= high), default=high)
    return Need(_crossing(loads, surplus), low, high)


def _shares(whole: Any) -> dict[str, Any]:
    return {f"{share:.0%} of the rate": share * whole for share in _SHARES}


def _surplus(results: Results, design: str, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
    """By how much each budget passes the goal, and the half-width of that over the drops."""
    records = (results.records[design, bits] for bits in sorted(results.resolutions(design)))
    means, half_widths = np.array([_over(record, goal) for record in records], dtype=float).T
    return goal.sign * means, half_widths


def _over(record: Record, goal: Goal) -> Mean:
    if goal.target.ndim:  # a share of each drop's own limit
        return mean_and_half_width(record[f"drop_{goal.column}"] - goal.target)
    mean, half_width = mean_of(record, goal.column)
    return mean - float(goal.target), half_width


def _first_to_reach(surplus: np.ndarray) -> int | None:
    return int(np.argmax(surplus >= 0)) if (surplus >= 0).any() else None


def _crossing(loads: list[float], surplus: np.ndarray) -> float:
    if (first := _first_to_reach(surplus)) is None:
        return math.inf
    around = slice(max(0, first - 1), first + 1)
    return float(np.interp(0, surplus[around], loads[around]))
