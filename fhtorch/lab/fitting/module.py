"""One step of gradient descent on a link."""

import copy
import warnings
from collections.abc import Callable
from typing import Any, cast

import lightning
import torch
from torch import Tensor
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

import fhtorch as fh
from fhtorch.lab.config.case import Case, require_finite
from fhtorch.lab.config.designs import ROLES
from fhtorch.lab.fitting.optimizers import num_steps, optimizer_and_schedule
from fhtorch.lab.fitting.rate_control import RateControl
from fhtorch.lab.fitting.trainer import quieten

_PROBE_DROPS = 4


class LinkTraining(lightning.LightningModule):
    """Descent on the case's objective, with a codec of variable rate held to ``bits``.

    A batch is only a step's number: each rank draws its own drops from it, so a resumed run
    continues with the draws that an uninterrupted one would have made.

    Attributes:
        stored: What ``progress`` gave in an earlier attempt, to go on from.
    """

    def __init__(
        self, case: Case, design: str, link: fh.Link, bits: float | None = None, repeat: int = 0
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.case, self.design, self.link, self.repeat = case, design, link, repeat
        self.method, self.num_steps = case.methods(design, link).training, num_steps(case, design)
        self.clip = case.designs[design].gradient_clip or case.settings.trainer.gradient_clip
        self.control: RateControl | None = None
        if bits is not None and _has_free_rate(case, link):
            per_link = case.settings.budget == "per_link"
            self.control = RateControl(bits, per_link, case.settings.evaluation.num_drops)
        self.stored: dict[str, Any] | None = None
        self.schedule: LRScheduler

    def __setstate__(self, state: dict[str, Any]) -> None:
        quieten()  # only DDP's ranks unpickle it
        super().__setstate__(state)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trained = self._trainable().values()
        optimizer, self.schedule = optimizer_and_schedule(self.case, self.design, trained)
        if self.stored is not None:
            # DDP's ranks get these tensors in shared memory, and would all update the same ones.
            self._restore(optimizer, copy.deepcopy(self.stored))
        return optimizer

    def progress(self, step: int) -> dict[str, Any]:
        """All that is needed to go on after that many steps."""
        return {
            "step": step,
            "uplink": self.link.state_dict(),
            "optimizer": self.schedule.optimizer.state_dict(),
            "schedule": _plain(self.schedule.state_dict()),
            "control": self.control and self.control.state(),
        }

    def training_step(self, step: int) -> dict[str, Tensor]:
        optimizer = cast(torch.optim.Optimizer, self.optimizers())
        mean = cast(Callable[[Tensor], Tensor], self.trainer.strategy.reduce)
        return self.descend(step, self.global_rank, optimizer, self._backward, mean)

    def _backward(self, loss: Tensor) -> None:
        """DDP waits for every weight's gradient, even if this network has no use for some."""
        if self.trainer.world_size > 1:
            loss = loss + 0 * sum(weight.sum() for weight in self.link.parameters())
        self.manual_backward(loss)

    def descend(
        self,
        step: int,
        rank: int,
        optimizer: torch.optim.Optimizer,
        backward: Callable[[Tensor], None],
        mean_over_ranks: Callable[[Tensor], Tensor] = lambda values: values,
    ) -> dict[str, Tensor]:
        """One step; returns what is to be logged."""
        logged = {"learning_rate": torch.tensor(optimizer.param_groups[0]["lr"])}
        for module in self.link.modules():
            if isinstance(module, fh.SoftRounding):
                module.anneal(step / self.num_steps)

        def closure() -> Any:  # L-BFGS calls it several times
            optimizer.zero_grad()
            logged.update(self._gradients(step, rank, backward))
            weights, clip = self.link.parameters(), self.clip or torch.inf
            logged["gradient_norm"] = torch.nn.utils.clip_grad_norm_(weights, clip)
            # Ranks that saw other losses would call it a different number of times, and hang.
            return mean_over_ranks(logged["loss"].clone())

        optimizer.step(closure)
        loss = logged.pop("loss")
        if self.control is not None:
            self.control.update(*mean_over_ranks(logged.pop("load")).tolist())
        if isinstance(self.schedule, ReduceLROnPlateau):
            self.schedule.step(float(mean_over_ranks(loss)))
        else:
            self.schedule.step()
        return logged

    def untrained(self) -> list[str]:
        """The parameters that get no gradient in one more step, which is not taken."""
        weights = copy.deepcopy(self.link.state_dict())  # a step may move running statistics
        self.link.train().zero_grad()
        self._gradients(self.num_steps, 0, torch.Tensor.backward, _PROBE_DROPS)
        names = [n for n, p in self._trainable().items() if p.grad is None or not p.grad.any()]
        self.link.eval().load_state_dict(weights)
        return names

    def _trainable(self) -> dict[str, torch.nn.Parameter]:
        named = sorted(self.link.named_parameters(), key=lambda p: ROLES.index(p[0].split(".")[0]))
        return {name: parameter for name, parameter in named if parameter.requires_grad}

    def _gradients(
        self, step: int, rank: int, backward: Callable[[Tensor], None], size: int | None = None
    ) -> dict[str, Tensor]:
        """On a batch that is cut into chunks to fit the memory."""
        case, size = self.case, size or self.case.settings.trainer.batch_size
        symbols = case.symbols_per_carrier(case.settings.trainer.num_symbols)
        purpose: tuple[str | int, ...] = ("train", step, rank)
        purpose += (self.repeat,) if self.repeat else ()
        objectives, losses, loads, device = [], [], [], next(self.link.parameters()).device
        for channel, generator in case.batches(purpose, size, self.method, True, device):
            with fh.collect_losses() as own_losses:
                connection = self.link.connect(channel, generator, self.method, symbols)
                quality = case.measure(connection, self.method, symbols, generator)
            objective = case.score(quality)
            loss = -objective
            if self.control is not None:
                is_kept = isinstance(quality, fh.Outcome)
                sent = (
                    cast(fh.Outcome, quality).sent_bits
                    if is_kept
                    else connection.sent_bits(None, generator)
                )
                loads.append(self.control.load(sent))
                loss = self.control.loss(objective, loads[-1].to(objective))
            loss = loss + sum(own_losses.values())
            if not loss.requires_grad:
                raise ValueError(
                    f"no gradient reaches the parameters of design {self.design}, "
                    f"{', '.join(self._trainable())}: the objective does not depend on them, or "
                    "only through a step such as argmin. Pass one straight through, or freeze them"
                )
            backward(loss.sum() / size)
            objectives.append(objective.detach())
            losses.append(loss.detach())
        logged = {"objective": torch.cat(objectives).mean(), "loss": torch.cat(losses).mean()}
        logged |= {f"{name}_loss": value.detach() for name, value in own_losses.items()}
        slopes = [p.grad.sum() for p in self.link.parameters() if p.grad is not None]
        require_finite(logged["loss"] + sum(slopes), f"the loss or its gradient at step {step}")
        if loads:
            load = torch.cat(loads).detach()
            spread = load.std(correction=len(load) > 1)
            logged["load"] = torch.stack([load.mean(), spread, load.max()])
            logged["sent_bits"] = sent.detach().mean()
        return logged | self._figures(connection, "sent_bits" not in logged, generator)

    @torch.no_grad()
    def _figures(
        self, connection: fh.Connection, with_rate: bool, generator: torch.Generator
    ) -> dict[str, Tensor]:
        """The rate and the parts' own figures, as means over the last chunk."""
        figures = connection.figures()
        if with_rate and self.link.quantizer is not None:
            figures["sent_bits"] = connection.sent_bits(None, generator)
        for role in ("estimator", "detector", "precoder", "power_control"):
            figures |= getattr(getattr(self.link, role, None), "report", dict)()
        return {name: torch.as_tensor(x).double().mean() for name, x in figures.items()}

    def _restore(self, optimizer: torch.optim.Optimizer, stored: dict[str, Any]) -> None:
        if self.control is not None and stored.get("control"):
            self.control = RateControl(**stored["control"])
        if "schedule" in stored:
            optimizer.load_state_dict(stored["optimizer"])
            self.schedule.load_state_dict(stored["schedule"])
            return
        with warnings.catch_warnings(action="ignore"):  # format 2 stored no schedule, so replay it
            for _ in range(stored["step"] - 1):
                self.schedule.step()
            optimizer.load_state_dict(stored["optimizer"])
            self.schedule.step()


def _has_free_rate(case: Case, link: fh.Link) -> bool:
    """Whether training can change the bits that are sent, and nothing else holds them."""
    if link.quantizer is None or getattr(link.quantizer, "keeps_budget", False):
        return False
    generator = torch.Generator(case.device)
    with torch.enable_grad():
        connection = link.connect(case.drops.example.to(case.device), generator, num_symbols=2)
        return connection.sent_bits(None, generator).requires_grad


def _plain(state: dict[str, Any]) -> dict[str, Any]:
    """Without the functions that some schedules keep, which a checkpoint must not hold."""
    return {name: value for name, value in state.items() if not callable(value)}
