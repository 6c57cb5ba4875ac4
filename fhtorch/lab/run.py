"""What a study works with: its cases, its folder and the screen."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fhtorch.lab.config.case import Case
from fhtorch.lab.display.terminal import working
from fhtorch.lab.messages import resume_command
from fhtorch.store.records import record_path, remember

Advance = Callable[..., None]


@dataclass
class Run:
    """A run in progress.

    Attributes:
        live: Whether it has the terminal to itself.
        replay: Whether it may only read what the folder has recorded.
        setting: The sentence that says what the results hold for.
        position: How far it is, for the progress display.
    """

    folder: Path
    cases: list[Case]
    live: bool
    replay: bool = False
    setting: str = ""
    position: str = ""

    def __post_init__(self) -> None:
        self.describe(*self.cases[0].describe())

    def describe(self, *aspects: str) -> None:
        """Word the setting from those aspects that the cases share; their labels give the rest."""
        described = [case.describe() for case in self.cases]
        variants = {key: list(dict.fromkeys(each[key] for each in described)) for key in aspects}
        self.setting = "; ".join(
            " or ".join(dict.fromkeys(" or ".join(phrases).split(" or ")))
            for key, phrases in variants.items()
            if (len(phrases) == 1 and phrases[0]) or key == "method"
        )

    def name(self, case: Case, *parts: str) -> str:
        """A file name for a piece of one case's work."""
        label = re.sub(r"[^A-Za-z0-9]+", "_", case.label)[:60]
        return "-".join([f"{self.cases.index(case)}", label, *parts] if case.label else parts)

    def unit_name(self, case: Case, design: str, bits: float | None) -> str:
        """The name of one design's work at one resolution."""
        return self.name(case, design, *([] if bits is None else [f"{bits}bit"]))

    def working(self, name: str, total: int) -> AbstractContextManager[Advance]:
        """Show the progress of a piece of work that has ``total`` parts."""
        return working(f"{self.position}{name}", total, self.live)

    def has(self, name: str) -> bool:
        """Whether a piece of work is finished."""
        return record_path(self.folder, name).exists()

    def recall(self, name: str) -> dict[str, Any]:
        """The record of a piece of work that must be finished."""
        if not self.has(name):
            raise ValueError(f"{self.folder} lacks {name}; run: {resume_command(self.folder)}")
        return remember(self.folder, name, dict)

    def remember(
        self, name: str, total: int, compute: Callable[[Advance], dict[str, Any]]
    ) -> dict[str, Any]:
        """Do a piece of work unless the folder has its record."""

        if self.replay:
            return self.recall(name)

        def shown() -> dict[str, Any]:
            with self.working(name, total) as advance:
                return compute(advance)

        return remember(self.folder, name, shown)
