"""Timing that holds up on a noisy machine."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

import torch

import fhtorch as fh

Work = Callable[[], object]

_MIN_ROUNDS = 3


@dataclass(frozen=True)
class Bench:
    """Where to time, on what size of problem, and for how many seconds each comparison may run."""

    device: torch.device
    seconds: float
    num_aps: int
    num_users: int
    batch_size: int

    def generator(self) -> torch.Generator:
        """A generator of our own, because importing Sionna reseeds torch's."""
        return torch.Generator(self.device).manual_seed(0)

    def channel(self) -> fh.Channel:
        """A batch of the paper's network at this size."""
        source = fh.ChannelGenerator(self.num_aps, self.num_users).to(self.device)
        return source(self.batch_size, self.generator())

    def race(self, *works: Work) -> list[float]:
        """Median seconds of each. They take turns, so a slow spell slows them all."""
        for work in works:
            self._once(work)
        rounds: list[list[float]] = []
        deadline = time.perf_counter() + self.seconds
        while len(rounds) < _MIN_ROUNDS or time.perf_counter() < deadline:
            rounds.append([self._once(work) for work in works])
        return [statistics.median(times) for times in zip(*rounds, strict=True)]

    def _once(self, work: Work) -> float:
        start = time.perf_counter()
        work()
        if self.device.type == "cuda":
            torch.cuda.synchronize(self.device)
        return time.perf_counter() - start
