"""Runs, their results and their figures, from Python. The lab is imported only on first use."""

import importlib
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Folder = str | os.PathLike[str]
Overrides = str | Mapping[str, Any]


def run(
    overrides: Overrides | Sequence[Overrides] = (), folder: Folder | None = None
) -> "DataFrame":
    """Do what the ``fhtorch`` command does, and return ``read_results`` of its folder.

    Args:
        overrides: As on the command line, or a mapping from keys to values, or a list of either.
            In a mapping, a part of a link may be your own class, or a ``functools.partial`` of it:
            ``{"design.mine": MyCodec, "detector": MyDetector}``. A part or a whole link that is
            already trained may be an instance, or a function that gives one for the bits; those are
            copied, and never trained. And ``sweep`` maps keys to lists.
        folder: By default a new one under ``runs``. A run that was stopped there is finished.

    Raises:
        ValueError: If a key or a value is wrong; before any work.
    """
    return importlib.import_module("fhtorch.lab.calling").run(overrides, folder)


def score(
    make: Any,
    task: str,
    overrides: Overrides | Sequence[Overrides] = (),
    folder: Folder | None = None,
) -> "DataFrame":
    """The share of bits that a codec saves against each stored rival, at equal rate.

    It prints the answer, and draws ``scoreboard.png`` in the run's folder.

    Args:
        make: From bits per rail to a codec or a link. A class, or a ``functools.partial`` of one,
            is trained as any design is. What another function gives is taken as finished, and so
            are the instances in a mapping from budgets. A name is that of a built-in design.
        task: ``dense``, ``arrays`` or ``5g``.
        overrides, folder: As for ``run``.

    Returns:
        A row for each ``rival``, with its ``needs``, and ``bits_saved`` and ``bits_saved_ci`` as
        shares. The first is the best rival that needs no more knowledge than the codec.
    """
    return importlib.import_module("fhtorch.lab.scoring").score(make, task, overrides, folder)


def task(name: str) -> Any:
    """One of ``score``'s tasks, for a training loop of your own.

    Returns:
        An object whose ``drops(batch_size, seed)`` yields batches that are never test drops, whose
        ``link(codec, turns=1)`` is the task's link, and whose ``objective`` is its rate.
    """
    return importlib.import_module("fhtorch.lab.task").Task(name)


def read_results(folder: Folder) -> "DataFrame":
    """The ``results.csv`` of a finished run, or of all runs of a sweep, as one table.

    Each key that differs between its rows is a typed column of its own name, or ``swept.KEY`` if a
    result has that name. The column ``run`` has each row's folder.
    """
    return importlib.import_module("fhtorch.lab.reading").read_results(folder)


def plot(results: "DataFrame | Folder", x: str, y: str, output: Folder | None = None) -> "Figure":
    """One column against another or against a swept key, with a curve for each design.

    Any other key in which the rows differ gets panels, and seeds are averaged. Error bars are 95%
    intervals. Rows that would fall on one point are refused, with the column that tells them apart.

    Args:
        results: What ``read_results`` gives, perhaps filtered, joined or extended; or a folder.
        x, y: Columns. With ``y="cdf"`` it draws the distribution of a figure ``x`` over the users.
        output: A file for the figure, such as a PNG or a PDF. Its values go into a CSV beside it.
            Neither replaces a file that ``plot`` did not write.
    """
    return importlib.import_module("fhtorch.lab.display.plot").plot(results, x, y, output)
