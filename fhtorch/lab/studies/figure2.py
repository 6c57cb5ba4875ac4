"""The paper's Fig. 2: the normalized error (18) of channel estimates, and its simulation."""

import functools
import math
from typing import Any

import torch
from torch import Tensor

import fhtorch as fh
from fhtorch.core.arguments import check_count
from fhtorch.core.tensors import squared
from fhtorch.lab.config.case import Case, require_finite
from fhtorch.lab.config.settings import ANALYTIC, UNQUANTIZED
from fhtorch.lab.display.canvas import figure, shades
from fhtorch.lab.display.terminal import Summary, interval
from fhtorch.lab.display.words import in_bits
from fhtorch.lab.evaluation.statistics import (
    PROBABILITIES,
    Histogram,
    mean_and_half_width,
    quantile,
)
from fhtorch.lab.run import Advance, Run
from fhtorch.store.tables import RESULTS, Row, write_csv


def check(case: Case) -> None:
    """Refuse what has no estimate, or no fading to average over."""
    check_count("options.simulated_drops", case.settings.options.get("simulated_drops"), least=2)
    for bits in case.settings.bits:
        case.link(ANALYTIC, bits)
    check_count("options.fadings", case.settings.options.get("fadings"))
    if case.settings.csi != "estimated":
        raise ValueError("figure2 is about channel estimates; remove csi=perfect")
    if case.settings.ofdm.carriers > 1:
        raise ValueError("figure2 is about flat channels; remove ofdm.carriers")
    if getattr(case.source, "has_fading", False):
        raise ValueError(
            "figure2 averages each link's error over drawn fading, and this file's fading is "
            "fixed; give it the file's large-scale gains"
        )


def conduct(run: Run) -> tuple[list[Summary], None]:
    """Write the means, the plotted quantiles and the figure."""
    settings, plotted = run.cases[0].settings, []
    rows: list[Row] = []
    run.describe("channel", "seed")
    run.setting += (
        f"; {run.cases[0].pilot_symbols} pilots; "
        f"prediction on {settings.evaluation.num_drops} drops; "
        f"simulation on {settings.options['simulated_drops']} drops with "
        f"{settings.options['fadings']} fadings each"
    )
    titles = [case.label for case in run.cases]
    with figure(run.folder / "figure2.png", run.setting, titles, (4.2, 3.6)) as panels:
        for panel, case in zip(panels, run.cases, strict=True):
            resolutions = [*case.settings.bits, None]
            for bits, colour in zip(resolutions, [*shades(len(resolutions) - 1), "k"], strict=True):
                name = run.name(case, f"{bits}bit" if bits else UNQUANTIZED)
                record = run.remember(name, 2, functools.partial(_measure, case, bits))
                model, simulated = record["model_quantiles"], record["quantiles"]
                label = f"{in_bits(bits)}, predicted" if bits else f"{UNQUANTIZED}, predicted"
                panel.plot(model, PROBABILITIES, color=colour, label=label)
                panel.plot(simulated[4::10], PROBABILITIES[4::10], "o", color=colour, mfc="none")
                key = {"case": case.label, "bits": bits}
                rows.append(key | _summarize(record))
                plotted += [
                    key | {"probability": p, "model_nmse_db": a, "nmse_db": b}
                    for p, a, b in zip(PROBABILITIES, model, simulated, strict=True)
                ]
            panel.plot([], [], "o", color="0.4", mfc="none", label="simulated")
            panel.set(xlabel="Normalized MSE, dB", ylabel="Share of links below", ylim=(0, 1))
    write_csv(run.folder / RESULTS, rows)
    write_csv(run.folder / "figure2.csv", plotted)
    table = [
        {
            "pilots": row["case"],
            "bits": str(row["bits"] or UNQUANTIZED),
            "predicted median dB": f"{row['model_nmse_p50_db']:.1f}",
            "predicted mean dB": f"{row['model_nmse_db']:.2f}",
            "simulated mean dB": f"{row['nmse_db']:.2f}",
            "difference by drop dB": interval(row["excess_db"], row["excess_ci_db"]),
        }
        for row in rows
    ]
    return [Summary(table)], None


@torch.no_grad()
def _measure(case: Case, bits: int | None, advance: Advance) -> dict[str, Any]:
    uplink = case.link(ANALYTIC if bits else UNQUANTIZED, bits)
    assert isinstance(uplink, fh.Uplink)
    model, simulated, options = Histogram(), Histogram(), case.settings.options
    for channel, generator in case.batches(("test",), case.settings.evaluation.num_drops):
        model.add(_link_db(uplink.estimate(channel, generator).error_var, channel.gains))
    advance()

    record: dict[str, Any] = {"drop_model": [], "drop_simulated": []}
    rician_db, fadings = getattr(case.source, "rician_factor_db", None), options["fadings"]
    for channel, generator in case.batches(("test",), options["simulated_drops"]):
        gains = channel.gains
        predicted, error = torch.zeros_like(gains), torch.zeros_like(gains)
        for _ in range(fadings):
            faded = fh.refade(channel, generator, rician_db)
            estimate = uplink.estimate(faded, generator)
            predicted += estimate.error_var / fadings
            error += squared(estimate.coefficients - faded.coefficients) / fadings
        require_finite(error, "the error of a channel estimate")
        simulated.add(_link_db(error, gains))
        record["drop_model"] += (predicted / gains).nanmean(dim=(1, 2)).tolist()
        record["drop_simulated"] += (error / gains).nanmean(dim=(1, 2)).tolist()
    return record | {"model_quantiles": model.quantiles(), "quantiles": simulated.quantiles()}


def _link_db(error: Tensor, gains: Tensor) -> Tensor:
    """Normalized errors of the links that are heard."""
    return 10 * (error / gains)[gains > 0].log10()


def _summarize(record: dict[str, Any]) -> dict[str, Any]:
    model, simulated = record["drop_model"], record["drop_simulated"]
    excess = [10 * math.log10(b / a) for a, b in zip(model, simulated, strict=True)]
    excess_db, excess_ci_db = mean_and_half_width(excess)
    return {
        "model_nmse_db": 10 * math.log10(sum(model) / len(model)),
        "nmse_db": 10 * math.log10(sum(simulated) / len(simulated)),
        "excess_db": excess_db,
        "excess_ci_db": excess_ci_db,
    } | {
        f"model_nmse_p{percent:02}_db": quantile(record["model_quantiles"], percent / 100)
        for percent in (5, 25, 50, 75, 95)
    }
