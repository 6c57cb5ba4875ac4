"""A direct search for a codec's one learnable number: the check on gradient descent."""

import torch
from scipy.optimize import minimize_scalar

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.designs import fronthaul_parameters
from fhtorch.lab.evaluation.measure import score

NEGLIGIBLE_GAIN = 1e-4  # at one bit every step is as good, and rounding error must not pick one

_LOG_RANGE = (-1.0, 1.5)  # steps from 0.37 to 4.5 times the start


@torch.no_grad()
def search(case: Case, uplink: fh.Uplink, method: str, num_drops: int) -> None:
    """Set the number to the best one on a fixed set of drops, by Brent's method."""
    (parameter,) = fronthaul_parameters(uplink)
    start = float(parameter)

    def loss(change: float) -> float:
        parameter.fill_(start + change)
        return -score(case, uplink, method, "search", num_drops)[0]

    best = minimize_scalar(loss, bounds=_LOG_RANGE, method="bounded", options={"xatol": 0.01})
    if best.fun < loss(0) - NEGLIGIBLE_GAIN:
        parameter.fill_(start + best.x)
