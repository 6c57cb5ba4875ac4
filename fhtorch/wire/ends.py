"""Who is told what: the ``Known`` of each of a codec's methods."""

from dataclasses import replace
from typing import Any, Literal

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.wire.blocks import Blocks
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


def known_at(end: End, blocks: Blocks, needs: str, message: Fields) -> Known:
    """What one end knows of a round, under a codec's ``needs`` and the messages so far."""
    frame, channel, is_central = blocks.frame, blocks.channel, end in ("planner", "central")
    if not is_central:
        pilot, gains = frame.pilot_of_user, frame.pilot_gains
        pilot = None if pilot is None else pilot[..., None, :]
        gains = None if gains is None else gains.unflatten(-2, (channel.num_aps, -1))
        frame = replace(frame, pilot_of_user=pilot, pilot_gains=gains)
    arrived, every = None, torch.arange(channel.num_aps, device=channel.gains.device)
    if end == "central":
        arrived = torch.ones_like(channel.gains[..., :: channel.antennas_per_ap, 0]).bool()
        arrived = arrived if blocks.arrived is None else arrived & blocks.arrived
    return Known(
        num_symbols=frame.length - frame.num_symbols if blocks.is_pilots else frame.num_symbols,
        is_pilots=blocks.is_pilots,
        is_full_power=blocks.share is None and blocks.told_gain is None,
        frame=frame,
        carriers=channel.carriers,
        num_aps=channel.num_aps,
        ap=every if channel.ap_numbers is None else channel.ap_numbers,
        message=dict(message),
        pilot_words=dict(blocks.pilot_words),
        notes=dict(blocks.decoder_state) if is_central else {},
        **_of_the_channel(end, blocks, needs),
        _at_data_power=_of_the_channel(end, replace(blocks, is_pilots=False), needs)
        if blocks.is_pilots
        else {},
        _withheld=_WITHHELD[end].format(needs),
        _arrived=arrived,
    )


def _of_the_channel(end: End, blocks: Blocks, needs: str) -> dict[str, Any]:
    """The fields of a ``Known`` that tell of the channel which this round meets."""
    met, channel, power = blocks.met, None, None
    zeros = met.coefficients.new_zeros(()).expand_as(met.coefficients)
    statistics = replace(met, coefficients=zeros, error=met.gains)  # all of it is error
    if end == "central" or (end == "planner" and needs == "all channels"):
        channel = met if blocks.estimate_locally is None else blocks.estimate or statistics
    if end == "ap" and needs != "gains":
        power = met.antenna_power().unflatten(-1, (met.num_aps, -1))
    if end == "ap" and needs in SEES_CHANNEL:
        own = blocks.at_aps
        channel = _of_each_ap(own if blocks.is_pilots else blocks.at_data_power(own))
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
