"""The solution of equation (12) for any numbers of levels."""

import math

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.display.canvas import figure, style
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.run import Run
from fhtorch.store.tables import RESULTS, write_csv


def check(case: Case) -> None:
    """Refuse counts that the quantizer cannot have."""
    _levels(case)


def conduct(run: Run) -> tuple[list[Summary], None]:
    """Write the table and its figure."""
    run.setting, rows = "a Gaussian input of unit variance", []
    for levels in _levels(run.cases[0]):
        moments = fh.bussgang(step := fh.optimal_step(levels), levels)
        rows.append(
            {"levels": levels, "bits": math.log2(levels), "step": step}
            | {name: float(value) for name, value in moments._asdict().items()}
            | {"sdnr_db": 10 * math.log10(moments.sdnr)}
            | {"entropy_bits": float(fh.UniformQuantizer(num_levels=levels).double().entropy())}
        )
    write_csv(run.folder / RESULTS, rows)

    labels = {
        "step": "Optimal step, in standard deviations",
        "sdnr_db": "Signal over distortion, dB",
    }
    with figure(run.folder / "step_table.png", run.setting, ["", ""], (3.4, 3.2)) as panels:
        for panel, (column, label) in zip(panels, labels.items(), strict=True):
            panel.plot([row["bits"] for row in rows], [row[column] for row in rows], **style(0))
            panel.set(xlabel="Bits per rail", ylabel=label)
        panels[0].set_yscale("log")
    formats = {"levels": "d", "step": ".6g", "alpha": ".9f", "distortion": ".4e"}
    formats |= {"sdnr_db": ".2f", "entropy_bits": ".2f"}
    return [Summary([{k: format(row[k], f) for k, f in formats.items()} for row in rows])], None


def _levels(case: Case) -> list[int]:
    given = case.settings.options.get("levels") or [2**bits for bits in case.settings.bits]
    listed = given if isinstance(given, list) else [given]
    return sorted({fh.UniformQuantizer(num_levels=each).num_levels for each in listed})
