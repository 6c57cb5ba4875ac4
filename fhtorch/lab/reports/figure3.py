"""The paper's distribution of the users' SINR, beside the true one."""

import itertools
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from fhtorch.lab.config.settings import ANALYTIC, UNQUANTIZED
from fhtorch.lab.display.canvas import figure, shades
from fhtorch.lab.display.terminal import Summary, interval, number
from fhtorch.lab.display.words import in_bits
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.evaluation.statistics import PROBABILITIES
from fhtorch.lab.run import Run
from fhtorch.store.tables import write_csv

_CDF_AXES = {"xlabel": "SINR, dB", "ylabel": "Share of users below", "ylim": (0, 1)}


def figure3(run: Run, results: list[Results]) -> Summary:
    """The paper's Fig. 3, with direct simulation laid over it."""
    path, titles = run.folder / "figure3.png", [each.case.label for each in results]
    dots: dict[str, Any] = {
        "linestyle": "",
        "marker": "o",
        "fillstyle": "none",
        "markevery": slice(4, None, 10),
    }
    with figure(path, run.setting, titles, sharex=True) as panels:
        for panel, each in zip(panels, results, strict=True):
            _family(panel, each, ANALYTIC, "model_quantiles", "paper", {"linestyle": "-"})
            _family(panel, each, ANALYTIC, "quantiles", "true", dots)
            _finish_cdf(panel, each, "model_quantiles")
            panel.plot(each.records[UNQUANTIZED, None]["quantiles"], PROBABILITIES, "k", **dots)
    _write_quantiles(path, results)

    rows: dict[Any, dict[str, str]] = {}
    lines = [_bits_needed("By the paper's model", results[0], "model_sinr_db")]
    for each in results:
        name = each.case.label or f"{each.case.settings.symbols}, {each.case.method}"
        lines.append(_bits_needed(f"For {name}", each, "sinr_db"))
        for row in [*each.rows(ANALYTIC), each.unquantized]:
            bits = str(row["budget_bits"] or UNQUANTIZED)
            rows.setdefault(bits, {"bits": bits, "model dB": number(row["model_sinr_db"])})
            rows[bits][f"{name} dB"] = interval(row["sinr_db"], row["sinr_ci_db"], ".2f")
    return Summary(list(rows.values()), lines)


def _bits_needed(subject: str, results: Results, column: str) -> str:
    rows, limit = results.rows(ANALYTIC), results.unquantized[column]
    enough = [row for row in rows if limit - row[column] <= 1]
    row = enough[0] if enough else rows[-1]
    short = f"{row['budget_bits']} bits fall {limit - row[column]:.2f} dB short"
    verdict = f"the fewest bits tried that come within 1 dB of unquantized are {row['budget_bits']}"
    if not enough:
        verdict = "no resolution tried comes within 1 dB of unquantized"
    return f"{subject}, {verdict}: {short}."


def _family(
    panel: Axes, results: Results, design: str, key: str, label: str, look: dict[str, Any]
) -> None:
    """One CDF for each resolution, told apart by colour; ``look`` tells families apart."""
    resolutions = results.case.settings.bits
    for bits, colour in zip(resolutions, shades(len(resolutions)), strict=True):
        if quantiles := results.records.get((design, bits), {}).get(key):
            panel.plot(quantiles, PROBABILITIES, color=colour, **look)
    panel.plot([], [], color="0.4", label=label, **look)


def _finish_cdf(panel: Axes, results: Results, key: str) -> None:
    resolutions = results.case.settings.bits
    for bits, colour in zip(resolutions, shades(len(resolutions)), strict=True):
        panel.plot([], [], "s", color=colour, label=in_bits(bits))
    panel.plot(results.records[UNQUANTIZED, None][key], PROBABILITIES, "k:", label=UNQUANTIZED)
    panel.set(**_CDF_AXES)


def _write_quantiles(figure_path: Path, results: list[Results]) -> None:
    rows = [
        {"case": each.case.label, "design": design, "bits": bits, "probability": probability}
        | {"sinr_db": true, "model_sinr_db": model}
        for each in results
        for (design, bits), record in each.records.items()
        for probability, true, model in itertools.zip_longest(
            PROBABILITIES, record["quantiles"], record.get("model_quantiles", [])
        )
    ]
    write_csv(figure_path.with_suffix(".csv"), rows)
