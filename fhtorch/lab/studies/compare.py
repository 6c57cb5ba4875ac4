"""Fit each design at each resolution, and evaluate all of them on the same unseen drops."""

import contextlib
import functools
from typing import NamedTuple

from torch import Tensor

import fhtorch as fh
from fhtorch.arguments import check_choice
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.settings import BASELINE, UNQUANTIZED
from fhtorch.lab.display import board
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.evaluation.logs import allocation_log, sinr_log
from fhtorch.lab.evaluation.measure import Record, evaluate
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.fitting.fit import checkpoint_path, fitted, trains
from fhtorch.lab.helpers import share_out
from fhtorch.lab.reports import OF_THE_BASELINE, REPORTS
from fhtorch.lab.reports.sweeps import draw_sweeps
from fhtorch.lab.run import Advance, Run
from fhtorch.lab.store.tables import RESULTS, write_csv


class Unit(NamedTuple):
    """One row's work."""

    case: Case
    design: str
    bits: float | None


def check(case: Case) -> None:
    """Refuse unknown reports."""
    for name in case.settings.reports:
        check_choice("reports", name, REPORTS)
        if name in OF_THE_BASELINE and not any(design == BASELINE for design, _ in case.units()):
            raise ValueError(f"the report {name} is about {BASELINE}, which needs whole bits")


def conduct(run: Run) -> tuple[list[Summary], float | None]:
    """Write ``results.csv``, then the reports."""
    results = [Results(case) for case in run.cases]
    units = [Unit(case, *unit) for case in run.cases for unit in _units(run, case)]
    if not run.replay:
        costs = [unit.case.designs[unit.design].effort * _trains(unit) for unit in units]
        work = [functools.partial(_finish, run, units, unit) for unit in units]
        share_out(run, work, costs)
    for case, design, bits in units:
        each = results[run.cases.index(case)]
        record = each.records[design, bits] = run.recall(run.unit_name(case, design, bits))
        case.methods_used += [record.get("method", case.method)]
        if bits is not None and not run.replay:
            board_dir = run.folder / "tensorboard" / run.unit_name(case, design, bits)
            board.log_result(board_dir, each.row(design, bits))
    run.position = ""
    run.describe(*run.cases[0].describe())

    rows = [row for each in results for row in each.rows()]
    write_csv(run.folder / RESULTS, rows)
    summaries = [REPORTS[name](run, results) for name in run.cases[0].settings.reports]
    draw_sweeps(run.folder, rows, "case", run.setting)
    return summaries, rows[-1]["objective"]


def _units(run: Run, case: Case) -> list[tuple[str, float | None]]:
    units = case.units()
    if run.replay:  # which builds no design, and so cannot ask which take fractional bits
        units = [u for u in units if isinstance(u[1], int) or run.has(run.unit_name(case, *u))]
    return [(UNQUANTIZED, None), *units]


def _trains(unit: Unit) -> bool:
    return trains(unit.case, unit.design, unit.case.uplink(unit.design, unit.bits))


def _finish(run: Run, units: list[Unit], unit: Unit) -> None:
    """See to it that the folder has the unit's record and checkpoint."""
    (case, design, bits), name = unit, run.unit_name(*unit)
    run.position, steps = (
        f"[{units.index(unit) + 1}/{len(units)}] ",
        case.settings.trainer.max_steps,
    )
    for other in run.cases:
        if other is not case:
            other.drops.forget()

    def measure(advance: Advance) -> Record:
        uplink = fitted(run, case, design, bits, advance)
        extras: Record = {}
        with contextlib.ExitStack() as stack:
            logs = [allocation_log(run.folder / "allocations" / f"{name}.csv", extras)]
            if case.settings.evaluation.save_sinr:
                logs.append(sinr_log(run.folder / "sinr" / f"{name}.csv"))
            watchers = list(map(stack.enter_context, logs))

            def watch(link: fh.Connection, sinr: Tensor, data_bits: Tensor | None) -> None:
                for watcher in watchers:
                    watcher(link, sinr, data_bits)
                advance(steps * len(sinr) / case.settings.evaluation.num_drops)

            record = evaluate(case, uplink, case.methods(design, uplink).test, watch)
        return record | extras

    run.remember(name, (1 + case.designs[design].effort * _trains(unit)) * steps, measure)
    if not checkpoint_path(run, *unit).exists():  # deleted, as a damaged one is
        with run.working(name, steps) as advance:
            fitted(run, case, design, bits, advance)
