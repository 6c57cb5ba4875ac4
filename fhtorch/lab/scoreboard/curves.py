"""A design's rate against its load, drop by drop, and the bits that it saves over another."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

RANGE = (0.70, 0.95)  # of the unquantized rate
FEW_ERRORS = 0.01  # of the blocks

_RATES, _RESAMPLES = 51, 400


@dataclass(frozen=True)
class Curve:
    """A design at each of its budgets. The last three attributes are ``[budgets, drops]``.

    Attributes:
        budgets, turns, feedback: One value for each budget.
        bits: Per rail and antenna on the busiest link, with all that it carried.
        rate: In bit/s/Hz, with the best QAM.
        lost: The share of blocks, if the link has a code.
    """

    design: str
    needs: str
    budgets: np.ndarray
    turns: np.ndarray
    feedback: np.ndarray
    bits: np.ndarray
    rate: np.ndarray
    lost: np.ndarray | None = None


class Estimate(NamedTuple):
    """With the half-width of its 95% interval over the drops; NaN where there is none."""

    value: float
    half_width: float


def typical_bits(curve: Curve, unquantized: np.ndarray) -> float:
    """The geometric mean of its load over the ``RANGE``; NaN unless it spans that."""
    return math.exp(_log_bits(curve, unquantized, slice(None)))


def bits_saved(ours: Curve, theirs: Curve, unquantized: np.ndarray) -> Estimate:
    """As a share of their bits, at equal rate.

    That is the measure of Bjøntegaard, "Calculation of average PSNR differences between RD-curves"
    (2001), with monotone interpolation. Both curves are resampled on the same drops.
    """

    def saved(drops: np.ndarray) -> float:
        first, second = (_log_bits(each, unquantized, drops, False) for each in (ours, theirs))
        return -math.expm1(first - second)

    value = 1 - typical_bits(ours, unquantized) / typical_bits(theirs, unquantized)
    if math.isnan(value):
        return Estimate(math.nan, math.nan)
    return Estimate(value, _half_width([saved(each) for each in _resamples(len(unquantized))]))


def bits_for_few_errors(curve: Curve, num_drops: int) -> Estimate:
    """The load from which at most ``FEW_ERRORS`` of the blocks are lost."""
    if curve.lost is None or math.isnan(value := _crossing(curve, slice(num_drops))):
        return Estimate(math.nan, math.nan)
    found = np.array([_crossing(curve, drops) for drops in _resamples(num_drops)])
    is_open = np.isnan(found).mean() > 0.025  # then the curve may never get there
    return Estimate(value, math.inf if is_open else _half_width(found[~np.isnan(found)]))


def _log_bits(
    curve: Curve, unquantized: np.ndarray, drops: np.ndarray | slice, must_span: bool = True
) -> float:
    """A resample may fall just short of the range that the curve spans, and is held at its end."""
    count = len(unquantized)
    bits, rate = (each[:, :count][:, drops].mean(axis=1) for each in (curve.bits, curve.rate))
    order = np.lexsort((-rate, bits))
    bits, rate = bits[order], rate[order] / unquantized[drops].mean()
    is_useful = rate > np.maximum.accumulate(np.append(0, rate[:-1]))  # more bits gave more
    bits, rate = bits[is_useful], rate[is_useful]
    if len(rate) < 2 or (must_span and (rate[0] > RANGE[0] or rate[-1] < RANGE[1])):
        return math.nan
    shares = np.linspace(*RANGE, _RATES).clip(rate[0], rate[-1])
    return float(np.trapezoid(PchipInterpolator(rate, np.log(bits))(shares)) / (_RATES - 1))


def _crossing(curve: Curve, drops: np.ndarray | slice) -> float:
    """Between the budgets on either side, in the logarithm of the errors."""
    assert curve.lost is not None
    bits, lost = (each[:, drops].mean(axis=1) for each in (curve.bits, curve.lost))
    too_many = np.flatnonzero(lost > FEW_ERRORS)
    if not len(too_many) or too_many[-1] == len(lost) - 1:
        return math.nan
    pair = [too_many[-1] + 1, too_many[-1]]
    errors = np.log(lost[pair].clip(min=FEW_ERRORS / 10))
    return float(np.interp(math.log(FEW_ERRORS), errors, bits[pair]))


def _resamples(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))


def _half_width(values: list[float] | np.ndarray) -> float:
    low, high = np.nanquantile(values, [0.025, 0.975])
    return float(high - low) / 2
