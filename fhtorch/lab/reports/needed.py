"""The bits that each codec needs before a user stops noticing the fronthaul."""

import math
from typing import Any

from matplotlib.axes import Axes

from fhtorch.lab.display.canvas import figure, literal, style
from fhtorch.lab.display.terminal import Summary, interval
from fhtorch.lab.evaluation.needed import RESOLUTION_BITS, Goal, Need, bisects, goals, need
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.reports.bounds import rate_per_bit
from fhtorch.lab.run import Run
from fhtorch.store.tables import mark


def bits_needed(run: Run, results: list[Results]) -> Summary:
    """For 95% and 99% of a stated rate, with adapted modulation, and for 1% block errors."""
    designs = list(dict.fromkeys(d for each in results for d in each.case.settings.design))
    table = [
        {"case": each.case.label, "for": _in_words(goal)}
        | {design: _cell(each, design, goal) for design in designs}
        for each in results
        for goal in goals(each)
    ]
    titles = [goal.title for goal in goals(results[0]) if goal.sign > 0]
    size = (3.3, 1.3 + 0.6 * len(results))
    with figure(run.folder / "needed.png", run.setting, titles, size, sharey=True) as panels:
        for number, panel in enumerate(panels):
            for i, design in enumerate(designs):
                panel.plot([], [], ls="", label=design, **style(i))
            for place, each in enumerate(results):
                _draw(panel, place, each, designs, goals(each)[number])
            panel.set_yticks(range(len(results)), [literal(each.case.label) for each in results])
            panel.set(xlabel="Bits needed per rail and antenna", xlim=0)
            panel.set_ylim(len(results) - 0.5, -0.5)
    how = f"the least load sent that reached the goal, by bisection to {RESOLUTION_BITS:g} bit"
    if not bisects(results[0].case):
        how = "the load sent at which a line between the budgets tried meets the goal"
    note = f"A cell is {how}, and in brackets its 95% interval; "
    note += "< and > mark the ends of the loads tried."
    return Summary(table, [note, f"Without quantization: {'; '.join(map(_limit, results))}."])


def _draw(panel: Axes, place: int, results: Results, designs: list[str], goal: Goal) -> None:
    least = goal.target.mean() / rate_per_bit(results.case)
    panel.vlines(least, place - 0.4, place + 0.4, color="0.5", label="no scheme needs fewer")
    for i, design in enumerate(designs):
        if found := need(results, design, goal):
            look: dict[str, Any] = {"marker": found.bound, "mfc": "none"} if found.bound else {}
            height = place + 0.12 * (i - len(designs) / 2 + 0.5)
            most = max(row["sent_bits"] for row in results.rows(design))
            error = [[found.bits - found.low], [max(0, min(found.high, most) - found.bits)]]
            panel.errorbar(found.bits, height, xerr=error, **style(i) | look)


def _in_words(goal: Goal) -> str:
    is_share = goal.title.endswith("of the rate")
    return goal.title if not is_share else f"{goal.target.mean():.2f} bit/s/Hz, {goal.title[:3]}"


def _cell(results: Results, design: str, goal: Goal) -> str:
    found: Need | None = need(results, design, goal)
    if found is None:
        return ""
    bits = f"{found.bound} {found.bits:.2f}".strip() + mark(*results.rows(design))
    high = f"{found.high:.2f}" if math.isfinite(found.high) else "more"
    return bits if found.bound else f"{bits} ({found.low:.2f} to {high})"


def _limit(results: Results) -> str:
    limit = results.unquantized
    found = f"{interval(limit['adapted_rate'], limit['adapted_rate_ci'], '.2f')} bit/s/Hz"
    if limit["block_error_rate"] is not None:
        found += f" and {limit['block_error_rate']:.1%} block errors"
    return f"{results.case.label or 'this link'}, {found}"
