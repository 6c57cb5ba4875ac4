"""A design's link as it is evaluated: fitted once, and then read from its checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.designs import fronthaul_parameters, is_given
from fhtorch.lab.fitting.failures import hold_stalls
from fhtorch.lab.fitting.search import search, step_by_formula
from fhtorch.lab.helpers import turn
from fhtorch.lab.run import Advance, Run
from fhtorch.store.formats import load_checkpoint, save_checkpoint
from fhtorch.store.snapshots import snapshot


class Unit(NamedTuple):
    """One link of a run: a design at a resolution, from one of its training seeds."""

    case: Case
    design: str
    bits: float | None
    repeat: int = 0

    def name(self, run: Run) -> str:
        """Of its files."""
        return run.unit_name(*self[:3]) + f"-seed{self.repeat}" * bool(self.repeat)

    def checkpoint(self, run: Run, folder: Path | None = None) -> Path:
        """Where the fitted link is kept."""
        return (folder or run.folder) / "checkpoints" / f"{self.name(run)}.pt"

    def untrained(self, step: float | None = None) -> fh.Link:
        """The link with its seed's first weights."""
        return self.case.link(self.design, self.bits, step, self.repeat)

    def trains(self) -> bool:
        """Whether any parameter is left to gradient descent."""
        return self.case.trains(self.design, self.bits)


def fitted(run: Run, unit: Unit, advance: Advance) -> fh.Link:
    """The link from its checkpoint, which is made first if the folder has none."""
    with turn(run.folder, unit.name(run)):  # others may start from it
        step = _first_step(run, unit, advance)
        link, path = unit.untrained(step), unit.checkpoint(run)
        if path.exists():
            _load(link, path)
            return link
        training = _fit(run, unit, link, advance)
        if not unit.case.designs.has_given_codec(unit.design):
            hold_stalls(unit.case, link)
        _save(path, unit, link, step, training)
        path.with_suffix(".unfinished").unlink(missing_ok=True)
        return link


def load_trained(run: Run, unit: Unit, link: fh.Link) -> dict[str, Any]:
    """From the run that ``trained_in`` names, if the link has anything to take from there."""
    source = Path(str(unit.case.settings.trained_in))
    if not any(parameter.requires_grad for parameter in link.parameters()):
        return {}
    if not unit.checkpoint(run, source).exists():
        raise ValueError(
            f"{source} has no trained {unit.name(run)}; evaluate only what it has finished"
        )
    with _refusing_a_misfit(unit):
        stored = _load(link, unit.checkpoint(run, source))
    return {key: stored[key] for key in ("kept_start", "untrained") if key in stored}


@contextmanager
def _refusing_a_misfit(unit: Unit) -> Iterator[None]:
    """Around the loading of weights that were trained in another setting."""
    try:
        yield
    except RuntimeError as error:
        reason = " ".join(str(error).split("\n")[-1].split())
        raise ValueError(
            f"design {unit.design} has parameters that do not fit this setting ({reason}); leave "
            "it out of design=[...]"
        ) from None


def _load(link: fh.Link, path: Path) -> dict[str, Any]:
    stored = load_checkpoint(path)
    for role, part in link.named_children():
        state = stored["parts"].get(role, {}).get("state", {})
        if role in stored["parts"] or any(p.requires_grad for p in part.parameters()):
            part.load_state_dict(state)
    return stored


def _save(
    path: Path, unit: Unit, link: fh.Link, step: float | None, training: dict[str, Any]
) -> None:
    case, design, bits, repeat = unit
    parts = {
        role: {
            "target": node["_target_"],
            "arguments": {key: value for key, value in node.items() if key != "_target_"},
            "state": dict(link.get_submodule(role).state_dict()),
        }
        | ({"instance": snapshot(link.get_submodule(role))} if is_given(node) else {})
        for role, node in case.designs.recipes(design, case.served_bits(design, bits), step).items()
    }
    identity = {"case": case.label, "design": design, "bits": bits, "repeat": repeat}
    whole = {
        "kind": case.settings.link,
        "link": case.designs.options(design, case.turns(design, bits)),
        "parts": parts,
    }
    if case.designs[design].link is not None:
        whole |= {"instance": snapshot(link), "state": dict(link.state_dict())}
    save_checkpoint(path, identity | whole | training)


def _first_step(run: Run, unit: Unit, advance: Advance) -> float | None:
    spec, ratio = unit.case.designs[unit.design], unit.case.settings.trainer.start_ratio
    if spec.start is not None:
        earlier = unit._replace(design=spec.start)
        start: Any = fitted(run, earlier._replace(repeat=unit.repeat * earlier.trains()), advance)
        return start.quantizer.step.item()
    if spec.step_by is not None:
        return step_by_formula(unit.case, unit.untrained(), spec.step_by)
    bits = unit.case.served_bits(unit.design, unit.bits)
    if ratio == 1 or spec.search or not isinstance(bits, int):
        return None
    learns = any(p.requires_grad for p in fronthaul_parameters(unit.untrained()))
    return ratio * fh.optimal_step(2**bits) if learns else None


def _baseline(run: Run, unit: Unit, advance: Advance) -> fh.Link | None:
    """For TensorBoard's gain, unless it would have to wait for a training."""
    other = Unit(unit.case, unit.case.settings.baseline, unit.bits)
    if (other.design, other.bits) not in unit.case.units() or other.trains():
        return None
    return None if unit.case.designs[other.design].start else fitted(run, other, advance)


def _fit(run: Run, unit: Unit, link: fh.Link, advance: Advance) -> dict[str, Any]:
    """Returns what ``train`` does, if there was any training."""
    case, design, bits, repeat = unit
    if case.settings.trained_in is not None:
        return load_trained(run, unit, link)
    if case.settings.trainer.first_case_only and case is not run.cases[0]:
        if any(p.requires_grad for p in link.parameters()):  # the others choose their own turns
            first = fitted(run, unit._replace(case=run.cases[0]), advance)
            with _refusing_a_misfit(unit):
                link.load_state_dict(first.state_dict())
        return {}
    spec, training = case.designs[design], {}
    if unit.trains():
        from fhtorch.lab.fitting.training import LinkTraining, train  # Lightning is slow to import

        if spec.search:
            fronthaul_parameters(link)[0].requires_grad_(False)
        baseline = _baseline(run, unit, advance)
        module = LinkTraining(case, design, link, bits, repeat)
        progress = unit.checkpoint(run).with_suffix(".unfinished")
        training = train(
            module, baseline, progress, run.folder / "tensorboard" / progress.stem, advance
        )
    if spec.search:
        drops = spec.search_drops or case.settings.trainer.search_drops
        search(case, link, case.methods(design, link).training, drops, spec.search_by)
    return training
