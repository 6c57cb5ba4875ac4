"""A sweep's runs as one table and one figure, with intervals across seeds."""

from pathlib import Path

import pandas as pd

from fhtorch.lab.display.canvas import marking
from fhtorch.lab.display.plot import CAPTION, draw_panels
from fhtorch.lab.display.points import curves, interval_of
from fhtorch.lab.display.terminal import Summary, interval, number
from fhtorch.lab.evaluation.statistics import mean_and_half_width
from fhtorch.lab.reading import differences, is_swept, read_runs
from fhtorch.lab.reports.notes import names
from fhtorch.lab.reports.sweeps import draw_sweeps
from fhtorch.store.tables import OVER_BUDGET, Row, mark, records, write_csv

_AVERAGED = ("step_ratio", "sinr_db", "sinr_p05_db", "gain_db", "spectral_efficiency")


def merge(folders: list[Path], output: Path) -> list[Summary]:
    """Average the runs under ``folders`` that differ only in their seed."""
    table, configs, notes = read_runs(folders)
    table = table.drop(columns="swept.seed", errors="ignore")
    table["setting"] = [
        " ".join(sorted(f"{k.removeprefix('choices.')}={v}" for k, v in own.items() if k != "seed"))
        for own in differences(configs)
    ]
    for run, lacking in table[table["sinr_db"].isna()].groupby("run")["design"]:
        notes.append(f"Left out: {', '.join(sorted(set(lacking)))} of {run}, for want of a SINR.")
    table = table[table["sinr_db"].notna()]
    if table.empty:
        raise ValueError(" ".join([f"no finished comparison under {folders[0]}.", *notes]))
    table = table.sort_values(["setting", "budget_bits"], na_position="first", kind="stable")
    table = table.drop_duplicates(["setting", "budget_bits", "design", "seed"], keep="last")
    groups = table.groupby(["setting", "budget_bits", "design"], dropna=False, sort=False)
    rows = [_merged(seeds) for _, seeds in groups]
    write_csv(output / "merged.csv", rows)

    over_budget = [row for row in rows if row["over_budget"]]
    notes += [f"{OVER_BUDGET} Over its budget: {names(over_budget)}."] * bool(over_budget)
    with marking(over_budget):
        axes = "budget_bits", "sinr_db"
        draw_panels(output / "merged.png", curves(table, *axes), *axes, CAPTION)
        keys = [column.removeprefix("swept.") for column in filter(is_swept, table)]
        files = ["merged.csv", "merged.png", *draw_sweeps(output, table, keys, CAPTION)]
    lines = [
        {"setting": row["setting"], "bits": number(row["budget_bits"], "g")}
        | {"design": row["design"] + mark(row), "seeds": str(row["num_seeds"])}
        | {"SINR dB": interval(row["sinr_db"], row["sinr_ci_db"], ".2f")}
        | {"gain dB": interval(row["gain_db"], row["gain_ci_db"])}
        for row in rows
    ]
    return [Summary(lines, [*notes, f"Wrote {', '.join(files)} in {output}"])]


def _merged(seeds: pd.DataFrame) -> Row:
    each = records(seeds)
    row = {name: each[0][name] for name in ("setting", "budget_bits", "design")}
    row["num_seeds"] = len(each)
    for column in _AVERAGED:
        values = seeds[column].dropna()
        found = mean_and_half_width(values) if len(values) else (None, None)
        row[column], row[interval_of(column)] = found
    row["over_budget"] = any(seed.get("over_budget") for seed in each)
    row["counted"] = min(seed.get("counted", "claimed") or "" for seed in each)
    return row | {name: value for name, value in each[0].items() if is_swept(name)}
