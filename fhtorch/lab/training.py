"""Gradient descent on a design's parameters, under Lightning."""

import contextlib
import copy
import logging
import signal
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, cast

import lightning
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor
from torch.multiprocessing.spawn import ProcessException
from torch.utils.data import DataLoader, Dataset

import fhtorch as fh
from fhtorch._storage import load_checkpoint, save_checkpoint
from fhtorch.lab.case import Case, require_finite
from fhtorch.lab.evaluation import fronthaul_figures, score
from fhtorch.lab.search import NEGLIGIBLE_GAIN

# At import, so that it holds in DDP's worker processes too.
for _name in ("lightning", "lightning.pytorch", "lightning.fabric", "torch.multiprocessing.spawn"):
    logging.getLogger(_name).setLevel(logging.ERROR)
warnings.filterwarnings("ignore", module="lightning")
warnings.filterwarnings("ignore", message=".*LeafSpec.*")

_RESTARTS = (0.2, 0.4)
_SHOWN = ("step_ratio", "clipping_rate")


class Descent(lightning.LightningModule):
    """Adam on the case's objective, with a learning rate that falls to zero.

    A batch is only a step's number: each rank draws its own drops from it, so a resumed run
    continues with the draws that an uninterrupted one would have made.
    """

    def __init__(self, case: Case, uplink: fh.Uplink, learning_rate: float) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.case, self.uplink, self.learning_rate = case, uplink, learning_rate
        self.optimizer_state: dict[str, Any] | None = None

    def configure_optimizers(self) -> torch.optim.Optimizer:
        optimizer = torch.optim.Adam(self.uplink.parameters(), betas=(0.7, 0.99))
        if self.optimizer_state is not None:
            # DDP's ranks get these tensors in shared memory, and would all update the same ones.
            optimizer.load_state_dict(copy.deepcopy(self.optimizer_state))
        return optimizer

    def training_step(self, step: int) -> dict[str, Tensor]:
        optimizer = cast(torch.optim.Optimizer, self.optimizers())
        return self.descend(step, self.global_rank, optimizer, self.manual_backward)

    def descend(
        self,
        step: int,
        rank: int,
        optimizer: torch.optim.Optimizer,
        backward: Callable[[Tensor], None],
    ) -> dict[str, Tensor]:
        """One step, on a batch that is cut into chunks to fit the memory."""
        case, size = self.case, self.case.settings.trainer.batch_size
        symbols = case.settings.trainer.num_symbols
        self._schedule(step, optimizer)
        optimizer.zero_grad()
        objective = torch.zeros((), device=self.device)
        for channel, generator in case.batches(("train", step, rank), size, True, self.device):
            quality = self.uplink.measure(channel, case.training_method, symbols, generator)
            share = case.objective(quality).sum() / size
            backward(-share)
            objective = objective + share.detach()
        slopes = [p.grad.sum() for p in self.uplink.parameters() if p.grad is not None]
        require_finite(objective + sum(slopes), f"the loss or its gradient at step {step}")
        with torch.no_grad():
            figures = fronthaul_figures(channel, self.uplink._fronthaul(channel))
        optimizer.step()
        return {"objective": objective} | {k: v.mean() for k, v in figures.items() if k in _SHOWN}

    def _schedule(self, step: int, optimizer: torch.optim.Optimizer) -> None:
        total = self.case.settings.trainer.max_steps
        # Far from the optimum the gradient is a hundred times larger than near it. Adam would
        # remember that and crawl, so it forgets twice on the way.
        if step in (int(share * total) for share in _RESTARTS):
            optimizer.state.clear()
        optimizer.param_groups[0]["lr"] = self.learning_rate * (1 - step / total) ** 2
        for module in self.uplink.modules():
            if isinstance(module, fh.SoftRounding):
                module.anneal(step / total)


