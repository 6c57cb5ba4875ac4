"""What a comparison of codecs is drawn under: the ceiling, and ideal coding."""

import functools
import math
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.settings import UNQUANTIZED
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.run import Advance, Run
from fhtorch.objectives import rate, sinr_db, weakest_sinr_db

_POINTS, _MOST_DROPS, _MOST_LINKS = 14, 32, 2**18
_FEWEST_BITS = 0.125
_OF_THE_REFERENCE = ("sinr_db", "weakest_sinr_db", "spectral_efficiency", "usable_rate")
BOUNDED = (*_OF_THE_REFERENCE, "adapted_rate", "qam_rate")


def draw_bounds(panel: Axes, run: Run, results: Results, column: str, per_bit: float = 1) -> None:
    """The unquantized link, the ceiling and ideal Wyner–Ziv coding, over the curves drawn so far.

    Args:
        panel, run, results: Where, and for which case.
        column: That of the vertical axis.
        per_bit: What a bit per rail is on the horizontal one.
    """
    case, limit, left = results.case, results.unquantized[column], panel.get_xlim()[0]
    draw_unquantized(panel, results, column)
    ylim = panel.get_ylim()
    share = case.data_share if column.endswith("_db") else None
    draw_ceiling(panel, rate_per_bit(case) / per_bit, share, limit)
    name = run.name(case, "bounds")
    if column in _OF_THE_REFERENCE and _has_reference(case) and (run.has(name) or not run.replay):
        reference = run.remember(name, _POINTS, functools.partial(_wyner_ziv, case))
        bits, values = per_bit * np.array(reference["bits"]), limit - np.array(reference[column])
        look: dict[str, Any] = {"color": "0.35", "ls": "-.", "lw": 1, "scalex": False}
        first = max(0, int(np.searchsorted(bits, left)) - 1)  # the rest would stretch a shared axis
        panel.plot(bits[first:], values[first:], label="ideal Wyner–Ziv", **look)
    panel.set_xlim(left=left)
    if not panel.get_shared_y_axes().get_siblings(panel)[1:]:
        panel.set_ylim(ylim)


def draw_unquantized(panel: Axes, results: Results, column: str) -> None:
    """As a level."""
    panel.axhline(results.unquantized[column], color="black", ls=":", label=UNQUANTIZED)


def draw_ceiling(panel: Axes, slope: float, data_share: float | None, limit: float) -> None:
    """A mean rate of ``slope`` for each unit of load, up to the ``limit``.

    With a ``data_share``, it is the SINR in dB that has this rate in that share of a block.
    """
    least, most = (max(0, each) for each in panel.get_xlim())
    loads = np.linspace(least, most, 400)[1:]
    values = slope * loads
    if data_share is not None:
        bits = values / data_share
        values = 10 * math.log10(2) * bits + 10 * np.log10(-np.expm1(-math.log(2) * bits))
    is_drawn = (values >= 0) & (np.cumsum(values > limit) <= 1)
    values = values.clip(max=limit)
    if is_drawn.sum() > 1:
        panel.plot(loads[is_drawn], values[is_drawn], "0.6", lw=1, label="ceiling", scalex=False)


def rate_per_bit(case: Case) -> float:
    """2M/K: the K users cannot get more than the M antennas' links carry."""
    return 2 * case.num_aps * case.antennas_per_ap / case.num_users


def _has_reference(case: Case) -> bool:
    """It is a formula for the uplink that knows its channel, unless the run has the design."""
    settings = case.settings
    is_plain = settings.link == "Uplink" and settings.csi == "perfect" and not settings.power
    is_plain &= not case.describe()["impairments"] and settings.choices["detector"] == "mmse"
    return is_plain and "wyner_ziv" not in settings.design


@torch.no_grad()
def _wyner_ziv(case: Case, advance: Advance) -> dict[str, Any]:
    """How far it lies below the unquantized link on the first test drops, in each column."""
    settings, most = case.settings, max(case.settings.bits)
    budgets = np.linspace(_FEWEST_BITS**0.5, min(16, most + 0.5) ** 0.5, _POINTS) ** 2
    channel = next(case.batches(("test",), settings.evaluation.num_drops))[0].common()
    channel = channel[: max(1, min(_MOST_DROPS, _MOST_LINKS // channel.gains[0].numel()))]

    def means(noise: torch.Tensor) -> np.ndarray:
        g = channel.coefficients
        sinr = fh.MMSEDetector()(g[..., :1], g, noise).sinr
        usable = fh.usable_rate(sinr, settings.symbols, settings.max_modulation_bits)
        found = sinr_db(sinr), weakest_sinr_db(fh.Quality(sinr, sinr), 0.05), rate(sinr), usable
        return np.array([float(each.mean()) for each in found])

    unquantized, gaps = means(torch.ones_like(channel.gains[..., 0])), []
    for bits in budgets.tolist():
        gaps.append(unquantized - means(1 + fh.IdealWynerZiv(bits).distortion(channel)))
        advance()
    return {"bits": budgets.tolist()} | dict(
        zip(_OF_THE_REFERENCE, np.transpose(gaps).tolist(), strict=True)
    )
