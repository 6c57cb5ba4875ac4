"""Streams that are sent modulo L, and decoded one after another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.fronthaul.codec import Codec, Delivery
from fhtorch.fronthaul.model import LinearModel
from fhtorch.fronthaul.unwrapping import CHECK_BITS, checksum, dither, unwrap
from fhtorch.quantization.words import check_size, pack_digits, packed_size, unpack_digits
from fhtorch.receiver.solve import inverse_root
from fhtorch.tensors import ap_sum, diagonal, from_rails, has_values, rails, straight_through

_PLAN_BITS = 32  # a stream's step and its L


def wide_rails(levels: Tensor, num_symbols: int) -> Tensor:
    """How many of a stream's first rails have one level more: the fraction in its ``levels``."""
    return (levels.frac() * 2 * num_symbols + 1e-6).long()


def stream_bits(levels: Tensor, num_symbols: int) -> Tensor:
    """What a stream's words and checksum take, in whole bytes; under two levels is off."""
    wide, whole = wide_rails(levels, num_symbols), levels.floor()
    parts = (wide * (whole + 1).log2(), (2 * num_symbols - wide) * whole.log2())
    return (8 * sum((part / 8).ceil() for part in parts) + CHECK_BITS) * (levels >= 2)


class WrappedStreams(Codec):
    """A plan of ``ModuloCodec`` for a batch of blocks.

    Args:
        coefficients, noise: The streams' channel as the central unit knows it, and what it cannot
            predict: ``[..., S, K]`` and ``[..., S]``.
        order: The streams as they are decoded, ``[..., S]``.
        step, levels: Each stream's Δ and L, ``[..., S]``; one level is off. A fraction in L is
            the share of rails that have one level more, so that no bit of a budget is idle.
        mixing: As in ``LinearModel``.
    """

    accuracy = "approximate"  # it leaves out wrong unwraps

    def __init__(
        self,
        coefficients: Tensor,
        noise: Tensor,
        order: Tensor,
        step: Tensor,
        levels: Tensor,
        mixing: Tensor | None,
    ) -> None:
        super().__init__()
        on = levels >= 2
        self.model = LinearModel(on.double(), on * step.square() / 6, mixing)
        self.order, self.step, self.levels = order, step, levels
        with torch.no_grad():
            rows = (coefficients * on[..., None]).take_along_dim(order[..., None], dim=-2)
            variance = (noise + step.square() / 6).gather(-1, order)
            root = inverse_root(rows @ rows.mH + torch.diag_embed(variance))
            # Row i predicts the i-th stream from those before it, both in units of their steps.
            steps = step.gather(-1, order)
            scale = steps[..., None, :] / (diagonal(root).real * steps)[..., None]
            self.predictor = -(root * scale).tril(-1)
        self._wrong, self._sent = torch.zeros_like(step[..., 0]), 0

    def forward(self, x: Tensor, channel: Channel, generator: Generator | None = None) -> Delivery:
        cells = self._cells(x)
        index = self._index(cells)
        decoded = self._through(index, cells.dtype)
        wrong = (decoded != index).any(dim=-2).unflatten(-1, (-1, 2)).any(dim=-1)
        self._wrong, self._sent = self._wrong + wrong.sum(dim=-1), self._sent + x.shape[-1]
        samples = self._restore(straight_through(decoded.to(cells), cells))
        return Delivery(samples, self.fixed_bits(channel, x.shape[-1]))

    def compress(self, x: Tensor, channel: Channel) -> list[bytes]:
        index = self._index(self._cells(x)).cpu()
        checks, packets = checksum(index).tolist(), [b""] * channel.num_aps
        for stream in (self.levels >= 2).nonzero()[:, 0].tolist():
            parts = self._parts(stream, x.shape[-1])
            words = b"".join(
                pack_digits(index[stream, at].numpy() % base, base) for at, base in parts
            )
            packets[stream // channel.antennas_per_ap] += checks[stream].to_bytes(2) + words
        return packets

    def decompress(self, packets: Sequence[bytes], channel: Channel, num_symbols: int) -> Tensor:
        count, per_ap = 2 * num_symbols, channel.antennas_per_ap
        residue, check = np.zeros((len(self.step), count), np.int64), np.zeros(len(self.step), int)
        for ap, size in enumerate(self.fixed_bits(channel, num_symbols).tolist()):
            check_size(ap, packets[ap], int(size) // 8)
            rest = bytes(packets[ap])
            for stream in range(ap * per_ap, (ap + 1) * per_ap):
                if self.levels[stream] >= 2:
                    check[stream], rest = int.from_bytes(rest[:2]), rest[2:]
                    for at, base in self._parts(stream, num_symbols):
                        end = packed_size(at.stop - at.start, base)
                        residue[stream, at] = unpack_digits(rest[:end], at.stop - at.start, base)
                        rest = rest[end:]
        words, checks = (torch.tensor(each, device=self.step.device) for each in (residue, check))
        return self._restore(self._decode(words, checks, ...).to(channel.coefficients.real))

    def linear_model(self, channel: Channel) -> LinearModel:
        return self.model

    def fixed_bits(self, channel: Channel, num_symbols: int) -> Tensor:
        return ap_sum(stream_bits(self.levels, num_symbols), channel.antennas_per_ap)

    def feedback_bits(self, channel: Channel) -> Tensor:
        return ap_sum(1.0 + _PLAN_BITS * (self.levels >= 2), channel.antennas_per_ap)

    def figures(self, channel: Channel) -> dict[str, Tensor]:
        """The share of symbols so far that a wrong unwrap spoilt."""
        return {"unwrap_failure_rate": self._wrong / self._sent} if self._sent else {}

    def _parts(self, stream: int, num_symbols: int) -> list[tuple[slice, int]]:
        """A stream's runs of rails that share an L."""
        wide, base = int(wide_rails(self.levels[stream], num_symbols)), int(self.levels[stream])
        parts = [(slice(0, wide), base + 1), (slice(wide, 2 * num_symbols), base)]
        return [(at, base) for at, base in parts if at.stop > at.start]

    def _rail_levels(self, num_rails: int) -> Tensor:
        rail = torch.arange(num_rails, device=self.levels.device)
        return self.levels.long()[..., None] + (
            rail < wide_rails(self.levels, num_rails // 2)[..., None]
        )

    def _cells(self, x: Tensor) -> Tensor:
        streams = rails(self.model.mix(x))
        return streams / self.step[..., None].to(streams) + dither(streams.shape, streams)

    def _index(self, cells: Tensor) -> Tensor:
        return cells.detach().round().clamp(-(2**50), 2**50).long() * (self.levels[..., None] >= 2)

    def _restore(self, index: Tensor) -> Tensor:
        step = (self.step * (self.levels >= 2))[..., None].to(index)
        return from_rails((index - dither(index.shape, index)) * step)

    def _through(self, index: Tensor, dtype: torch.dtype) -> Tensor:
        """What the decoder makes of these indices, by running it only where it may go wrong.

        So long as it is right, it predicts from the true indices, and one product gives all of
        its predictions.
        """
        levels = self._rail_levels(index.shape[-1]).expand_as(index)
        if not has_values(index):
            return self._decode(index % levels, checksum(index), ...)
        offsets, order = dither(index.shape, self.step.to(dtype)), self.order[..., None]
        values = from_rails((index.to(dtype) - offsets).take_along_dim(order, dim=-2))
        predicted = rails(self.predictor.to(values) @ values)
        predicted = predicted.take_along_dim(order.argsort(dim=-2), dim=-2) + offsets
        edge = ((predicted - index).abs() >= levels / 2).any(dim=-1)
        rows = edge & (levels[..., 0] > 1)
        own, failed = index[rows], torch.zeros_like(rows)
        found = unwrap(own % levels[rows], checksum(own), predicted[rows], levels[rows])
        failed[rows] = (found != own).any(dim=-1)
        if not (blocks := failed.any(dim=-1)).any():
            return index
        own, decoded = index[blocks], index.clone()
        decoded[blocks] = self._decode(own % levels[blocks], checksum(own), blocks)
        return decoded

    def _decode(self, residue: Tensor, check: Tensor, blocks: Any) -> Tensor:
        """The central unit's real work, for those blocks of the batch."""
        order, predictor = self.order[blocks][..., None], self.predictor[blocks]
        offsets = dither(residue.shape, self.step).expand_as(residue)
        given = (residue, check[..., None], self._rail_levels(residue.shape[-1])[blocks], offsets)
        residue, check, levels, offsets = (each.take_along_dim(order, dim=-2) for each in given)
        values, found = from_rails(0 * offsets), []
        for i in range(residue.shape[-2]):
            predicted = rails(predictor[..., i, None, :i] @ values[..., :i, :])[..., 0, :]
            offset, own = offsets[..., i, :], levels[..., i, :]
            index = unwrap(residue[..., i, :], check[..., i, 0], predicted + offset, own) * (
                own > 1
            )
            values[..., i, :] = from_rails(index - offset)
            found.append(index)
        return torch.stack(found, dim=-2).take_along_dim(order.argsort(dim=-2), dim=-2)
