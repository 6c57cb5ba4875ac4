"""The ``fhtorch`` command, in this process for speed or as a real one."""

import os
import signal
import subprocess
import sys
import threading
import time
from unittest import mock

from fhtorch.lab.command import main
from tests.support import read_csv

SMALL = ("channel.num_aps=16", "channel.num_users=4")
BRIEF = (
    "trainer.max_steps=2",
    "trainer.batch_size=2",
    "trainer.validation_drops=2",
    "trainer.search_drops=2",
    "trainer.num_symbols=16",
    "evaluation.num_drops=3",
    "evaluation.num_symbols=32",
)
TINY = (*SMALL, *BRIEF, "bits=4", "reports=[gains]")


def call(*arguments):
    """Run the command here; returns its error message, or None."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with (
            mock.patch.object(sys, "argv", ["fhtorch", *map(str, arguments)]),
            mock.patch.object(threading, "excepthook"),
            mock.patch.dict(os.environ),
        ):
            main()
    except SystemExit as stop:
        return stop.code or None
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return None


def results(folder, *overrides):
    """Run an experiment here, and read its table."""
    error = call(*overrides, f"hydra.run.dir='{folder}'")
    assert error is None, error
    return read_csv(folder / "results.csv")


def start(*arguments, variables=None, **options):
    """The command as a process of its own."""
    return subprocess.Popen(
        [sys.executable, "-m", "fhtorch", *map(str, arguments)],
        env=os.environ | (variables or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def finish(process):
    """Its status and its error stream."""
    errors = process.communicate(timeout=600)[1]
    return process.returncode, errors


def stop_when(process, path, number):
    """Signal it as soon as the file exists, and finish it."""
    while not path.exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.002)
    process.send_signal(number)
    return finish(process)
