"""What training logs and saves as it goes."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lightning
import torch

import fhtorch as fh
from fhtorch.core.parts import evaluating
from fhtorch.lab.config.case import Case, per_drop
from fhtorch.lab.evaluation.measure import score
from fhtorch.lab.evaluation.terms import behind_fitted_receiver, has_fitted_receiver
from fhtorch.objectives import sinr_db
from fhtorch.store.formats import save_checkpoint


class Monitor(lightning.Callback):
    """Logs each step; validates and saves at intervals. Only the first rank does.

    The gain is the table's comparison, on the validation drops.
    """

    def __init__(
        self, path: Path, module: Any, baseline: fh.Link | None, tick: Callable[[], None] | None
    ) -> None:
        self.path, self.tick, case = path, tick, module.case
        self.method = case.methods(module.design, module.link).test
        self.baseline: dict[str, float] = {}
        links = [module.link] if baseline is None else [module.link, baseline]
        self.needs_fit = len({has_fitted_receiver(case, link) for link in links}) > 1
        if baseline is not None:
            theirs = case.methods(case.settings.baseline, baseline).test
            self.baseline = self._figures(case, baseline, theirs)

    def on_train_batch_end(
        self, trainer: lightning.Trainer, module: Any, outputs: Any, batch: int, batch_idx: int
    ) -> None:
        if not trainer.is_global_zero or trainer.logger is None:
            return
        settings, done = module.case.settings.trainer, batch + 1
        trainer.logger.log_metrics({f"train/{k}": float(v) for k, v in outputs.items()}, batch)
        if done % settings.validate_every == 0 or done == module.num_steps:
            trainer.logger.log_metrics(self.metrics(module), done)
            save_checkpoint(self.path, module.progress(done))
        if self.tick is not None:
            self.tick()

    def metrics(self, module: Any) -> dict[str, float]:
        """What a validation logs. A link without a SINR has only its bit errors."""
        case, theirs = module.case, self.baseline
        objective, training_db = validate(case, module.link, module.method)
        ours = {"sinr_db": training_db}
        if self.needs_fit or not module.method == self.method != "simulated":
            ours = self._figures(case, module.link, self.method)
        found = {"objective": objective} | ours
        found |= {f"{case.settings.baseline}_{name}": value for name, value in theirs.items()}
        if "sinr_db" in ours.keys() & theirs.keys():
            found["gain_db"] = ours["sinr_db"] - theirs["sinr_db"]
        if ours.get("bit_error_rate") and theirs.get("bit_error_rate"):
            fewer = theirs["bit_error_rate"] / ours["bit_error_rate"]
            found["bit_error_gain_db"] = 10 * math.log10(fewer)
        return {f"validation/{name}": value for name, value in found.items()}

    @torch.no_grad()
    def _figures(self, case: Case, link: fh.Link, method: str) -> dict[str, float]:
        settings, found = case.settings, []
        symbols = case.symbols_per_carrier(settings.evaluation.num_symbols)
        with evaluating(link):
            if self.needs_fit and (alike := behind_fitted_receiver(link)):
                link, method = alike, "simulated"
            counts = method == "simulated" and settings.symbols != "gaussian"
            for channel, rng in case.batches(
                ("validation",), settings.trainer.validation_drops, method
            ):
                connection = link.connect(channel, rng, method, symbols)
                found.append(connection.measure(method, symbols, rng, count_errors=counts))
        figures = {"sinr_db": [sinr_db(each.sinr) for each in found]} if connection.has_sinr else {}
        if counts:
            figures["bit_error_rate"] = [each.bit_error_rate for each in found]
        return {name: float(per_drop(torch.cat(each)).mean()) for name, each in figures.items()}


def validate(case: Case, link: fh.Link, method: str) -> tuple[float, float]:
    """The objective and the mean SINR in dB on the validation drops."""
    was_training = link.training
    result = score(case, link.eval(), method, "validation", case.settings.trainer.validation_drops)
    link.train(was_training)
    return result
