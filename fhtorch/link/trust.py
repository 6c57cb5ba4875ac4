"""When a closed form may stand in for sending symbols."""

from dataclasses import replace

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.fronthaul.codec import Codec, Delivery
from fhtorch.fronthaul.frame import Frame
from fhtorch.fronthaul.scalar import Unquantized
from fhtorch.link.connection import Connection, Path, deliver
from fhtorch.link.exact import exact
from fhtorch.link.knowledge import modelled_state
from fhtorch.link.simulated import simulated
from fhtorch.parts import describes_forward, evaluating
from fhtorch.receiver.detector import Detector, MMSEDetector
from fhtorch.tensors import has_values

MODEL_TOLERANCE_DB = 0.25
NO_MODEL = "needs a linear model, and the codec states none for its own forward"

_STATEMENTS = ("linear_model", "average_model", "fixed_bits", "for_pilots", "channel_state")
_PROBE_SAMPLES, _PROBE_SYMBOLS, _PROBE_DROPS, _PROBE_ORDER = 2**22, 4000, 2, 63


class Unstated(Codec):
    """Another codec's ``forward``, and nothing that it says about itself."""

    def __init__(self, codec: Codec, reason: str = NO_MODEL) -> None:
        super().__init__()
        self.codec, self.reason = codec, reason

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        return deliver(self.codec, x, channel, generator)

    def feedback_bits(self, channel: Channel) -> Tensor:
        return self.codec.feedback_bits(channel)


def plan(codec: Codec, channel: Channel, frame: Frame) -> Codec:
    """The planned codec, without any statement that it inherited from another ``forward``."""
    if describes_forward(codec, "plan"):
        codec = codec.plan(channel, frame)
    stated = (
        name for name in _STATEMENTS if getattr(type(codec), name) is not getattr(Codec, name)
    )
    return codec if all(describes_forward(codec, name) for name in stated) else Unstated(codec)


class Verdicts:
    """Holds each claimed model against a simulation, the first time that it is needed."""

    def __init__(self) -> None:
        self._errors_db: dict[int, float | None] = {}

    def planned(self, key: int, codec: Codec, channel: Channel, frame: Frame) -> Codec:
        """As ``plan``, with the model withdrawn if the simulation disagreed."""
        planned = plan(codec, channel, frame)
        if planned.accuracy != "claimed":
            return planned
        if key not in self._errors_db and has_values(channel.coefficients):
            self._errors_db[key] = model_error_db(codec, channel, frame.num_symbols)
        if (error_db := self._errors_db.get(key) or 0) <= MODEL_TOLERANCE_DB:
            return planned
        reason = f"needs a true model, and this codec's lies {error_db:.1f} dB from a simulation"
        return Unstated(planned, reason)


def is_linear(detector: nn.Module) -> bool:
    """Whether its ``combiner`` is all that a detector does."""
    return type(detector).forward is Detector.forward and describes_forward(detector, "combiner")


def doubts(path: Path, has_model: bool, detector: nn.Module) -> dict[str, str]:
    """Why ``model`` or ``exact`` does not hold, for each that does not."""
    codec, reason = path.codec, None
    if not is_linear(detector):
        reason = f"needs a detector that is only a combiner, and {type(detector).__name__} has a "
        reason += "forward of its own"
    elif not has_model:
        reason = getattr(codec, "reason", NO_MODEL)
    elif codec.accuracy == "assumed":
        reason = "would not run this fronthaul's own forward, which its model may not describe"
    if reason is not None:
        return {"model": reason, "exact": reason}
    if path.frame.symbols != "gaussian" and not isinstance(codec, Unquantized):
        return {"exact": f"holds for Gaussian symbols only, got {path.frame.symbols}"}
    if codec.accuracy == "approximate":
        return {"exact": "does not hold for this codec, whose model is only approximate"}
    if path.shown.error is not None:
        return {"exact": "does not hold for a codec that works from estimated channels"}
    return {}


@torch.no_grad()
def model_error_db(codec: Codec, channel: Channel, num_symbols: int) -> float | None:
    """How far its model lies from a simulation on the first drops, if it states one.

    That is the mean gap in dB, over users, in 1 + SINR or in the MSE, behind an MMSE detector.
    """
    channel = replace(channel.first(_PROBE_DROPS), error=None)
    frame, detector = Frame(num_symbols), MMSEDetector()
    with evaluating(codec):
        path = Path(channel, channel, plan(codec, channel, frame), frame)
        if (state := modelled_state(path, None, "conditional", _PROBE_ORDER)) is None:
            return None
        link = Connection(path, state, detector, detector.combiner(state), 0.0, False, {})
        stated = exact(link, _PROBE_ORDER)
        count = min(max(_PROBE_SYMBOLS, _PROBE_SAMPLES // channel.gains[..., 0].numel()), 2**16)
        found = simulated(link, count, torch.Generator().manual_seed(0))
    ratios = torch.stack([(1 + stated.sinr) / (1 + found.sinr), stated.mse / found.mse])
    return float(10 * ratios.log10().abs().flatten(1).mean(dim=1).nan_to_num(torch.inf).max())
