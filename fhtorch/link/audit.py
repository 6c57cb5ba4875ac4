"""What a codec is held to before a link uses it, and for how long that holds."""

import warnings
import weakref
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import nn

from fhtorch.channel import Channel
from fhtorch.channel.fading import refade
from fhtorch.channel.frame import Frame
from fhtorch.channel.samples import first_drop, sample_signal
from fhtorch.codecs.scalar.codec import ScalarCodec
from fhtorch.core.parts import ContractError, mostly_close, overrides, seeded, settings_of, trying
from fhtorch.core.tensors import has_values
from fhtorch.link.air import Air
from fhtorch.link.flat_connection import FlatConnection
from fhtorch.link.sounding import FlatSounding
from fhtorch.link.streams import modelled_state
from fhtorch.link.tails import RARE_FROM_BITS
from fhtorch.receiver.detector import MMSEDetector
from fhtorch.receiver.estimator import ChannelEstimator
from fhtorch.wire import leaks
from fhtorch.wire.claimed import ClaimedWire
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.counted import CountedWire
from fhtorch.wire.knowledge import Knowledge
from fhtorch.wire.self_counting import Codec
from fhtorch.wire.wire import PLAIN, Findings, Options, Wire

MODEL_TOLERANCE_DB = {"claimed": 0.25, "derived": 1.0, "approximate": 3.0}

_PROBE_SAMPLES, _FEWEST_SYMBOLS, _MOST_SYMBOLS, _PROBE_ORDER = 2**22, 4000, 2**16, 63
_PROBE_DROPS, _PROBE_FADINGS = 2, 8
_COMPARED_SYMBOLS = 32
_ENOUGH_APS = 4  # for any leak between them to show


class _Verdict(NamedTuple):
    """A part's settings and weights when it was audited, and what was found."""

    state: Hashable
    findings: Findings


_verdicts: weakref.WeakKeyDictionary[nn.Module, dict[Hashable, _Verdict]]
_verdicts = weakref.WeakKeyDictionary()
_free_of_leaks: weakref.WeakKeyDictionary[type, set[Hashable]] = weakref.WeakKeyDictionary()
_withdrawn: weakref.WeakSet[type] = weakref.WeakSet()  # of which the user has been told


def wire_of(codec: Codec, knowledge: Knowledge, options: Options = PLAIN) -> Wire:
    """The wire counts a codec's words, unless its own ``forward`` or a hook must run."""
    if isinstance(codec, WireCodec) and not overrides(codec, WireCodec, "forward"):
        return CountedWire(codec, knowledge, options)
    return ClaimedWire(codec, knowledge, options)


def audited(
    part: nn.Module, codec: Codec, channel: Channel, frame: Frame, carries: str
) -> Findings:
    """Refuse a codec that leaks, and find out how it is to be run.

    A verdict holds until the part is evaluated with other settings or weights. One on leaks then
    still holds, for its whole class, unless a setting or a weight has become zero or ceased to be.
    """
    if torch.compiler.is_compiling():
        return torch.compiler.disable(audited)(part, codec, channel, frame, carries)
    use = carries, codec.needs, channel.gains.shape[-2:], _kind_of(channel, frame)
    verdict = _verdicts.setdefault(part, {}).get(use)
    if not has_values(channel.coefficients) or (verdict and part.training):
        untried = Findings(clipping_bits=RARE_FROM_BITS * (type(codec) is ScalarCodec))
        return untried if verdict is None else verdict.findings
    weights = [*part.parameters(), *part.buffers()]
    versions = [(id(x), x.dtype, 0 if x.is_inference() else x._version) for x in weights]
    state = settings_of(part), tuple(versions)
    if verdict is None or verdict.state != state:
        first = first_drop(channel)
        _refuse_leaks_once(part, codec, first, frame, carries)
        bits = 0.0 if carries == "pilots" else _clipping_bits(codec, first, frame.num_symbols)
        gap_db = _withdrawing_gap_db(codec, channel, frame.num_symbols)
        if gap_db is not None and type(part) not in _withdrawn:
            _withdrawn.add(type(part))
            warnings.warn(f"{type(part).__name__}: {withdrawal(gap_db)}", stacklevel=2)
        verdict = _verdicts[part][use] = _Verdict(state, Findings(gap_db, bits))
    return verdict.findings


def withdrawal(gap_db: float) -> str:
    """What the user is told of a model that is not used."""
    return (
        f"its model lies {gap_db:.1f} dB from a simulation, so its receiver is fitted, which is "
        'far slower; accuracy="approximate" keeps a rough model'
    )


def forget(part: nn.Module) -> None:
    """Have the next link audit the part afresh."""
    _verdicts.pop(part, None)
    _free_of_leaks.pop(type(part), None)


