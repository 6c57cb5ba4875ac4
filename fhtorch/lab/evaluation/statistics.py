"""Means with intervals, and distributions in constant memory."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, stdtrit
from torch import Tensor

PROBABILITIES = [round(0.005 * i, 3) for i in range(1, 200)]


def mean_and_half_width(samples: ArrayLike) -> tuple[float, float | None]:
    """The mean of independent samples, and the half-width of its 95% Student interval."""
    values = np.asarray(samples, dtype=float)
    if len(values) < 2:
        return float(values.mean()), None
    spread = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean()), float(spread)


def error_rate_half_width(rates: ArrayLike, one_error: float, one_user: float) -> float:
    """Of a 95% interval that holds for few errors, and for errors that cluster in a few drops.

    It is the upper end in Fay and Feuer, "Confidence intervals for directly standardized rates",
    which allows for one more cluster than was seen. Seen clusters are too small where errors are
    rare, so that one lies halfway, in dB, to a user who only guesses.

    Args:
        rates: Of independent drops.
        one_error, one_user: A drop's rate with a single error, and with one user who guesses.
    """
    values = np.asarray(rates, dtype=float)
    largest = max(values.max(), one_error)
    unseen = largest * math.sqrt(max(1, one_user / largest)) / len(values)
    mean = values.mean() + unseen
    variance = values.var(ddof=len(values) > 1) / len(values) + unseen**2
    upper = gammaincinv(mean**2 / variance, 0.975) * variance / mean
    return float(min(upper, 1) - values.mean())


def quantile(quantiles: Sequence[float], probability: float) -> float:
    """One entry of what ``Histogram.quantiles`` returned."""
    return quantiles[PROBABILITIES.index(probability)]


class Histogram:
    """Counts of values in dB, in bins of 0.002 dB."""

    _LIMIT_DB, _WIDTH_DB = 200, 0.002

    def __init__(self) -> None:
        self._counts = torch.zeros(round(2 * self._LIMIT_DB / self._WIDTH_DB), dtype=torch.long)

    def add(self, values_db: Tensor) -> None:
        """Count more values."""
        bins = (
            (values_db.double().flatten().nan_to_num() + self._LIMIT_DB) / self._WIDTH_DB
        ).round()
        bins = bins.clamp(0, len(self._counts) - 1).long()
        self._counts = self._counts.to(bins.device)
        self._counts.index_add_(0, bins, torch.ones_like(bins))

    def quantiles(self) -> list[float]:
        """The value at each of ``PROBABILITIES``."""
        total = self._counts.cumsum(0).cpu().numpy()
        bins = np.searchsorted(total, np.array(PROBABILITIES) * total[-1])
        return (bins * self._WIDTH_DB - self._LIMIT_DB).round(3).tolist()
