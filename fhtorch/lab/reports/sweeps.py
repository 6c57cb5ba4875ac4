"""Quality against any number that was swept."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from fhtorch.lab.config.settings import UNQUANTIZED
from fhtorch.lab.display.canvas import figure, literal, style
from fhtorch.lab.display.words import in_bits, in_words
from fhtorch.lab.store.tables import Row

_SETTING = re.compile(r"(?<![^ ])([\w.]+)=([-+]?[\d.]+(?:e[-+]?\d+)?)(?![^ ,]),? ?")


def draw_sweeps(folder: Path, rows: list[Row], label: str, caption: str) -> list[str]:
    """A figure for each number that the rows' ``label`` column sets; returns their names.

    A label such as ``channel.num_users=20, qpsk`` puts its row at 20 in a panel called qpsk.
    """
    found: dict[str, dict[str, list[tuple[float, Row]]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        text = row[label]
        for match in _SETTING.finditer(text):
            rest = (text[: match.start()] + text[match.end() :]).strip(", ")
            found[match[1]][rest].append((float(match[2]), row))
    swept = [
        k for k, panels in found.items() if any(len({x for x, _ in p}) > 1 for p in panels.values())
    ]
    for key in swept:
        _draw(folder / f"sinr_vs_{key.replace('.', '_')}.png", key, found[key], caption)
    return [f"sinr_vs_{key.replace('.', '_')}.png" for key in swept]


def _draw(path: Path, key: str, groups: dict[str, list[tuple[float, Row]]], caption: str) -> None:
    names = list(dict.fromkeys(_name(row) for points in groups.values() for _, row in points))
    with figure(path, caption, list(groups), sharey=True) as panels:
        for panel, points in zip(panels, groups.values(), strict=True):
            for i, name in enumerate(names):
                own = sorted(
                    (x, r["sinr_db"], r["sinr_ci_db"]) for x, r in points if _name(r) == name
                )
                look: dict[str, Any] = (
                    {"color": "black", "ls": ":"} if name == UNQUANTIZED else style(i - 1)
                )
                if own:
                    x, sinr_db, half_width = zip(*own, strict=True)
                    panel.errorbar(x, sinr_db, half_width, label=name, mfc="none", **look)
            label = in_words(key)
            panel.set(xlabel=literal(label[:1].upper() + label[1:]), ylabel="Mean SINR, dB")


def _name(row: Row) -> str:
    return row["design"] + (f", {in_bits(row['budget_bits'])}" if row["budget_bits"] else "")
