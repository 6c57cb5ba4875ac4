"""Finished runs as pandas tables, with a typed column for each key that was swept."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from fhtorch.lab.config.compose import GROUPS
from fhtorch.lab.config.settings import Settings
from fhtorch.lab.messages import resume_command
from fhtorch.store.manifest import CONFIG, flatten, read_config
from fhtorch.store.tables import RESULTS, Row

Flat = dict[str, Any]

_TEXT = ("case", "design", "rival", "concerns", "failure")
_OF_A_COMPARISON = ("case", "design", "budget_bits", "seed", "sinr_db", "sinr_ci_db", "gain_db")
_ALSO_RESULTS = {"bits", "design", "method", "objective", "channel", "symbols", "receiver", "csi"}
_ALSO_RESULTS |= {"detector", "seed", "power", "budget", "direction", "precoder", "turns"}
_ONLY_SHOWN = ("reports", ".rivals")
_KEYS = {field.name for field in fields(Settings)} - _ALSO_RESULTS


def read_results(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """See ``fhtorch.read_results``."""
    folder = Path(folder)
    if (folder / CONFIG).exists():
        cases = read_config(folder)["cases"]
        if any(config["study"] != "compare" for config in cases.values()):
            return read_table(_finished(folder))
    table, _, notes = read_runs([folder])
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return table


def read_runs(folders: Sequence[Path]) -> tuple[pd.DataFrame, list[Flat], list[str]]:
    """All comparisons under those folders, each row's config, and why any run is left out."""
    for folder in folders:
        if not folder.is_dir():
            raise ValueError(f"{folder} is not a folder")
    tables, configs, notes = [], [], []
    for run in sorted({path.parent for folder in folders for path in folder.rglob(CONFIG)}):
        try:
            table, own = _read_run(run)
            tables.append(table)
            configs += own
        except ValueError as error:
            notes.append(f"Left out: {error}.")
    if not tables:
        raise ValueError(" ".join([f"no finished comparison under {folders[0]}.", *notes]))
    table = pd.concat(tables, ignore_index=True)
    return pd.concat([table, pd.DataFrame(swept_columns(configs))], axis=1), configs, notes


def read_table(path: Path) -> pd.DataFrame:
    """One of our CSV files, with text as it was before it was guarded from spreadsheets."""
    try:
        text = dict.fromkeys(_TEXT, str)
        table = pd.read_csv(path, dtype=text, keep_default_na=False, na_values=[""])
    except ValueError:  # which pandas' own errors are
        raise ValueError(f"{path} is damaged") from None
    if "case" in table:
        table["case"] = table["case"].fillna("").str.replace(r"^'(?=[-=+@\t\r])", "", regex=True)
    return table.astype({"over_budget": "boolean"} if "over_budget" in table else {})


def is_swept(column: str) -> bool:
    """Whether a column is that of a key, and not a result."""
    return "." in column or column in _KEYS


def swept_columns(configs: list[Flat]) -> list[Row]:
    """For each config, its values of the keys in which any of them differ; a list as text."""
    keys = dict.fromkeys(key for own in differences(configs) for key in own)
    names = {key: key.removeprefix("choices.") for key in keys if not key.endswith(_ONLY_SHOWN)}
    names = {key: f"swept.{name}" if name in _ALSO_RESULTS else name for key, name in names.items()}
    return [{name: _cell(config.get(key)) for key, name in names.items()} for config in configs]


def with_settings(table: pd.DataFrame) -> pd.DataFrame:
    """Rows of runs that were read apart and joined, with each key in which those runs differ."""
    if not {"run", "case"} <= set(table):
        return table
    try:
        runs = {run: read_config(Path(str(run)))["cases"] for run in table["run"].unique()}
        flat = {(run, label): flatten(c) for run in runs for label, c in runs[run].items()}
        configs = [flat[run, label] for run, label in table[["run", "case"]].to_numpy()]
    except (ValueError, KeyError):  # a folder has gone, or a case has been renamed
        return table
    swept = pd.DataFrame(swept_columns(configs), table.index)
    return table.assign(**{k: swept[k] for k in swept if k not in table or table[k].isna().any()})


def _cell(value: Any) -> Any:
    return str(value) if isinstance(value, list) else value


def differences(configs: list[Flat]) -> list[Flat]:
    """The settings in which each config differs from others, apart from its resolutions.

    A group's choice stands for all of its keys, unless those differ under the same choice.
    """
    distinct = {id(config): config for config in configs}

    def differs(config: Flat, key: str) -> bool:
        group, peers = key.partition(".")[0], list(distinct.values())
        if group in GROUPS:
            peers = [c for c in peers if c[f"choices.{group}"] == config[f"choices.{group}"]]
        elif group == "design":
            design = f"design.{key.split('.')[1]}."
            peers = [c for c in peers if any(name.startswith(design) for name in c)]
        return group != "bits" and any(peer.get(key) != config[key] for peer in peers)

    found = {i: {k: v for k, v in c.items() if differs(c, k)} for i, c in distinct.items()}
    return [found[id(config)] for config in configs]


def _finished(run: Path) -> Path:
    if not (run / RESULTS).exists():
        raise ValueError(f"{run} is unfinished; run: {resume_command(run)}")
    return run / RESULTS


def _read_run(run: Path) -> tuple[pd.DataFrame, list[Flat]]:
    cases = {label: flatten(config) for label, config in read_config(run)["cases"].items()}
    table = read_table(_finished(run))
    is_whole = {*_OF_A_COMPARISON, "format_version"} <= set(table) and len(table)
    if not is_whole or table["format_version"].isna().any() or not table["case"].isin(cases).all():
        raise ValueError(f"{run / RESULTS} is damaged, or not a comparison of designs")
    table = table.drop(columns=list(filter(is_swept, table))).assign(run=str(run))
    return table, [cases[label] for label in table["case"]]
