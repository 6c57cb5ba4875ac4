"""The bits that each codec needs before a user stops noticing the fronthaul."""

import math

from fhtorch.lab.display.canvas import figure
from fhtorch.lab.display.dots import Dot, draw_dots
from fhtorch.lab.display.terminal import Summary, interval
from fhtorch.lab.evaluation.needed import RESOLUTION_BITS, Goal, Need, bisects, goals, need
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.reports.bounds import rate_per_bit
from fhtorch.lab.reports.plots import plot_report
from fhtorch.lab.run import Run
from fhtorch.store.tables import mark


def bits_needed(run: Run, results: list[Results]) -> Summary:
    """For 95% and 99% of a stated rate, with adapted modulation, and for 1% block errors."""
    labels, wanted = [each.case.label for each in results], [goals(each) for each in results]
    titles = [goal.title for goal in wanted[0] if goal.sign > 0]
    size = (3.3, 1.3 + 0.6 * len(results))
    with figure(run.folder / "needed.png", run.setting, titles, size, sharey=True) as panels:
        for number, panel in enumerate(panels):
            cases = [(each, own[number]) for each, own in zip(results, wanted, strict=True)]
            series = {d: [_dot(each, d, goal) for each, goal in cases] for d in _designs(results)}
            draw_dots(panel, labels, series, "Bits needed per rail and antenna")
            for line, (each, goal) in enumerate(cases):
                least = goal.target.mean() / rate_per_bit(each.case)
                panel.vlines(least, line - 0.4, line + 0.4, "0.5", label="no scheme needs fewer")
            panel.set_xlim(left=0)
    return _table(results, "adapted_rate")


def needed(run: Run, results: list[Results]) -> Summary:
    """The same for the rate within the run's own alphabet, with the curves that it is read from."""
    plot_report(run, results, "needed", "sent_bits", ["usable_rate", "block_error_rate"])
    return _table(results, "usable_rate")


def _table(results: list[Results], rate: str) -> Summary:
    table = [
        {"case": each.case.label, "for": _in_words(goal)}
        | {design: _cell(each, design, goal) for design in _designs(results)}
        for each in results
        for goal in goals(each, rate)
    ]
    how = f"the least load sent that reached the goal, by bisection to {RESOLUTION_BITS:g} bit"
    if not bisects(results[0].case):
        how = "the load sent at which a line between the budgets tried meets the goal"
    note = f"A cell is {how}, and in brackets its 95% interval; "
    note += "< and > mark the ends of the loads tried."
    limits = "; ".join(_limit(each, rate) for each in results)
    return Summary(table, [note, f"Without quantization: {limits}."])


def _designs(results: list[Results]) -> list[str]:
    return list(dict.fromkeys(d for each in results for d in each.case.settings.design))


def _dot(results: Results, design: str, goal: Goal) -> Dot | None:
    if (found := need(results, design, goal)) is None:
        return None
    high = min(found.high, max(row["sent_bits"] for row in results.rows(design)))
    return Dot(found.bits, found.bits - found.low, max(0, high - found.bits), found.bound)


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


def _limit(results: Results, rate: str) -> str:
    limit = results.unquantized
    found = f"{interval(limit[rate], limit[f'{rate}_ci'], '.2f')} bit/s/Hz"
    if limit["block_error_rate"] is not None:
        found += f" and {limit['block_error_rate']:.1%} block errors"
    return f"{results.case.label or 'this link'}, {found}"
