"""What training logs and saves as it goes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import lightning

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.evaluation.measure import score
from fhtorch.storage import save_checkpoint


class Monitor(lightning.Callback):
    """Logs each step; validates and saves at intervals. Only the first rank does."""

    def __init__(
        self, path: Path, baseline_db: float | None, tick: Callable[[], None] | None
    ) -> None:
        self.path, self.baseline_db, self.tick = path, baseline_db, tick

    def on_train_batch_end(
        self, trainer: lightning.Trainer, module: Any, outputs: Any, batch: int, batch_idx: int
    ) -> None:
        if not trainer.is_global_zero or trainer.logger is None:
            return
        settings, done = module.case.settings.trainer, batch + 1
        trainer.logger.log_metrics({f"train/{k}": float(v) for k, v in outputs.items()}, batch)
        if done % settings.validate_every == 0 or done == module.num_steps:
            objective, sinr_db = validate(module.case, module.uplink, module.method)
            trainer.logger.log_metrics(self.metrics(objective, sinr_db), done)
            save_checkpoint(self.path, module.progress(done))
        if self.tick is not None:
            self.tick()

    def metrics(self, objective: float, sinr_db: float) -> dict[str, float]:
        """What a validation logs."""
        found = {"objective": objective, "sinr_db": sinr_db}
        if self.baseline_db is not None:
            found |= {"analytic_sinr_db": self.baseline_db, "gain_db": sinr_db - self.baseline_db}
        return {f"validation/{name}": value for name, value in found.items()}


def validate(case: Case, uplink: fh.Link, method: str) -> tuple[float, float]:
    """The objective and the mean SINR in dB on the validation drops."""
    was_training = uplink.training
    result = score(
        case, uplink.eval(), method, "validation", case.settings.trainer.validation_drops
    )
    uplink.train(was_training)
    return result