def model_gap_db(air: Air, wire: Wire) -> float:
    """How far a codec's model lies from a simulation; zero if it states none.

    That is the mean gap in dB, over users, in 1 + SINR or in the MSE, behind an MMSE detector. A
    ``derived`` model may be the worse of the two, since it counts clipping too rare to simulate.
    """
    state, detector = modelled_state(wire, None, "conditional", _PROBE_ORDER), MMSEDetector()
    if state is None or wire.true_model(air.met) is None:
        return 0.0
    link = FlatConnection(
        wire=wire,
        pilot_bits=0.0,
        unavailable={},
        air=air,
        state=state,
        detector=detector,
        combiner=detector.combiner(state),
        believed=lambda: state.coefficients[None],
        max_order=_PROBE_ORDER,
    )
    count = max(_FEWEST_SYMBOLS, _PROBE_SAMPLES // air.met.gains[..., 0].numel())
    stated = link.measure("exact")
    found = link.measure("simulated", min(count, _MOST_SYMBOLS), seeded())
    gaps = 10 * torch.stack([(1 + stated.sinr) / (1 + found.sinr), found.mse / stated.mse]).log10()
    gaps = gaps.clamp(min=0) if wire.accuracy == "derived" else gaps.abs()
    return float(gaps.flatten(1).mean(dim=1).nan_to_num(torch.inf).max())


def _withdrawing_gap_db(codec: Codec, channel: Channel, num_symbols: int) -> float | None:
    """On the wire an approximate model passes, and so does one that follows from levels."""
    channel = first_drop(channel) if channel.carriers > 1 else channel.first(_PROBE_DROPS)
    air = Air(replace(channel, error=None), Frame(num_symbols))
    wire = wire_of(codec, air.knowledge())
    from_levels = type(codec) is ScalarCodec and wire.accuracy == "derived"
    is_rough = (wire.accuracy, wire.counted) == ("approximate", "wire")
    if from_levels or is_rough or wire.accuracy == "assumed":
        return None
    if wire.accuracy != "claimed" and channel.carriers == 1:  # clipping shows in few fadings
        first = air.channel[(0,) * (channel.gains.ndim - 2)]
        air = replace(air, channel=refade(first.expand([_PROBE_FADINGS]), seeded()))
    with trying(codec):
        gap_db = model_gap_db(air, wire_of(codec, air.knowledge()))
    return None if gap_db <= MODEL_TOLERANCE_DB[wire.accuracy] else gap_db


def _clipping_bits(codec: Codec, channel: Channel, num_symbols: int) -> float:
    """It treats each sample alone if a louder second half of a block leaves the first as it is."""
    if not codec.clips:
        return 0.0
    wire, half = wire_of(codec, Knowledge.of(channel, Frame(num_symbols))), num_symbols // 2
    x = sample_signal(channel, num_symbols)
    with trying(codec):
        plain = wire.carry(x, seeded())
        louder = wire.carry(torch.cat([x[..., :half], 3 * x[..., half:]], dim=-1), seeded())
        bits = float(plain.bits.max()) / (2 * channel.antennas_per_ap * num_symbols)
    is_same = mostly_close(louder.samples[..., :half], plain.samples[..., :half], 1e-6, share=1)
    return bits if is_same else 0.0


def _kind_of(channel: Channel, frame: Frame) -> Hashable:
    """All of a round that may send a codec down another branch."""
    sizes = min(channel.num_aps, _ENOUGH_APS), channel.antennas_per_ap > 1, channel.carriers > 1
    return *sizes, channel.correlation is None, frame.slot is None, frame.has_modes


def _refuse_leaks_once(
    part: nn.Module, codec: Codec, channel: Channel, frame: Frame, carries: str
) -> None:
    if not isinstance(wire_of(codec, Knowledge.of(channel, frame)), CountedWire):
        return
    switches = tuple(v != 0 if isinstance(v, int | float) else v for v in settings_of(part))
    weights = tuple(bool(x.any()) for x in (*part.parameters(), *part.buffers()))
    kind = carries, codec.needs, _kind_of(channel, frame), switches, weights
    if kind not in _free_of_leaks.get(type(part), ()):
        with trying(codec):
            _refuse_leaks(codec, channel, frame, carries)
        _free_of_leaks.setdefault(type(part), set()).add(kind)


def _refuse_leaks(codec: Codec, channel: Channel, frame: Frame, carries: str) -> None:
    """By a block like the frame's over that channel, with the rounds that the codec carries."""
    own, gains = Frame(frame.num_symbols), channel.common().gains
    if carries != "data" and frame.pilots is not None:
        pilot_of_user = torch.arange(gains.shape[-1], device=gains.device) % len(frame.pilots)
        own = replace(own, pilot_of_user=pilot_of_user.expand_as(gains[..., 0, :]))
        own = replace(own, pilots=frame.pilots.to(channel.coefficients), pilot_gains=gains)
        own = replace(own, slot=frame.slot)
    air = Air.of(channel, own, seeded())
    data, rounds = CountedWire(codec, air.knowledge()), []
    if air.pilots is not None and (pilots := data.for_pilots()) is not None:
        rounds.append((pilots, air.pilots.samples))
        data = FlatSounding(air.pilots, ChannelEstimator()).send(data, data)[0]
    if carries != "pilots":
        rounds.append((data, sample_signal(channel, own.num_symbols)))
    leaks.refuse_shared_state(rounds)
    leaks.refuse_unsent_plans(rounds)
    leaks.refuse_other_aps(rounds)
    if type(codec) is ScalarCodec and not codec.gain_control:
        _refuse_wider_rule(codec, channel)


def _refuse_wider_rule(codec: ScalarCodec, channel: Channel) -> None:
    """An AP, which has only its own gains, must adapt its quantizer as the central unit does."""
    x = sample_signal(channel, _COMPARED_SYMBOLS)
    expected = codec.quantizer._for(channel)(x, channel.mean_power()[..., None])
    if not mostly_close(codec(x, channel).samples, expected, 1e-3):
        raise ContractError(
            f"{type(codec.quantizer).__name__}: adapt reads other APs' gains, which an AP does not "
            "have. Write a WireCodec whose make_plan tells each AP what to do"
        )
