"""Fit each design at each resolution, and evaluate all of them on the same unseen drops."""

import contextlib
import functools
import re
from collections.abc import Sequence

import pandas as pd
from torch import Tensor

import fhtorch as fh
from fhtorch.core.arguments import check_choice
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.settings import ANALYTIC, BEST, UNQUANTIZED
from fhtorch.lab.display import board
from fhtorch.lab.display.canvas import marking
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.evaluation import needed
from fhtorch.lab.evaluation.checks import concerns
from fhtorch.lab.evaluation.logs import allocation_log, sinr_log
from fhtorch.lab.evaluation.measure import Record, evaluate
from fhtorch.lab.evaluation.repeats import pooled
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.evaluation.terms import Terms, behind_fitted_receiver
from fhtorch.lab.fitting.fit import Unit, fitted, load_trained
from fhtorch.lab.fitting.turns import choose_turns, record_name
from fhtorch.lab.helpers import share_out
from fhtorch.lab.reading import swept_columns
from fhtorch.lab.reports import OF_THE_PAPER, REPORTS
from fhtorch.lab.reports.notes import notes
from fhtorch.lab.reports.sweeps import draw_sweeps
from fhtorch.lab.run import Advance, Run
from fhtorch.lab.scoreboard import ladder
from fhtorch.store.formats import load_checkpoint
from fhtorch.store.manifest import flatten
from fhtorch.store.records import record_path
from fhtorch.store.tables import DISTRIBUTIONS, RESULTS, Row, write_csv

_OF_GAINS = ("gains", "when", "ranking", "twins", "over_rivals", "scoreboard")  # on their own terms


def check(case: Case) -> None:
    """Refuse unknown reports."""
    needed.stated_rates(case)
    needed.bisects(case)
    if "scoreboard" in case.settings.reports and "rivals" not in case.settings.options:
        raise ValueError("the report scoreboard needs a task; run: fhtorch score TASK design=[...]")
    for name in case.settings.reports:
        check_choice("reports", name, REPORTS)
        is_baseline = case.settings.baseline == ANALYTIC
        if name in OF_THE_PAPER and not (is_baseline and ANALYTIC in dict(case.units())):
            raise ValueError(f"the report {name} needs whole bits, and {ANALYTIC} as baseline")


def conduct(run: Run) -> tuple[list[Summary], float | None]:
    """Write ``results.csv``, then the reports."""
    results = {case: Results(case) for case in run.cases}
    units = [unit for case in run.cases for unit in _units(run, case)]
    while units:
        _choose_turns(run, units)
        for first, record in _records(run, [(unit, None) for unit in units]):
            results[first.case].all_records[first.design, first.bits] = record
            first.case.methods_used += [record.get("method", first.case.method)]
        units = [unit for each in results.values() for unit in _further(run, each)]
    _find_on_common_terms(run, results)
    run.position = ""
    run.describe(*run.cases[0].describe())

    rows, swept = [], _swept(run)
    for case, each in results.items():
        each.all_records = dict(sorted(each.all_records.items(), key=lambda item: item[0][1] or 0))
        rows += (table := [row | swept[case] for row in each.table()])
        for (design, bits), row in zip(each.all_records, table, strict=True):
            if bits is not None and not run.replay:
                board.log_result(
                    run.folder / "tensorboard" / run.unit_name(case, design, bits), row
                )
    write_csv(run.folder / RESULTS, rows)
    compared = list(results.values())
    write_csv(
        run.folder / DISTRIBUTIONS,
        [r for each in compared for r in each.comparable().distributions()],
    )
    return [*_reports(run, compared, rows), notes(compared)], rows[-1]["objective"]


def _find_on_common_terms(run: Run, results: dict[Case, Results]) -> None:
    """Measure again the links that need it, and read what earlier formats have stored."""
    again = [
        (unit, terms)
        for case, each in results.items()
        for key, terms in each.meetings()
        for unit in [Unit(case, *key)]
        if terms.call_for_work(each.records[key]) or run.has(_name(run, unit, terms))
    ]
    for (first, terms), (_, record) in zip(again, _records(run, again), strict=True):
        if "drop_sinr_db" in record:
            results[first.case].remeasured[(first.design, first.bits), terms] = record


def _swept(run: Run) -> dict[Case, Row]:
    """Each case's values of the keys in which the cases differ."""
    return dict(zip(run.cases, swept_columns([flatten(c.config) for c in run.cases]), strict=True))


def _reports(run: Run, results: list[Results], rows: list[Row]) -> list[Summary]:
    """Those that were asked for; and the plain table if they would leave a row out."""
    asked = list(run.cases[0].settings.reports)
    comparable = [each.comparable() for each in results]
    swept = _swept(run)
    drawn = [row | swept[each.case] for each in comparable for row in each.rows()]
    if not all(each.has_baselines for each in results):
        asked, drawn = [name for name in asked if name == "scoreboard"], []
    if len(drawn) < len(rows) and not {"gains", "scoreboard"} & set(asked):
        asked.append("gains")
    with marking([row for row in rows if row["over_budget"]]):
        keys = dict.fromkeys(
            key for case in run.cases for key in re.findall(r"([\w.]+)=", case.label)
        )
        draw_sweeps(run.folder, pd.DataFrame(drawn), list(keys), run.setting)
        return [REPORTS[name](run, results if name in _OF_GAINS else comparable) for name in asked]


def _units(run: Run, case: Case) -> list[Unit]:
    units = [Unit(case, *unit) for unit in case.units()]
    if run.replay:  # which builds no design, and so cannot ask which take fractional bits
        units = [unit for unit in units if run.has(unit.name(run)) or _is_whole(unit)]
    return [Unit(case, UNQUANTIZED, None), *units]


