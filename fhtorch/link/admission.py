"""Where parts enter a link: how each is to be run, settled once and not for every batch."""

import functools
from collections.abc import Callable
from typing import Any, Self, TypeVar

import torch
from torch import Tensor, nn

from fhtorch._compat import trials
from fhtorch.channel.frame import Frame
from fhtorch.channel.samples import first_drop
from fhtorch.codecs.scalar.codec import ScalarCodec
from fhtorch.core.parts import overrides
from fhtorch.core.tensors import has_values, is_transformed
from fhtorch.link.vetting import Opener, audit, model_fault
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.detector import Detector, reads_observation
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.fronthaul import Fronthaul
from fhtorch.wire.self_counting import Codec
from fhtorch.wire.wire import Wire

Found = TypeVar("Found")

_OF_A_QUANTIZER = ("forward", "adapt", "bussgang")


class Admitting(nn.Module):
    """A module that keeps what it has found of its parts until its mode changes."""

    gain_control = False

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._admitted: dict[object, tuple[nn.Module, Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_admitted": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"_admitted": {}})

    def train(self, mode: bool = True) -> Self:
        self._admitted = {}  # training may have moved a codec away from its model
        return super().train(mode)

    def _open(self, part: Codec | Quantizer | None, blocks: Blocks, carries: str) -> Fronthaul:
        """A codec at work on the blocks. It ``carries`` the ``data``, ``pilots`` or ``both``."""
        if part is None:
            return Fronthaul(blocks)
        role = carries, self.gain_control
        opener = self._once(role, part, blocks.channel.gains, _admit, blocks, *role)
        return opener(blocks)

    def _kind_of(self, detector: nn.Module, size: torch.Size, like: Tensor) -> str:
        """``combiner`` if that is all that the detector does, else ``linear`` or ``nonlinear``."""
        return self._once("detector", detector, like, _sort, size, like)

    def _once(
        self, role: object, part: nn.Module, like: Tensor, find: Callable[..., Found], *given: Any
    ) -> Found:
        """``find(part, *given)``, which is told where a trial would have no values to compare."""
        key = role, is_transformed()
        if key not in self._admitted or self._admitted[key][0] is not part:
            if like.is_meta:
                return find(part, *given, can_try=False)
            run = torch.compiler.disable(find) if torch.compiler.is_compiling() else find
            try:
                self._admitted[key] = part, run(part, *given, can_try=True)
            except RuntimeError:
                if not is_transformed():
                    raise
                earlier = self._admitted.get((role, False))  # as under vmap over parameters
                return find(part, *given, can_try=False) if earlier is None else earlier[1]
        return self._admitted[key][1]


def as_codec(part: Codec | Quantizer, gain_control: bool = False) -> Codec:
    """A codec, whatever it was given as."""
    return ScalarCodec(part, gain_control) if isinstance(part, Quantizer) else part


def _admit(
    part: Codec | Quantizer, blocks: Blocks, carries: str, gain_control: bool, can_try: bool
) -> Opener:
    """Raises ``ContractError`` if the codec cheats on the wire."""
    codec = as_codec(part, gain_control)
    is_scalar = type(codec) is ScalarCodec and not overrides(codec, ScalarCodec, "forward")
    # Of a quantizer that only has levels, the testbed itself does all the rest.
    if is_scalar and not overrides(codec.get_submodule("quantizer"), Quantizer, *_OF_A_QUANTIZER):
        return functools.partial(Wire, codec)
    if not can_try:
        return functools.partial(Wire if isinstance(codec, WireCodec) else trials.Claimed, codec)

    channel, frame = (blocks.in_time() if blocks.is_in_time else blocks).met, blocks.frame
    kind, run = trials.adapted(codec, first_drop(channel), frame.num_symbols)
    if not has_values(channel.coefficients):
        return functools.partial(kind, run)
    if kind is Wire:
        audit(codec, first_drop(channel), Frame(frame.num_symbols) if carries == "data" else frame)
    if kind is Wire and is_scalar:
        return functools.partial(Wire, codec)
    fault = model_fault(functools.partial(kind, run), codec, channel, frame.num_symbols)
    return functools.partial(kind, run, model_fault=fault)


def _sort(detector: nn.Module, size: torch.Size, like: Tensor, can_try: bool) -> str:
    if reads_observation(detector):
        return "linear" if detector.is_linear else "nonlinear"
    if isinstance(detector, Detector) and not (
        can_try and overrides(detector, Detector, "forward")
    ):
        return "combiner"
    if not can_try:
        return "linear"
    found = trials.detector_kind(detector, size, like)
    return found if getattr(detector, "is_linear", True) else "nonlinear"
