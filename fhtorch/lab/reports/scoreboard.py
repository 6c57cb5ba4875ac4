"""The report ``scoreboard``: the bits that each of a run's designs saves against each rival."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

import fhtorch as fh
from fhtorch.lab.config.settings import UNQUANTIZED
from fhtorch.lab.display.canvas import figure, style
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.display.words import axis_label
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.reports.bounds import rate_per_bit
from fhtorch.lab.run import Run
from fhtorch.lab.scoreboard import table
from fhtorch.lab.scoreboard.curves import (
    FEW_ERRORS,
    RANGE,
    Curve,
    bits_for_few_errors,
    bits_saved,
    typical_bits,
)
from fhtorch.store.tables import Row, write_csv

SCORES = "score.csv"

_LINES = dict(zip(fh.Known.NEEDS, ("-", "-", "--", "-."), strict=True))


def scoreboard(run: Run, results: list[Results]) -> Summary:
    """The rivals are the task's stored ones, or else the designs that ``options.rivals`` names."""
    if len(results) > 1:
        raise ValueError("the report scoreboard takes one case; remove the sweep")
    case, measured = results[0].case, table.curves_of(results[0])
    limit = np.array(results[0].records[UNQUANTIZED, None]["drop_qam_rate"])
    table.write(run.folder / table.CURVES, table.Table(measured, table.gains_db(case)))
    rivals, reason = table.stored_rivals(case)
    if reason:
        rivals = [each for each in measured if each.design in case.settings.options["rivals"]]
    names = case.settings.options.get("scored", case.settings.design)
    scored = [each for each in measured if each.design in names]
    scores = [_against(each, rivals, limit) for each in scored]
    if rows := [row for each in scores for row in each]:
        write_csv(run.folder / SCORES, [{k: _stored(v) for k, v in row.items()} for row in rows])
    with figure(run.folder / "scoreboard.png", run.setting, size=(5.6, 4.4)) as (panel,):
        _draw(panel, scored, rivals, limit, rate_per_bit(case))
    answers = [_answer(curve, own) for curve, own in zip(scored, scores, strict=True)]
    note = (
        f"Bits are per rail and antenna on the busiest link, for {RANGE[0]:.0%} to {RANGE[1]:.0%} "
        f"of the unquantized {limit.mean():.2f} bit/s/Hz. A curve that does not span that has none."
    )
    notes = [note, *[f"{reason}, so only this run's rivals count."] * bool(reason)]
    return Summary(list(map(_shown, rows)), notes, answers)


def _against(ours: Curve, rivals: list[Curve], limit: np.ndarray) -> list[Row]:
    """The best rival that needs no more knowledge comes first."""
    own, rows = _of_one(ours, limit), []
    for theirs in rivals:
        saved = bits_saved(ours, theirs, limit)
        rows.append(
            {"design": ours.design, "rival": theirs.design, "needs": theirs.needs}
            | {"needs_more": fh.Known.NEEDS.index(theirs.needs) > fh.Known.NEEDS.index(ours.needs)}
            | {"bits_saved": saved.value, "bits_saved_ci": saved.half_width}
            | own
            | {f"rival_{name}": value for name, value in _of_one(theirs, limit).items()}
        )
    return sorted(
        rows, key=lambda row: (row["needs_more"], np.nan_to_num(row["rival_bits"], nan=99))
    )


def _of_one(curve: Curve, limit: np.ndarray) -> Row:
    """Its load, the feedback at that load, and the load for few block errors."""
    bits, coded = typical_bits(curve, limit), bits_for_few_errors(curve, len(limit))
    at = coded.value if math.isnan(bits) else bits
    feedback = float(np.interp(at, curve.bits.mean(axis=1), curve.feedback))
    found = {"bits": bits, "feedback_bits": feedback}
    if curve.lost is None:
        return found
    return found | {"bits_for_few_errors": coded.value, "bits_for_few_errors_ci": coded.half_width}


def _answer(curve: Curve, rows: list[Row]) -> str:
    if not rows or rows[0]["needs_more"] or math.isnan(rows[0]["rival_bits"]):
        return f"{curve.design} has no rival here that needs no more than its {curve.needs}."
    if math.isnan(saved := rows[0]["bits_saved"]):
        return (
            f"{curve.design} has no score: its curve does not span {RANGE[0]:.0%} to "
            f"{RANGE[1]:.0%} of the unquantized rate, and is not extrapolated."
        )
    return (
        f"{curve.design} needs {abs(saved):.1%} ± {rows[0]['bits_saved_ci']:.1%} "
        f"{'fewer' if saved >= 0 else 'more'} bits than {rows[0]['rival']}, the best rival that "
        f"needs no more than its {curve.needs}. It takes {rows[0]['bits']:.2f} bits, and "
        f"{rows[0]['feedback_bits']:.3f} of feedback."
    )


def _shown(row: Row) -> dict[str, str]:
    def cell(name: str, spec: str) -> str:
        value, half_width = row.get(name, math.nan), row.get(f"{name}_ci")
        spread = "" if half_width is None else f" ± {half_width:{spec.lstrip('+z')}}"
        return "" if math.isnan(value) else f"{value:{spec}}{spread}".replace("± inf", "or more")

    return {
        "design": row["design"],
        "rival": row["rival"],
        "needs": row["needs"],
        "bits saved": cell("bits_saved", "+z.1%"),
        "rival's bits": cell("rival_bits", ".2f"),
        "its feedback": cell("rival_feedback_bits", ".3f"),
        f"its bits for {FEW_ERRORS:.0%} lost": cell("rival_bits_for_few_errors", ".2f"),
        "the design's": cell("bits_for_few_errors", ".2f"),
    }


def _stored(value: object) -> object:
    if not isinstance(value, float):
        return value
    return None if math.isnan(value) else float(f"{value:.5g}")


def _draw(
    panel: Axes, scored: list[Curve], rivals: list[Curve], limit: np.ndarray, slope: float
) -> None:
    """A line's dashes say what its design needs."""
    whole = limit.mean()

    def points(curve: Curve) -> list[np.ndarray]:
        return [each[:, : len(limit)].mean(axis=1) for each in (curve.bits, curve.rate)]

    for number, curve in enumerate(rivals):
        look: dict[str, Any] = style(number) | {"ls": _LINES[curve.needs], "lw": 1, "mfc": "none"}
        look["marker"] = style(number + number // 10)["marker"]  # once the colours repeat
        panel.plot(*points(curve), label=curve.design, **look)
    for number, curve in enumerate(scored):
        look = {"marker": style(number)["marker"], "color": "black", "lw": 2}
        panel.plot(*points(curve), label=f"{curve.design}, scored", **look)
    panel.axhspan(*(whole * share for share in RANGE), color="0.94", zorder=0, label="scored range")
    panel.axhline(whole, color="black", ls=":", label=UNQUANTIZED)
    rates = np.linspace(0.4, 1, 20) * whole
    panel.plot(rates / slope, rates, color="0.6", label="ceiling")
    panel.set(xscale="log", xlabel=axis_label("peak_link_bits"), ylabel=axis_label("qam_rate"))
    low, high = panel.get_xlim()
    panel.set_xticks([2.0**n for n in range(-4, 5) if low <= 2.0**n <= high])
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set_ylim(0.4 * whole, 1.03 * whole)
