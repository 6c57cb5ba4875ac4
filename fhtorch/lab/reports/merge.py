"""A sweep's runs as one table and one figure, with intervals across seeds."""

import csv
from collections import defaultdict
from pathlib import Path
from typing import Any

from fhtorch.lab.config.compose import GROUPS
from fhtorch.lab.display.canvas import figure, marking, style
from fhtorch.lab.display.terminal import Summary, interval, number
from fhtorch.lab.evaluation.statistics import mean_and_half_width
from fhtorch.lab.messages import resume_command
from fhtorch.lab.reports.bounds import draw_ceiling
from fhtorch.lab.reports.notes import names
from fhtorch.lab.reports.sweeps import draw_sweeps
from fhtorch.lab.store.manifest import CONFIG, flatten, read_config
from fhtorch.lab.store.tables import OVER_BUDGET, RESULTS, Row, mark, write_csv

_AVERAGED = {
    "step_ratio": "step_ratio_ci",
    "sinr_db": "sinr_ci_db",
    "sinr_p05_db": "sinr_p05_ci_db",
    "gain_db": "gain_ci_db",
    "spectral_efficiency": "spectral_efficiency_ci",
}

_CAPTION = "Means with 95% intervals across seeds, or across drops where there is one seed"

Flat = dict[str, Any]


def merge(folders: list[Path], output: Path) -> list[Summary]:
    """Average the runs under ``folders`` that differ only in their seed."""
    found, notes = _collect(folders)
    if not found:
        raise ValueError(" ".join([f"no finished comparison under {folders[0]}.", *notes]))
    configs = list({id(config): config for config, _ in found}.values())
    labels = {id(config): _label(config, configs) for config in configs}
    # The same seed twice, as for the unquantized row of a sweep over bits, is one sample.
    groups: dict[tuple[str, str, float], dict[str, Row]] = defaultdict(dict)
    for config, row in found:
        groups[labels[id(config)], row["design"], float(row["budget_bits"] or 0)][row["seed"]] = row

    rows, plotted = [], []
    for (setting, design, bits), seeds in sorted(groups.items(), key=lambda g: g[0][::2]):
        merged: Row = {"setting": setting, "budget_bits": bits or None, "design": design}
        merged["num_seeds"] = len(seeds)
        for column, half_width in _AVERAGED.items():
            values = [float(row[column]) for row in seeds.values() if row[column]]
            merged[column], merged[half_width] = (
                mean_and_half_width(values) if values else (None,) * 2
            )
        merged["over_budget"] = any(row.get("over_budget") == "True" for row in seeds.values())
        merged["counted"] = min(row.get("counted", "claimed") for row in seeds.values())
        rows.append(merged)
        lone_seed = float(next(iter(seeds.values()))["sinr_ci_db"])
        first = next(iter(seeds.values()))
        plotted.append(
            merged
            | {"slope": first["slope"]}
            | ({} if len(seeds) > 1 else {"sinr_ci_db": lone_seed})
        )
    write_csv(output / "merged.csv", rows)
    over_budget = [row for row in rows if row["over_budget"]]
    notes += [f"{OVER_BUDGET} Over its budget: {names(over_budget)}."] * bool(over_budget)
    with marking(over_budget):
        _draw(output / "merged.png", plotted)
        files = ["merged.csv", "merged.png", *draw_sweeps(output, plotted, "setting", _CAPTION)]
    table = [
        {"setting": row["setting"], "bits": number(row["budget_bits"], "g")}
        | {"design": row["design"] + mark(row), "seeds": str(row["num_seeds"])}
        | {"SINR dB": interval(row["sinr_db"], row["sinr_ci_db"], ".2f")}
        | {"gain dB": interval(row["gain_db"], row["gain_ci_db"])}
        for row in rows
    ]
    return [Summary(table, [*notes, f"Wrote {', '.join(files)} in {output}"])]


def _collect(folders: list[Path]) -> tuple[list[tuple[Flat, Row]], list[str]]:
    found, notes = [], []
    for folder in folders:
        if not folder.is_dir():
            raise ValueError(f"{folder} is not a folder")
    for run in sorted({path.parent for folder in folders for path in folder.rglob(CONFIG)}):
        try:
            rows = _read_run(run)
            found += [(config, row) for config, row in rows if row["sinr_db"]]
            lacking = sorted({row["design"] for _, row in rows if not row["sinr_db"]})
            notes += [f"Left out: {', '.join(lacking)} of {run}, for want of a SINR."] * bool(
                lacking
            )
        except ValueError as error:
            notes.append(f"Left out: {error}.")
    return found, notes


def _read_run(run: Path) -> list[tuple[Flat, Row]]:
    stored = read_config(run)
    cases = {label: flatten(config) for label, config in stored["cases"].items()}
    if not (run / RESULTS).exists():
        raise ValueError(f"{run} is unfinished; run: {resume_command(run)}")
    with (run / RESULTS).open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    needed = ("case", "design", "budget_bits", "seed", "sinr_ci_db", *_AVERAGED)
    if not rows or any(row.get(column) is None for row in rows for column in needed):
        raise ValueError(f"{run / RESULTS} is damaged, or not a comparison of designs")
    by_label = cases | {f"'{label}": config for label, config in cases.items()}  # see write_csv
    slopes = {  # 2M/K, where the format has the sizes and no pilots take a share
        id(cases[label]): 2 * size["num_aps"] * size["antennas_per_ap"] / size["num_users"]
        for label, size in stored.get("sizes", {}).items()
        if cases[label]["csi"] == "perfect"
    }
    configs = (by_label[row["case"]] for row in rows)
    return [(c, row | {"slope": slopes.get(id(c))}) for c, row in zip(configs, rows, strict=True)]


def _label(config: Flat, configs: list[Flat]) -> str:
    """The settings in which a config differs from others, apart from its seed and resolutions.

    A group's choice stands for all of its keys, unless those differ under the same choice.
    """
    words = []
    for key, value in config.items():
        group = key.partition(".")[0]
        if group in ("seed", "bits"):
            continue
        peers = configs
        if group in GROUPS:
            peers = [c for c in configs if c[f"choices.{group}"] == config[f"choices.{group}"]]
        elif group == "design":
            design = f"design.{key.split('.')[1]}."
            peers = [c for c in configs if any(name.startswith(design) for name in c)]
        if any(peer.get(key) != value for peer in peers):
            words.append(f"{key.removeprefix('choices.')}={value}")
    return " ".join(sorted(words))


def _draw(path: Path, rows: list[Row]) -> None:
    settings = list(dict.fromkeys(row["setting"] for row in rows))
    designs = list(dict.fromkeys(row["design"] for row in rows))
    titles = [setting.replace(" ", "\n") for setting in settings]
    with figure(path, _CAPTION, titles, sharey=True) as panels:
        for panel, setting in zip(panels, settings, strict=True):
            for i, design in enumerate(designs):
                own = [r for r in rows if (r["setting"], r["design"]) == (setting, design)]
                bits, sinr_db = [r["budget_bits"] for r in own], [r["sinr_db"] for r in own]
                if bits == [None]:
                    panel.axhline(sinr_db[0], color="black", ls=":", label=design)
                elif own:
                    errors = [r["sinr_ci_db"] or 0 for r in own]
                    panel.errorbar(bits, sinr_db, errors, label=design, mfc="none", **style(i - 1))
            panel.set(xlabel="Bits per rail", ylabel="Mean SINR, dB")
            best = max((r for r in rows if r["setting"] == setting), key=lambda r: r["sinr_db"])
            if best["slope"]:
                draw_ceiling(panel, best["slope"], 1, best["sinr_db"])
