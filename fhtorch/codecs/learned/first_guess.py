"""Where the network of a ``LearnedRates`` from format 2 starts, which its weights rely on."""

import math

import torch
from torch import Tensor

from fhtorch.codecs.entropy.budget import Budget
from fhtorch.codecs.entropy.forecast import Forecast
from fhtorch.codecs.entropy.rate_distortion import rate_at

_SHARPNESS = 1.5  # of the gates, per unit of ln(share)
_TIE_BREAK = 1.0


@torch.no_grad()
def guess_by_share(forecast: Forecast, budget: Budget) -> Tensor:
    """Logits of the gates, without a search.

    The best ranked streams are on: as many as the budget buys with distortion at the noise level,
    and no fewer than there are users. Descent from an equal start would stall.
    """
    size = budget.group_size
    fewest = 1 if budget.per_link else math.ceil(1.1 * forecast.gains.shape[-1])
    level = (forecast.share() + 1e-12).log().unflatten(-1, (-1, size))
    if budget.per_link:  # an AP's antennas look alike, and the network could never tell them apart
        level = level - _TIE_BREAK * (level[..., None] == level[..., None, :]).tril(-1).sum(dim=-1)
    ranked, order = level.sort(descending=True, stable=True)
    cost = rate_at((12 * forecast.floor / forecast.power).sqrt()).unflatten(-1, (-1, size))
    bought = (cost.gather(-1, order).cumsum(dim=-1) <= budget.bits * size).sum(dim=-1, keepdim=True)
    ranked = torch.cat([ranked, ranked[..., -1:] - 1], dim=-1)
    count = bought.clamp(min=min(fewest, size))
    threshold = (ranked.gather(-1, count - 1) + ranked.gather(-1, count)) / 2
    return _SHARPNESS * (level - threshold).flatten(-2)
