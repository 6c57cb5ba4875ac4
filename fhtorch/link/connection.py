"""A link that is set up for a batch of blocks."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Generator, Tensor, nn

from fhtorch.core.precision import full_precision
from fhtorch.link.knowledge import observe
from fhtorch.receiver.detector import Detected, detect, reads_observation
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.fronthaul import Fronthaul, cut
from fhtorch.wire.received import Received


@dataclass(frozen=True, eq=False)
class Connection:
    """A link as it stands once the pilots have been sent; ``Link.connect`` makes one.

    Attributes:
        path: The channel, and the codec at work on it.
        state: What the receiver knows of its streams.
        detector: The module that detects.
        combiner: Its weights, ``[..., S, K]``, unless it must be called.
        pilot_bits: What each AP sent for the pilots, ``[..., APs]``.
        is_fitted: Whether ``state`` was measured on known symbols, for want of a model.
        doubts: The same as ``unavailable``.
        is_linear: Whether the detector is. With QAM, one that is not has no SINR.
        pilots: What arrived of the pilots, if any crossed the fronthaul.
    """

    path: Fronthaul
    state: ChannelState
    detector: nn.Module
    combiner: Tensor | None
    pilot_bits: Tensor | float
    is_fitted: bool
    doubts: dict[str, str]
    is_linear: bool = True
    pilots: Received | None = None

    @property
    def unavailable(self) -> dict[str, str]:
        """Why a way to the SINR cannot be used, by its name."""
        return self.doubts

    @property
    def has_sinr(self) -> bool:
        """False if the detector can use the alphabet to shrink its errors and not its mistakes."""
        return self.is_linear or self.path.frame.symbols == "gaussian"

    @property
    def served(self) -> tuple["Connection"]:
        """Itself, as the only block of a slot without ``Turns``."""
        return (self,)

    @property
    def rails(self) -> int:
        """How many an AP has in a block, pilots included."""
        return 2 * self.path.channel.antennas_per_ap * self.path.frame.length

    def method(self, asked: str | None = None) -> str:
        """The method to use: by default ``exact`` where it holds, else ``simulated``."""
        if asked in self.unavailable:
            raise ValueError(f"method {asked} {self.unavailable[asked]}; use method simulated")
        return asked or ("simulated" if "exact" in self.unavailable else "exact")

    def chunks(self, num_symbols: int) -> list[int]:
        """How many symbols to send at a time. A detector's ``detect`` gets one block at most."""
        if self.combiner is None and reads_observation(self.detector):
            return cut(num_symbols, self.path.frame.num_symbols)
        return self.path.chunks(num_symbols)

    @full_precision
    def receive(self, received: Received) -> Detected:
        """From what reached the central unit to the users' symbols."""
        if self._weights is not None:
            return Detected(self._weights.to(received.samples.dtype) @ received.samples)
        found = detect(self.detector, observe(self.path, self.state, received))
        self._detectors_figures.extend(found.figures)
        return found

    def detect(self, received: Tensor) -> Tensor:
        """From the streams ``[..., S, T]`` alone to the users' estimates ``[..., K, T]``."""
        return self.detect_with_logits(received)[0]

    def detect_with_logits(self, received: Tensor) -> tuple[Tensor, Tensor | None]:
        """The same, and the detector's own ``logits`` if it has any."""
        return self.receive(Received(received, self.data_bits))[:2]

    def scored_combiner(self) -> Tensor:
        """The combiner in the precision that a closed form needs to score it.

        Behind a quantizer of at most 16 bits, distortion is a million times the rounding error of
        single precision, so the channel's own will do. Otherwise nothing bounds the SINR.
        """
        assert self.combiner is not None
        if self.path.counted == "wire" and self.path.is_derived:
            return self.combiner.to(self.path.channel.coefficients.dtype)
        return self.combiner

    def data_bits(self, generator: Generator | None = None) -> Tensor:
        """What crosses each AP's link for one block of data, ``[..., APs]``."""
        path, count = self.path, self.path.frame.num_symbols
        if (bits := path.fixed_bits(count)) is None:
            bits = path.send(path.draw(path.block_symbols, generator), generator).bits
        return bits.expand(*path.channel.gains.shape[:-2], -1)

    def sent_bits(
        self, data_bits: Tensor | None = None, generator: Generator | None = None
    ) -> Tensor:
        """The same per rail and antenna, pilots included; by default in a new block."""
        data_bits = self.data_bits(generator) if data_bits is None else data_bits
        return (data_bits + self.pilot_bits) / self.rails

    def feedback_bits(self) -> Tensor:
        """What the central unit has sent to each AP for one block, ``[..., APs]``."""
        return self.path.feedback_bits()

    def figures(self) -> dict[str, Tensor]:
        """The codec's and the detector's further results for each block, by their column's name."""
        figures, calls = self.path.figures(), self._detectors_figures
        for name in calls[0] if calls else ():
            figures = figures | {name: torch.stack([each[name] for each in calls]).mean(dim=0)}
        return figures

    @cached_property
    def _detectors_figures(self) -> list[dict[str, Tensor]]:
        return []

    @cached_property
    def _weights(self) -> Tensor | None:
        """Wᴴ in the channel's precision, converted once for all the chunks of a simulation."""
        dtype = self.path.channel.coefficients.dtype
        return None if self.combiner is None else self.combiner.mH.to(dtype).resolve_conj()
