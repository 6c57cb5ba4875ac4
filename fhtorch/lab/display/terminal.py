"""What a run shows while it works and when it ends."""

import contextlib
import functools
import re
import sys
import time
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from fhtorch.core.atomic import atomic

_IN_ASCII = {"±": "+/-", "−": "-", "–": "-", "×": "x", "°": " deg", "…": "..."}


@dataclass
class Summary:
    """A short table and sentences that answer the study's question; ``answers`` come first."""

    rows: list[dict[str, str]] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    answers: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        filled = {name for row in self.rows for name, cell in row.items() if cell}
        names = dict.fromkeys(name for row in self.rows for name in row if name in filled)
        self.rows = [{name: row.get(name, "") for name in names} for row in self.rows]

    def show(self) -> None:
        """Print it. Rows are never folded or cut, whatever the terminal's width."""
        console = Console(markup=False, highlight=False, emoji=False, width=1000)
        shown = functools.partial(_printable, encoding=console.encoding)
        for line in self.answers:
            console.print(shown(line), soft_wrap=True)
        if self.rows:
            table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
            for name in self.rows[0]:
                table.add_column(shown(name), justify="left" if self.is_text(name) else "right")
            for row in self.rows:
                table.add_row(*map(shown, row.values()))
            console.print(table)
        for line in self.lines:
            console.print(shown(line), soft_wrap=True)

    def markdown(self) -> str:
        """The same as Markdown."""
        blocks = list(map(_escape, self.lines))
        if self.rows:
            rule = ["---" if self.is_text(name) else "--:" for name in self.rows[0]]
            table = [self.rows[0], rule, *(row.values() for row in self.rows)]
            blocks.insert(0, "\n".join(f"| {' | '.join(map(_escape, r))} |" for r in table))
        return "\n\n".join([*map(_escape, self.answers), *blocks])

    def is_text(self, name: str) -> bool:
        """Whether a column is aligned to the left."""
        return name == "case" or any(row[name][:1].isalpha() for row in self.rows)


def write_markdown(path: Path, summaries: list[Summary]) -> None:
    """Store summaries as one page."""
    with atomic(path) as file:
        file.write("\n\n".join(filter(None, (each.markdown() for each in summaries))) + "\n")


def number(value: float | None, spec: str = ".2f") -> str:
    """A table's cell; empty where there is no value."""
    return "" if value is None else format(value, spec)


def interval(value: float | None, half_width: float | None, spec: str = "+z.2f") -> str:
    """A mean and the half-width of its interval; an earlier format gave no errors none."""
    is_unseen = spec.endswith("e") and value == half_width == 0
    spread = "" if half_width is None or is_unseen else f" ± {half_width:{spec.lstrip('+')}}"
    return number(value, spec) + spread


def _escape(text: str) -> str:
    """An underscore within a word is no emphasis, and a line break would end a table's row."""
    escaped = re.sub(r"[\\|<[*`$~]|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])|^[#>]", r"\\\g<0>", text)
    return re.sub(r"\r\n?|\n", "<br>", escaped)


def _printable(text: str, encoding: str) -> str:
    """With what the console cannot show spelt out."""
    return "".join(c if c.encode(encoding, "ignore") else _spelt(c) for c in text)


def _spelt(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        return name.partition("LETTER ")[2].split(" WITH")[0].lower()
    return _IN_ASCII.get(character, character.encode("ascii", "backslashreplace").decode())


@contextlib.contextmanager
def working(title: str, total: int, live: bool) -> Iterator[Callable[..., None]]:
    """Show a bar for one piece of work, or off a terminal a line; yields what advances it."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    if not (live and console.is_terminal):
        start = time.monotonic()
        yield lambda amount=1: None
        # A notebook keeps a stream's lines in one output, and gives Rich's one each.
        line = _printable(f"{title}: {time.monotonic() - start:.1f} s", console.encoding)
        print(line, file=sys.stderr, flush=True)
        return
    with Progress(*columns, console=console, transient=True) as progress:
        task = progress.add_task(title, total=total)
        yield lambda amount=1: progress.advance(task, amount)
