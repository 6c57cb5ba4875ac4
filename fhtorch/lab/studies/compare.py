"""Fit each design at each resolution, and evaluate all of them on the same unseen drops."""

import contextlib
import functools
from typing import cast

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
from fhtorch.lab.evaluation.repeats import pooled
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.fitting.fit import Unit, fitted, load_trained
from fhtorch.lab.helpers import share_out
from fhtorch.lab.reports import OF_THE_BASELINE, REPORTS
from fhtorch.lab.reports.notes import notes
from fhtorch.lab.reports.sweeps import draw_sweeps
from fhtorch.lab.run import Advance, Run
from fhtorch.lab.store.records import record_path
from fhtorch.lab.store.tables import RESULTS, Row, write_csv
from fhtorch.storage import load_checkpoint

_REFITTED = "-fitted"  # ends the name of a link's second record, behind a fitted receiver


def check(case: Case) -> None:
    """Refuse unknown reports."""
    for name in case.settings.reports:
        check_choice("reports", name, REPORTS)
        if name in OF_THE_BASELINE and not any(design == BASELINE for design, _ in case.units()):
            raise ValueError(f"the report {name} is about {BASELINE}, which needs whole bits")


def conduct(run: Run) -> tuple[list[Summary], float | None]:
    """Write ``results.csv``, then the reports."""
    results = [Results(case) for case in run.cases]
    seeds = {unit: _seeds(run, unit) for case in run.cases for unit in _units(run, case)}
    _complete(run, [unit for each in seeds.values() for unit in each])
    for (case, design, bits, _), each in seeds.items():
        record = pooled([run.recall(unit.name(run)) for unit in each])
        results[run.cases.index(case)].all_records[design, bits] = record
        case.methods_used += [record.get("method", case.method)]

    refits = [Unit(each.case, *key) for each in results for key in each.to_refit()]
    _complete(run, [unit for first in refits for unit in seeds[first]], _REFITTED)
    for first in refits:
        names = [unit.name(run) + _REFITTED for unit in seeds[first]]
        if all(map(run.has, names)):  # earlier formats have none
            record = pooled(list(map(run.recall, names)))
            results[run.cases.index(first.case)].refitted[first.design, first.bits] = record
    run.position = ""
    run.describe(*run.cases[0].describe())

    rows = [row for each in results for row in each.table()]
    write_csv(run.folder / RESULTS, rows)
    for unit, row in zip(seeds, rows, strict=True):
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


def _units(run: Run, case: Case) -> list[Unit]:
    units = [Unit(case, *unit) for unit in case.units()]
    if run.replay:  # which builds no design, and so cannot ask which take fractional bits
        units = [unit for unit in units if isinstance(unit.bits, int) or run.has(unit.name(run))]
    return [Unit(case, UNQUANTIZED, None), *units]


def _seeds(run: Run, first: Unit) -> list[Unit]:
    """A unit for each of a row's training seeds."""
    later = [first._replace(repeat=each) for each in range(1, first.case.settings.trainer.repeats)]
    if run.replay:
        return [first, *(unit for unit in later if run.has(unit.name(run)))]
    return [first, *later] if later and first.trains() else [first]


def _complete(run: Run, units: list[Unit], suffix: str = "") -> None:
    """See to it that the folder has these units. One that failed its check is tried again."""
    if run.replay or not units:
        return
    for unit in units:
        if unit.case.settings.trained_in is not None:  # refuse what does not fit before any work
            load_trained(run, unit, unit.untrained())
        if run.has(name := unit.name(run) + suffix) and "failure" in run.recall(name):
            record_path(run.folder, name).unlink()
            unit.checkpoint(run).unlink(missing_ok=True)
    costs = [
        0 if suffix else unit.case.designs[unit.design].effort * unit.trains() for unit in units
    ]
    share_out(run, [functools.partial(_finish, run, units, unit, suffix) for unit in units], costs)


def _finish(run: Run, units: list[Unit], unit: Unit, suffix: str) -> None:
    """See to it that the folder has the unit's record and checkpoint."""
    case, name = unit.case, unit.name(run) + suffix
    run.position, steps = (
        f"[{units.index(unit) + 1}/{len(units)}] ",
        case.settings.trainer.max_steps,
    )
    for other in run.cases:
        if other is not case:
            other.drops.forget()

    def measure(advance: Advance) -> Record:
        try:
            uplink = fitted(run, unit, advance)
            return _refit(case, uplink) if suffix else _measure(run, unit, uplink, advance)
        except fh.ContractError as error:
            return {"failure": str(error)}

    effort = case.designs[unit.design].effort * (not suffix and unit.trains())
    record = run.remember(name, (1 + effort) * steps, measure)
    if "failure" not in record and not unit.checkpoint(run).exists():
        with run.working(name, steps) as advance:  # it was deleted, as a damaged one is
            fitted(run, unit, advance)


def _refit(case: Case, uplink: fh.Link) -> Record:
    cast(fh.Uplink, uplink).receiver = "fitted"
    return evaluate(case, uplink, "simulated", lambda *_: None)


def _measure(run: Run, unit: Unit, uplink: fh.Link, advance: Advance) -> Record:
    case, name, evaluation = unit.case, unit.name(run), unit.case.settings.evaluation
    extras: Record = {"concerns": concerns(case, uplink)}
    stored = load_checkpoint(unit.checkpoint(run))
    extras["kept_start"] = stored.get("kept_start")
    if untrained := stored.get("untrained"):
        extras["concerns"].append(f"no gradient reached {', '.join(untrained)}")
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
