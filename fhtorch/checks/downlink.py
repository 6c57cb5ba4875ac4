"""What a downlink's codec is held to."""

import contextlib
from dataclasses import replace

import torch

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.checks.wire import check_packed, require
from fhtorch.core.parts import mostly_close, seeded, trying
from fhtorch.core.tensors import at_each
from fhtorch.link.downlink import Downlink
from fhtorch.wire import leaks
from fhtorch.wire.coder import NoCoderError
from fhtorch.wire.downlink import DownWire
from fhtorch.wire.knowledge import Knowledge


def check_downlink(downlink: Downlink, channel: Channel) -> None:
    """Each AP decodes alone, from real bytes of the length that was counted."""
    with trying(downlink), contextlib.suppress(NoCoderError):  # whose bytes come last
        link = downlink.connect(channel, seeded())
        heard = link.send(link.air.draw(link.block_symbols, seeded(1)), seeded(2))
        require(heard.samples.isfinite().all(), "what the users hear is not finite")
        if not isinstance(link.wire, DownWire):
            return
        first, frame, weights = (
            (0,) * (channel.gains.ndim - 2),
            link.air.frame,
            link.broadcast.weights,
        )
        symbols = link.air.draw(frame.num_symbols, seeded(1))[first]
        x = symbols if weights is None else weights[0][first] @ symbols
        block = replace(link.wire.knowledge.central.common(), error=None)[0][first]
        knowledge = Knowledge.of(block, Frame(frame.num_symbols, frame.symbols))
        wire = DownWire(link.wire.codec, knowledge)
        leaks.refuse_shared_state([(wire, x)])
        _check_each_ap_alone(wire, x)
        packed = wire.with_options(real_bytes=True).carry(x)
        check_packed(type(wire.codec).__name__, wire.carry(x), packed)


def _check_each_ap_alone(wire: DownWire, x: torch.Tensor) -> None:
    sent = wire.carry(x)
    for others in leaks.separating_masks(wire.statistics.num_aps, x.device):
        words = {name: leaks.swapped(each, others, 0) for name, each in sent.words.items()}
        found = leaks.elsewhere(wire, others).decode(words, x.shape[-1], sent.count).samples
        own = ~at_each(others, wire.statistics.antennas_per_ap)
        if not mostly_close(found[own], sent.samples[own], 1e-4, share=1):
            raise wire.broken(
                "what an AP radiates depends on more than its own words. In decode the APs are an "
                "axis of the batch, so use only the axes of one AP"
            )
