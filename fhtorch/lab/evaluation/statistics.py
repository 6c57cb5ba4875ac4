"""Means with intervals, and distributions in constant memory."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.special import stdtrit
from torch import Tensor

PROBABILITIES = [round(0.005 * i, 3) for i in range(1, 200)]


def mean_and_half_width(samples: ArrayLike) -> tuple[float, float | None]:
    """The mean of independent samples, and the half-width of its 95% Student interval."""
    values = np.asarray(samples, dtype=float)
    if len(values) < 2:
        return float(values.mean()), None
    spread = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean()), float(spread)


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
