"""A codec's few numbers by a direct search or by a formula: the checks on gradient descent."""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.optimize import minimize, minimize_scalar

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.designs import build, fronthaul_parameters, reads_cells
from fhtorch.lab.evaluation.measure import score
from fhtorch.store.recipes import Node

NEGLIGIBLE_GAIN = 1e-4  # at one bit every step is as good, and rounding error must not pick one
MOST_SEARCHED = 4

_FORMULA_ANTENNAS, _MOST_FORMULA_DROPS = 25_000, 512
_LOG_RANGE = (-1.0, 1.5)  # steps from 0.37 to 4.5 times the start
_LOG_RANGE_FOR_CELLS = (-2.3, 0.7)  # from 0.1 to 2, since clipping then costs little
_TRUST_REGION = {"initial_tr_radius": 1.0, "final_tr_radius": 0.1, "maxfev": 48}


@torch.no_grad()
def search(case: Case, link: fh.Link, method: str, num_drops: int, by: Node | None = None) -> None:
    """Set them to the best on a fixed set of drops: one by Brent's method, several by COBYQA.

    ``by`` names a formula like ``state_evolution``, which then stands in for the link.
    """
    (parameter,) = fronthaul_parameters(link)
    start = parameter.detach().clone()

    def loss(change: float | np.ndarray) -> float:
        parameter.copy_(start.double() + torch.tensor(change).to(start.device))
        if by is not None:
            return -_predicted(case, link, build("search_by", by), num_drops)
        return -score(case, link, method, "search", num_drops)[0]

    if start.numel() == 1:
        bounds = _LOG_RANGE_FOR_CELLS if by or reads_cells(link) else _LOG_RANGE
        best = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 0.01})
    else:
        best = minimize(loss, np.zeros(start.numel()), method="COBYQA", options=_TRUST_REGION)
    if best.fun < loss(0.0) - NEGLIGIBLE_GAIN:
        parameter.copy_(start.double() + torch.tensor(best.x).to(start.device))


@torch.no_grad()
def step_by_formula(case: Case, link: fh.Link, formula: Node) -> float | None:
    """By one like ``averaged_step``, on training drops as the data meet them.

    The downlink scales each packet by its own power, which leaves no fading to allow for.
    """
    settings, rule = case.settings, getattr(link, "power_control", None)
    if settings.direction == "downlink":
        return None
    drops = math.ceil(_FORMULA_ANTENNAS / case.drops.example.gains[..., 0].numel())
    batches = case.batches(("search",), min(drops, _MOST_FORMULA_DROPS))
    channels = (each if rule is None else each.with_power(rule(each)) for each, _ in batches)
    in_time = settings.ofdm.domain == "time" and not settings.pusch
    return build("step_by", formula)(channels, link.quantizer.num_levels, in_time)


def _predicted(
    case: Case, link: fh.Link, formula: Callable[..., torch.Tensor], count: int
) -> float:
    """The objective, from the SINRs that a formula gives for the link's step and levels."""
    scores, quantizer = [], link.quantizer
    for channel, _ in case.batches(("search",), count):
        each = [formula(g, quantizer.step, quantizer.num_levels) for g in link.groups(channel)]
        sinr = torch.stack(each, dim=-2)
        scores.append(case.score(fh.Quality(sinr, 1 / (1 + sinr))))
    return float(torch.cat(scores).mean())
