"""A record's means with their 95% intervals: over drops, training seeds and a file's split."""

import math

import numpy as np

from fhtorch.lab.evaluation.measure import Record
from fhtorch.lab.evaluation.statistics import error_rate_half_width, mean_and_half_width

Mean = tuple[float, float | None]


def mean_of(record: Record, name: str) -> Mean:
    """Of a figure that each drop has."""
    values = record[f"drop_{name}"]
    mean, half_width = mean_and_half_width(values)
    if name in record.get("error_sizes", {}):
        half_width = error_rate_half_width(values, *record["error_sizes"][name])
    return mean, _widened(half_width, name, _off_the_file(record, name), record)


def paired_gain(ours: Record, theirs: Record, name: str = "sinr_db") -> Mean:
    """Paired by drop: users within a drop are not independent, but drops are."""
    gain, half_width = mean_and_half_width(
        np.subtract(ours[f"drop_{name}"], theirs[f"drop_{name}"])
    )
    if ours == theirs:
        return gain, half_width
    off = _off_the_file(ours, name) - _off_the_file(theirs, name)
    return gain, _widened(half_width, name, off, ours, theirs)


def relative(record: Record, name: str) -> Record:
    """A record of that figure alone, over its mean."""
    key, mean = f"drop_{name}", np.mean(record[f"drop_{name}"])
    nested = {
        part: {key: np.divide(record[part][key], mean).tolist()}
        for part in ("by_seed", "on_whole_file")
        if part in record
    }
    return {key: list(record[key] / mean)} | nested


def _off_the_file(record: Record, name: str) -> float:
    """How far the mean of a file's test half lies from that of all of it."""
    if "on_whole_file" not in record:
        return 0.0
    return float(np.mean(record[f"drop_{name}"]) - record["on_whole_file"][f"drop_{name}"])


def _widened(half_width: float | None, name: str, off: float, *records: Record) -> float | None:
    """By each record's Student interval over its seeds, and by an error that is known."""
    if half_width is None:
        return None
    seeds = [record["by_seed"][f"drop_{name}"] for record in records if "by_seed" in record]
    return math.hypot(half_width, *(mean_and_half_width(each)[1] or 0 for each in seeds)) + abs(off)
