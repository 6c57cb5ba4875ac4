"""What a run holds each design to, beside its quality."""

import numpy as np

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.evaluation.measure import Record
from fhtorch.lab.evaluation.statistics import mean_and_half_width

_ROUNDING = 1e-6
_MOST_CHANCE = 0.02  # of a total budget, by which the test drops may exceed it by luck


def concerns(case: Case, link: fh.Link) -> list[str]:
    """Of ``check_link``, on a drop that no row is scored on; it raises ``ContractError``."""
    return fh.check_link(link, case.drops.example.to(case.device))


def is_over_budget(case: Case, record: Record, bits: float | None) -> bool | None:
    """On every link, if any packet was; in total, if the mean is beyond its interval."""
    if bits is None or "load_bits" not in record:
        return None
    limit = bits * (1 + _ROUNDING)
    if case.settings.budget == "per_link" and (peak := record.get("peak_link_bits")) is not None:
        return bool(max(record.get("longest_packet_bits", 0), peak) > limit)
    loads = record.get("drop_load_bits", [record["load_bits"]])
    sent, chance = mean_and_half_width(np.divide(loads, 2 * case.num_aps * case.antennas_per_ap))
    return sent > limit + min(chance or 0, _MOST_CHANCE * bits)
