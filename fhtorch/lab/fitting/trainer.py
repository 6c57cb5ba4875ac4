"""Lightning, set up for a run that owns its processes."""

import contextlib
import logging
import signal
import threading
import warnings
from collections.abc import Iterator
from typing import Any, cast

import lightning
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities import rank_zero_only
from torch.multiprocessing.spawn import ProcessException
from torch.utils.data import DataLoader, Dataset

from fhtorch.lab.cluster import without_ranks
from fhtorch.lab.config.case import Case

_LOGGERS = ("lightning", "lightning.pytorch", "lightning.fabric", "torch.multiprocessing.spawn")


def quieten() -> None:
    """Stop Lightning's advice and announcements."""
    for name in _LOGGERS:
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="lightning")
    warnings.filterwarnings("ignore", message=".*LeafSpec.*")


def step_numbers(first: int, end: int) -> DataLoader[int]:
    """The batches of a ``LinkTraining``. A bare range would not survive the way to DDP's ranks."""
    return DataLoader(cast(Dataset[int], range(first, end)), batch_size=None)


class _KeepSigterm(lightning.Callback):
    """Lightning would end the job on SIGTERM, when submitit must live on to requeue it."""

    def setup(self, trainer: lightning.Trainer, module: Any, stage: str) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        if self._handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._handler)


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
        callbacks=[_KeepSigterm(), *options.pop("callbacks", [])],
        max_epochs=1,
        log_every_n_steps=1,
        use_distributed_sampler=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        **options,
    )


@contextlib.contextmanager
def standing_alone() -> Iterator[None]:
    """Train as a job's only task; report a rank's failure by its cause, and a stop as a stop."""
    vars(rank_zero_only)["rank"] = 0  # which it took from Slurm's variables on import
    levels = {name: logging.getLogger(name).level for name in _LOGGERS}
    try:
        with without_ranks(), warnings.catch_warnings():
            quieten()
            yield
    except ProcessException as error:
        cause = str(error).strip().splitlines()[-1]
        raise ChildProcessError(f"a training process failed: {cause}") from error
    except SystemExit as error:
        raise SystemExit(error.code or 128 + signal.SIGTERM) from error
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)
