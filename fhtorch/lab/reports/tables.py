"""Who gains how much: the tables, and their bar charts."""

import numpy as np
from matplotlib.axes import Axes

import fhtorch as fh
from fhtorch.lab.config.settings import ANALYTIC
from fhtorch.lab.display.canvas import figure, literal, style
from fhtorch.lab.display.terminal import Summary, interval, number
from fhtorch.lab.display.words import in_bits
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.run import Run
from fhtorch.store.tables import Row, mark


def gains(run: Run, results: list[Results]) -> Summary:
    """A line for every row of the results."""
    table = [row for each in results for row in each.table()]
    quantized = [row for row in table if row["sent_bits"]]
    uneven = any(abs(row["sent_bits"] - row["budget_bits"]) > 0.005 for row in quantized)
    has_turns = any(row["turns"] not in (None, 1) for row in table)
    by_errors = any(row["sinr_db"] is None and not row["failure"] for row in table)
    baseline, has_model = results[0].baseline, any(row["model_sinr_db"] for row in quantized)
    rows = [
        {
            "case": row["case"],
            "bits": number(row["budget_bits"], "g"),
            "design": row["design"] + mark(row),
            "sent": number(row["sent_bits"]) if uneven else "",
            "turns": number(row["turns"], "g") if has_turns and row["budget_bits"] else "",
            "counted": "claimed" * (row["counted"] == "claimed"),
            "step/(12)": number(row["step_ratio"]),
            "SINR dB": "failed" if row["failure"] else number(row["sinr_db"]),
            "5% dB": number(row["sinr_p05_db"], ".1f"),
            "gain dB": "" if row["design"] == baseline else _gain(row),
            "gain's receiver": "fitted" * (row["gain_receiver"] == "fitted"),
            "model dB": number(row["model_sinr_db"], ".1f") * has_model,
            "BER": interval(row["bit_error_rate"], row["bit_error_rate_ci"], ".1e") * by_errors,
            "fewer errors dB": interval(row["bit_error_gain_db"], row["bit_error_gain_ci_db"])
            * (by_errors and row["design"] != baseline),
            "blocks lost": number(row["block_error_rate"], ".1%"),
            "Mbit/s": number(row["throughput_mbps"]),
            "load/rate": number(row["delivered_ratio"], ".3g"),
            "usable bit/s/Hz": number(row["usable_rate"], ".3f") if by_errors else "",
            "over rival dB": _over_rival(row),
        }
        for row in table
    ]
    return Summary(rows)


def when(run: Run, results: list[Results]) -> Summary:
    """A line for each case, with every design's gain at every resolution."""
    keys = [(d, b) for d, b in _keys(results) if d != ANALYTIC]
    several = len({design for design, _ in keys}) > 1
    rows = []
    for each in results:
        row = {
            "case": each.case.label,
            "unquantized dB": number(each.unquantized["sinr_db"], ".1f"),
        }
        for bits in each.resolutions():
            row[f"{in_bits(bits)}: (12) dB"] = number(each.row(ANALYTIC, bits)["sinr_db"], ".1f")
            for design in (d for d, b in keys if b == bits and (d, b) in each.records):
                row[f"{in_bits(bits)}: {design if several else 'gain'} dB"] = _gain(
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


def knowledge_rank(row: Row) -> int:
    """Orders rows by what their codec must know."""
    return fh.Known.NEEDS.index(row["needs"] or "gains")


def _keys(results: list[Results]) -> list[tuple[str, float]]:
    return list(dict.fromkeys((d, b) for each in results for d, b in each.records if b is not None))


def _gain(row: Row) -> str:
    return interval(row["gain_db"], row["gain_ci_db"]) + mark(row) * (row["gain_db"] is not None)


def _over_rival(row: Row) -> str:
    if row["rival"] is None:
        return ""
    return f"{interval(row['rival_gain_db'], row['rival_ci_db'])} {row['rival']}"


def _bars(panel: Axes, groups: dict[str, list[Row]]) -> None:
    """A group of bars for each label, one for each resolution; each is numbered, so zeros show."""
    compared = [row for rows in groups.values() for row in rows if row["gain_db"] is not None]
    resolutions = sorted({row["budget_bits"] for row in compared})
    height = 0.8 / max(1, len(resolutions))
    for i, bits in enumerate(resolutions):
        found = [
            (place + (i + 0.5) * height - 0.4, row["gain_db"], row["gain_ci_db"])
            for place, rows in enumerate(groups.values())
            for row in rows
            if row["budget_bits"] == bits and row["gain_db"] is not None
        ]
        places, values, errors = np.array(found).T
        colour = style(i)["color"]
        bars = panel.barh(places, values, height, xerr=errors, color=colour, label=in_bits(bits))
        panel.bar_label(bars, [f"{value:+z.1f}" for value in values], padding=3, size=7)
    panel.set_yticks(range(len(groups)), map(literal, groups))
    panel.set(ylim=(len(groups) - 0.5, -0.5), xlabel="SINR gain over the paper's quantizer, dB")
    panel.axvline(0, color="0.3", linewidth=0.8)
    panel.grid(axis="y", visible=False)
    panel.use_sticky_edges = False
    panel.margins(x=0.16)
