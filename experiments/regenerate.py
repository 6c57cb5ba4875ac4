"""Run the published studies again, and replace their tables and figures.

Each run is a shell block on a study's page, after a mark ``<!-- NAME -->``. Its table goes beside
the page as ``NAME.csv``, and each figure that the page shows as ``NAME_FIGURE.png``.
"""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
_RUN = re.compile(r"<!-- (\w+) -->\n```sh\n(.*?)```", re.DOTALL)


class Run(NamedTuple):
    """One command of a study's page."""

    name: str
    page: Path
    block: str

    def overrides(self) -> list[str]:
        """The command's arguments."""
        return shlex.split(self.block.replace("\\\n", " "))[1:]

    def figures(self) -> list[str]:
        """Those that the page shows, by their names in a run's folder."""
        return re.findall(rf"\({self.name}_(\w+\.png)\)", self.page.read_text(encoding="utf-8"))


def runs() -> dict[str, Run]:
    """Those of all pages, by name."""
    return {
        name: Run(name, page, block)
        for page in sorted(HERE.glob("*/README.md"))
        for name, block in _RUN.findall(page.read_text(encoding="utf-8"))
    }


def regenerate(run: Run, scratch: Path) -> bool:
    """On one thread, so that the last digits do not depend on the number of cores."""
    folder, start = scratch / run.name, time.monotonic()
    done = subprocess.run(
        [sys.executable, "-m", "fhtorch", *run.overrides(), f"hydra.run.dir='{folder}'"],
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        print(f"{run.name}: failed\n{done.stderr}", flush=True)
        return False
    table = next(path for name in ("score", "results") for path in folder.glob(f"{name}.csv"))
    shutil.copy(table, run.page.with_name(f"{run.name}.csv"))
    for figure in run.figures():
        shutil.copy(folder / figure, run.page.with_name(f"{run.name}_{figure}"))
    print(f"{run.name}: {time.monotonic() - start:.0f} s\n{done.stdout}", flush=True)
    return True


def main() -> None:
    """Regenerate the named runs, one on each core."""
    known = runs()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"from {', '.join(known)}; by default all")
    parser.add_argument("--keep", type=Path, help="a folder for the whole runs, to resume from")
    given = parser.parse_args()
    if unknown := set(given.names) - set(known):
        parser.error(f"there is no run {min(unknown)}; choose from {', '.join(known)}")
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(os.cpu_count()) as pool:
        chosen, home = [known[name] for name in given.names or known], given.keep or Path(scratch)
        sys.exit(not all(list(pool.map(regenerate, chosen, [home] * len(chosen)))))


if __name__ == "__main__":
    main()
