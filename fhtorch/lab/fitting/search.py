"""A direct search for a codec's few learnable numbers: the check on gradient descent."""

import numpy as np
import torch
from scipy.optimize import minimize, minimize_scalar

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.designs import fronthaul_parameters
from fhtorch.lab.evaluation.measure import score

NEGLIGIBLE_GAIN = 1e-4  # at one bit every step is as good, and rounding error must not pick one
MOST_SEARCHED = 4

_LOG_RANGE = (-1.0, 1.5)  # steps from 0.37 to 4.5 times the start
_TRUST_REGION = {"initial_tr_radius": 1.0, "final_tr_radius": 0.1, "maxfev": 48}


@torch.no_grad()
def search(case: Case, uplink: fh.Link, method: str, num_drops: int) -> None:
    """Set them to the best on a fixed set of drops: one by Brent's method, several by COBYQA."""
    (parameter,) = fronthaul_parameters(uplink)
    start = parameter.detach().clone()

    def loss(change: float | np.ndarray) -> float:
        parameter.copy_(start.double() + torch.tensor(change).to(start.device))
        return -score(case, uplink, method, "search", num_drops)[0]

    if start.numel() == 1:
        best = minimize_scalar(loss, bounds=_LOG_RANGE, method="bounded", options={"xatol": 0.01})
    else:
        best = minimize(loss, np.zeros(start.numel()), method="COBYQA", options=_TRUST_REGION)
    if best.fun < loss(0.0) - NEGLIGIBLE_GAIN:
        parameter.copy_(start.double() + torch.tensor(best.x).to(start.device))
