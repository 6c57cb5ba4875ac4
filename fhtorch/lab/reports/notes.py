"""The sentences that say which rows cannot be taken at face value."""

from collections import defaultdict
from collections.abc import Callable

from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.display.words import in_bits
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.fitting.failures import RARELY
from fhtorch.store.formats import FORMAT_VERSION
from fhtorch.store.tables import OVER_BUDGET, Row


def notes(results: list[Results]) -> Summary:
    """Each kind of caveat that any row has, with those rows."""
    rows = [row for each in results for row in each.table() if row["budget_bits"]]
    kinds: dict[str, Callable[[Row], object]] = {
        f"{OVER_BUDGET} Over its budget, and given no gain over a rival": lambda r: r[
            "over_budget"
        ],
        "Bits as claimed by the codec, not counted by the wire": lambda r: (
            r["counted"] == "claimed"
        ),
        "Gains with fitted receivers on both sides": lambda r: r["gain_receiver"] == "fitted",
        "Gains between a fitted receiver and one that is not": (
            lambda r: r["gain_receiver"] == "unequal"
        ),
        "Not linear, so judged by bit errors and by the rate that the outputs carry": (
            lambda r: r["sinr_db"] is None and not r["failure"]
        ),
        f"The decoder stalled or gave up over {RARELY:.0%} of the time, in one case or more": (
            lambda r: max(r["stall_rate"] or 0, r["unwrap_failure_rate"] or 0) > RARELY
        ),
        f"The detector did not converge on over {RARELY:.0%} of blocks, in one case or more": (
            lambda r: (r.get("unconverged_rate") or 0) > RARELY
        ),
        "Validation preferred the starting weights, for one seed or more, so those were kept": (
            lambda r: r["kept_start"]
        ),
        "Measured by an earlier release, whose score and codecs may differ from today's": (
            lambda r: r["measured_in_format"] < FORMAT_VERSION
        ),
    }
    lines = [
        f"{text}: {names(marked)}."
        for text, applies in kinds.items()
        if (marked := [row for row in rows if applies(row)])
    ]
    lines += _on_terms(results)
    for column, lead in (("concerns", "Warning"), ("failure", "Failed")):
        for text in dict.fromkeys(row[column] for row in rows if row[column]):
            lines.append(f"{lead}: {names([row for row in rows if row[column] == text])}: {text}.")
    return Summary(lines=lines)


def _on_terms(results: list[Results]) -> list[str]:
    remeasured = [(key, terms) for each in results for key, terms in each.remeasured]
    if not remeasured:
        return []
    how = "behind fitted receivers" if any(t.is_fitted for _, t in remeasured) else "by one score"
    return [
        f"Gains, figures and their tables compare links {how}, so these were measured again; their "
        f"own rows in results.csv differ: {', '.join(dict.fromkeys(k[0] for k, _ in remeasured))}."
    ]


def names(rows: list[Row]) -> str:
    """As in ``bfp at 2, 4 bits; agc at 4 bits``."""
    budgets: dict[str, set[float]] = defaultdict(set)
    for row in rows:
        budgets[row["design"]].add(row["budget_bits"])
    return "; ".join(f"{design} at {in_bits(*sorted(bits))}" for design, bits in budgets.items())
