"""Compiled kernels on Python's threads. Numba's own threads would not survive a fork."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor


def side_by_side(work: Callable[[int], None], count: int) -> None:
    """Call ``work`` with 0 to ``count - 1`` at once; the first call stays on this thread."""
    with ThreadPoolExecutor(count) as pool:
        others = [pool.submit(work, number) for number in range(1, count)]
        work(0)
        for each in others:
            each.result()
