"""Rows that were measured with code which the user has edited since are measured again."""

import contextlib
import itertools
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from hydra.utils import get_object

from fhtorch.lab.config.case import Case
from fhtorch.lab.config.settings import UNQUANTIZED
from fhtorch.lab.fingerprint import fingerprint, is_users
from fhtorch.lab.run import Run
from fhtorch.store.manifest import flatten
from fhtorch.store.records import record_path, remember, write_record
from fhtorch.store.tables import RESULTS

_RECORD = "code"
_OF_A_DESIGN = ("records", "checkpoints", "allocations", "sinr", "tensorboard")
_OF_A_CASE = ("curve", "peaks", "bounds")


@contextlib.contextmanager
def watching_edits(run: Run) -> Iterator[None]:
    """Move what is stale into ``superseded``, and record the code as it is before and after.

    A part may change its own variables as it runs, and is the same part after that.
    """
    before = _fingerprints(run)
    known = remember(run.folder, _RECORD, dict) if record_path(run.folder, _RECORD).exists() else {}
    stale = [name for name, now in before.items() if now not in known.get(name, [now])]
    if stale:
        _supersede(run, stale)
    known = {
        name: [*known.get(name, []) * (name not in stale), now] for name, now in before.items()
    }
    if not known:
        yield
        return
    write_record(run.folder, _RECORD, known)
    yield
    after = _fingerprints(run)
    write_record(run.folder, _RECORD, {n: sorted({*each, after[n]}) for n, each in known.items()})


def _fingerprints(run: Run) -> dict[str, str]:
    """By the start of its files' names, that of each design which has code of the user's."""
    found = {}
    for case in run.cases:
        for design in (UNQUANTIZED, *case.settings.design):
            if own := list(filter(is_users, map(get_object, _targets(case, design)))):
                found[run.name(case, design)] = fingerprint(own)
    return found


def _targets(case: Case, design: str) -> list[str]:
    """Those of the run, of the design, and of any that it starts from."""
    nodes = {key: value for key, value in case.config.items() if key != "design"}
    name: str | None = design
    while name is not None:
        nodes[f"design.{name}"], name = asdict(case.designs[name]), case.designs[name].start
    return [value for key, value in flatten(nodes).items() if key.endswith("._target_")]


def _supersede(run: Run, stale: list[str]) -> None:
    shelves = (run.folder / "superseded" / str(number) for number in itertools.count())
    shelf = next(each for each in shelves if not each.exists())
    starts = [*stale, *(run.name(case, name) for case in run.cases for name in _OF_A_CASE)]
    paths = [path for folder in _OF_A_DESIGN for path in run.folder.glob(f"{folder}/*")]
    for path in [*run.folder.glob(RESULTS), *(p for p in paths if _starts_with(p, starts))]:
        target = shelf / path.relative_to(run.folder)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.rename(target)
    print(
        f"The code of {', '.join(stale)} has changed, so it is measured again; what was there is "
        f"now in {shelf}.",
        file=sys.stderr,
    )


def _starts_with(path: Path, starts: list[str]) -> bool:
    return any(path.name == x or path.name.startswith((f"{x}-", f"{x}.")) for x in starts)
