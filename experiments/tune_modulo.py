"""Search the modulo codec's constants again, each by itself, on the links where it matters.

For every constant it tries a smaller and a larger value, and prints the change in mean SINR with
its 95% interval. A stall is rare and costs tens of dB, so confirm a gain with more ``--drops``.
It sets private names, and so holds only for the source beside it.
"""

import argparse
import importlib
from typing import Any
from unittest import mock

import numpy as np

from fhtorch.core import recent
from fhtorch.lab.config.compose import compose_config
from fhtorch.lab.evaluation.measure import evaluate
from fhtorch.lab.evaluation.statistics import mean_and_half_width
from fhtorch.lab.experiment import plan

SEED = 7  # no study is scored on its drops
FEW = "channel.num_aps=32 channel.num_users=6"
SHARED = "channel=book channel.num_aps=32 channel.num_users=16 csi=estimated pilots.length=4"
UNTOLD = f"modulo 4 {FEW} impairments.told=false"

# A link is a design, its bits on every link, and any overrides of the paper's network.
FROM_CHANNEL = ("modulo 2", "modulo 4")
FROM_GAINS = ("modulo_gains 2", "modulo_gains 3")
WITH_FEW = (f"modulo_gains 3 {FEW}",)
WITH_PILOTS = ("modulo 2 csi=estimated", f"modulo 2 {SHARED}")
WITH_FAULTS = (f"{UNTOLD} impairments.ageing=0.99", f"{UNTOLD} impairments.interferer_db=-20")
IN_TOTAL = ("modulo 2 budget=total", "modulo 3 budget=total impairments.packet_loss=0.05")
MARGIN, WIDE = 1.05, 1.5

# Under fhtorch.codecs.modulo: the factor by which each is varied, and its links.
CONSTANTS = {
    "plans.FROM_CHANNEL.body": (MARGIN, FROM_CHANNEL),
    "plans.FROM_CHANNEL.last": (MARGIN, FROM_CHANNEL),
    "plans.FROM_GAINS.body": (MARGIN, FROM_GAINS),
    "plans.FROM_GAINS.last": (MARGIN, FROM_GAINS),
    "plans.FROM_GAINS.quantile": (MARGIN, FROM_GAINS),
    "plans.FROM_GAINS.first": (MARGIN, FROM_GAINS),
    "plans.FROM_GAINS.for_few": (WIDE, WITH_FEW),
    "plans.IN_TOTAL.body": (MARGIN, IN_TOTAL),
    "plans.IN_TOTAL.last": (MARGIN, IN_TOTAL),
    "plans.IN_TOTAL.quantile": (MARGIN, IN_TOTAL),
    "plans._WITH_LONG_TAILS": (MARGIN, (f"modulo 2 {SHARED}", "modulo 4 impairments.ageing=0.999")),
    "plans._ERROR_DEVIATIONS": (WIDE, WITH_PILOTS),
    "planning._SHORTEST_TAIL": (WIDE, WITH_FEW),
    "planning._MANY_USERS": (WIDE, WITH_FEW),
    "planning._FINE_STEP": (WIDE, ("modulo_gains 12 channel.num_aps=67",)),
    "from_gains._UNCORRELATED.body": (MARGIN, ("modulo_closed 2", "modulo_closed 4")),
    "from_gains._LARGE_SYSTEM.body": (MARGIN, ("modulo_learned 2", "modulo_learned 4")),
    "codec._PILOT_SHARE": (WIDE, WITH_PILOTS),
    "codec._FINEST_PILOT_STEP": (WIDE, WITH_PILOTS),
    "codec._HEAD_START": (WIDE, WITH_PILOTS),
    "codec._LEAST_WITH_PILOTS": (WIDE, ("modulo 1.5 csi=estimated", "modulo 2 csi=estimated")),
    "mismatch._FIRST_GUESS": (WIDE, WITH_FAULTS),
    "mismatch._CAUTION": (WIDE, WITH_FAULTS),
    "mismatch._SIGNIFICANT": (WIDE, WITH_FAULTS),
    "schedule.MOST_LIST_GROWTH": (WIDE, FROM_GAINS),
    "list_decoder._MOST_WORK": (WIDE, FROM_GAINS),
}


def sinr_db(link: str, drops: int) -> np.ndarray:
    """Each drop's mean, from really decoded words."""
    design, bits, *overrides = link.split()
    common = [f"design=[{design}]", f"bits={bits}", "budget=per_link", "turns=1", f"seed={SEED}"]
    sizes = [f"evaluation.num_drops={drops}", "evaluation.num_symbols=200"]
    (case,) = plan({"": compose_config([*common, *sizes, *overrides])})[1]
    recent._recent.clear()  # of plans that were searched with other constants
    record = evaluate(case, case.link(design, float(bits)), "simulated", lambda *_: None)
    return np.array(record["drop_sinr_db"])


def _times(factor: float, value: Any) -> Any:
    if isinstance(value, dict):
        return {key: factor * each for key, each in value.items()}
    return tuple(factor * each for each in value) if isinstance(value, tuple) else factor * value


def scaled(constant: str, factor: float) -> Any:
    """A context in which that constant, or every entry of it, is so many times as large."""
    module_name, name, *field = constant.split(".")
    module = importlib.import_module(f"fhtorch.codecs.modulo.{module_name}")
    whole = getattr(module, name)
    old = getattr(whole, field[0]) if field else whole
    new = _times(factor, old)
    return mock.patch.object(module, name, whole._replace(**{field[0]: new}) if field else new)


def main() -> None:
    """Print a line for each constant, link and direction."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"from {', '.join(CONSTANTS)}; by default all")
    parser.add_argument("--drops", type=int, default=48)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(CONSTANTS):
        parser.error(f"there is no constant {min(unknown)}; choose from {', '.join(CONSTANTS)}")
    for constant in arguments.names or CONSTANTS:
        factor, links = CONSTANTS[constant]
        for link in links:
            shipped = sinr_db(link, arguments.drops)
            for each in (1 / factor, factor):
                with scaled(constant, each):
                    gain, doubt = mean_and_half_width(sinr_db(link, arguments.drops) - shipped)
                print(f"{constant} * {each:.2f}: {gain:+.2f} ± {doubt:.2f} dB for {link}")


if __name__ == "__main__":
    main()
