"""Signs that a file is not what it is being read as. Each is a sentence that names the cure."""

import re

import numpy as np

from fhtorch.files.columns import words
from fhtorch.files.tables import Table

_PLAUSIBLE_DB = (-10, 130)  # for the SNR of the strongest link
_SAMPLED_VALUES, _SAMPLED_ROWS = 2**17, 2**10
_RARELY, _FAR_BELOW_DB = 0.001, -20
_NOT_GAINS = re.compile(
    r"(pos|coord|loc)?[xyz](pos|coord)?|lat|lon|lng|long|\w*itude|alt|(east|north)ing|pos(ition)?"
    r"|floor|level|height|building(id)?|room|dist(ance)?|time(stamp)?|speed|heading"
)


def odd_columns(table: Table, kept: list[int]) -> list[str]:
    """The names that sound like a position or a time, and not like an AP or a user."""
    names = [table.names[i] for i in kept]
    odd = [name for name in names if any(map(_NOT_GAINS.fullmatch, words(name)))]
    # Where every name has such a word, as in floor1_ap2, it only says where the AP is.
    return odd if len(odd) < len(names) or not any(re.search(r"\d", n) for n in odd) else []


def first_row_is_numbering(values: np.ndarray) -> bool:
    """Whether it is distinct whole numbers that are unlike the rows below."""
    first, rest = values[0], _sample(values[1:])
    if np.iscomplexobj(values) or not rest.size or not len(set(first)) == len(first) > 1:
        return False
    if first.tolist() == [0, 1]:  # as pandas names two columns
        return True
    by_chance = float(np.mean(rest == rest.round())) ** len(first)
    apart = first.min() > rest.max() or ((np.diff(first) > 0).all() and len(first) > 5)
    return bool((first == first.round()).all() and first.min() >= 0 and (by_chance < 0.01 or apart))


def unlike_gains(values: np.ndarray) -> list[int]:
    """The columns that hold labels or positions."""
    if np.iscomplexobj(values):
        return []
    rows = values[:: max(1, len(values) // _SAMPLED_ROWS)]
    varying = np.flatnonzero((rows != rows[:1]).any(axis=0))  # the others may be all "not heard"
    return varying[sorted({*_labels(rows[:, varying]), *_positions(rows[:, varying])})].tolist()


def _positions(rows: np.ndarray) -> list[int]:
    """Those that are never negative, beside levels in dB that all lie far below zero."""
    is_positive = (rows >= 0).all(axis=0)
    rest = _sample(rows[:, ~is_positive])
    is_apart = len(rows) > 2 and rest.size and rest.max() < _FAR_BELOW_DB
    return np.flatnonzero(is_positive).tolist() if is_apart else []


def _labels(rows: np.ndarray) -> list[int]:
    """Those that count in whole numbers from zero up, and are unlike all that do not."""
    counts = ((rows == rows.round()) & (rows >= 0)).all(axis=0)
    if not (rest := _sample(rows[:, ~counts])).size:
        return []
    by_chance = float(np.mean((rest == rest.round()) & (rest >= 0))) ** len(rows) * len(counts)
    return np.flatnonzero(counts).tolist() if by_chance < _RARELY else []


def about_unit(values: np.ndarray, unit: str, marker: float | None, names: str) -> list[str]:
    """Signs that it is plainly another, from the values as stored and from their ``names``."""
    if not (heard := _heard(values, unit, marker)).size:
        return []
    low, high, middle = float(heard.min()), float(heard.max()), float(np.median(heard))
    named_loss = bool({"loss", "pathloss", "pl", "attenuation"} & set(words(names)))
    signs = {
        "every value lies between 0 and 1 dB; should channel.unit be linear?": (
            unit == "db" and 0 <= low < high < 1
        ),
        "its values look like a path loss; if they are, set channel.unit=loss_db and noise_db.": (
            unit == "db" and low > 0 and (named_loss or (low > 25 and middle > 55))
        ),
        "its values are negative, as gains are and losses are not; should channel.unit be db?": (
            unit == "loss_db" and middle < 0
        ),
    }
    return [sign for sign, holds in signs.items() if holds]


def about_values(values: np.ndarray, unit: str, marker: float | None) -> list[str]:
    """Signs that a sound file may well show too."""
    if not (heard := _heard(values, unit, marker)).size:
        return []
    low, high, warnings = heard.min(), heard.max(), []
    if unit == "linear" and 1 < low < high < 150:
        warnings.append("every linear value lies between 1 and 150; should channel.unit be db?")
    if low < high and heard.size >= 40:
        distinct, counts = np.unique(heard, return_counts=True)
        shares = counts / heard.size
        # A marker is usually the lowest or highest value, so less of one is suspicious there.
        marks = shares > np.where((distinct == low) | (distinct == high), 0.1, 0.25)
        warnings += [
            f"{share:.0%} of its values are exactly {value:g}; if that means not heard, "
            f"set channel.missing={value:g}"
            for value, share in zip(distinct[marks], shares[marks], strict=True)
        ]
    return warnings


def about_level(relative: np.ndarray) -> list[str]:
    """From the gains or coefficients over noise."""
    peak = np.abs(relative).max() ** 2 if np.iscomplexobj(relative) else relative.max()
    if peak == 0 or _PLAUSIBLE_DB[0] <= (peak_db := 10 * np.log10(peak)) <= _PLAUSIBLE_DB[1]:
        return []
    return [f"its strongest link has an SNR of {peak_db:.0f} dB; check channel.noise_db"]


def _heard(values: np.ndarray, unit: str, marker: float | None) -> np.ndarray:
    """A sample of the gains that were heard; none of coefficients."""
    heard = np.empty(0) if np.iscomplexobj(values) else _sample(values)
    return heard[(heard != marker) & ((heard != 0) | (unit != "linear"))]


def _sample(values: np.ndarray) -> np.ndarray:
    """The finite ones of at most so many."""
    if values.size > _SAMPLED_VALUES:
        values = values.flat[np.random.default_rng(0).integers(values.size, size=_SAMPLED_VALUES)]
    return values[np.isfinite(values)]
