"""One record for a design that was trained with several seeds."""

from typing import Any

import numpy as np

from fhtorch.lab.evaluation.measure import Record

_LARGEST = ("longest_packet_bits", "turns", "format_version")


def pooled(records: list[Record]) -> Record:
    """Means over the seeds, drop by drop; ``by_seed`` keeps each seed's means over the drops."""
    if failed := [record for record in records if "failure" in record]:
        return failed[0]
    if len(records) == 1:
        return records[0]
    record = {name: _pooled(name, [each.get(name) for each in records]) for name in records[0]}
    by_drop = [name for name in record if name.startswith("drop_")]
    return record | {"by_seed": {n: [float(np.mean(r[n])) for r in records] for n in by_drop}}


def _pooled(name: str, values: list[Any]) -> Any:
    first = values[0]
    if name in _LARGEST:
        return max(values)
    if name == "concerns":
        return list(dict.fromkeys(concern for each in values for concern in each))
    if isinstance(first, dict):
        return {key: _pooled(key, [each[key] for each in values]) for key in first}
    if isinstance(first, bool) and name != "kept_start":
        return all(values)
    if isinstance(first, str | None) or None in values or name == "first_allocation":
        return first
    return np.mean(values, axis=0).tolist()
