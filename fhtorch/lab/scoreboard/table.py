"""Curves as a table with a column for each drop: a run's ``curves.csv``, and the stored rivals."""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fhtorch as fh
from fhtorch.lab.config.case import Case, per_drop
from fhtorch.lab.config.compose import compose_config
from fhtorch.lab.config.settings import UNQUANTIZED
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.scoreboard.curves import Curve
from fhtorch.store.manifest import flatten
from fhtorch.store.tables import Row, write_csv

CURVES = "curves.csv"
STORED = Path(__file__).parent / "rivals"

_BY_DROP = {"bits": "drop_peak_link_bits", "rate": "drop_qam_rate", "lost": "drop_block_error_rate"}
_SAME_DROP_DB = 0.01  # Sionna's draws differ between processors by a twentieth of that
# What a design may choose for itself, or changes no figure.
_FREE = (
    "design",
    "bits",
    "baseline",
    "trainer",
    "optimizer",
    "scheduler",
    "rounding",
    "reports",
    "options",
    "memory_gb",
    "evaluation.num_drops",
    "evaluation.save_sinr",
    "choices",
)


class Table(NamedTuple):
    """Each design's curve, and each drop's mean gain in dB, by which the drops are recognized."""

    curves: list[Curve]
    gains_db: np.ndarray


def curves_of(results: Results) -> list[Curve]:
    """Those of a run's designs, without any rows that failed."""
    curves = []
    for design in results.case.settings.design:
        own = {b: r for (d, b), r in results.all_records.items() if d == design and b}
        budgets = sorted(bits for bits, record in own.items() if "failure" not in record)
        if not (records := [own[bits] for bits in budgets]):
            continue
        each = {
            name: np.array([record[key] for record in records])
            for name, key in (_BY_DROP | {"turns": "turns", "feedback": "feedback_bits"}).items()
            if key in records[0]
        }
        needs = max((record["needs"] for record in records), key=fh.Known.NEEDS.index)
        curves.append(Curve(design, needs, np.array(budgets), **each))
    return curves


def write(path: Path, table: Table) -> None:
    """To five digits."""

    def row(lead: Row, quantity: str, values: Any) -> Row:
        drops = {f"drop_{number}": float(f"{x:.5g}") for number, x in enumerate(values)}
        return lead | {"quantity": quantity} | drops

    rows = [
        row(
            {"design": curve.design, "needs": curve.needs, "budget_bits": float(curve.budgets[i])}
            | {"turns": float(curve.turns[i]), "feedback_bits": float(f"{curve.feedback[i]:.3g}")},
            name,
            getattr(curve, name)[i],
        )
        for curve in table.curves
        for i in range(len(curve.budgets))
        for name in _BY_DROP
        if getattr(curve, name) is not None
    ]
    write_csv(path, [*rows, row({"design": UNQUANTIZED}, "gain_db", table.gains_db)])


def read(path: Path) -> Table:
    """The inverse of ``write``."""
    rows, curves = pd.read_csv(path), []
    drops = [name for name in rows if name.startswith("drop_")]
    for design, own in rows[rows["design"] != UNQUANTIZED].groupby("design", sort=False):
        each = {name: part[drops].to_numpy() for name, part in own.groupby("quantity")}
        points = own[own["quantity"] == "rate"]
        lead = (points[name].to_numpy() for name in ("budget_bits", "turns", "feedback_bits"))
        curves.append(Curve(design, points["needs"].iloc[0], *lead, **each))
    return Table(curves, rows[drops].to_numpy()[-1])


def gains_db(case: Case) -> np.ndarray:
    """Of the case's test drops."""
    drops = case.batches(("test",), case.settings.evaluation.num_drops)
    return np.concatenate([per_drop(10 * each.gains.log10()).cpu().numpy() for each, _ in drops])


def stored_rivals(case: Case) -> tuple[list[Curve], str]:
    """Those of the case's task; or none, and why they do not hold here."""
    task = case.settings.options.get("task")
    tables = [read(path) for path in sorted(STORED.glob(f"{task}*.csv"))]
    if not tables:
        return [], "No rivals are stored for this setting"
    ours, usual = flatten(case.config), flatten(compose_config([f"task={task}"]))
    keys = (key for key in ours | usual if not key.startswith(_FREE))
    if changed := [key for key in keys if ours.get(key) != usual.get(key)]:
        return [], f"This is not the task's {changed[0]}"
    drawn, stored = gains_db(case), tables[0].gains_db
    if len(drawn) > len(stored) or abs(drawn - stored[: len(drawn)]).max() > _SAME_DROP_DB:
        return [], "These are other drops than the stored rivals met"
    return [curve for table in tables for curve in table.curves], ""


def with_rivals(label: str, config: dict[str, Any]) -> dict[str, Any]:
    """Where a scoreboard's stored rivals do not hold, those that do not train join the run."""
    options = config["options"]
    if "scoreboard" not in config["reports"] or "rivals" not in options or "scored" in options:
        return config
    if not (reason := stored_rivals(Case(label, config))[1]):
        return config
    print(f"{reason}, so the rivals are measured here.", file=sys.stderr)
    own, rivals = config["design"], compose_config([f"design=[{','.join(options['rivals'])}]"])
    return config | {
        "design": own | rivals["design"] | own,
        "options": options | {"scored": list(own)},
    }
