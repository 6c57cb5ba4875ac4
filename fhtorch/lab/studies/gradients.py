"""Bias and variance of the gradient estimators, against the exact gradient."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import nn

import fhtorch as fh
from fhtorch.core.arguments import check_count
from fhtorch.lab.config.case import Case, require_finite
from fhtorch.lab.config.settings import ANALYTIC
from fhtorch.lab.display.canvas import figure, style
from fhtorch.lab.display.terminal import Summary, interval
from fhtorch.lab.evaluation.statistics import mean_and_half_width
from fhtorch.lab.run import Advance, Run
from fhtorch.store.tables import RESULTS, Row, write_csv

_SOFT = fh.SoftRounding()
_ESTIMATORS: dict[str, Callable[[], nn.Module]] = {
    "straight_through": fh.StraightThrough,
    "noise": fh.AdditiveNoise,
    "soft, at its start": functools.partial(fh.SoftRounding, _SOFT.start),
    "soft, at its end": functools.partial(fh.SoftRounding, _SOFT.end),
}


def check(case: Case) -> None:
    """Refuse settings that have no exact gradient."""
    for bits in case.settings.bits:
        case.link(ANALYTIC, bits)
    check_count("options.batches", case.settings.options.get("batches"), least=2)
    if (case.settings.symbols, case.settings.csi) != (
        "gaussian",
        "perfect",
    ) or case.settings.ofdm.carriers > 1:
        raise ValueError("the exact gradient needs symbols=gaussian, csi=perfect and one carrier")
    if case.training_method != "simulated":
        raise ValueError("gradient estimators belong to trainer.method=simulated")


def conduct(run: Run) -> tuple[list[Summary], None]:
    """Differentiate the objective by the step's logarithm at (12), both ways on the same drops."""
    trainer = run.cases[0].settings.trainer
    rows: list[Row] = []
    run.describe("channel", "receiver", "detector", "objective", "seed")
    run.setting += (
        f"; gaussian symbols; {run.cases[0].settings.options['batches']} batches of "
        f"{trainer.batch_size} drops with {trainer.num_symbols} symbols; step at "
        f"{trainer.start_ratio:g} times the paper's"
    )
    for case in run.cases:
        for bits in case.settings.bits:
            name, total = run.name(case, f"{bits}bit"), case.settings.options["batches"]
            record = run.remember(name, total, functools.partial(_sample, case, bits))
            for estimator in _ESTIMATORS:
                errors = np.subtract(record[estimator], record["exact"])
                bias, bias_ci = mean_and_half_width(errors)
                rows.append(
                    {"case": case.label, "bits": bits, "estimator": estimator}
                    | {"exact": float(np.mean(record["exact"])), "bias": bias, "bias_ci": bias_ci}
                    | {"variance": float(errors.var(ddof=1)), "std": float(errors.std(ddof=1))}
                )
    write_csv(run.folder / RESULTS, rows)

    with figure(run.folder / "gradients.png", run.setting, ["bias", "noise"], (3.8, 3.4)) as panels:
        for i, estimator in enumerate(_ESTIMATORS):
            own = [row for row in rows if row["estimator"] == estimator]
            x, mean, half_width, std = (
                [r[k] for r in own] for k in ("bits", "bias", "bias_ci", "std")
            )
            panels[0].errorbar(x, mean, half_width, label=estimator, mfc="none", **style(i))
            panels[1].plot(x, std, mfc="none", **style(i))
        panels[0].set(xlabel="Bits per rail", ylabel="Mean error, dB per unit of ln(step)")
        panels[1].set(xlabel="Bits per rail", ylabel="Standard deviation, same unit", ylim=0)
    table = [
        {"case": row["case"], "bits": str(row["bits"]), "estimator": row["estimator"]}
        | {"exact gradient": f"{row['exact']:z.2f}", "bias": interval(row["bias"], row["bias_ci"])}
        | {"standard deviation": f"{row['std']:.2f}"}
        for row in rows
    ]
    return [Summary(table)], None


def _sample(case: Case, bits: int, advance: Advance) -> dict[str, Any]:
    trainer = case.settings.trainer
    step = trainer.start_ratio * fh.optimal_step(2**bits)

    def gradient(batch: int, method: str, rounding: nn.Module | None) -> float:
        quantizer = fh.UniformQuantizer(bits, step=step, learnable=True, rounding=rounding)
        uplink = case.link(ANALYTIC, bits)
        uplink.quantizer = quantizer.to(case.device, case.dtype)
        batches = case.batches(("test", batch), trainer.batch_size, case.training_method, True)
        for channel, generator in batches:
            quality = uplink.measure(channel, method, trainer.num_symbols, generator)
            (case.score(quality).sum() / trainer.batch_size).backward()
        slope = torch.as_tensor(quantizer.log_change.grad)
        require_finite(slope, "a gradient")
        return float(slope)

    record: dict[str, Any] = {name: [] for name in ("exact", *_ESTIMATORS)}
    for batch in range(case.settings.options["batches"]):
        record["exact"].append(gradient(batch, "exact", None))
        for name, rounding in _ESTIMATORS.items():
            record[name].append(gradient(batch, "simulated", rounding()))
        advance()
    return record
