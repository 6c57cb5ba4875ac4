"""One line for each kind of failure."""

import datetime
import os
import re
import shlex
import sys
from pathlib import Path

from hydra.errors import HydraException, MissingConfigException

from fhtorch.core.arguments import suggestion
from fhtorch.lab.config.compose import CONFIG_DIR
from fhtorch.lab.config.keys import unknown_key


def new_folder() -> Path:
    """For a run that names none."""
    return Path(f"runs/{datetime.datetime.now():%Y-%m-%d_%H-%M-%S_%f}")


def resume_command(folder: object) -> str:
    """As this process was started, so that it finds the user's modules in the same places."""
    is_module = Path(sys.argv[0]).name == "__main__.py"
    program = f"{shlex.quote(Path(sys.executable).name)} -m fhtorch" if is_module else "fhtorch"
    path = os.environ.get("PYTHONPATH")
    return f"{f'PYTHONPATH={shlex.quote(path)} ' if path else ''}{program} resume {folder}"


def explain(error: BaseException, folder: str) -> str:
    """The cause and the way out; ``folder`` is that of the run in progress."""
    if isinstance(error, OSError) and error.strerror:
        return (
            f"cannot use {error.filename or 'the run folder'}: {error.strerror}. "
            f"Finished work is kept; once that is fixed, run: {resume_command(folder)}"
        )
    text = str(error).strip()
    if isinstance(error, MissingConfigException) and "/" in str(error.missing_cfg_file):
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        options = error.options or sorted(path.stem for path in CONFIG_DIR.glob(f"{group}/*.yaml"))
        extra = {"joblib": "joblib", "submitit_slurm": "slurm", "submitit_local": "slurm"}.get(name)
        if extra:
            return f"the {name} launcher needs an extra: pip install '.[{extra}]'"
        hint = suggestion(name, options)
        return f"{group} must be one of {', '.join(options)}, got {name!r}{hint}"
    if unknown := re.match(r"Could not override '(.+?)'", text):
        return unknown_key(unknown[1])
    if isinstance(error, HydraException) and getattr(error, "override", None):
        return (
            f"cannot read the override {vars(error)['override']}: {text.splitlines()[0]}. Write "
            "KEY=VALUE, with quotes inside the shell's if the value has special characters"
        )
    if isinstance(error, HydraException) and error.__cause__:
        return f"{text.splitlines()[0]}: {str(error.__cause__).splitlines()[0]}"
    return " ".join(text.split("\n\n")[0].split())