class _Monitor(lightning.Callback):
    """Logs each step; validates and saves at intervals. Only the first rank does."""

    def __init__(self, path: Path, baseline_db: float, tick: Callable[[], None] | None) -> None:
        self.path, self.baseline_db, self.tick = path, baseline_db, tick

    def on_train_batch_end(
        self, trainer: lightning.Trainer, module: Any, outputs: Any, batch: int, batch_idx: int
    ) -> None:
        if not trainer.is_global_zero or trainer.logger is None:
            return
        settings, done = module.case.settings.trainer, batch + 1
        trainer.logger.log_metrics({f"train/{k}": float(v) for k, v in outputs.items()}, batch)
        if done % settings.validate_every == 0 or done == settings.max_steps:
            objective, sinr_db = _validate(module.case, module.uplink)
            trainer.logger.log_metrics(self.metrics(objective, sinr_db), done)
            state = {
                "step": done,
                "uplink": module.uplink.state_dict(),
                "optimizer": trainer.optimizers[0].state_dict(),
            }
            save_checkpoint(self.path, state)
        if self.tick is not None:
            self.tick()

    def metrics(self, objective: float, sinr_db: float) -> dict[str, float]:
        return {
            "validation/objective": objective,
            "validation/sinr_db": sinr_db,
            "validation/analytic_sinr_db": self.baseline_db,
            "validation/gain_db": sinr_db - self.baseline_db,
        }


def train(
    case: Case,
    uplink: fh.Uplink,
    bits: int,
    learning_rate: float,
    progress_path: Path,
    board_dir: Path,
    tick: Callable[[], None],
) -> None:
    """Train in place, continuing from ``progress_path`` if an earlier attempt left it.

    If the result is no better on the validation drops than the start, the start is kept.
    """
    settings = case.settings.trainer
    start, start_score = copy.deepcopy(uplink.state_dict()), _validate(case, uplink)
    module, first = Descent(case, uplink, learning_rate), 0
    if progress_path.exists():
        stored = load_checkpoint(progress_path)
        uplink.load_state_dict(stored["uplink"])
        module.optimizer_state, first = stored["optimizer"], stored["step"]

    if first < settings.max_steps:
        baseline_db = _validate(case, case.baseline(bits))[1]
        monitor = _Monitor(progress_path, baseline_db, tick if settings.devices == 1 else None)
        logger = TensorBoardLogger(board_dir, "", "", default_hp_metric=False)
        if first == 0:
            logger.log_metrics(monitor.metrics(*start_score), 0)
        with _own_errors():
            trainer = make_trainer(case, logger=logger, callbacks=[monitor])
            trainer.fit(module.train(), step_numbers(first, settings.max_steps))
        uplink.to(case.device).eval()

    if _validate(case, uplink)[0] < start_score[0] + NEGLIGIBLE_GAIN:
        uplink.load_state_dict(start)


def step_numbers(first: int, end: int) -> DataLoader[int]:
    """The batches of a ``Descent``. A bare range would not survive the way to DDP's ranks."""
    return DataLoader(cast(Dataset[int], range(first, end)), batch_size=None)


def make_trainer(case: Case, **options: Any) -> lightning.Trainer:
    """A quiet trainer for one pass over a range of step numbers."""
    devices = case.settings.trainer.devices
    return lightning.Trainer(
        accelerator=case.device.type,
        devices=devices,
        # Spawned ranks only train, so one process plans, evaluates and writes the results.
        strategy="ddp_spawn" if devices > 1 else "auto",
        # A Slurm job is one run, not one rank of a larger one.
        plugins=[LightningEnvironment()],
        max_epochs=1,
        log_every_n_steps=1,
        use_distributed_sampler=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        **options,
    )


def _validate(case: Case, uplink: fh.Uplink) -> tuple[float, float]:
    was_training = uplink.training
    result = score(case, uplink.eval(), "validation", case.settings.trainer.validation_drops)
    uplink.train(was_training)
    return result


@contextlib.contextmanager
def _own_errors() -> Iterator[None]:
    """Report a rank's failure by its cause, and a stop as a stop: Lightning would exit with 0."""
    try:
        yield
    except ProcessException as error:
        cause = str(error).strip().splitlines()[-1]
        raise ChildProcessError(f"a training process failed: {cause}") from error
    except SystemExit as error:
        raise SystemExit(error.code or 128 + signal.SIGTERM) from error
