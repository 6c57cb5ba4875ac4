"""What happens in a block before its data: the codec's plan, and the pilots."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from fhtorch.channel import Channel
from fhtorch.link.connection import Path
from fhtorch.link.sounding import Sounding
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.fronthaul import Arrival


class Sounded(NamedTuple):
    """The data's path, and if pilots crossed the wire, those and the estimate from them."""

    path: Path
    pilots: Arrival | None = None
    estimate: Channel | None = None


def send_pilots(
    path: Path,
    blocks: Blocks,
    sounding: Sounding | None,
    open_own: Callable[[Blocks], Path] | None,
) -> Sounded:
    """At full power, through the data's codec or through the one that ``open_own`` starts."""
    if sounding is None:
        return Sounded(path)
    carrier = path if open_own is None else open_own(replace(blocks, share=None))
    if (fronthaul := carrier.fronthaul.for_pilots()) is None:
        return Sounded(path)
    pilots = replace(carrier, channel=blocks.channel, fronthaul=fronthaul, arrived=None)
    estimate, arrival = sounding.central_estimate(pilots)
    estimate = blocks.at_data_power(estimate)
    informed = path.fronthaul.informed(fronthaul, arrival, estimate)
    return Sounded(replace(path, fronthaul=informed), arrival, estimate)
