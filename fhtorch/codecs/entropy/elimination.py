"""Ranking streams by backward elimination, as in the choice of features for a regression."""

import math

import torch
from torch import Tensor

from fhtorch.codecs.entropy.budget import Budget
from fhtorch.core.tensors import as_double, diagonal, inner, rails, scale_rows, squared
from fhtorch.objectives import Objective, is_mean_sinr, mean_sinr_db, score_errors
from fhtorch.receiver.solve import regularized_inverse

_FIRST_PER_USER, _LAST_PER_USER = 2.5, 0.9  # the streams that it starts from, at least, and ends at
_OWN_WEIGHT = 0.1  # of a unit of the objective, against one neper in every user's error
_KEPT_SHARE = 0.8  # of the streams, after which the step that they would share is worked out again


def eliminated(
    samples: Tensor,
    floor: Tensor,
    power: Tensor,
    share: Tensor,
    budget: Budget,
    objective: Objective,
) -> Tensor:
    """A merit for each stream, ``[..., S]``: the later that it is removed, the higher.

    It starts from the better half by ``share``, and again and again removes the stream whose loss
    adds least to Σₖ ln(error of user k), on sampled channels.

    Args:
        samples, floor, power: As in ``Forecast``.
        share: A first merit, which also orders the streams that are never tried.
        budget: A total one.
        objective: If it is not the mean SINR, what a loss takes from it counts too.
    """
    num_streams, num_users = samples.shape[-2:]
    order = share.argsort(descending=True, stable=True)
    count = min(num_streams, max(num_streams // 2, math.ceil(_FIRST_PER_USER * num_users)))
    left, removed = order[..., :count], [order[..., count:]]
    while count > (last := math.ceil(_LAST_PER_USER * num_users)):
        kept = max(last, int(_KEPT_SHARE * count))
        bits_each = 2 * budget.bits * budget.group_size / (count + kept)
        at_unit_step = (math.pi * math.e * power.gather(-1, left)).log2().mean(-1, keepdim=True) / 2
        noise = floor.gather(-1, left) + (at_unit_step - bits_each).exp2().square() / 6
        rows = as_double(samples.take_along_dim(left[None, ..., None], dim=-2))
        left = left.gather(
            -1, _best_first(scale_rows(rows, noise.rsqrt()), count - kept, objective)
        )
        left, removed, count = left[..., :kept], [left[..., kept:], *removed], kept
    return -torch.cat([left, *removed], dim=-1).argsort().to(share)


def _best_first(rows: Tensor, num_removed: int, objective: Objective = mean_sinr_db) -> Tensor:
    """Streams in unit noise, ``[F, ..., S, K]``, with those that are removed first at the end.

    Without a stream g, the error covariance P grows by P·gᴴ·g·P / (1 − g·P·gᴴ).
    """
    covariance = regularized_inverse(inner(rows, rows))
    response, error = rows @ covariance, diagonal(covariance).real[..., None, :]
    unexplained = 1 - (rails(response) * rails(rows)).sum(dim=-1, keepdim=True)
    # Once those are known, single precision serves a few updates.
    response, columns = response.to(torch.complex64), rows.mH.resolve_conj().to(torch.complex64)
    error, unexplained = error.float(), unexplained.float()
    removed_at = torch.full_like(rows[0, ..., 0].real, torch.inf)
    is_mean, weight = is_mean_sinr(objective), _OWN_WEIGHT * rows.shape[-1]
    for turn in range(num_removed):
        unexplained = unexplained.clamp(min=1e-9)
        growth = squared(response).div_(unexplained)
        # Alone, an objective for the weakest would be blind to a user until it became one of them.
        own_loss = 0 if is_mean else -score_errors(objective, error + growth).sum(dim=0) * weight
        loss = growth.div_(error).log1p_().sum(dim=(0, -1)) + own_loss
        pick = loss.where(removed_at.isinf(), torch.inf).argmin(dim=-1, keepdim=True)
        own, rest = (x.take_along_dim(pick[None, ..., None], -2) for x in (response, unexplained))
        overlap = (own @ columns).mH
        response, error = response.addcmul(overlap, own / rest), error + squared(own) / rest
        unexplained = unexplained - squared(overlap) / rest
        removed_at = removed_at.scatter(-1, pick, turn)
    return removed_at.argsort(descending=True, stable=True)
