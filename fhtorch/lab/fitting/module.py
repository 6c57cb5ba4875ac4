"""One step of gradient descent on a link."""

import copy
import logging
import warnings
from collections.abc import Callable
from typing import Any, cast

import lightning
import torch
from torch import Tensor

import fhtorch as fh
from fhtorch.lab.config.case import Case, require_finite

# At import, so that it holds in DDP's worker processes too.
for _name in ("lightning", "lightning.pytorch", "lightning.fabric", "torch.multiprocessing.spawn"):
    logging.getLogger(_name).setLevel(logging.ERROR)
warnings.filterwarnings("ignore", module="lightning")
warnings.filterwarnings("ignore", message=".*LeafSpec.*")

_RESTARTS = (0.2, 0.4)
_SHOWN = ("step_ratio", "clipping_rate")


class LinkTraining(lightning.LightningModule):
    """Adam on the case's objective, with a learning rate that falls to zero.

    A batch is only a step's number: each rank draws its own drops from it, so a resumed run
    continues with the draws that an uninterrupted one would have made.
    """

    def __init__(self, case: Case, design: str, uplink: fh.Uplink) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.case, self.design, self.uplink = case, design, uplink
        self.method = case.methods(design, uplink).training
        self.learning_rate = (
            case.designs[design].learning_rate or case.settings.trainer.learning_rate
        )
        self.num_steps = case.designs[design].effort * case.settings.trainer.max_steps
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
        symbols = case.symbols_per_carrier(case.settings.trainer.num_symbols)
        self._schedule(step, optimizer)
        optimizer.zero_grad()
        objective = torch.zeros((), device=self.device)
        batches = case.batches(("train", step, rank), size, self.method, True, self.device)
        for channel, generator in batches:
            link = self.uplink.connect(channel, generator, self.method, symbols)
            quality = self.uplink.measure_on(link, self.method, symbols, generator)
            share = case.score(quality).sum() / size
            if not share.requires_grad:
                raise ValueError(
                    f"no gradient reaches the parameters of design {self.design}; "
                    "pass one straight through any rounding, or freeze them"
                )
            backward(-share)
            objective = objective + share.detach()
        slopes = [p.grad.sum() for p in self.uplink.parameters() if p.grad is not None]
        require_finite(objective + sum(slopes), f"the loss or its gradient at step {step}")
        with torch.no_grad():
            figures = link.path.fronthaul.figures()
        optimizer.step()
        return {"objective": objective} | {k: v.mean() for k, v in figures.items() if k in _SHOWN}

    def _schedule(self, step: int, optimizer: torch.optim.Optimizer) -> None:
        total = self.num_steps
        # Far from the optimum the gradient is a hundred times larger than near it. Adam would
        # remember that and crawl, so it forgets twice on the way.
        if step in (int(share * total) for share in _RESTARTS):
            optimizer.state.clear()
        optimizer.param_groups[0]["lr"] = self.learning_rate * (1 - step / total) ** 2
        for module in self.uplink.modules():
            if isinstance(module, fh.SoftRounding):
                module.anneal(step / total)
