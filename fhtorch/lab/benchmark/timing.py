"""Timing that holds up on a noisy machine."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

import torch

import fhtorch as fh

Work = Callable[[], object]

_MIN_ROUNDS = 3
_QUICK_SECONDS = 0.3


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
        # Quick work would meet caches that its rival has emptied, which a loop over it never does.
        quick = [min(self.once(work), self.once(work)) < _QUICK_SECONDS for work in works]

        def turn(work: Work, warm_up: bool) -> float:
            if warm_up:
                work()
            return self.once(work)

        rounds: list[list[float]] = []
        deadline = time.perf_counter() + self.seconds
        while len(rounds) < _MIN_ROUNDS or time.perf_counter() < deadline:
            rounds.append(list(map(turn, works, quick)))
        return [statistics.median(times) for times in zip(*rounds, strict=True)]

    def once(self, work: Work) -> float:
        """Seconds of one call."""
        self._wait()
        start = time.perf_counter()
        work()
        self._wait()
        return time.perf_counter() - start

    def _wait(self) -> None:
        if self.device.type == "cuda":
            torch.cuda.synchronize(self.device)
