"""Runs the code blocks of a manual's page, at small sizes."""

import importlib
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from tests.commands import BRIEF, SMALL, call
from tests.support import gaussian


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)


def follow(page):
    """Run every block in the working folder; returns the names that its Python defined."""
    names = users_files()
    for language, code in page:
        if named := re.search(r"^# (\S+\.(?:py|yaml))$", code, re.MULTILINE):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(code)
            importlib.invalidate_caches()
        elif language == "python":
            exec(code, names)
        elif language != "text":
            for line in code.replace("\\\n", " ").splitlines():
                run_command(line)
    return names


def users_files():
    """Small stand-ins for the files and arrays that the manual mentions."""
    gains_db = np.random.default_rng(0).uniform(0, 40, (20, 8, 4))
    np.savetxt("gains.csv", gains_db[..., 0], delimiter=",")
    scipy.io.savemat("book.mat", {"gainOverNoisedB": gains_db - 20})
    scipy.io.savemat("ngo.mat", {"BETAA": 10 ** (gains_db[..., 0] / 10 - 11)})
    Path("sites.csv").write_text("lat,lon\n53.95,-1.05\n53.952,-1.053\n53.948,-1.049\n")
    rows = [f"2022-11-23 13:24:40,{a - 93},-101,{b - 93},40.7" for a, b in gains_db[:, 0, :2]]
    Path("single_tx.csv").write_text("\n".join(["timestamp,a-b210,b-b210,c-comp,tx_x", *rows]))
    return {
        "cfr": 1e-4 * gaussian(5, 2, 8, 1, 1, 6).numpy(),
        "channels": list(1e-4 * gaussian(5, 8, 1, 2, 6).numpy()),
    }


def run_command(line):
    words = shlex.split(line.removeprefix("python -m "), comments=True)
    if words[:1] != ["fhtorch"]:
        assert not words or words[0] in ("make", "pip", "pytest", "tensorboard")  # CI's own steps
        return
    arguments = words[1:]
    if "hydra/launcher" in line:  # the launchers have tests of their own
        pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
        arguments = [word.split(",")[0] for word in arguments[1:]] + ["--cfg", "hydra"]
    elif arguments[0] == "benchmark":
        arguments += ["--help"]
    elif arguments[0] == "score":  # on a sample of the task's drops
        arguments += [*BRIEF[:5], "evaluation.num_drops=16"]
    elif arguments[0] == "evaluate":
        arguments += BRIEF[-2:]
    elif arguments[0] not in ("resume", "merge", "inspect", "report", "plot", "check", "--help"):
        arguments += [*BRIEF, *([] if "=file" in line else SMALL)]
        arguments += [] if "bits=" in line else ["bits=4", "reports=[gains]"]
    assert call(*arguments) is None, line
