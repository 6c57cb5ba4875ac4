"""Where the time goes in the work that is raced against peers."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from torch.utils._python_dispatch import TorchDispatchMode

from fhtorch.lab.benchmark.peers import Problem, quantizers
from fhtorch.lab.benchmark.timing import Bench

_ROUNDS = 200
_SHOWN = 7


class _Stopwatch(TorchDispatchMode):
    """Times each operation. Torch's profiler fragments the heap, and then measures page faults."""

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self.bench = bench
        self.ms: dict[str, float] = defaultdict(float)

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        outputs = []
        seconds = self.bench.once(lambda: outputs.append(func(*args, **(kwargs or {}))))
        self.ms[func.overloadpacket.__name__] += 1000 * seconds / _ROUNDS
        return outputs[0]


def operations(bench: Bench) -> Iterator[dict[str, str]]:
    """A row for each work, with its costliest operations."""
    problem = Problem(bench)
    works = {
        "Detection with SINR": problem.forward(problem.ours),
        "Detection with SINR, and backward": problem.backward(problem.ours),
        "Quantizer, and backward": quantizers(bench)[0],
    }
    for name, work in works.items():
        work()
        with _Stopwatch(bench) as watch:
            for _ in range(_ROUNDS):
                work()
        top = sorted(watch.ms, key=watch.ms.__getitem__, reverse=True)[:_SHOWN]
        costliest = ", ".join(f"{key} {watch.ms[key]:.1f}" for key in top)
        yield {"work": name, "ms": f"{sum(watch.ms.values()):.1f}", "of which": costliest}
