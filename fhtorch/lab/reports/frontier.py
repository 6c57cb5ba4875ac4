"""Quality against the bits that each codec really sends."""

from fhtorch.lab.display.canvas import figure
from fhtorch.lab.display.terminal import Summary, interval, number
from fhtorch.lab.display.words import in_bits
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.reports.plots import draw_case
from fhtorch.lab.reports.tables import knowledge_rank
from fhtorch.lab.run import Run
from fhtorch.store.tables import Row, mark

_SINR = ("sinr_db", "sinr_ci_db", "dB", ".1f")
_RATE = ("spectral_efficiency", "spectral_efficiency_ci", "bit/s/Hz", ".2f")


def frontier(run: Run, results: list[Results]) -> Summary:
    """A curve for each codec: in dB with perfect CSI, and as a rate where there are pilots."""
    designs = list(dict.fromkeys(d for each in results for d in each.case.settings.design))
    titles, table = [each.case.label for each in results], []
    columns = 4 if len(results) > 6 else 3
    with figure(run.folder / "frontier.png", run.setting, titles, (3.5, 3.3), columns) as panels:
        for panel, each in zip(panels, results, strict=True):
            column, half_width, unit, spec = _RATE if each.case.pilot_symbols else _SINR
            limit = each.unquantized
            curves = [rows for design in designs if (rows := each.rows(design))]
            for rows in sorted(curves, key=lambda rows: knowledge_rank(rows[0])):
                design, needs = rows[0]["design"], rows[0]["needs"] or "gains"
                cells = {
                    in_bits(row["budget_bits"]): interval(row[column], row[half_width], spec)
                    + mark(row)
                    + (f" ({row['turns']:g})" if row["turns"] != 1 else "")
                    for row in rows
                }
                lead = {"case": each.case.label, "unquantized": f"{limit[column]:{spec}} {unit}"}
                blanks = {in_bits(bits): "" for bits in each.case.settings.bits}
                table.append(lead | {"needs": needs, "design": design} | blanks | cells)
            draw_case(panel, run, each, "sent_bits", column)
            panel.set_ylim(bottom=0)
    order = sorted({bits for each in results for bits in each.case.settings.bits})
    names = ["case", "unquantized", "needs", "design", *(in_bits(bits) for bits in order)]
    note = (
        "Columns are budgets. Compare designs only within a case, and only if they need the same."
    )
    if any(row["turns"] != 1 for each in results for row in each.rows()):
        note += " Turns are in brackets."
    ordered = [{name: row.get(name, "") for name in names} for row in table]
    return Summary(ordered, [note, *_failures(results)])


def twins(run: Run, results: list[Results]) -> Summary:
    """What each design gains over its strongest rival, and any load that it takes beyond it."""
    table = []
    blanks = {in_bits(bits): "" for bits in results[0].case.settings.bits}
    for each in results:
        for design in each.case.settings.design:
            rows = [row for row in each.rows(design) if row["rival"] or row["over_budget"]]
            if any(row["rival"] for row in rows):
                cells = {in_bits(row["budget_bits"]): _over_rival(each, row) for row in rows}
                rivals = " or ".join(dict.fromkeys(row["rival"] for row in rows if row["rival"]))
                table.append(
                    {"case": each.case.label, "gain in dB of": design, "over": rivals}
                    | blanks
                    | cells
                )
    return Summary(table)


def _over_rival(results: Results, row: Row) -> str:
    if row["over_budget"]:
        return mark(row)
    excess = row["sent_bits"] / results.row(row["rival"], row["budget_bits"])["sent_bits"] - 1
    caveat = f" at {excess:+.0%} load" if excess >= 0.01 else ""
    return interval(row["rival_gain_db"], row["rival_ci_db"]) + caveat


def _failures(results: list[Results]) -> list[str]:
    rates = [row["unwrap_failure_rate"] for each in results for row in each.rows()]
    if not (rates := [rate for rate in rates if rate is not None]):
        return []
    if not any(rates):
        return ["No decoder gave up on a symbol."]
    return [
        f"A decoder gave up on a symbol in {sum(map(bool, rates))} of {len(rates)} rows; the "
        f"largest share of symbols was {number(max(rates), '.1e')}."
    ]
