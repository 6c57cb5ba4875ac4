"""Who gains how much: the tables, and their bar charts."""

import numpy as np
from matplotlib.axes import Axes

from fhtorch.lab.config.settings import BASELINE, UNQUANTIZED
from fhtorch.lab.display.canvas import figure, literal, style
from fhtorch.lab.display.terminal import Summary, interval, number
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.run import Run
from fhtorch.lab.store.tables import Row


def gains(run: Run, results: list[Results]) -> Summary:
    """A line for every row of the results."""
    rows = [
        {
            "case": row["case"],
            "bits": number(row["budget_bits"], "d"),
            "design": row["design"],
            "step/(12)": number(row["step_ratio"]),
            "SINR dB": number(row["sinr_db"]),
            "5% dB": number(row["sinr_p05_db"], ".1f"),
            "gain dB": "" if row["design"] == BASELINE else _gain(row),
            "model dB": number(row["model_sinr_db"], ".1f"),
            "over rival dB": _over_rival(row),
        }
        for each in results
        for row in each.rows()
    ]
    return Summary(rows)


def when(run: Run, results: list[Results]) -> Summary:
    """A line for each case, with every design's gain at every resolution."""
    keys = [(d, b) for d, b in _keys(results) if d != BASELINE]
    several = len({design for design, _ in keys}) > 1
    rows = []
    for each in results:
        row = {
            "case": each.case.label,
            "unquantized dB": number(each.unquantized["sinr_db"], ".1f"),
        }
        for bits in each.case.settings.bits:
            row[f"{bits} bits: (12) dB"] = number(each.row(BASELINE, bits)["sinr_db"], ".1f")
            for design in (d for d, b in keys if b == bits and (d, b) in each.records):
                row[f"{bits} bits: {design if several else 'gain'} dB"] = _gain(
                    each.row(design, bits)
                )
        rows.append(row)

    designs = list(dict.fromkeys(design for design, _ in keys))
    size = (5.4 if len(designs) < 2 else 3.8, 0.9 + 0.36 * len(results))
    if designs:
        with figure(run.folder / "gains.png", run.setting, designs, size, sharey=True) as panels:
            for panel, design in zip(panels, designs, strict=True):
                _bars(panel, {each.case.label: each.rows(design) for each in results})
    return Summary(rows)


def ranking(run: Run, results: list[Results]) -> Summary:
    """Every design at equal fronthaul load, best first in the first column."""
    designs = list(dict.fromkeys(design for design, _ in _keys(results)))
    first = {design: next(e.rows(design) for e in results if e.rows(design)) for design in designs}
    designs.sort(key=lambda design: -first[design][0]["gain_db"])
    rows = [{"design": UNQUANTIZED, "load": ""}]
    for design in designs:
        load = first[design][0]["fronthaul_gbps"] / first[BASELINE][0]["fronthaul_gbps"]
        row = {"design": design, "load": f"{load:.1%}"}
        for each in results:
            for bits in each.case.settings.bits:
                cell = _gain(each.row(design, bits)) if (design, bits) in each.records else ""
                if design == BASELINE:
                    cell = f"({each.row(design, bits)['sinr_db']:.1f})"
                column = ", ".join(filter(None, [each.case.label, f"{bits} bits"]))
                row[column], rows[0][column] = cell, interval(*each.headroom(bits))
        rows.append(row)

    titles, size = [each.case.label for each in results], (3.8, 0.9 + 0.36 * len(designs))
    with figure(run.folder / "ranking.png", run.setting, titles, size, sharey=True) as panels:
        for panel, each in zip(panels, results, strict=True):
            _bars(panel, {design: each.rows(design) for design in designs})
    note = f"Gains in dB over {BASELINE}, whose own SINR is in brackets; load is relative to it."
    return Summary(rows, [note])


def _keys(results: list[Results]) -> list[tuple[str, float]]:
    return list(dict.fromkeys((d, b) for each in results for d, b in each.records if b is not None))


def _gain(row: Row) -> str:
    return interval(row["gain_db"], row["gain_ci_db"])


def _over_rival(row: Row) -> str:
    if row["rival"] is None:
        return ""
    return f"{interval(row['rival_gain_db'], row['rival_ci_db'])} {row['rival']}"


def _bars(panel: Axes, groups: dict[str, list[Row]]) -> None:
    """A group of bars for each label, one for each resolution; each is numbered, so zeros show."""
    resolutions = sorted({row["budget_bits"] for rows in groups.values() for row in rows})
    height = 0.8 / max(1, len(resolutions))
    for i, bits in enumerate(resolutions):
        found = [
            (place + (i + 0.5) * height - 0.4, row["gain_db"], row["gain_ci_db"])
            for place, rows in enumerate(groups.values())
            for row in rows
            if row["budget_bits"] == bits
        ]
        places, values, errors = np.array(found).T
        colour = style(i)["color"]
        bars = panel.barh(places, values, height, xerr=errors, color=colour, label=f"{bits} bits")
        panel.bar_label(bars, [f"{value:+z.1f}" for value in values], padding=3, size=7)
    panel.set_yticks(range(len(groups)), map(literal, groups))
    panel.set(ylim=(len(groups) - 0.5, -0.5), xlabel="SINR gain over (12), dB")
    panel.axvline(0, color="0.3", linewidth=0.8)
    panel.grid(axis="y", visible=False)
    panel.use_sticky_edges = False
    panel.margins(x=0.16)
