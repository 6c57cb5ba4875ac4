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
from fhtorch.lab.display.canvas import marking
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.evaluation.checks import concerns
from fhtorch.lab.evaluation.logs import allocation_log, sinr_log
from fhtorch.lab.evaluation.measure import Record, evaluate
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.fitting.fit import checkpoint_path, fitted, trains
from fhtorch.lab.helpers import share_out
from fhtorch.lab.reports import OF_THE_BASELINE, REPORTS
from fhtorch.lab.reports.notes import notes
from fhtorch.lab.reports.sweeps import draw_sweeps
from fhtorch.lab.run import Advance, Run
from fhtorch.lab.store.records import record_path
from fhtorch.lab.store.tables import RESULTS, Row, write_csv


class Unit(NamedTuple):
    """One row's work; or with ``refit``, the same link again behind a fitted receiver."""

    case: Case
    design: str
    bits: float | None
    refit: bool = False

    def name(self, run: Run) -> str:
        """Of its record."""
        return run.unit_name(self.case, self.design, self.bits) + "-fitted" * self.refit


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
    _complete(run, units)
    for unit in units:
        record = results[run.cases.index(unit.case)].all_records[unit[1:3]] = run.recall(
            unit.name(run)
        )
        unit.case.methods_used += [record.get("method", unit.case.method)]
    refits = [Unit(each.case, *key, refit=True) for each in results for key in each.to_refit()]
    _complete(run, refits)
    for unit in (unit for unit in refits if run.has(unit.name(run))):  # older formats have none
        results[run.cases.index(unit.case)].refitted[unit[1:3]] = run.recall(unit.name(run))
    run.position = ""
    run.describe(*run.cases[0].describe())

    rows = [row for each in results for row in each.table()]
    write_csv(run.folder / RESULTS, rows)
    for unit, row in zip(units, rows, strict=True):
        if unit.bits is not None and not run.replay:
            board.log_result(run.folder / "tensorboard" / unit.name(run), row)
    return [*_reports(run, results, rows), notes(results)], rows[-1]["objective"]


def _reports(run: Run, results: list[Results], rows: list[Row]) -> list[Summary]:
    """Those that were asked for; and the plain table if they would leave a row out."""
    asked = list(run.cases[0].settings.reports)
    drawn = [row for row in rows if row["sinr_db"] is not None]
    if not all(each.has_baselines for each in results):
        asked, drawn = [], []
    if len(drawn) < len(rows) and "gains" not in asked:
        asked.append("gains")
    with marking([row for row in rows if row["over_budget"]]):
        draw_sweeps(run.folder, drawn, "case", run.setting)
        return [REPORTS[name](run, results) for name in asked]


def _complete(run: Run, units: list[Unit]) -> None:
    """See to it that the folder has these units. One that failed its check is tried again."""
    if run.replay or not units:
        return
    for unit in units:
        if run.has(unit.name(run)) and "failure" in run.recall(unit.name(run)):
            record_path(run.folder, unit.name(run)).unlink()
            checkpoint_path(run, *unit[:3]).unlink(missing_ok=True)
    costs = [unit.case.designs[unit.design].effort * _trains(unit) for unit in units]
    share_out(run, [functools.partial(_finish, run, units, unit) for unit in units], costs)


def _units(run: Run, case: Case) -> list[tuple[str, float | None]]:
    units = case.units()
    if run.replay:  # which builds no design, and so cannot ask which take fractional bits
        units = [u for u in units if isinstance(u[1], int) or run.has(run.unit_name(case, *u))]
    return [(UNQUANTIZED, None), *units]


def _trains(unit: Unit) -> bool:
    case, design, bits, refit = unit
    return not refit and trains(case, design, case.uplink(design, bits))


def _finish(run: Run, units: list[Unit], unit: Unit) -> None:
    """See to it that the folder has the unit's record and checkpoint."""
    (case, design, bits, _), name = unit, unit.name(run)
    run.position, steps = (
        f"[{units.index(unit) + 1}/{len(units)}] ",
        case.settings.trainer.max_steps,
    )
    for other in run.cases:
        if other is not case:
            other.drops.forget()

    def measure(advance: Advance) -> Record:
        try:
            return _measure(run, unit, fitted(run, case, design, bits, advance), advance)
        except fh.ContractError as error:
            return {"failure": str(error)}

    record = run.remember(name, (1 + case.designs[design].effort * _trains(unit)) * steps, measure)
    if "failure" not in record and not checkpoint_path(run, case, design, bits).exists():
        with run.working(name, steps) as advance:  # it was deleted, as a damaged one is
            fitted(run, case, design, bits, advance)


def _measure(run: Run, unit: Unit, uplink: fh.Uplink, advance: Advance) -> Record:
    case, name, evaluation = unit.case, unit.name(run), unit.case.settings.evaluation
    if unit.refit:
        uplink.receiver = "fitted"
        return evaluate(case, uplink, "simulated", lambda *_: None)
    extras: Record = {"concerns": concerns(case, uplink)}
    with contextlib.ExitStack() as stack:
        logs = [allocation_log(run.folder / "allocations" / f"{name}.csv", extras)]
        if evaluation.save_sinr:
            logs.append(sinr_log(run.folder / "sinr" / f"{name}.csv"))
        watchers = list(map(stack.enter_context, logs))

        def watch(link: fh.Connection, sinr: Tensor, data_bits: Tensor | None) -> None:
            for watcher in watchers:
                watcher(link, sinr, data_bits)
            advance(case.settings.trainer.max_steps * len(sinr) / evaluation.num_drops)

        record = evaluate(case, uplink, case.methods(unit.design, uplink).test, watch)
    return record | extras
