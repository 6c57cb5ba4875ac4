"""The further budgets that a design needs, until its curve spans the scoreboard's range."""

import itertools

import numpy as np

from fhtorch.lab.config.case import Case
from fhtorch.lab.config.settings import UNQUANTIZED
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.scoreboard.curves import FEW_ERRORS, RANGE

_LADDER = [0.1, 0.125, 0.16, 0.2, 0.25, 0.32, 0.4, 0.5, 0.625, 0.8, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5]
_LADDER += [6, 8, 10, 12, 16]
_STRIDE = 2  # rungs, while it looks for the ends of the range
_LEVEL = 1e-3  # a rate that rises by less than this share has levelled off


def next_budgets(results: Results, design: str) -> set[float]:
    """Those beyond an end that falls short, and the rungs between budgets within the range."""
    case = results.case
    tried = sorted(bits for name, bits in results.all_records if name == design and bits)
    records = [results.all_records[design, bits] for bits in tried]
    is_open = "scoreboard" in case.settings.reports and case.settings.options.get("span", True)
    if not is_open or not records or any("failure" in record for record in records):
        return set()
    limit = np.mean(results.records[UNQUANTIZED, None]["drop_qam_rate"])
    rates = [np.mean(record["drop_qam_rate"]) / limit for record in records]
    lost = [np.mean(record.get("drop_block_error_rate", np.nan)) for record in records]

    rungs, wanted = [bits for bits in _LADDER if _takes(case, design, bits)], set()
    if rates[0] > RANGE[0] or lost[0] <= FEW_ERRORS:
        wanted |= set([bits for bits in rungs if bits < tried[0]][-_STRIDE:][:1])
    has_levelled = len(rates) > 1 and abs(rates[-1] - rates[-2]) < _LEVEL * rates[-1]
    if (max(rates) < RANGE[1] or lost[-1] > FEW_ERRORS) and not has_levelled:
        wanted |= set([bits for bits in rungs if bits > tried[-1]][:_STRIDE][-1:])
    for low, high in itertools.pairwise(range(len(tried))):
        is_within = rates[low] < RANGE[1] and rates[high] > RANGE[0]
        if is_within or lost[low] > FEW_ERRORS >= lost[high]:
            wanted |= {bits for bits in rungs if tried[low] < bits < tried[high]}
    return wanted


def _takes(case: Case, design: str, bits: float) -> bool:
    try:
        case.link(design, bits).groups(case.drops.example)
    except ValueError:  # as for too few APs to take the turns, or for a fraction of a bit
        return False
    return True
