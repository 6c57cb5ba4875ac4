"""What training maximizes: each maps the users' ``Quality`` to one score for each drop."""

import math
from collections.abc import Callable
from typing import Any

from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from fhtorch.core.arguments import check_number
from fhtorch.metrics.quality import Quality, rate, sinr_db

Objective = Callable[[Quality], Tensor]


def mean_sinr_db(quality: Quality) -> Tensor:
    """The users' mean SINR in dB."""
    return sinr_db(quality.sinr).mean(dim=-1)


def is_mean_sinr(objective: Objective) -> bool:
    """Whether it is ``mean_sinr_db``, plain or as a config binds it."""
    return getattr(objective, "func", objective) is mean_sinr_db


def sum_rate(quality: Quality) -> Tensor:
    """The users' total rate in bit/s/Hz."""
    return rate(quality.sinr).sum(dim=-1)


def weakest_sinr_db(quality: Quality, share: float) -> Tensor:
    """Mean SINR in dB of the weakest ``share`` of the users, and at least of one."""
    count = math.ceil(check_number("share", share, 0, 1) * quality.sinr.shape[-1])
    return sinr_db(quality.sinr).topk(max(1, count), largest=False).values.mean(dim=-1)


def symbol_mse_db(quality: Quality) -> Tensor:
    """The users' mean symbol MSE in dB, negated."""
    return -10 * quality.mse.mean(dim=-1).log10()


def bit_cross_entropy(quality: Any) -> Tensor:
    """The cross-entropy of an ``Outcome``'s logits with its bits, in bits for each bit, negated."""
    nats = binary_cross_entropy_with_logits(quality.logits, quality.bits, reduction="none")
    return nats.mean(dim=(-3, -2, -1)) / -math.log(2)


def score_errors(objective: Objective, mse: Tensor) -> Tensor:
    """An objective behind an MMSE detector that has these errors, ``[..., K]``."""
    # The 1e-4 keeps a user whom no AP hears finite, and far below the others.
    return objective(Quality(1 / mse.float() - (1 - 1e-4), mse.float()))
