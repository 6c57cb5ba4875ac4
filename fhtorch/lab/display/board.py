"""Results in TensorBoard: the HParams tab and the figures."""

from pathlib import Path

import numpy as np
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from fhtorch.store.tables import Row

_SETTINGS = ("design", "case", "channel", "symbols", "receiver", "csi", "detector", "seed")
_METRICS = (
    "sinr_db",
    "gain_db",
    "sinr_p05_db",
    "step_ratio",
    "spectral_efficiency",
    "adapted_rate",
    "qam_rate",
    "sent_bits",
    "bit_error_rate",
    "block_error_rate",
)


def log_result(directory: Path, row: Row) -> None:
    """One line of the HParams tab. Every line declares all metrics, or the tab hides some."""
    settings = {"bits": row["budget_bits"], **{key: row[key] for key in _SETTINGS}}
    metrics = {f"test/{key}": row[key] for key in _METRICS}
    with SummaryWriter(str(directory)) as writer:
        assert writer.file_writer is not None
        for summary in hparams(settings, metrics):
            writer.file_writer.add_summary(summary, 0)
        for name, value in metrics.items():
            if value is not None:
                writer.add_scalar(name, value, 0)


def log_image(directory: Path, name: str, pixels: np.ndarray) -> None:
    """One figure, as height × width × colour."""
    with SummaryWriter(str(directory)) as writer:
        writer.add_image(name, pixels, global_step=0, dataformats="HWC")
