"""Training a link from its start, or from where an earlier attempt stopped."""

import copy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.loggers import TensorBoardLogger

import fhtorch as fh
from fhtorch.lab.fitting.module import LinkTraining
from fhtorch.lab.fitting.monitor import Monitor, validate
from fhtorch.lab.fitting.search import NEGLIGIBLE_GAIN
from fhtorch.lab.fitting.trainer import make_trainer, standing_alone, step_numbers
from fhtorch.store.formats import load_checkpoint


def train(
    module: LinkTraining,
    baseline: fh.Link | None,
    progress_path: Path,
    board_dir: Path,
    tick: Callable[[], None],
) -> dict[str, Any]:
    """Train in place, continuing from ``progress_path`` if an earlier attempt left it.

    If the result is no better on the validation drops than the start, the start is kept, unless it
    is over its budget.

    Returns:
        Whether it ``kept_start``, and the names of the parameters that stayed ``untrained``.
    """
    case, link, method = module.case, module.link, module.method
    start, start_score = copy.deepcopy(link.state_dict()), validate(case, link, method)
    is_fallback, first = _is_within_budget(module), 0
    if progress_path.exists():
        stored = load_checkpoint(progress_path)
        link.load_state_dict(stored["uplink"])
        module.stored, first = stored, stored["step"]

    if first < module.num_steps:
        monitor = Monitor(
            progress_path, module, baseline, tick if case.settings.trainer.devices == 1 else None
        )
        with standing_alone():
            logger = TensorBoardLogger(board_dir, "", "", default_hp_metric=False)
            if first == 0:
                logger.log_metrics(monitor.metrics(module), 0)
            trainer = make_trainer(case, logger=logger, callbacks=[monitor])
            trainer.fit(module.train(), step_numbers(first, module.num_steps))
        link.to(case.device).eval()

    untrained = module.untrained() if module.num_steps else []
    is_better = validate(case, link, method)[0] >= start_score[0] + NEGLIGIBLE_GAIN
    if keeps_start := is_fallback and not is_better:
        link.load_state_dict(start)
    return {"kept_start": keeps_start, "untrained": untrained}


@torch.no_grad()
def _is_within_budget(module: LinkTraining) -> bool:
    if module.control is None:
        return True
    case, loads = module.case, []
    drops = case.settings.trainer.validation_drops
    for channel, generator in case.batches(("validation",), drops, module.method):
        connection = module.link.connect(channel, generator, num_symbols=2)
        loads.append(module.control.load(connection.sent_bits(None, generator)))
    return bool(
        (torch.cat(loads).max() if module.control.per_link else torch.cat(loads).mean()) <= 1
    )
