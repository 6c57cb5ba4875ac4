"""What training bought: over the best rival, in stalls, and in the shape of an encoder."""

import pandas as pd
import torch

import fhtorch as fh
from fhtorch.lab.display.canvas import figure, style
from fhtorch.lab.display.dots import Dot, draw_dots
from fhtorch.lab.display.plot import draw
from fhtorch.lab.display.points import curves
from fhtorch.lab.display.terminal import Summary, interval, number
from fhtorch.lab.display.words import in_bits
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.reports.bounds import draw_bounds
from fhtorch.lab.run import Run
from fhtorch.store.tables import Row, mark

_SHOWN_APS = 5


def over_rivals(run: Run, results: list[Results]) -> Summary:
    """Each trained design's gain over its strongest rival, with the spread of its seeds."""
    rows = [
        row for each in results for row in each.rows() if row["rival"] not in (None, each.baseline)
    ]
    path, size = run.folder / "over_rivals.png", (6, 1.2 + 0.4 * len(rows))
    with figure(path, run.setting, size=size) as (panel,):
        labels = [f"{r['design']}, {in_bits(r['budget_bits'])}\n{r['case']}".strip() for r in rows]
        gains = {"": [Dot.of(row, "rival_gain_db") for row in rows]}
        draw_dots(panel, labels, gains, "SINR gain over the untrained rival, dB")
        panel.axvline(0, color="0.3", linewidth=0.8)
    return Summary([_lead(row) | _quality(row) | _gain(row) for row in rows])


def stalls(run: Run, results: list[Results]) -> Summary:
    """The mean beside the weakest users and the blocks that stall; it draws the first network."""
    table = [
        _lead(row)
        | _quality(row)
        | {"weakest 5% dB": number(row["weakest_sinr_db"], ".1f")}
        | {
            "stalled": number(row["stall_rate"], ".1%"),
            "given up": number(row["unwrap_failure_rate"], ".0e"),
        }
        | _gain(row)
        for each in results
        for row in each.rows()
        if row["design"] != each.baseline
    ]
    alike = [each for each in results if each.case.describe().items() >= _network(results[0])]
    rows = pd.DataFrame([row for each in alike for row in each.rows() if row["budget_bits"]])
    rows = rows.drop_duplicates(["design", "budget_bits"])  # every case has the baseline
    with figure(
        run.folder / "stalls.png", run.setting, ["", ""], (3.8, 3.4), sharey=True
    ) as panels:
        for panel, column in zip(panels, ("sinr_db", "weakest_sinr_db"), strict=True):
            values = curves(rows, "budget_bits", column)
            draw(panel, values, "budget_bits", column, list(results[0].case.settings.design))
            draw_bounds(panel, run, results[0], column)
    return Summary(table)


@torch.no_grad()
def encoder(run: Run, results: list[Results]) -> Summary:
    """The function that each ``NeuralCodec`` of the first case has learned, at a few APs."""
    case, lines = results[0].case, []
    units = [
        (design, bits)
        for (design, bits), record in results[0].records.items()
        if bits and "folded_share" in record
    ]
    if not units:
        return Summary()
    gains = case.drops.example.gains.flatten(end_dim=-2)[:_SHOWN_APS].float()
    titles = [f"{design}, {in_bits(bits)}" for design, bits in units]
    with figure(run.folder / "encoder.png", run.setting, titles) as panels:
        for panel, (design, bits) in zip(panels, units, strict=True):
            codec = fh.load_quantizer(run.folder, bits, design, case=case.label).float()
            inputs, curves = codec.characteristic(gains)
            panel.plot(inputs, codec.spread * inputs, ":", color="0.4", label="before training")
            first, *_ = panel.plot(inputs, curves.mT, color=style(0)["color"], lw=0.8)
            first.set_label(f"before rounding, {len(curves)} APs")
            words = curves[0].round().clamp(-codec.middle, codec.middle)
            panel.step(inputs, words, where="mid", label="words of one AP", color=style(1)["color"])
            panel.set(xlabel="Input, over the scale that the AP sends", ylabel="Word")
            share = results[0].records[design, bits]["folded_share"]
            lines.append(
                f"The encoder of {design} at {bits:g} bits falls at {share:.2%} of its inputs."
            )
    return Summary(lines=lines)


def _network(results: Results) -> set[tuple[str, str]]:
    described = results.case.describe()
    return {(key, described[key]) for key in ("channel", "deployment", "CSI", "impairments")}


def _lead(row: Row) -> dict[str, str]:
    bits = number(row["budget_bits"], "g")
    turns = number(row["turns"], "g") if row["turns"] != 1 else ""
    return {"case": row["case"], "bits": bits, "design": row["design"] + mark(row), "turns": turns}


def _quality(row: Row) -> dict[str, str]:
    rate = number(row["spectral_efficiency"]) if row["csi"] == "estimated" else ""
    return {"SINR dB": interval(row["sinr_db"], row["sinr_ci_db"], ".1f"), "bit/s/Hz": rate}


def _gain(row: Row) -> dict[str, str]:
    """Only of trained designs, whose intervals include their seeds."""
    if row["rival"] is None or row["seed_spread_db"] is row["kept_start"] is None:
        return {}
    gain = f"{interval(row['rival_gain_db'], row['rival_ci_db'])} {row['rival']}"
    return {"over rival dB": gain, "seeds' spread dB": number(row["seed_spread_db"])}
