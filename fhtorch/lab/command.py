"""The ``fhtorch`` command: a Hydra application, a few verbs, and one message for each failure."""

import argparse
import atexit
import contextlib
import gc
import io
import multiprocessing
import os
import shlex
import signal
import sys
import threading
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

import fhtorch as fh
from fhtorch.lab.cluster import requeue_on_timeouts, slurm_folder, warn_of_ignored_launcher
from fhtorch.lab.config.compose import CONFIG_DIR, compose_cases
from fhtorch.lab.config.memory import reuse_freed_memory, use_huge_pages
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.experiment import execute
from fhtorch.lab.messages import explain, resume_command
from fhtorch.store.manifest import read_config

_EXPECTED = (ValueError, OSError, FloatingPointError, HydraException, OmegaConfBaseException)
_DEBUGGING = os.environ.get("HYDRA_FULL_ERROR") == "1"

_folder = "FOLDER"  # of the run in progress, for the advice on resuming it


def main() -> None:
    """Run the command line. With ``HYDRA_FULL_ERROR=1`` a failure shows its traceback."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, and leaves the wording to us
    if isinstance(sys.stdout, io.TextIOWrapper):  # on a console that is not UTF-8
        sys.stdout.reconfigure(errors="backslashreplace")
    use_huge_pages()
    signal.signal(signal.SIGINT, _stop)
    signal.signal(signal.SIGTERM, _stop)
    atexit.register(gc.freeze)  # spares half a second of collecting what is about to vanish
    threading.excepthook = _unless_disk_error
    try:
        _dispatch(sys.argv[1:])
    except (*_EXPECTED, YAMLError) as error:
        _fail(error)


def job(config: DictConfig) -> float | None:
    """One Hydra job."""
    runtime = HydraConfig.get()
    folder = Path(runtime.runtime.output_dir)
    try:
        if runtime.mode == RunMode.MULTIRUN:
            warn_of_ignored_launcher(runtime)
        return _execute(compose_cases(config), folder, live=runtime.mode == RunMode.RUN)
    except _EXPECTED as error:
        with contextlib.suppress(OSError):
            folder.rmdir()  # Hydra made it; this removes it only if it is still empty
        if runtime.mode == RunMode.RUN:
            _fail(error)  # before Hydra adds a line of its own
        # Hydra reports only a sweep's first failure.
        print(f"Job {runtime.job.num} failed: {explain(error, _folder)}", file=sys.stderr)
        raise


def _execute(configs: dict[str, Any], folder: Path, live: bool = True) -> float | None:
    global _folder
    _folder = shlex.quote(str(folder))
    reuse_freed_memory()
    summaries, objective = execute(configs, folder, live)
    for summary in [*summaries, Summary(lines=[f"Folder: {folder}"])]:
        summary.show()
    return objective


def _dispatch(arguments: list[str]) -> None:
    verb = arguments[0] if arguments else ""
    parser = argparse.ArgumentParser(f"fhtorch {verb}")
    if verb == "resume":
        parser.add_argument("folder", type=Path, help="of the run to finish")
        folder = parser.parse_args(arguments[1:]).folder
        _execute(read_config(folder)["cases"], folder)
    elif verb == "evaluate":
        from fhtorch.lab.transfer import configs_for

        parser.add_argument("folder", type=Path, help="of the run whose links to take")
        parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="of its setting")
        given = parser.parse_args(arguments[1:])
        _execute(*configs_for(given.folder, given.overrides))
    elif verb == "score":
        from fhtorch.lab.scoring import TASKS, of_task

        parser.add_argument("task", choices=TASKS)
        parser.add_argument("overrides", nargs=argparse.REMAINDER, help="as in design=[NAME]")
        given = parser.parse_args(arguments[1:])
        if not any(word.startswith("design=") for word in given.overrides):
            parser.error("name the design to score, as in design=[entropy]")
        first = next(i for i, word in enumerate(given.overrides) if "=" in word and word[0] != "-")
        _hydra([*given.overrides[:first], *of_task(given.task), *given.overrides[first:]])
    elif verb == "merge":
        from fhtorch.lab.reports.merge import merge

        parser.add_argument("folders", type=Path, nargs="+", help="of sweeps or of single runs")
        parser.add_argument("--output", type=Path, help="by default the first folder")
        given = parser.parse_args(arguments[1:])
        for summary in merge(given.folders, given.output or given.folders[0]):
            summary.show()
    elif verb == "report":
        from fhtorch.lab.replay import report

        parser.add_argument("folder", type=Path, help="of a finished run, or of a sweep")
        report(parser.parse_args(arguments[1:]).folder)
    elif verb == "plot":
        parser.add_argument("folder", type=Path, help="of a finished run, or of a sweep")
        parser.add_argument("--x", required=True, help="a swept key, or a column of results.csv")
        parser.add_argument("--y", required=True, help="a column, or cdf for the distribution of x")
        parser.add_argument("--output", type=Path, help="a PNG or PDF; by default in the folder")
        given = parser.parse_args(arguments[1:])
        name = f"{given.y}_vs_{given.x}".replace(".", "_")
        output = given.output or given.folder / f"{name}.png"
        fh.plot(given.folder, given.x, given.y, output)
        print(f"Wrote {output} and {output.with_suffix('.csv')}")
    elif verb == "check":
        from fhtorch.lab.benchmark.accuracy import check

        check(parser, arguments[1:])
    elif verb == "inspect":
        parser.add_argument("file", type=Path, help="of gains, coefficients, sites or O-RAN frames")
        print(fh.inspect_file(parser.parse_args(arguments[1:]).file))
    elif verb == "benchmark":
        from fhtorch.lab.benchmark.command import benchmark

        benchmark(parser, arguments[1:])
    else:
        _hydra(arguments)


def _hydra(arguments: list[str]) -> None:
    sys.argv[1:] = slurm_folder(arguments)
    requeue_on_timeouts()
    hydra.main(str(CONFIG_DIR), "config", version_base="1.3")(job)()


def _fail(error: Exception) -> NoReturn:
    if _DEBUGGING:
        raise error
    sys.exit(f"fhtorch: error: {explain(error, _folder)}")


def _stop(number: int, frame: FrameType | None) -> None:
    # Every file is written atomically, so there is nothing to tidy and no reason to wait.
    show_cursor = "\x1b[?25h" * sys.stderr.isatty()
    os.write(2, os.fsencode(f"{show_cursor}\nStopped. To finish: {resume_command(_folder)}\n"))
    for child in multiprocessing.active_children():
        child.kill()
    os._exit(128 + number)


def _unless_disk_error(failure: threading.ExceptHookArgs) -> None:
    """TensorBoard's writer thread dies on a full disk, which the main thread then reports."""
    if not issubclass(failure.exc_type, OSError):
        threading.__excepthook__(failure)
