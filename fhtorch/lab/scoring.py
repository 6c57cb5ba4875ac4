"""``fhtorch.score`` and ``fhtorch score``: an ordinary run on a task, with the report's rivals."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from torch import nn

import fhtorch as fh
from fhtorch.core.arguments import check_choice
from fhtorch.lab.calling import configs_of, leaving_the_process_alone
from fhtorch.lab.config.compose import CONFIG_DIR
from fhtorch.lab.experiment import execute
from fhtorch.lab.messages import new_folder
from fhtorch.lab.reading import read_results, read_table
from fhtorch.lab.reports.scoreboard import SCORES

TASKS = sorted(path.stem for path in CONFIG_DIR.glob("task/*.yaml"))
_NAME = "yours"


def score(make: Any, task: str, overrides: Any, folder: Any) -> pd.DataFrame:
    """See ``fhtorch.score``."""
    folder = new_folder() if folder is None else Path(folder)
    given = [overrides] if isinstance(overrides, str | Mapping) else list(overrides)
    with leaving_the_process_alone():
        configs = configs_of([*of_task(task), *_as_design(make), *given], folder)
        summaries, _ = execute(configs, folder, live=False)
    if not (folder / SCORES).exists():
        failures = read_results(folder)["failure"].dropna()
        raise fh.ContractError(failures.iloc[0] if len(failures) else "no rival could be measured")
    print(*summaries[0].answers, f"The figure is {folder / 'scoreboard.png'}", sep="\n")
    scores = read_table(folder / SCORES).drop(columns="format_version")
    return scores.assign(run=str(folder))


def of_task(task: str) -> list[str]:
    """The overrides that score a run's designs on it."""
    return [f"task={check_choice('task', task, TASKS)}", "reports=[scoreboard]"]


def _as_design(make: Any) -> list[Any]:
    if isinstance(make, str):
        return [f"design=[{make}]"]
    key = f"design.{_NAME}"
    if isinstance(make, nn.Module):  # one point, which is drawn but has no score
        bits = getattr(getattr(make, "quantizer", make), "bits", 1) / getattr(make, "turns", 1)
        make = {round(float(bits), 6): make}
    if not isinstance(make, Mapping):
        return ["design=[]", {key: make}]
    budgets = {"bits": list(make), "+options.span": False, f"{key}.turns": 1}
    return ["design=[]", {key: make.__getitem__} | budgets]
