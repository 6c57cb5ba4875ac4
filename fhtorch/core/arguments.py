"""Argument checks whose messages name the argument, the value and the way out."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real

MOST_ROUNDS = 10_000  # of any iteration; far beyond where one has converged


def check_count(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return ``value`` if it is a whole number within the bounds."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        count = int(value)
        if count >= least and (most is None or count <= most):
            return count
    span = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise ValueError(f"{name} must be a whole number {span}, got {value!r}")


def check_seed(name: str, value: object) -> int:
    """Return ``value`` if torch can take it, with room for the seeds that are derived from it."""
    return check_count(name, value, 0, 2**63 - 1)


def check_number(
    name: str, value: object, least: float = -math.inf, most: float = math.inf
) -> float:
    """Return ``value`` if it is a finite number within the bounds."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and least <= number <= most:
            return number
    span = f" from {least:g} to {most:g}" if most < math.inf else f" of at least {least:g}"
    raise ValueError(
        f"{name} must be a finite number{span if least > -math.inf else ''}, got {value!r}"
    )


def check_positive(name: str, value: object) -> float:
    """Return ``value`` if it is a finite number above zero."""
    number = check_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value!r}")
    return number


def check_flag(name: str, value: object) -> bool:
    """Return ``value`` if it is a boolean; any text would otherwise pass for true."""
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, got {value!r}")
    return value


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name} must be one of {', '.join(choices)}, got {value!r}{suggestion(value, choices)}"
        )
    return value


def suggestion(word: object, known: Iterable[str]) -> str:
    """A question that names the nearest known word, if any is near."""
    nearest = difflib.get_close_matches(str(word), list(known), n=1)
    return f"; did you mean {nearest[0]}?" if nearest else ""


def check_budget(bits: object) -> float:
    """Return ``bits`` if it is a budget: mean bits per rail, whole or not."""
    return check_positive("bits", check_number("bits", bits, 0, 16))


def check_turns(turns: object, name: str = "turns") -> float:
    """Return a whole or half number of turns from 1, as an ``int`` if it is whole."""
    if 2 * (number := check_number(name, turns, 1)) % 1:
        raise ValueError(f"{name} must be a whole or half number, as 2 or 2.5 are, got {turns}")
    return int(number) if number == int(number) else number
