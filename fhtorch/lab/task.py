"""A task's drops and link, for a training loop of the user's."""

import itertools
from collections.abc import Iterator
from typing import Any

import torch

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.compose import cases_of
from fhtorch.lab.config.settings import UNQUANTIZED
from fhtorch.lab.scoring import of_task


class Task:
    """What ``fhtorch.task`` gives.

    Attributes:
        objective: What the scoreboard rates, from a ``Quality`` to a value for each block.
    """

    def __init__(self, name: str) -> None:
        self._case = Case("", cases_of(of_task(name), {})[""])
        self.objective = self._case.objective

    def drops(self, batch_size: int = 16, seed: int = 0) -> Iterator[fh.Channel]:
        """Batches for training without end, on the CPU. No seed gives a test drop."""
        for step in itertools.count():
            drawn = self._case.drops.drawn(("own loop", seed, step), batch_size)
            yield drawn.to(torch.float32)

    def link(self, codec: Any, **parts: Any) -> fh.Link:
        """The task's, around a codec; ``parts`` are other arguments, such as ``turns``."""
        designs = self._case.designs
        return designs.kind(codec, **designs.built_options(UNQUANTIZED, 1) | parts)
