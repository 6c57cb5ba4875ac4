"""What the users get in each case."""

import itertools

import pandas as pd

from fhtorch.lab.config.settings import UNQUANTIZED
from fhtorch.lab.display.canvas import figure
from fhtorch.lab.display.dots import Dot, draw_dots
from fhtorch.lab.display.plot import draw
from fhtorch.lab.display.points import curves
from fhtorch.lab.display.terminal import Summary, interval, number
from fhtorch.lab.display.words import axis_label, in_bits
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.reports.bounds import draw_ceiling, rate_per_bit
from fhtorch.lab.run import Run
from fhtorch.store.tables import Row, mark


def worth(run: Run, results: list[Results]) -> Summary:
    """Each row's SINR for the mean and the weakest users, and what its gain is worth in rate."""
    table = []
    for each in results:
        for row in each.rows():
            design, bits = row["design"], row["budget_bits"]
            gains = design != each.baseline and row["gain_db"] is not None
            table.append(
                {"case": row["case"], "bits": number(bits, "g"), "design": design + mark(row)}
                | {"step/(12)": number(row["step_ratio"]) if gains else ""}
                | {"SINR dB": interval(row["sinr_db"], row["sinr_ci_db"], ".2f")}
                | {"weakest 5% dB": _cell(row, "weakest_sinr_db")}
                | {"gain dB": interval(row["gain_db"], row["gain_ci_db"]) if gains else ""}
                | {"usable bit/s/Hz": _cell(row, "usable_rate")}
                | {
                    "usable gain": interval(*each.usable_gain(design, bits), "+z.3f")
                    if gains
                    else ""
                }
            )
    _draw_by_case(run, results, "worth", ["sinr_db", "weakest_sinr_db"])
    return Summary(table)


def by_case(run: Run, results: list[Results]) -> Summary:
    """Every design's SINR, with a line for each case."""
    table = [{"case": each.case.label} for each in results]
    for name, rows in _rows_by_case(results).items():
        for line, row in zip(table, rows, strict=True):
            if row is not None:
                line[f"{name} dB"] = interval(row["sinr_db"], row["sinr_ci_db"], ".1f") + mark(row)
    _draw_by_case(run, results, "by_case", ["sinr_db"])
    return Summary(table)


def architectures(run: Run, results: list[Results]) -> Summary:
    """Rate against load for the first case; the others detect on site, with no fronthaul."""
    column, central, table = "spectral_efficiency", results[0], []
    with figure(run.folder / "architectures.png", run.setting, size=(5.2, 3.8)) as (panel,):
        for each, line in zip(results, itertools.cycle([":", "--", "-."])):
            name = ", ".join(filter(None, [each.case.label, UNQUANTIZED * (each is central)]))
            panel.axhline(each.unquantized[column], color="0.2", ls=line, lw=1, label=name)
            table.append({"architecture": name, "bit/s/Hz": _cell(each.unquantized, column)})
        values = curves(pd.DataFrame(central.rows()[1:]), "sent_bits", column)
        draw(panel, values, "sent_bits", column, list(central.case.settings.design))
        for design in central.case.settings.design:
            rows = central.rows(design)
            cells = {in_bits(bits): "" for bits in central.case.settings.bits}
            cells |= {in_bits(row["budget_bits"]): _cell(row, column) + mark(row) for row in rows}
            table.append({"architecture": design} | cells)
        panel.set_xscale("log", base=2)
        draw_ceiling(panel, rate_per_bit(central.case), None, central.unquantized[column])
        panel.xaxis.set_major_formatter("{x:g}")
    return Summary(table)


def _cell(row: Row, column: str, spec: str = ".2f") -> str:
    return interval(row[column], row[f"{column}_ci"], spec)


def _rows_by_case(results: list[Results]) -> dict[str, list[Row | None]]:
    """For each design and budget by its name, the row that it has in each case."""
    units = list(dict.fromkeys(unit for each in results for unit in each.records))
    several = len({bits for _, bits in units if bits}) > 1
    return {
        f"{design}, {in_bits(bits)}" if bits and several else design: [
            each.row(design, bits) if (design, bits) in each.records else None for each in results
        ]
        for design, bits in units
    }


def _draw_by_case(run: Run, results: list[Results], name: str, columns: list[str]) -> None:
    labels, size = [each.case.label for each in results], (4.6, 1.2 + 0.4 * len(results))
    path, titles = run.folder / f"{name}.png", [""] * len(columns)
    with figure(path, run.setting, titles, size, sharey=True) as panels:
        for panel, column in zip(panels, columns, strict=True):
            series = {
                design: [None if row is None else Dot.of(row, column) for row in rows]
                for design, rows in _rows_by_case(results).items()
            }
            draw_dots(panel, labels, series, axis_label(column))
