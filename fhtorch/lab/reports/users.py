"""What the users get, and how many bits that takes."""

import itertools

import pandas as pd

from fhtorch.lab.config.settings import UNQUANTIZED
from fhtorch.lab.display.canvas import figure, literal, style
from fhtorch.lab.display.plot import curves, draw
from fhtorch.lab.display.terminal import Summary, interval, number
from fhtorch.lab.display.words import in_bits
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.reports.bounds import draw_ceiling, rate_per_bit
from fhtorch.lab.reports.loads import figure_of_loads
from fhtorch.lab.reports.tables import knowledge_rank
from fhtorch.lab.run import Run
from fhtorch.store.tables import Row, mark

_RATE_SHARE, _BLOCK_ERROR_RATE = 0.95, 0.01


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
    columns = {"sinr_db": "sinr_ci_db", "weakest_sinr_db": "weakest_sinr_db_ci"}
    labels, units = ("Mean SINR, dB", "Weakest 5% of users, dB"), results[0].case.units()
    size = (3.8, 1.2 + 0.35 * len(results))
    with figure(run.folder / "worth.png", run.setting, ["", ""], size, sharey=True) as panels:
        for panel, (column, half_width), label in zip(panels, columns.items(), labels, strict=True):
            for i, unit in enumerate(units):
                rows = {n: e.row(*unit) for n, e in enumerate(results) if unit in e.records}
                x, error = ([row[key] for row in rows.values()] for key in (column, half_width))
                name = f"{unit[0]}, {in_bits(unit[1])}"
                panel.errorbar(x, list(rows), xerr=error, ls="", label=name, mfc="none", **style(i))
            panel.set_yticks(range(len(results)), [literal(each.case.label) for each in results])
            panel.set(xlabel=label, ylim=(len(results) - 0.5, -0.5))
    return Summary(table)


def by_case(run: Run, results: list[Results]) -> Summary:
    """Every design's SINR, with a line for each case."""
    units = list(dict.fromkeys(unit for each in results for unit in each.records))
    several = len({bits for _, bits in units}) > 2
    names = [design + f", {in_bits(bits)}" * several if bits else design for design, bits in units]
    table = [{"case": each.case.label} for each in results]
    with figure(
        run.folder / "by_case.png", run.setting, size=(6, 1.2 + 0.3 * len(results))
    ) as panels:
        for i, (unit, name) in enumerate(zip(units, names, strict=True)):
            rows = {n: each.row(*unit) for n, each in enumerate(results) if unit in each.records}
            for n, row in rows.items():
                table[n][f"{name} dB"] = interval(row["sinr_db"], row["sinr_ci_db"], ".1f") + mark(
                    row
                )
            x, error = ([row[key] for row in rows.values()] for key in ("sinr_db", "sinr_ci_db"))
            look = style(i - 1) if i else {"color": "black", "marker": "|", "markersize": 12}
            panels[0].errorbar(x, list(rows), xerr=error, ls="", label=name, mfc="none", **look)
        panels[0].set_yticks(range(len(results)), [literal(each.case.label) for each in results])
        panels[0].set(xlabel="Mean SINR, dB", ylim=(len(results) - 0.5, -0.5))
    return Summary(table)


def needed(run: Run, results: list[Results]) -> Summary:
    """The bits that each codec needs for 95% of the usable rate, and for 1% of blocks lost."""
    coded = results[0].case.settings.code_rate is not None
    figure_of_loads(
        run, results, "needed", "sent_bits", ["usable_rate", *["block_error_rate"] * coded]
    )
    table, lines = [], []
    for each in results:
        limit, by_design = each.unquantized, filter(None, map(each.rows, each.case.settings.design))
        for rows in sorted(by_design, key=lambda rows: knowledge_rank(rows[0])):
            row = {"case": each.case.label, "needs": rows[0]["needs"]}
            row["design"] = rows[0]["design"] + mark(*rows)
            meets = [r["usable_rate"] >= _RATE_SHARE * limit["usable_rate"] for r in rows]
            row["bits for 95% of the usable rate"] = _bracket(rows, meets)
            if coded:
                meets = [r["block_error_rate"] <= _BLOCK_ERROR_RATE for r in rows]
                row["bits for 1% block errors"] = _bracket(rows, meets)
            table.append(row)
        lost = f" and loses {_cell(limit, 'block_error_rate', '.4f')} of blocks" if coded else ""
        name = ", ".join(filter(None, [UNQUANTIZED.capitalize(), each.case.label]))
        lines.append(f"{name}: a user has {_cell(limit, 'usable_rate')} bit/s/Hz{lost}.")
    note = "Each cell is the least load tried that is enough, and in brackets the most that is not."
    return Summary(table, [note, *lines])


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


def _bracket(rows: list[Row], meets: list[bool]) -> str:
    enough = [row["sent_bits"] for i, row in enumerate(rows) if all(meets[i:])]
    short = [row["sent_bits"] for row, met in zip(rows, meets, strict=True) if not met]
    return (f"{enough[0]:.2f}" if enough else "–") + (f" ({short[-1]:.2f})" if short else "")