def _is_whole(unit: Unit) -> bool:
    return isinstance(unit.bits, int) and isinstance(unit.case.asked_turns(unit.design), int | str)


def _further(run: Run, results: Results) -> list[Unit]:
    """The budgets that the bits needed call for, or the scoreboard."""
    case, units = results.case, []
    for design in case.settings.design:
        budgets = ladder.next_budgets(results, design)
        if needed.bisects(case) and results.has_baselines:
            budgets |= needed.next_budgets(results, design)
        units += [Unit(case, design, bits) for bits in sorted(budgets)]
    return [unit for unit in units if run.has(unit.name(run)) or not run.replay]


def _choose_turns(run: Run, units: list[Unit]) -> None:
    """All processes search; then this one, which the next helpers copy, reads every choice."""
    open_ = [
        (u.case, u.design, u.bits) for u in units if u.bits and u.case.asked_turns(u.design) == BEST
    ]
    work = [functools.partial(choose_turns, run, *unit) for unit in open_]
    if not run.replay and not all(run.has(record_name(run, *unit)) for unit in open_):
        share_out(run, work, [0] * len(work))
    for choose in work:
        choose()


def _records(run: Run, wanted: Sequence[tuple[Unit, Terms | None]]) -> list[tuple[Unit, Record]]:
    """Each row's record over its seeds, on its own terms or on others. Old folders lack some."""
    pieces = [[(unit, terms) for unit in _seeds(run, first)] for first, terms in wanted]
    _complete(run, [piece for each in pieces for piece in each])
    found = []
    for (first, terms), each in zip(wanted, pieces, strict=True):
        names = [_name(run, *piece) for piece in each]
        is_absent = terms is not None and not all(map(run.has, names))
        found.append((first, {} if is_absent else pooled(list(map(run.recall, names)))))
    return found


def _name(run: Run, unit: Unit, terms: Terms | None) -> str:
    return unit.name(run) + ("" if terms is None else f"-{terms.name}")


def _seeds(run: Run, first: Unit) -> list[Unit]:
    """A unit for each of a row's training seeds."""
    later = [first._replace(repeat=each) for each in range(1, first.case.settings.trainer.repeats)]
    if run.replay:
        return [first, *(unit for unit in later if run.has(unit.name(run)))]
    return [first, *later] if later and first.trains() else [first]


def _complete(run: Run, pieces: list[tuple[Unit, Terms | None]]) -> None:
    """See to it that the folder has these records. One that failed its check is tried again."""
    if run.replay or not pieces:
        return
    for unit, terms in pieces:
        if unit.case.settings.trained_in is not None:  # refuse what does not fit before any work
            load_trained(run, unit, unit.untrained())
        if run.has(name := _name(run, unit, terms)) and "failure" in run.recall(name):
            record_path(run.folder, name).unlink()
            unit.checkpoint(run).unlink(missing_ok=True)
    costs = [0 if t else u.case.designs[u.design].effort * u.trains() for u, t in pieces]
    places = (f"[{number + 1}/{len(pieces)}] " for number in range(len(pieces)))
    work = [functools.partial(_finish, run, *p, at) for p, at in zip(pieces, places, strict=True)]
    share_out(run, work, costs)


def _finish(run: Run, unit: Unit, terms: Terms | None, position: str) -> None:
    """See to it that the folder has the unit's record and checkpoint."""
    case, name = unit.case, _name(run, unit, terms)
    run.position, steps = position, case.settings.trainer.max_steps
    for other in run.cases:
        if other is not case:
            other.drops.forget()

    def measure(advance: Advance) -> Record:
        try:
            link = fitted(run, unit, advance)
            return _remeasure(unit, link, terms) if terms else _measure(run, unit, link, advance)
        except (fh.ContractError, FloatingPointError) as error:
            if unit.design == UNQUANTIZED and isinstance(error, FloatingPointError):
                raise  # no design is to blame
            return {"failure": str(error)}

    effort = case.designs[unit.design].effort * (not terms and unit.trains())
    record = run.remember(name, (1 + effort) * steps, measure)
    if "failure" not in record and not unit.checkpoint(run).exists():
        with run.working(name, steps) as advance:  # it was deleted, as a damaged one is
            fitted(run, unit, advance)


def _remeasure(unit: Unit, link: fh.Link, terms: Terms) -> Record:
    """Empty if the link cannot meet the terms."""
    if (alike := behind_fitted_receiver(link) if terms.is_fitted else link) is None:
        return {}
    method = "simulated" if terms.is_fitted else unit.case.methods(unit.design, link).test
    return evaluate(unit.case, alike, method)


def _measure(run: Run, unit: Unit, link: fh.Link, advance: Advance) -> Record:
    case, name, evaluation = unit.case, unit.name(run), unit.case.settings.evaluation
    extras: Record = {"concerns": concerns(case, link)}
    stored = load_checkpoint(unit.checkpoint(run))
    extras["kept_start"] = stored.get("kept_start")
    if untrained := stored.get("untrained"):
        extras["concerns"].append(f"no gradient reached {', '.join(untrained)}")
    with contextlib.ExitStack() as stack:
        logs = [allocation_log(run.folder / "allocations" / f"{name}.csv", extras)]
        if evaluation.save_sinr:
            logs.append(sinr_log(run.folder / "sinr" / f"{name}.csv"))
        watchers = list(map(stack.enter_context, logs))

        def watch(connection: fh.Connection, sinr: Tensor, data_bits: Tensor | None) -> None:
            for watcher in watchers:
                watcher(connection, sinr, data_bits)
            advance(case.settings.trainer.max_steps * len(sinr) / evaluation.num_drops)

        record = evaluate(case, link, case.methods(unit.design, link).test, watch)
    return record | extras
