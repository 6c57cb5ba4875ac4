"""Run the studies in this folder again, and replace their tables and figures.

A study's page has one or more runs. Each is a shell block, whose summary goes between the next
marks ``<!-- NAME -->`` and ``<!-- end -->``. Its files go into the study's folder if it has that
name, and otherwise into a folder of its own there.
"""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
_OUTPUTS = ("*.csv", "*.png")
_RUN = re.compile(r"```sh\n(.*?)```.*?<!-- (\w+) -->", re.DOTALL)


class Run(NamedTuple):
    """One command of a study's page."""

    name: str
    page: Path
    block: str

    @property
    def home(self) -> Path:
        """Where its table and figures are kept."""
        study = self.page.parent
        return study if study.name == self.name else study / self.name

    def overrides(self) -> list[str]:
        """``KeyError`` names a variable that is not set."""
        words = shlex.split(self.block.replace("\\\n", " "))[1:]
        return [re.sub(r"\$(\w+)", lambda name: os.environ[name[1]], word) for word in words]


def runs(root: Path = HERE) -> dict[str, Run]:
    """Those of all pages, by name."""
    return {
        name: Run(name, page, block)
        for page in sorted(root.glob("*/README.md"))
        for block, name in _RUN.findall(page.read_text(encoding="utf-8"))
    }


def execute(run: Run, folder: Path) -> bool:
    """On one thread, so that the last digits do not depend on the number of cores."""
    done = subprocess.run(
        [sys.executable, "-m", "fhtorch", *run.overrides(), f"hydra.run.dir='{folder}'"],
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    failure = f"failed\n{done.stderr}" if done.returncode else ""
    print(f"{run.name}: {failure or 'done'}", flush=True)
    return not failure


def publish(run: Run, folder: Path) -> None:
    """Copy a finished run's files into the study, and its summary into its page."""
    run.home.mkdir(exist_ok=True)
    for pattern in _OUTPUTS:
        for old in run.home.glob(pattern):
            old.unlink()
        for new in folder.glob(pattern):
            if new.name != "distributions.csv":  # which is large
                shutil.copy(new, run.home)
    summary, mark = (folder / "summary.md").read_text(encoding="utf-8"), f"<!-- {run.name} -->\n"
    before, _, rest = run.page.read_text(encoding="utf-8").partition(mark)
    after = rest[rest.index("<!-- end -->") :]
    run.page.write_text(f"{before}{mark}{summary}{after}", encoding="utf-8")


def main() -> None:
    """Regenerate the named runs, one on each core."""
    known = runs()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"from {', '.join(known)}; by default all")
    names = parser.parse_args().names or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"there is no study {min(unknown)}; choose from {', '.join(known)}")
    chosen = []
    for name in names:
        try:
            known[name].overrides()
            chosen.append(known[name])
        except KeyError as variable:
            print(f"{name}: left as it is, because {variable} is not set; see its page")

    failed = False
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(os.cpu_count()) as pool:
        folders = [Path(scratch, run.name) for run in chosen]
        outcomes = pool.map(execute, chosen, folders)
        for run, folder, succeeded in zip(chosen, folders, outcomes, strict=True):
            failed |= not succeeded
            if succeeded:
                publish(run, folder)
    sys.exit(failed)


if __name__ == "__main__":
    main()
