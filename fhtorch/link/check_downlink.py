"""What a downlink's codec is held to."""

from dataclasses import replace

import torch

from fhtorch.channel import Channel
from fhtorch.codecs.downlink.plain import turned
from fhtorch.link import trials
from fhtorch.link.broadcast import Broadcast
from fhtorch.link.downlink import Downlink
from fhtorch.parts import ContractError, mostly_close, seeded
from fhtorch.wire.downlink import DownWire


def check_downlink(downlink: Downlink, channel: Channel) -> None:
    """Each AP decodes alone, from real bytes of the length that was counted."""
    with trials.trying(downlink):
        path = downlink.connect(channel, seeded()).path
        assert isinstance(path, Broadcast)
        symbols = path.draw(path.frame.num_symbols, seeded(1))
        if (
            not path.send(path.draw(path.chunks(1)[0], seeded(1)), seeded(2))
            .samples.isfinite()
            .all()
        ):
            raise ContractError("what the users hear is not finite")
        if not isinstance(path.fronthaul, DownWire):
            return
        first, blocks = (0,) * (channel.gains.ndim - 2), path.fronthaul.blocks
        x = symbols[first] if path.weights is None else path.weights[0][first] @ symbols[first]
        block = replace(blocks.channel.common(), error=None)[0][first]
        frame = replace(blocks.frame, pilot_of_user=None, pilots=None, pilot_gains=None, comb=None)
        _audit(DownWire(turned(downlink.quantizer), replace(blocks, channel=block, frame=frame)), x)


def _audit(wire: DownWire, x: torch.Tensor) -> None:
    fast, name, num_symbols = wire.send(x), type(wire.codec).__name__, x.shape[-1]
    wire.encode(3 * x.flip(-1))  # which must not change what the first words decode to
    for ap in {0, wire.blocks.channel.num_aps - 1}:
        alone = wire.radiated(fast.words, num_symbols, torch.tensor([ap], device=x.device))[0]
        if not mostly_close(alone, fast.samples.unflatten(0, (-1, len(alone)))[ap], 1e-4):
            raise ContractError(
                f"{name}: what AP {ap} radiates depends on more than its own words. In decode the "
                "APs are an axis of the batch, so use only the axes of one AP"
            )
    packets = wire.pack(x)
    is_same = mostly_close(wire.unpack(packets, num_symbols).samples, fast.samples, 1e-4)
    if not (is_same and trials.is_as_counted(packets, fast.bits)):
        raise ContractError(f"{name}: its words do not survive real bytes")
