"""Entropy-coded streams at rates that were planned for a batch of blocks."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.fronthaul import entropy_packets
from fhtorch.fronthaul.codec import Codec, Delivery
from fhtorch.fronthaul.model import LinearModel
from fhtorch.fronthaul.rate_distortion import rate_at
from fhtorch.tensors import ap_sum, from_rails, rails, straight_through

_SCALES_PER_OCTAVE, _LOWEST_OCTAVE = 64, -24


class CodedStreams(Codec):
    """Each AP mixes its antennas, sends each stream's RMS value, and rounds to a share of that.

    Under a Gaussian model a code's length depends only on the samples' power. So with the step
    tied to that power, every block costs what was planned, and nothing is ever clipped.

    Args:
        step: Each stream's step over its rails' RMS value, ``[..., S, 1]`` or ``[..., S, rails]``;
            zero if it is off.
        model: What that amounts to, with the APs' mixing.
        feedback: The bits that tell each AP its plan, ``[..., APs]``.
        pilots: The codec for the pilots.
    """

    accuracy = "approximate"

    def __init__(
        self, step: Tensor, model: LinearModel, feedback: Tensor, pilots: Codec | None = None
    ) -> None:
        super().__init__()
        self.on, self.step = step[..., 0] > 0, step.where(step > 0, 1)
        self.model, self.feedback, self.pilots = model, feedback, pilots
        self.streams_per_ap = step.shape[-2] // feedback.shape[-1]

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        _, scale, index = self._round(x)
        planned = rate_at(self.step).expand_as(index).sum(dim=-1) if index.requires_grad else None
        length = entropy_packets.code_length(index.detach(), self.step.detach().to(index))
        length = length if planned is None else straight_through(length, planned.to(length))
        bits = ap_sum((length + entropy_packets.SCALE_BITS) * self.on, self.streams_per_ap)
        return Delivery(
            self._restore(scale, index), bits + entropy_packets.PACKET_BITS * (bits > 0)
        )

    def compress(self, x: Tensor, channel: Channel) -> list[bytes]:
        code, _, index = self._round(x)
        parts = (code[:, 0].long(), index.long(), self.step.expand_as(index))
        arrays = [part.detach().cpu().numpy() for part in parts]
        return [
            entropy_packets.encode(ap, *(a[own] for a in arrays))
            for ap, own in enumerate(self._aps())
        ]

    def decompress(self, packets: Sequence[bytes], channel: Channel, num_symbols: int) -> Tensor:
        step = self.step.detach().expand(-1, 2 * num_symbols).cpu().numpy()
        code, index = np.zeros(len(step)), np.zeros(step.shape)
        for ap, (own, packet) in enumerate(zip(self._aps(), packets, strict=True)):
            code[own], index[own] = entropy_packets.decode(ap, packet, step[own])
        like = channel.coefficients.real
        scale = _scale(torch.tensor(code[:, None], device=like.device))
        return self._restore(scale, torch.tensor(index).to(like))

    def linear_model(self, channel: Channel) -> LinearModel:
        return self.model

    def for_pilots(self, channel: Channel) -> Codec | None:
        return self.pilots or self

    def feedback_bits(self, channel: Channel) -> Tensor:
        return self.feedback

    def _round(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each stream's scale as a code and as a number, and the indices ``[..., S, 2T]``."""
        streams = rails(self.model.mix(x))
        reach = entropy_packets.reach(streams.shape[-1])
        rms = torch.linalg.vector_norm(streams, dim=-1, keepdim=True, dtype=torch.float64) / reach
        code = ((rms.detach().log2() - _LOWEST_OCTAVE) * _SCALES_PER_OCTAVE).ceil()
        code = code.clamp(0, 2**entropy_packets.SCALE_BITS - 1)
        scale = straight_through(_scale(code), rms)
        limit = (reach / self.step.detach()).ceil().to(streams)  # binds only past the largest scale
        cells = streams / (scale * self.step).to(streams)
        return code, scale, straight_through(cells.round().clamp(-limit, limit), cells)

    def _restore(self, scale: Tensor, index: Tensor) -> Tensor:
        return from_rails(index * (scale * self.step * self.on[..., None]).to(index))

    def _aps(self) -> list[np.ndarray]:
        """The streams that each AP has on."""
        on = self.on.nonzero()[:, 0].cpu().numpy()
        return [on[on // self.streams_per_ap == ap] for ap in range(len(self.feedback))]


class CodedPilots(Codec):
    """Pilots are despread first, so that each can be coded for its own mean power.

    Args:
        step: Each stream's absolute step, ``[..., S]``; zero if it is off.
        book: The pilot sequences, ``[τ, τ]``.
        power: Mean power of each despread pilot in each stream, ``[..., S, τ]``.
        mixing: As in ``LinearModel``.
        side_bits: What else each AP sends with them, ``[..., APs]``.
    """

    accuracy = "approximate"

    def __init__(
        self, step: Tensor, book: Tensor, power: Tensor, mixing: Tensor | None, side_bits: Tensor
    ) -> None:
        super().__init__()
        self.model = LinearModel((step > 0).to(step), step.square() / 6, mixing)
        self.rotation, self.side_bits = book / math.sqrt(len(book)), side_bits
        self.spread = (power / 2).sqrt()
        relative = (step[..., None] / self.spread).repeat_interleave(2, dim=-1)
        self.coder = CodedStreams(relative, LinearModel(step, step), side_bits)

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        samples, bits = self.coder(self._despread(x), channel)
        return Delivery(self._spread(samples), bits + self.side_bits)

    def compress(self, x: Tensor, channel: Channel) -> list[bytes]:
        return self.coder.compress(self._despread(x), channel)

    def decompress(self, packets: Sequence[bytes], channel: Channel, num_symbols: int) -> Tensor:
        return self._spread(self.coder.decompress(packets, channel, num_symbols))

    def linear_model(self, channel: Channel) -> LinearModel:
        return self.model

    def _despread(self, x: Tensor) -> Tensor:
        return self.model.mix(x) @ self.rotation.mH / self.spread.to(x.real)

    def _spread(self, samples: Tensor) -> Tensor:
        return samples * self.spread.to(samples.real) @ self.rotation


def _scale(code: Tensor) -> Tensor:
    return (code / _SCALES_PER_OCTAVE + _LOWEST_OCTAVE).exp2()
