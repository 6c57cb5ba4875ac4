"""SINR against one common step."""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from matplotlib.axes import Axes

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.designs import reads_cells
from fhtorch.lab.config.settings import ANALYTIC
from fhtorch.lab.display.canvas import figure, shades
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.display.words import in_bits
from fhtorch.lab.evaluation.measure import score
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.helpers import share_out
from fhtorch.lab.run import Advance, Run
from fhtorch.objectives import sinr_db
from fhtorch.store.tables import Row, write_csv

_RATIOS, _DROPS = (0.7, 0.85, 1.0, 1.15, 1.3, 1.5, 1.7, 2.0, 2.4, 3.0), 64
_WIDE_RATIOS, _WIDE_DROPS = (0.15, 0.25, 0.4, 0.6, 1.0, 1.4, 2.0, 3.0), 16
_MARKERS = {"averaged": "s", "learned": "*"}
_AXES = {"xlabel": "Step, relative to the paper's optimal step", "ylabel": "Mean SINR, dB"}

Curve = tuple[Results, float, list[float], dict[str, Any]]
"""A case, its bits, the step ratios, and their record."""


def sinr_vs_step(run: Run, results: list[Results]) -> Summary:
    """A panel for each case, with the paper's step, the averaged and the learned one marked."""
    if not any(each.resolutions(ANALYTIC) for each in results):  # so the run has no step
        return Summary()
    path, titles = run.folder / "sinr_vs_step.png", [each.case.label for each in results]
    curves, caption = _curves(run, results, "curve", _RATIOS, _DROPS)
    with figure(path, caption, titles) as panels:
        for panel, each in zip(panels, results, strict=True):
            _draw(panel, [curve for curve in curves if curve[0] is each], "-", is_named=True)
    write_csv(path.with_suffix(".csv"), _rows(curves))
    return Summary()


def peaks(run: Run, results: list[Results]) -> Summary:
    """All cases in one panel, over a range of steps that has the best of either receiver."""
    path, lines = run.folder / "peaks.png", ["--", "-", "-.", ":"]
    curves, caption = _curves(run, results, "peaks", _WIDE_RATIOS, _WIDE_DROPS)
    with figure(path, caption, size=(5.2, 4.2)) as (panel,):
        for number, each in enumerate(results):
            line = lines[number % len(lines)]
            panel.plot([], [], ls=line, color="0.3", label=each.case.label)
            _draw(panel, [c for c in curves if c[0] is each], line, each is results[-1])
        panel.set_xscale("log")
        panel.set_xticks(_WIDE_RATIOS, [f"{ratio:g}" for ratio in _WIDE_RATIOS])
        panel.minorticks_off()
    write_csv(path.with_suffix(".csv"), _rows(curves))
    return Summary()


def _draw(panel: Axes, curves: list[Curve], line: str, is_named: bool) -> None:
    for curve, colour in zip(curves, shades(len(curves)), strict=True):
        results, bits, ratios, record = curve
        has_legend, values = is_named and curve is curves[-1], record["sinr_db"]
        panel.plot(ratios, values, ls=line, color=colour, label=in_bits(bits) if is_named else None)
        if "state_evolution_db" in record:
            label = "state evolution" if has_legend else None
            panel.plot(ratios, record["state_evolution_db"], ":", color="0.4", lw=1, label=label)
        for ratio, marker, label in _marks(results, bits):
            look: dict[str, Any] = {"ms": 9 if marker == "*" else 5, "mfc": "white"}
            named = label if has_legend else None
            panel.plot(ratio, values[ratios.index(ratio)], "k" + marker, label=named, **look)
    panel.set(**_AXES)


def _marks(results: Results, bits: float) -> list[tuple[float, str, str]]:
    ratios = {d: results.records.get((d, bits), {}).get("step_ratio") for d in _MARKERS}
    found = [(ratio, _MARKERS[d], f"{d} step") for d, ratio in ratios.items() if ratio]
    return [(1.0, "o", "the paper's step"), *found]


def _curves(
    run: Run, results: list[Results], name: str, grid: Sequence[float], most_drops: int
) -> tuple[list[Curve], str]:
    """Those of all cases and resolutions, and a caption."""
    drops, wanted, work = min(most_drops, results[0].case.settings.evaluation.num_drops), [], []
    for each in results:
        for bits in each.resolutions(ANALYTIC):
            ratios = sorted({*grid, *(mark[0] for mark in _marks(each, bits))})
            trace = functools.partial(_trace, each.case, bits, ratios, drops)
            record = run.name(each.case, name, f"{bits}bit")
            wanted.append((each, bits, ratios))
            work.append(functools.partial(run.remember, record, len(ratios), trace))
    if not run.replay:
        share_out(run, work, [0] * len(work))
    curves = [(*curve, recall()) for curve, recall in zip(wanted, work, strict=True)]
    return curves, f"{run.setting}; these curves use {drops} of the drops"


def _trace(
    case: Case, bits: float, ratios: list[float], drops: int, advance: Advance
) -> dict[str, Any]:
    baseline, levels = case.link(ANALYTIC, bits), 2 ** case.served_bits(ANALYTIC, bits)
    steps, method = [r * fh.optimal_step(levels) for r in ratios], case.methods(ANALYTIC, baseline)
    record: dict[str, Any] = {"sinr_db": []}
    for step in steps:
        record["sinr_db"].append(
            score(case, case.link(ANALYTIC, bits, step), method.test, "test", drops)[1]
        )
        advance()
    settings = case.settings
    is_plain = (settings.csi, settings.symbols, baseline.turns) == ("perfect", "gaussian", 1)
    if (
        reads_cells(baseline)
        and is_plain
        and not (settings.power or case.describe()["impairments"])
    ):
        channels = [channel for channel, _ in case.batches(("test",), drops)]
        predicted = (torch.cat([fh.state_evolution(c, s, levels) for c in channels]) for s in steps)
        record["state_evolution_db"] = [float(sinr_db(each).mean()) for each in predicted]
    return record


def _rows(curves: list[Curve]) -> list[Row]:
    return [
        {"case": results.case.label, "bits": bits, "step_ratio": ratio}
        | {name: record[name][i] for name in ("sinr_db", "state_evolution_db") if name in record}
        for results, bits, ratios, record in curves
        for i, ratio in enumerate(ratios)
    ]
