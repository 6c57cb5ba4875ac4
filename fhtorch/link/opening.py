"""Where a codec enters a link: what it defines decides how it is run."""

from typing import TypeGuard

from torch import nn

from fhtorch.channel import Channel
from fhtorch.channel.time_domain import in_time
from fhtorch.codecs.scalar.codec import ScalarCodec
from fhtorch.core.parts import overrides
from fhtorch.link.audit import audited, wire_of
from fhtorch.quantization.base import Quantizer
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.knowledge import Knowledge
from fhtorch.wire.self_counting import Codec
from fhtorch.wire.wire import PLAIN, Findings, Options, Wire


def as_codec(part: Codec | Quantizer, gain_control: bool = False) -> Codec:
    """The codec to run for a part, whatever it was given as."""
    codec = ScalarCodec(part, gain_control) if isinstance(part, Quantizer) else part
    is_frame = isinstance(codec, WireCodec) and not overrides(codec, WireCodec, "forward")
    return codec._to_call() if is_frame else codec  # type: ignore[operator]


def open_wire(
    part: Codec | Quantizer | None,
    knowledge: Knowledge,
    sample: Channel,
    carries: str,
    options: Options = PLAIN,
    gain_control: bool = False,
) -> Wire:
    """A codec at work, once it has passed its audits.

    Args:
        part, gain_control: The codec, or a quantizer and how it is scaled.
        knowledge, options: For the wire.
        sample: A channel like the blocks', to audit the codec on.
        carries: The ``data``, the ``pilots`` or ``both``.

    Raises:
        ContractError: If the codec cheats on the wire.
    """
    if part is None:
        return Wire(knowledge, options)
    codec = as_codec(part, gain_control)
    wire = wire_of(codec, knowledge, options)
    if _has_only_levels(codec):
        bits = codec.quantizer.bits
        return wire.with_options(findings=Findings(clipping_bits=float(bits)))
    sample = in_time(sample) if options.is_in_time else sample
    findings = audited(part, codec, sample, knowledge.frame, carries)
    return wire.with_options(findings=findings, uses_model=findings.model_gap_db is None)


def _has_only_levels(codec: nn.Module) -> TypeGuard[ScalarCodec]:
    """Then the testbed itself does all the rest, and there is nothing to audit."""
    if type(codec) is not ScalarCodec or overrides(codec, WireCodec, "forward"):
        return False
    return codec.quantizer._is_common and not overrides(codec.quantizer, Quantizer, "bussgang")
