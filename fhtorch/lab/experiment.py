"""One run from its configs to its summary."""

import hashlib
import importlib
import sys
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import fhtorch as fh
from fhtorch.core.arguments import check_choice
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.settings import ANALYTIC
from fhtorch.lab.display.terminal import Summary, write_markdown
from fhtorch.lab.edits import watching_edits
from fhtorch.lab.refusals import check_case
from fhtorch.lab.run import Run
from fhtorch.lab.scoreboard.table import with_rivals
from fhtorch.store.claim import claim
from fhtorch.store.formats import FORMAT_VERSION
from fhtorch.store.manifest import CONFIG, flatten, read_config
from fhtorch.store.migration import as_started

_STUDIES = ("compare", "step_table", "figure2", "gradients")


def study_of(case: Case) -> ModuleType:
    """A study is a module with ``check(case)`` and ``conduct(run)``."""
    name = check_choice("study", case.settings.study, _STUDIES)
    return importlib.import_module(f"fhtorch.lab.studies.{name}")


def plan(configs: dict[str, dict[str, Any]]) -> tuple[ModuleType, list[Case]]:
    """Build and check every case."""
    cases = [Case(label, config) for label, config in configs.items()]
    for case in cases:
        check_case(case)
    study, settings = study_of(cases[0]), cases[0].settings
    if settings.study != "compare" and settings.link != "Uplink":
        raise ValueError(f"study={settings.study} is about the paper's uplink, and no other link")
    if settings.study != "compare" and settings.turns != 1:
        raise ValueError(f"study={settings.study} is about one block, so it takes no turns")
    if settings.study != "compare" and ANALYTIC not in settings.design:
        raise ValueError(f"study={settings.study} is about the design {ANALYTIC}; add it")
    for case in cases:
        study.check(case)
    return study, cases


def execute(
    configs: dict[str, dict[str, Any]], folder: Path, live: bool = True
) -> tuple[list[Summary], float | None]:
    """Run or resume an experiment. The number is the objective of its last row, for sweepers."""
    configs = {label: with_rivals(label, config) for label, config in configs.items()}
    stored = read_config(folder) if (folder / CONFIG).exists() else None
    if stored is not None and stored["format_version"] < FORMAT_VERSION:
        configs = as_started(configs, stored["cases"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        study, cases = plan(configs)
    notes = [line for case in cases for line in _files_read(case.source)]
    notes += [line for case in cases for line in case.skipped.values()]
    notes += [f"Warning: {w.message}" for w in caught if w.category is UserWarning]
    notes = list(dict.fromkeys(notes))

    with claim(folder, configs, _digests(configs), {case.label: case.sizes for case in cases}):
        print(*notes, f"Working in {folder}", sep="\n", file=sys.stderr)
        run = Run(folder, cases, live)
        with watching_edits(run):
            return conduct(study, run)


def conduct(study: ModuleType, run: Run) -> tuple[list[Summary], float | None]:
    """Do the study, and store its summary."""
    summaries, objective = study.conduct(run)
    if run.setting:
        summaries.append(Summary(lines=[f"Setting: {run.setting}."]))
    write_markdown(run.folder / "summary.md", summaries)
    return summaries, objective


def _files_read(source: object) -> list[str]:
    if isinstance(source, fh.MeasuredChannel):
        return [source.summary()]
    placements = (getattr(source, f"{kind}_placement", None) for kind in ("ap", "user"))
    return [each.summary() for each in placements if isinstance(each, fh.Sites)]


def _digests(configs: dict[str, dict[str, Any]]) -> dict[str, str]:
    """Of the files that the config names, so that a run never resumes on other data."""
    digests = {}
    for key, value in flatten(configs).items():
        if key.endswith(".path") and value and value not in digests and Path(value).is_file():
            with Path(value).open("rb") as file:
                digests[value] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests
