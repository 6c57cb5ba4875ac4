"""A design's optimizer and schedule, from their config nodes."""

from collections.abc import Iterable
from typing import Any

from torch import nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from fhtorch.lab.config.case import Case
from fhtorch.lab.config.designs import arguments_of, build


def num_steps(case: Case, design: str) -> int:
    """Of the design's training."""
    return case.designs[design].effort * case.settings.trainer.max_steps


def optimizer_and_schedule(
    case: Case, design: str, parameters: Iterable[nn.Parameter]
) -> tuple[Optimizer, LRScheduler]:
    """The design's own, or else the run's."""
    spec, steps = case.designs[design], max(1, num_steps(case, design))
    rate = case.settings.trainer.learning_rate if spec.learning_rate is None else spec.learning_rate
    optimizer = _built(case, design, "optimizer", {"lr": rate})(list(parameters))
    if not isinstance(optimizer, Optimizer):
        raise ValueError(f"optimizer must be a torch.optim.Optimizer, got {optimizer!r}")
    is_clipped = spec.gradient_clip or case.settings.trainer.gradient_clip
    if is_clipped and optimizer.defaults.get("line_search_fn"):
        raise ValueError(
            f"design {design}: a line search needs the loss's true slope, which gradient_clip "
            "changes; remove one of them"
        )
    offered = dict.fromkeys(("total_steps", "total_iters", "T_max"), steps)
    offered["max_lr"] = optimizer.param_groups[0]["lr"]
    return optimizer, _built(case, design, "scheduler", offered)(optimizer)


def _built(case: Case, design: str, group: str, offered: dict[str, Any]) -> Any:
    own = getattr(case.designs[design], group)
    key, node = (f"design.{design}.{group}", own) if own else (group, getattr(case.settings, group))
    asked = arguments_of(key, node)
    # The default's betas stay in its node when only _target_ is overridden.
    given = {name: value for name, value in node.items() if name != "betas" or name in asked}
    partial = build(
        key, {k: v for k, v in offered.items() if k in asked} | given | {"_partial_": True}
    )

    def call(first: object) -> Any:
        try:
            return partial(first)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{key}: {error}") from None

    return call
