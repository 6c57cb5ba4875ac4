"""What a codec is held to when it enters a link: the wire's audits, and a simulation."""

from collections.abc import Callable
from dataclasses import replace

import torch

from fhtorch.channel import Channel
from fhtorch.channel.fading import refade
from fhtorch.channel.frame import Frame
from fhtorch.channel.samples import sample_signal
from fhtorch.core.parts import seeded, trying
from fhtorch.link.closed_form import exact
from fhtorch.link.connection import Connection
from fhtorch.link.knowledge import modelled_state
from fhtorch.link.simulated import simulated
from fhtorch.link.sounding import Sounding
from fhtorch.receiver.detector import MMSEDetector
from fhtorch.wire import leaks
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.fronthaul import Fronthaul
from fhtorch.wire.self_counting import Codec
from fhtorch.wire.wire import Wire

Opener = Callable[[Blocks], Fronthaul]
"""Sets a codec to work."""

MODEL_TOLERANCE_DB = {"claimed": 0.25, "derived": 1.0, "approximate": 3.0}

_PROBE_SAMPLES, _FEWEST_SYMBOLS, _MOST_SYMBOLS, _PROBE_ORDER = 2**22, 4000, 2**16, 63
_PROBE_DROPS, _PROBE_FADINGS = 2, 8


def audit(codec: Codec, channel: Channel, frame: Frame) -> None:
    """Refuse a codec that cheats on the wire, by a block like the frame's over that channel."""
    own, gains = Frame(frame.num_symbols), channel.common().gains
    if frame.pilots is not None:
        pilot_of_user = torch.arange(gains.shape[-1], device=gains.device) % len(frame.pilots)
        own = Frame(own.num_symbols, "gaussian", pilot_of_user.expand_as(gains[..., 0, :]))
        own = replace(own, pilots=frame.pilots.to(channel.coefficients), pilot_gains=gains)
        own = replace(own, slot=frame.slot)
    with trying(codec):
        sounding = Sounding(channel, own, seeded())
        data, rounds = Wire(codec, sounding.blocks()), []
        if frame.pilots is not None and (pilots := data.for_pilots()) is not None:
            data, rounds = sounding.send(data, data)[0], [(pilots, sounding.samples)]
        rounds.append((data, sample_signal(channel, own.num_symbols)))
        leaks.refuse_shared_state(rounds)
        leaks.refuse_unsent_plans(rounds)
        leaks.refuse_other_aps(rounds)


def model_fault(opener: Opener, codec: Codec, channel: Channel, num_symbols: int) -> str:
    """Why the codec's model must not be used, if so. On the wire an approximate one passes."""
    channel = replace(channel.first(_PROBE_DROPS), error=None)
    with trying(codec):
        path = opener(Blocks(channel, Frame(num_symbols)))
        if path.accuracy == "assumed" or (path.accuracy, path.counted) == ("approximate", "wire"):
            return ""
        if path.accuracy != "claimed" and channel.carriers == 1:  # clipping shows in few fadings
            first = channel[(0,) * (channel.gains.ndim - 2)]
            path = opener(Blocks(refade(first.expand([_PROBE_FADINGS]), seeded()), path.frame))
        error_db = model_error_db(path)
    is_true = error_db <= MODEL_TOLERANCE_DB[path.accuracy]
    fault = f"needs a true model, and this codec's lies {error_db:.1f} dB from a simulation"
    return "" if is_true else fault


def model_error_db(path: Fronthaul) -> float:
    """How far a codec's model lies from a simulation; zero if it states none.

    That is the mean gap in dB, over users, in 1 + SINR or in the MSE, behind an MMSE detector. A
    ``derived`` model may be the worse of the two, since it counts clipping too rare to simulate.
    """
    state, detector = modelled_state(path, "conditional", _PROBE_ORDER), MMSEDetector()
    if state is None or path.true_model(path.channel) is None:
        return 0.0
    link = Connection(path, state, detector, detector.combiner(state), 0.0, False, {})
    count = max(_FEWEST_SYMBOLS, _PROBE_SAMPLES // path.channel.gains[..., 0].numel())
    stated, found = exact(link, _PROBE_ORDER), simulated(link, min(count, _MOST_SYMBOLS), seeded())
    gaps = 10 * torch.stack([(1 + stated.sinr) / (1 + found.sinr), found.mse / stated.mse]).log10()
    gaps = gaps.clamp(min=0) if path.accuracy == "derived" else gaps.abs()
    return float(gaps.flatten(1).mean(dim=1).nan_to_num(torch.inf).max())
