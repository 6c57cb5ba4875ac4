"""Sharing a run's pieces of work among the cores.

A small network's tensors are too small for torch's own threads: two make a run a fifth faster.
So each core gets a process with one thread. They meet only in the run's folder, where every
piece is stored whole, and so a helper that dies costs nothing but its time.
"""

import contextlib
import ctypes
import io
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import filelock
import torch

from fhtorch.lab.cluster import memory_limit_gb
from fhtorch.lab.run import Run

Work = Callable[[], object]

_MOST_PROCESSES = 8
_SMALL_NETWORK_LINKS = 2**15
_SIGNAL_ON_PARENTS_DEATH = 1


def share_out(run: Run, work: Sequence[Work], costs: Sequence[float]) -> None:
    """Call each piece, which does nothing if it is finished. Helpers start with the costliest."""
    threads, pieces = torch.get_num_threads(), list(enumerate(work))
    affordable = memory_limit_gb() // max(case.settings.memory_gb for case in run.cases)
    count = int(min(threads, len(work), _MOST_PROCESSES, affordable))
    if count < 2 or sys.platform != "linux" or not _suits_helpers(run):
        for piece in work:
            piece()
        return

    torch.set_num_threads(1)
    costliest = sorted(pieces, key=lambda piece: costs[piece[0]])[::-1]
    fork, given = multiprocessing.get_context("fork"), (run.folder, costliest, os.getpid())
    helpers = [fork.Process(target=_help, args=given) for _ in range(count - 1)]
    try:
        for helper in helpers:
            helper.start()
        _take_free(run.folder, sorted(pieces, key=lambda piece: costs[piece[0]] > 0))
        for number, piece in pieces:  # wait for the helpers', and redo any that failed there
            with turn(run.folder, number):
                piece()
    finally:
        for helper in (helper for helper in helpers if helper.is_alive()):
            helper.kill()
            helper.join()
        torch.set_num_threads(threads)


@contextlib.contextmanager
def turn(folder: Path, name: object, wait: bool = True) -> Iterator[None]:
    """Keep the run's other processes from a piece of work."""
    with filelock.FileLock(folder / ".locks" / str(name), timeout=-1 if wait else 0):
        yield


def _suits_helpers(run: Run) -> bool:
    return multiprocessing.parent_process() is None and all(
        case.device.type == "cpu"
        and case.settings.trainer.devices == 1
        and case.drops.example.gains.numel() <= _SMALL_NETWORK_LINKS
        for case in run.cases
    )


def _take_free(folder: Path, pieces: list[tuple[int, Work]]) -> None:
    for number, piece in pieces:
        with contextlib.suppress(filelock.Timeout), turn(folder, number, wait=False):
            piece()


def _help(folder: Path, pieces: list[tuple[int, Work]], parent: int) -> None:
    ctypes.CDLL(None).prctl(_SIGNAL_ON_PARENTS_DEATH, signal.SIGKILL)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR2):  # the parent answers for all
        signal.signal(number, signal.SIG_IGN)
    if sys.stderr.isatty():  # the parent draws the progress bar
        sys.stderr = io.StringIO()
    with contextlib.suppress(Exception):  # the parent will meet it again, and report it
        if os.getppid() == parent:
            _take_free(folder, pieces)
