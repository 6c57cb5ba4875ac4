"""Fit each design at each resolution, and evaluate all of them on the same unseen drops."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import fhtorch as fh
from fhtorch._checks import check_choice
from fhtorch._storage import load_checkpoint, save_checkpoint
from fhtorch.lab import board
from fhtorch.lab.case import Case
from fhtorch.lab.evaluation import Record, antenna_bits, evaluate
from fhtorch.lab.folder import RESULTS, csv_writer, write_csv
from fhtorch.lab.reports import REPORTS
from fhtorch.lab.results import Results
from fhtorch.lab.run import Advance, Run
from fhtorch.lab.search import search
from fhtorch.lab.settings import UNQUANTIZED
from fhtorch.lab.terminal import Summary
from fhtorch.quantization import Fronthaul
from fhtorch.quantization.allocation import BitAllocation


def check(case: Case) -> None:
    """Refuse unknown reports."""
    for name in case.settings.reports:
        check_choice("reports", name, REPORTS)


def conduct(run: Run) -> tuple[list[Summary], float | None]:
    """Write ``results.csv``, then the reports."""
    units: list[tuple[Results, str, int | None]] = []
    results = [Results(case) for case in run.cases]
    for each in results:
        settings = each.case.settings
        units.append((each, UNQUANTIZED, None))
        units += [(each, design, bits) for bits in settings.bits for design in settings.design]

    for number, (each, design, bits) in enumerate(units, start=1):
        run.position = f"[{number}/{len(units)}] "
        name = _name(run, each.case, design, bits)
        each.records[design, bits] = _record(run, each.case, design, bits)
        if bits is not None:
            board.log_result(run.folder / "tensorboard" / name, each.row(design, bits))
    run.position = ""

    rows = [row for each in results for row in each.rows()]
    write_csv(run.folder / RESULTS, rows)
    summaries = [REPORTS[name](run, results) for name in run.cases[0].settings.reports]
    return summaries, rows[-1]["objective"]


def _name(run: Run, case: Case, design: str, bits: int | None) -> str:
    return run.name(case, design) if bits is None else run.name(case, design, f"{bits}bit")


def _record(run: Run, case: Case, design: str, bits: int | None) -> Record:
    name, settings = _name(run, case, design, bits), case.settings

    def measure(advance: Advance) -> Record:
        uplink = case.uplink(None) if bits is None else _fitted(run, case, design, bits, advance)
        share = settings.trainer.max_steps / settings.evaluation.num_drops
        extras: Record = {}
        with _allocation_log(run, name, uplink, extras) as log:

            def on_batch(channel: fh.Channel, fronthaul: Fronthaul) -> None:
                log(channel, fronthaul)
                advance(share * len(channel.gains))

            record = evaluate(case, uplink, on_batch)
        if isinstance(uplink.pilot_quantizer, fh.UniformQuantizer):
            record["pilot_step_ratio"] = uplink.pilot_quantizer._step_ratio().item()
        return record | extras

    trains = bits is not None and not settings.design[design].search
    trains = trains and any(True for _ in case.uplink(design, bits or 0).parameters())
    record = run.remember(name, (1 + trains) * settings.trainer.max_steps, measure)
    if bits is not None and not _checkpoint(run, name).exists():  # deleted, as a damaged one is
        with run.working(name, settings.trainer.max_steps) as advance:
            _fitted(run, case, design, bits, advance)
    return record


def _checkpoint(run: Run, name: str) -> Path:
    return run.folder / "checkpoints" / f"{name}.pt"


def _fitted(run: Run, case: Case, design: str, bits: int, advance: Advance) -> fh.Uplink:
    """The design's link from its checkpoint, which is made first if the folder has none."""
    name, spec = _name(run, case, design, bits), case.settings.design[design]
    trainer, uplink, step = case.settings.trainer, case.uplink(design, bits), None
    trains = not spec.search and any(True for _ in uplink.parameters())
    if spec.start is not None:
        start: Any = _fitted(run, case, spec.start, bits, advance).quantizer
        step = start.step.item()
    elif trains and trainer.start_ratio != 1:
        step = trainer.start_ratio * fh.optimal_step(2**bits)
    uplink = case.uplink(design, bits, step)

    path = _checkpoint(run, name)
    if path.exists():
        for role, part in load_checkpoint(path)["quantizers"].items():
            uplink.get_submodule(role).load_state_dict(part["state"])
        return uplink

    unfinished = path.with_suffix(".unfinished")
    if trainer.first_case_only and case is not run.cases[0]:
        uplink.load_state_dict(_fitted(run, run.cases[0], design, bits, advance).state_dict())
    elif spec.search:
        search(case, uplink, spec.search_drops or trainer.search_drops)
    elif trains:
        from fhtorch.lab.training import train  # Lightning takes seconds to import

        rate, board_dir = spec.learning_rate or trainer.learning_rate, run.folder / "tensorboard"
        train(case, uplink, bits, rate, unfinished, board_dir / name, advance)
    parts = {
        role: {
            "target": node["_target_"],
            "arguments": {key: value for key, value in node.items() if key != "_target_"},
            "state": dict(uplink.get_submodule(role).state_dict()),
        }
        for role, node in case.recipes(design, bits, step).items()
    }
    save_checkpoint(path, {"case": case.label, "design": design, "bits": bits, "quantizers": parts})
    unfinished.unlink(missing_ok=True)
    return uplink


@contextlib.contextmanager
def _allocation_log(
    run: Run, name: str, uplink: fh.Uplink, extras: dict[str, Any]
) -> Iterator[Callable[[fh.Channel, Fronthaul], None]]:
    """Write each test drop's bits where they differ between APs, and keep the first for a map."""
    if not isinstance(uplink.quantizer, BitAllocation):
        yield lambda channel, fronthaul: None
        return
    drops = itertools.count()
    with csv_writer(run.folder / "allocations" / f"{name}.csv", ("drop", "ap", "bits")) as write:

        def log(channel: fh.Channel, fronthaul: Fronthaul) -> None:
            each = antenna_bits(fronthaul)[:, :: channel.antennas_per_ap].long().tolist()
            extras.setdefault("first_allocation", each[0])
            for bits, drop in zip(each, drops, strict=False):
                write({"drop": drop, "ap": ap, "bits": b} for ap, b in enumerate(bits))

        yield log
