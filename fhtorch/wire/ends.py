"""Who is told what: the ``Known`` of each of a codec's methods."""

from dataclasses import replace
from typing import Any, Literal

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.wire.knowledge import Knowledge
from fhtorch.wire.known import SEES_CHANNEL, Known
from fhtorch.wire.words import Fields

End = Literal["ap", "both", "planner", "central"]
"""An AP; what it and the central unit both know of it; the central unit as it plans, and after."""

_WITHHELD = {
    "ap": "encode sees it only under needs='own channel', got needs={!r}",
    "both": "both ends call layout, so whatever the codec's needs, it has only the gains",
    "planner": "a plan sees it only under needs='all channels', got needs={!r}",
    "central": "",
}


def known_at(end: End, knowledge: Knowledge, needs: str, message: Fields) -> Known:
    """What one end knows of a round, under a codec's ``needs`` and the messages so far."""
    frame, prior, is_central = knowledge.frame, knowledge.prior, end in ("planner", "central")
    if not is_central:
        pilot, gains = frame.pilot_of_user, frame.pilot_gains
        pilot = None if pilot is None else pilot[..., None, :]
        gains = None if gains is None else gains.unflatten(-2, (prior.num_aps, -1))
        frame = replace(frame, pilot_of_user=pilot, pilot_gains=gains)
    arrived, every = None, torch.arange(prior.num_aps, device=prior.gains.device)
    if end == "central":
        arrived = torch.ones_like(prior.gains[..., :: prior.antennas_per_ap, 0]).bool()
        arrived = arrived if knowledge.arrived is None else arrived & knowledge.arrived
    num_symbols, at_data_power = frame.num_symbols, {}
    if knowledge.is_pilots:
        num_symbols = frame.length - frame.num_symbols
        at_data_power = _of_the_channel(end, replace(knowledge, is_pilots=False), needs)
    return Known(
        num_symbols=num_symbols,
        is_pilots=knowledge.is_pilots,
        is_full_power=knowledge.scaling.is_full_power,
        frame=frame,
        carriers=prior.carriers,
        num_aps=prior.num_aps,
        ap=every if prior.ap_numbers is None else prior.ap_numbers,
        message=dict(message),
        pilot_words=dict(knowledge.pilot_words),
        notes=dict(knowledge.notes) if is_central else {},
        **_of_the_channel(end, knowledge, needs),
        _at_data_power=at_data_power,
        _withheld=_WITHHELD[end].format(needs),
        _arrived=arrived,
    )


def _of_the_channel(end: End, knowledge: Knowledge, needs: str) -> dict[str, Any]:
    """The fields of a ``Known`` that tell of the channel which this round meets."""
    statistics, channel, power = knowledge.statistics, None, None
    if end == "central" or (end == "planner" and needs == "all channels"):
        channel = knowledge.central
    if end == "ap" and needs != "gains":
        power = knowledge.measure_power(knowledge.now).unflatten(-1, (statistics.num_aps, -1))
    if end == "ap" and needs in SEES_CHANNEL:
        channel = _of_each_ap(knowledge.now(knowledge.at_aps()))
    statistics = _of_each_ap(statistics) if end in ("ap", "both") else statistics
    return {"_statistics": statistics, "_channel": channel, "_power": power}


def _of_each_ap(channel: Channel) -> Channel:
    """A batch of networks of one AP each, along a new last axis of the batch."""
    count, own = channel.antennas_per_ap, dict[str, Tensor]()
    for name in ("gains", "coefficients", "correlation", "error"):
        if (values := getattr(channel, name)) is not None:
            has_rows = values.ndim == channel.gains.ndim  # and not a matrix for each AP and user
            own[name] = values.unflatten(-2, (-1, count)) if has_rows else values.unsqueeze(-4)
    return Channel(**own, antennas_per_ap=count)  # type: ignore[arg-type]
