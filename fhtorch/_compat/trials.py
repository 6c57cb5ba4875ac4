"""What a part with a ``forward`` of its own, or a hook, really does, found by trying it.

One that only does what its base class does keeps the wire and the closed forms. A trial cannot
see a correction that starts at zero, so those must also reach all of its trainable parameters.
"""

import contextlib
from collections.abc import Callable, Iterator

import torch
from torch import Tensor, nn

from fhtorch._compat.claimed import AlwaysCalled, Claimed, OnlyForward
from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.channel.samples import sample_channel, sample_signal
from fhtorch.codecs.scalar.called import has_own_analysis
from fhtorch.codecs.scalar.codec import ScalarCodec
from fhtorch.core.parts import mostly_close, overrides, seeded, trying, unreached
from fhtorch.core.tensors import is_transformed
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.detector import Detector
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.fronthaul import Fronthaul
from fhtorch.wire.model import LinearModel
from fhtorch.wire.self_counting import Codec
from fhtorch.wire.wire import Wire

_DETECTED_SYMBOLS = 8


def adapted(codec: Codec, channel: Channel, num_symbols: int) -> tuple[type[Wire | Claimed], Codec]:
    """How to run the codec, and what of it."""
    blocks, x = Blocks(channel, Frame(num_symbols)), sample_signal(channel, num_symbols)
    if isinstance(codec, WireCodec) and _keeps_to_the_wire(codec, blocks, x):
        if _wire_reaches_all(codec, blocks, x):
            return Wire, codec
        is_scalar = isinstance(codec, ScalarCodec) and not overrides(codec, ScalarCodec, "forward")
        return Claimed, AlwaysCalled(codec) if is_scalar else OnlyForward(codec)
    with trying(codec):
        claimed = Claimed(codec, blocks)
        if not _is_all_that_runs(codec, claimed, x):
            return Claimed, OnlyForward(codec)
        fixed, sent = claimed.fixed_bits(num_symbols), claimed.carry(x, seeded()).bits
    is_counted = fixed is None or torch.allclose(fixed.double(), sent.double(), equal_nan=True)
    return Claimed, codec if is_counted else OnlyForward(codec)


def detector_kind(detector: nn.Module, size: torch.Size, like: Tensor) -> str:
    """``combiner`` if that is all that it does, else ``linear`` or ``nonlinear``."""

    def outcome(call: Callable[..., object], *seeds: int) -> Tensor | type:
        """For the sum of the sample signals of those seeds."""
        try:
            with _recording(detector):
                channel = sample_channel((1, *size), like)
                y = sum(sample_signal(channel, _DETECTED_SYMBOLS, seed) for seed in seeds)
                noise = torch.ones_like(channel.gains[..., 0])
                return call(y, channel.coefficients, noise).symbols  # type: ignore[attr-defined]
        except (NotImplementedError, TypeError, AttributeError, ValueError, IndexError) as error:
            return type(error)  # as from a combiner that needs a link's whole state

    called, second, both = (outcome(detector, *seeds) for seeds in ([1], [2], [1, 2, 2]))
    if isinstance(detector, Detector):
        plain = outcome(lambda *inputs: Detector.forward(detector, *inputs), 1)
        if isinstance(plain, Tensor) and isinstance(called, Tensor):
            if mostly_close(plain, called, 1e-6) and _reaches_all(detector, plain):
                return "combiner"
        elif plain is called:
            return "combiner"
    if not (isinstance(called, Tensor) and isinstance(second, Tensor) and isinstance(both, Tensor)):
        return "nonlinear"
    return "linear" if mostly_close(called + 2 * second, both, 1e-3) else "nonlinear"


def _keeps_to_the_wire(codec: WireCodec, blocks: Blocks, x: Tensor) -> bool:
    if not isinstance(codec, ScalarCodec):
        return not _is_called(codec) or _is_all_that_runs(codec, Wire(codec, blocks), x)
    if not _is_all_that_runs(codec, Wire(codec, blocks), x):
        return False
    with trying(codec):
        return has_own_analysis(codec.quantizer._for(blocks.channel))


def _is_called(codec: WireCodec) -> bool:
    """Whether it, or its quantizer, has a forward of its own."""
    if not isinstance(codec, ScalarCodec):
        return overrides(codec, WireCodec, "forward")
    has_own = overrides(codec, ScalarCodec, "forward")
    return has_own or overrides(codec.quantizer, Quantizer, "forward")


def _wire_reaches_all(codec: WireCodec, blocks: Blocks, x: Tensor) -> bool:
    if not _is_called(codec):
        return True
    with _recording(codec):
        wire = Wire(codec, Blocks(blocks.channel.to(copy=True), blocks.frame))
        received, model = wire.carry(x.clone(), seeded()), wire.model("statistical")
        stated = [model.alpha, model.distortion_var] if isinstance(model, LinearModel) else []
        return _reaches_all(codec, received.samples, received.bits, *stated)


def _is_all_that_runs(codec: Codec, fronthaul: Fronthaul, x: Tensor) -> bool:
    """Whether calling the codec gives what the fronthaul gives."""
    try:
        with trying(codec):
            called = codec(x, fronthaul.shown, seeded())
    except NotImplementedError:
        return True
    try:
        with trying(codec):
            found = fronthaul.carry(x, seeded())
    except NotImplementedError:  # a quantizer that has a forward, and no levels
        return False
    same_bits = torch.allclose(called.bits.double(), found.bits.double(), equal_nan=True)
    return same_bits and mostly_close(called.samples, found.samples, 1e-6)


@contextlib.contextmanager
def _recording(part: nn.Module) -> Iterator[None]:
    """As ``trying``, with gradients."""
    with trying(part), torch.inference_mode(False), torch.enable_grad():
        yield


def _reaches_all(part: nn.Module, *outputs: Tensor) -> bool:
    with _recording(part):
        return is_transformed() or not unreached(part, *outputs)
