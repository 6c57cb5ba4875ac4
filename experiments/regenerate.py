"""Run the studies in this folder again, and replace their tables and figures.

A study's command is the first shell block of its README. Its summary goes between the marks
``<!-- NAME -->`` and ``<!-- end -->``.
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

HERE = Path(__file__).resolve().parent
_OUTPUTS = ("*.csv", "*.png")


def command(study: Path) -> list[str]:
    """The overrides in the study's README; ``KeyError`` names a variable that is not set."""
    block = (study / "README.md").read_text(encoding="utf-8").split("```sh\n")[1].split("```")[0]
    words = shlex.split(block.replace("\\\n", " "))[1:]
    return [re.sub(r"\$(\w+)", lambda name: os.environ[name[1]], word) for word in words]


def run(study: Path, overrides: list[str], folder: Path) -> bool:
    """Run on one thread, so that the last digits do not depend on the number of cores."""
    done = subprocess.run(
        [sys.executable, "-m", "fhtorch", *overrides, f"hydra.run.dir='{folder}'"],
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    failure = f"failed\n{done.stderr}" if done.returncode else ""
    print(f"{study.name}: {failure or 'done'}", flush=True)
    return not failure


def publish(study: Path, folder: Path) -> None:
    """Copy a finished run's files into the study, and its summary into its page."""
    for pattern in _OUTPUTS:
        for old in study.glob(pattern):
            old.unlink()
        for new in folder.glob(pattern):
            shutil.copy(new, study)
    summary = (folder / "summary.md").read_text(encoding="utf-8")
    page, mark = study / "README.md", f"<!-- {study.name} -->\n"
    before, _, rest = page.read_text(encoding="utf-8").partition(mark)
    after = rest[rest.index("<!-- end -->") :]
    page.write_text(f"{before}{mark}{summary}{after}", encoding="utf-8")


def main() -> None:
    """Regenerate the named studies, one on each core."""
    known = sorted(path.parent.name for path in HERE.glob("*/README.md"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"from {', '.join(known)}; by default all")
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"there is no study {min(unknown)}; choose from {', '.join(known)}")
    commands = {}
    for name in names:
        try:
            commands[HERE / name] = command(HERE / name)
        except KeyError as variable:
            print(f"{name}: left as it is, because {variable} is not set; see its README")

    failed = False
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(os.cpu_count()) as pool:
        folders = [Path(scratch, study.name) for study in commands]
        outcomes = pool.map(run, commands, commands.values(), folders)
        for study, folder, succeeded in zip(commands, folders, outcomes, strict=True):
            failed |= not succeeded
            if succeeded:
                publish(study, folder)
    sys.exit(failed)


if __name__ == "__main__":
    main()
