"""How far a link can rely on its parts, found by trying each once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import torch
from torch import Tensor, nn

from fhtorch.channel import Channel
from fhtorch.codecs.scalar import ScalarCodec
from fhtorch.compat.called import has_own_analysis
from fhtorch.compat.claimed import Claimed
from fhtorch.compat.codec import Codec
from fhtorch.link import trials
from fhtorch.link.connection import Connection, Path
from fhtorch.link.exact import exact
from fhtorch.link.knowledge import modelled_state
from fhtorch.link.simulated import simulated
from fhtorch.link.unquantized import Unquantized
from fhtorch.parts import seeded
from fhtorch.receiver.detector import Detector, MMSEDetector
from fhtorch.tensors import has_values, is_transformed
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.ends import SEES_CHANNEL
from fhtorch.wire.frame import Frame
from fhtorch.wire.fronthaul import Fronthaul
from fhtorch.wire.wire import Wire

Found = TypeVar("Found")

MODEL_TOLERANCE_DB = 0.25  # in the users' SINR
STREAM_TOLERANCE_DB = {"derived": 1.0, "approximate": 3.0}  # in the median stream's distortion
NO_MODEL = "needs a linear model, and the codec states none for its own forward"

_PROBE_SAMPLES, _PROBE_SYMBOLS, _PROBE_DROPS, _PROBE_ORDER = 2**22, 4000, 2, 63


@dataclass(frozen=True)
class Verdict:
    """On a codec.

    Attributes:
        is_on_wire: Whether calling it does just what the wire does with its three methods.
        is_described: If not, whether its other members describe its ``forward``.
        model_fault: Why its model must not be used, if so.
    """

    is_on_wire: bool
    is_described: bool = True
    model_fault: str = ""

    def open(self, codec: Codec, blocks: Blocks, real_bytes: bool = False) -> Fronthaul:
        """The codec at work on these blocks."""
        if self.is_on_wire and isinstance(codec, WireCodec):
            return Wire(codec, blocks, real_bytes)
        return Claimed(codec, blocks, self.is_described)


class Verdicts:
    """Those of one link, each found when it is first needed."""

    def __init__(self) -> None:
        self._found: dict[object, Any] = {}

    def on_codec(self, part: nn.Module, codec: Codec, blocks: Blocks) -> Verdict:
        """For the ``codec`` that the link has made of its ``part``."""
        channel, unseen = blocks.data_channel, Verdict(isinstance(codec, WireCodec))
        length = blocks.frame.num_symbols
        return self._once(part, channel.gains, unseen, lambda: judge(codec, channel, length))

    def on_detector(self, detector: nn.Module, size: torch.Size, like: Tensor) -> str:
        """As ``trials.detector_kind``."""

        def kind() -> str:
            plain = torch.empty(0, dtype=like.dtype, device=like.device)
            return trials.detector_kind(detector, size[0], size[1], plain)

        unseen = "combiner" if isinstance(detector, Detector) else "linear"
        return self._once(detector, like, unseen, kind)

    def _once(
        self, part: nn.Module, like: Tensor, unseen: Found, trial: Callable[[], Found]
    ) -> Found:
        """``unseen`` stands where a trial has no values to compare."""
        key = part, is_transformed()
        if key not in self._found:
            if like.is_meta:
                return unseen
            try:
                run = torch.compiler.disable(trial) if torch.compiler.is_compiling() else trial
                self._found[key] = run()
            except RuntimeError:
                if not is_transformed():
                    raise
                return self._found.get((part, False), unseen)  # as under vmap over parameters
        return self._found[key]


class Judging(nn.Module):
    """A module that keeps its verdicts until its mode changes, and passes none to a copy."""

    def __init__(self) -> None:
        super().__init__()
        self._verdicts = Verdicts()

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state | {"_verdicts": Verdicts()})

    def train(self, mode: bool = True) -> Self:
        self._verdicts = Verdicts()  # training may have moved a codec away from its model
        return super().train(mode)


def judge(codec: Codec, channel: Channel, num_symbols: int) -> Verdict:
    """Try a codec on the first drop. Raises ``ContractError`` if it cheats on the wire."""
    first = trials.specimen(channel)
    blocks, x = Blocks(first, Frame(num_symbols)), trials.samples(first, num_symbols)
    with trials.trying(codec):
        if isinstance(codec, WireCodec) and _keeps_to(wire := Wire(codec, blocks), x):
            verdict, fronthaul = Verdict(True), wire
            if has_values(x):
                trials.audit(wire, x)
                if first.carriers == 1:
                    block = (0,) * (x.ndim - 2)
                    trials.audit_bytes(wire.of_block(block), x[block])
        else:
            claimed = Claimed(codec, blocks)
            is_described = _is_described(codec, claimed, x)
            verdict = Verdict(False, is_described)
            if is_described and has_values(x) and claimed.accuracy in STREAM_TOLERANCE_DB:
                error_db = abs(trials.understatement_db(claimed, first, num_symbols))
                return _withdrawn(verdict, error_db, STREAM_TOLERANCE_DB[claimed.accuracy])
            fronthaul = verdict.open(codec, blocks)  # type: ignore[assignment]
        if fronthaul.accuracy != "claimed" or not has_values(channel.coefficients):
            return verdict
        error_db = model_error_db(codec, verdict, channel, num_symbols)
    return _withdrawn(verdict, error_db, MODEL_TOLERANCE_DB)


def _keeps_to(wire: Wire, x: Tensor) -> bool:
    codec, channel = wire.codec, wire.blocks.channel
    if not trials.is_all_that_runs(codec, x, channel, lambda: wire.send(x, seeded())):
        return False
    if not isinstance(codec, ScalarCodec):
        return True
    return has_own_analysis(codec.quantizer.adapt(channel.gains, channel.antennas_per_ap))


def _is_described(codec: Codec, claimed: Claimed, x: Tensor) -> bool:
    if not trials.is_all_that_runs(codec, x, claimed.shown, lambda: claimed.send(x, seeded())):
        return False
    fixed, sent = claimed.fixed_bits(x.shape[-1]), claimed.send(x, seeded()).bits
    return fixed is None or torch.allclose(fixed.double(), sent.double(), equal_nan=True)


def _withdrawn(verdict: Verdict, error_db: float, tolerance_db: float) -> Verdict:
    fault = f"needs a true model, and this codec's lies {error_db:.1f} dB from a simulation"
    return verdict if error_db <= tolerance_db else replace(verdict, model_fault=fault)


def refusals(
    path: Path, has_model: bool, detector: nn.Module, is_combiner: bool, is_estimated: bool
) -> dict[str, str]:
    """Why ``model`` or ``exact`` does not hold, for each that does not."""
    fronthaul, reason = path.fronthaul, None
    if not is_combiner:
        reason = f"needs a detector that is only a combiner, and {type(detector).__name__} has a "
        reason += "forward of its own"
    elif not has_model:
        reason = path.model_fault or NO_MODEL
    elif fronthaul.accuracy == "assumed":
        reason = "would not run this fronthaul's own forward, which its model may not describe"
    if reason is not None:
        return {"model": reason, "exact": reason}
    if path.disturbance is not None:
        reason = "does not hold under ageing, an interferer or phase noise"
        return {"exact": reason} | (
            {} if path.frame.noise_rms is not None else {"model": f"{reason} untold"}
        )
    if path.frame.symbols != "gaussian" and not isinstance(fronthaul, Unquantized):
        return {"exact": f"holds for Gaussian symbols only, got {path.frame.symbols}"}
    if fronthaul.accuracy == "approximate":
        return {"exact": "does not hold for this codec, whose model is only approximate"}
    if path.channel.error is not None or (is_estimated and fronthaul.needs in SEES_CHANNEL):
        return {"exact": "does not hold for a codec that works from estimated channels"}
    return {}


@torch.no_grad()
def model_error_db(codec: Codec, verdict: Verdict, channel: Channel, num_symbols: int) -> float:
    """How far its model lies from a simulation on the first drops; zero if it states none.

    That is the mean gap in dB, over users, in 1 + SINR or in the MSE, behind an MMSE detector.
    """
    channel = replace(channel.first(_PROBE_DROPS), error=None)
    frame, detector = Frame(num_symbols), MMSEDetector()
    path = Path(channel, verdict.open(codec, Blocks(channel, frame)), frame)
    state = modelled_state(path, None, "conditional", _PROBE_ORDER)
    if state is None or path.fronthaul.true_model(channel) is None:
        return 0.0
    link = Connection(path, state, detector, detector.combiner(state), 0.0, False, {})
    stated = exact(link, _PROBE_ORDER)
    count = min(max(_PROBE_SYMBOLS, _PROBE_SAMPLES // channel.gains[..., 0].numel()), 2**16)
    found = simulated(link, count, seeded())
    ratios = torch.stack([(1 + stated.sinr) / (1 + found.sinr), stated.mse / found.mse])
    return float(10 * ratios.log10().abs().flatten(1).mean(dim=1).nan_to_num(torch.inf).max())
