"""The bits that each codec needs before a user stops noticing the fronthaul."""

import math
from typing import Any, NamedTuple

from fhtorch.lab.display.canvas import figure, literal, style
from fhtorch.lab.display.terminal import Summary, interval
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.run import Run
from fhtorch.lab.store.tables import mark

_GOAL = 0.01  # of the unquantized rate that may be missing, and of blocks that may be lost
_TITLES = ("99% of the usable rate", "1% block errors")


class _Need(NamedTuple):
    """A load, and ``<`` or ``>`` if it is only the least or the most that was tried."""

    bits: float
    bound: str = ""


def bits_needed(run: Run, results: list[Results]) -> Summary:
    """For 99% of the rate that adapted modulation gets unquantized, and for 1% block errors."""
    designs = list(dict.fromkeys(d for each in results for d in each.case.settings.design))
    tables = [[{title: each.case.label or "bits"} for each in results] for title in _TITLES]
    size, lines = (3.3, 1.1 + 0.42 * len(results)), []
    with figure(run.folder / "needed.png", run.setting, _TITLES, size, sharey=True) as panels:
        for goal, (panel, table) in enumerate(zip(panels, tables, strict=True)):
            for i, design in enumerate(designs):
                panel.plot([], [], ls="", label=design, **style(i))
                for place, each in enumerate(results):
                    if need := _need(each, design, goal):
                        cell = f"{need.bound} {need.bits:.1f}".strip()
                        table[place][design] = cell + mark(*each.rows(design))
                        look: dict[str, Any] = style(i) | (
                            {"marker": need.bound, "mfc": "none"} if need.bound else {}
                        )
                        panel.plot(need.bits, place + 0.1 * (i - len(designs) / 2 + 0.5), **look)
            panel.set_yticks(range(len(results)), [literal(each.case.label) for each in results])
            panel.set(xlabel="Bits needed per rail and antenna", xlim=0)
            panel.set_ylim(len(results) - 0.5, -0.5)
    for each in results:
        limit = each.unquantized
        found = f"{interval(limit['adapted_rate'], limit['adapted_rate_ci'], '.2f')} bit/s/Hz"
        if limit["block_error_rate"] is not None:
            found += f" and {limit['block_error_rate']:.1%} block errors"
        lines.append(f"{each.case.label or 'this link'}, {found}")
    rows = [
        {"for": title, "case": row[title]} | {design: row.get(design, "") for design in designs}
        for title, table in zip(_TITLES, tables, strict=True)
        for row in table
    ]
    note = "Cells are bits sent, interpolated between the loads tried; < and > mark their ends."
    return Summary(rows, [note, f"Without quantization: {'; '.join(lines)}."])


def _need(results: Results, design: str, goal: int) -> _Need | None:
    """Where the shortfall last falls below the goal, on a logarithmic scale."""
    rows, limit = results.rows(design), results.unquantized
    if not rows or limit[("adapted_rate", "block_error_rate")[goal]] is None:
        return None
    loads = [row["sent_bits"] for row in rows]
    shortfalls = [
        row["block_error_rate"] if goal else 1 - row["adapted_rate"] / limit["adapted_rate"]
        for row in rows
    ]
    short = [i for i, shortfall in enumerate(shortfalls) if shortfall > _GOAL]
    if not short or short[-1] == len(rows) - 1:
        return _Need(loads[-1], ">") if short else _Need(loads[0], "<")
    # A few hundred drops cannot tell a shortfall from zero below a tenth of the goal.
    i = short[-1]
    above, below = (math.log(max(shortfalls[n], _GOAL / 10) / _GOAL) for n in (i, i + 1))
    return _Need(loads[i] + (loads[i + 1] - loads[i]) * above / (above - below))
