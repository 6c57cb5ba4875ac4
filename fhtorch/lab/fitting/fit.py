"""A design's link as it is evaluated: fitted once, and then read from its checkpoint."""

from pathlib import Path
from typing import Any

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.designs import fronthaul_parameters
from fhtorch.lab.fitting.search import search
from fhtorch.lab.helpers import turn
from fhtorch.lab.run import Advance, Run
from fhtorch.storage import load_checkpoint, save_checkpoint


def checkpoint_path(run: Run, case: Case, design: str, bits: float | None) -> Path:
    """Where the fitted link is kept."""
    return run.folder / "checkpoints" / f"{run.unit_name(case, design, bits)}.pt"


def trains(case: Case, design: str, uplink: fh.Uplink) -> bool:
    """Whether any parameter is left to gradient descent; a search takes the codec's one."""
    return sum(p.requires_grad for p in uplink.parameters()) > case.designs[design].search


def fitted(run: Run, case: Case, design: str, bits: float | None, advance: Advance) -> fh.Uplink:
    """The link from its checkpoint, which is made first if the folder has none."""
    with turn(run.folder, run.unit_name(case, design, bits)):  # others may start from it
        return _fitted(run, case, design, bits, advance)


def _fitted(run: Run, case: Case, design: str, bits: float | None, advance: Advance) -> fh.Uplink:
    step = _first_step(run, case, design, bits, advance)
    uplink, path = case.uplink(design, bits, step), checkpoint_path(run, case, design, bits)
    if path.exists():
        for role, part in load_checkpoint(path)["parts"].items():
            uplink.get_submodule(role).load_state_dict(part["state"])
        return uplink

    unfinished = path.with_suffix(".unfinished")
    if case.settings.trainer.first_case_only and case is not run.cases[0]:
        uplink.load_state_dict(fitted(run, run.cases[0], design, bits, advance).state_dict())
    else:
        _fit(case, design, bits, uplink, unfinished, advance)
    parts = {
        role: {
            "target": node["_target_"],
            "arguments": {key: value for key, value in node.items() if key != "_target_"},
            "state": dict(uplink.get_submodule(role).state_dict()),
        }
        for role, node in case.designs.recipes(design, bits, step).items()
    }
    identity = {"case": case.label, "design": design, "bits": bits}
    save_checkpoint(path, identity | {"link": case.designs.options(design), "parts": parts})
    unfinished.unlink(missing_ok=True)
    return uplink


def _first_step(
    run: Run, case: Case, design: str, bits: float | None, advance: Advance
) -> float | None:
    spec, ratio = case.designs[design], case.settings.trainer.start_ratio
    if spec.start is not None:
        start: Any = fitted(run, case, spec.start, bits, advance).quantizer
        return start.step.item()
    if ratio == 1 or spec.search or not isinstance(bits, int):
        return None
    learns = any(p.requires_grad for p in fronthaul_parameters(case.uplink(design, bits)))
    return ratio * fh.optimal_step(2**bits) if learns else None


def _fit(
    case: Case,
    design: str,
    bits: float | None,
    uplink: fh.Uplink,
    unfinished: Path,
    advance: Advance,
) -> None:
    spec = case.designs[design]
    if trains(case, design, uplink):
        from fhtorch.lab.fitting.training import LinkTraining, train  # Lightning is slow to import

        if spec.search:
            fronthaul_parameters(uplink)[0].requires_grad_(False)
        baseline = case.baseline(bits) if isinstance(bits, int) else None
        board_dir = unfinished.parents[1] / "tensorboard" / unfinished.stem
        train(LinkTraining(case, design, uplink), baseline, unfinished, board_dir, advance)
    if spec.search:
        drops = spec.search_drops or case.settings.trainer.search_drops
        search(case, uplink, case.methods(design, uplink).training, drops)
