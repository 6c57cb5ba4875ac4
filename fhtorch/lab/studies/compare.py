"""Fit each design at each resolution, and evaluate all of them on the same unseen drops."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

from torch import Tensor

import fhtorch as fh
from fhtorch.arguments import check_choice
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.settings import UNQUANTIZED
from fhtorch.lab.display import board
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.evaluation.measure import Record, Watcher, evaluate
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.fitting.fit import checkpoint_path, fitted, trains
from fhtorch.lab.reports import REPORTS
from fhtorch.lab.run import Advance, Run
from fhtorch.lab.store.tables import RESULTS, csv_writer, write_csv


def check(case: Case) -> None:
    """Refuse unknown reports."""
    for name in case.settings.reports:
        check_choice("reports", name, REPORTS)


def conduct(run: Run) -> tuple[list[Summary], float | None]:
    """Write ``results.csv``, then the reports."""
    units: list[tuple[Results, str, float | None]] = []
    results = [Results(case) for case in run.cases]
    for each in results:
        units.append((each, UNQUANTIZED, None))
        units += [(each, design, bits) for design, bits in each.case.units()]

    for number, (each, design, bits) in enumerate(units, start=1):
        run.position = f"[{number}/{len(units)}] "
        name = run.unit_name(each.case, design, bits)
        each.records[design, bits] = _record(run, each.case, design, bits)
        if bits is not None:
            board.log_result(run.folder / "tensorboard" / name, each.row(design, bits))
    run.position = ""

    rows = [row for each in results for row in each.rows()]
    write_csv(run.folder / RESULTS, rows)
    summaries = [REPORTS[name](run, results) for name in run.cases[0].settings.reports]
    return summaries, rows[-1]["objective"]


def _record(run: Run, case: Case, design: str, bits: float | None) -> Record:
    name, steps = run.unit_name(case, design, bits), case.settings.trainer.max_steps

    def measure(advance: Advance) -> Record:
        uplink = fitted(run, case, design, bits, advance)
        extras: Record = {}
        with _allocation_log(run.folder / "allocations" / f"{name}.csv", extras) as log:

            def watch(link: fh.Connection, data_bits: Tensor) -> None:
                log(link, data_bits)
                advance(steps * len(data_bits) / case.settings.evaluation.num_drops)

            record = evaluate(case, uplink, case.methods(design, uplink).test, watch)
        return record | extras

    passes = 1 + case.designs[design].effort * trains(case, design, case.uplink(design, bits))
    record = run.remember(name, passes * steps, measure)
    if not checkpoint_path(run, case, design, bits).exists():  # deleted, as a damaged one is
        with run.working(name, steps) as advance:
            fitted(run, case, design, bits, advance)
    return record


@contextlib.contextmanager
def _allocation_log(path: Path, extras: Record) -> Iterator[Watcher]:
    """Write each test drop's bits where the central unit sets them; keep the first for a map."""
    drops = itertools.count()
    writers: list[Callable[..., None]] = []
    with contextlib.ExitStack() as stack:

        def log(link: fh.Connection, data_bits: Tensor) -> None:
            channel = link.path.shown
            if not link.path.codec.feedback_bits(channel).any():
                return
            if not writers:
                writers.append(stack.enter_context(csv_writer(path, ("drop", "ap", "bits"))))
            rails = 2 * channel.antennas_per_ap * link.path.frame.num_symbols
            data_bits = data_bits.reshape(len(data_bits), -1, channel.num_aps).mean(dim=1)
            each = (data_bits.double() / rails).round(decimals=3).tolist()
            extras.setdefault("first_allocation", each[0])
            for bits, drop in zip(each, drops, strict=False):
                writers[0]({"drop": drop, "ap": ap, "bits": b} for ap, b in enumerate(bits))

        yield log
