"""Any detector on a 5G slot, where each subcarrier and symbol may have a channel of its own."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.slot import BLOCK_CARRIERS
from fhtorch.core.tensors import apply_blocks, as_double, at_each, inner, ratio, scale_rows, squared
from fhtorch.link.streams import stream_gains
from fhtorch.nr.sending import SentSlot
from fhtorch.receiver.detector import MMSEDetector, detect, only_combines
from fhtorch.receiver.observation import Cells, Observation
from fhtorch.receiver.solve import inverse_root
from fhtorch.receiver.state import ChannelState

_LEAST_SINR = 1e-12  # of a user whom no AP passes on
_COEFFICIENTS_AT_ONCE = 2**17  # so that a detector's temporaries stay in the cache


class Equalized(NamedTuple):
    """A slot's data after the detector.

    Attributes:
        symbols, noise_var: Estimates without bias, and their error, ``[B, blocks, K, T]``.
        logits: The detector's own, if it has any, ``[B, blocks, K, T, bits]``.
        linear: Beside a detector that is called, the linear MMSE detector's ``symbols``.
    """

    symbols: Tensor
    noise_var: Tensor
    logits: Tensor | None
    linear: Tensor | None


def equalize(sent: SentSlot, detector: nn.Module, alphabet: str) -> Equalized:
    """Detect the data of each resource block, a few blocks at a time."""
    one, blocks = sent.sounding.response.on(blocks=slice(1)), sent.data.samples.shape[1]
    size = max(1, _COEFFICIENTS_AT_ONCE // one.numel()) if one.is_cpu else blocks
    found = [
        _Elements(sent, slice(first, first + size), alphabet).detect(detector)
        for first in range(0, blocks, size)
    ]
    return Equalized(*(_joined(each) for each in zip(*found, strict=True)))


@dataclass(frozen=True, eq=False)
class _Elements:
    """Some blocks of a slot, as a batch ``[B, blocks, symbols, subcarriers]`` of flat channels.

    Where the estimate does not change along one of those axes, its samples share one channel.
    """

    sent: SentSlot
    blocks: slice
    alphabet: str

    def detect(self, detector: nn.Module) -> Equalized:
        y, state = self._whitened
        linear = detector if only_combines(detector) else MMSEDetector()
        combiner = linear.combiner(state)
        gain, residual = state.gain_and_residual(combiner)
        noise_var = ratio(squared(gain), residual).clamp(min=_LEAST_SINR).reciprocal()
        symbols = ratio(inner(combiner.to(y.dtype), y), gain[..., None].to(y))
        logits = beside = None
        if linear is not detector:  # whose soft bits have the linear one's error, or their own
            beside = self._in_order(symbols)
            symbols, logits = detect(detector, self._observation())[:2]
        noise_var = noise_var[..., None].to(y.real).expand(symbols.shape)
        if logits is not None:
            logits = torch.stack([self._in_order(bit) for bit in logits.unbind(-1)], dim=-1)
        return Equalized(self._in_order(symbols), self._in_order(noise_var), logits, beside)

    @cached_property
    def _response(self) -> Tensor:
        """On the data's symbols, in the unit of the data, ``[B, blocks, M, K, t, c]``."""
        values = self.sent.sounding.response.on(self.sent.data_symbols, self.blocks)
        return scale_rows(values.flatten(-3), self._scale).view(values.shape)

    @cached_property
    def _scale(self) -> Tensor:
        """By which each antenna's data were multiplied before the codec."""
        rms = self.sent.wire.frame.noise_rms
        assert rms is not None
        return at_each(1 / rms, self.sent.sounding.response.error.shape[-2] // rms.shape[-1])

    @cached_property
    def _noise(self) -> Tensor:
        """At the antennas. The estimate's error counts as noise."""
        error = self.sent.sounding.response.error[:, self.blocks]
        return self._scale.square() * (1 + error.sum(dim=-1))

    @cached_property
    def _whitened(self) -> tuple[Tensor, ChannelState]:
        """The streams and their model; an AP's correlated noise is made white, block by block."""
        y, model = self.sent.data.samples[:, self.blocks], self.sent.model
        alpha, distortion = (self._own(x).double() for x in (model.alpha, model.distortion_var))
        distortion, flat = distortion + (alpha == 0), self._response.flatten(-3)
        if model.mixing is None:
            flat, noise = (
                scale_rows(flat, alpha.to(y.real)),
                alpha.square() * self._noise + distortion,
            )
        else:
            rows = as_double(self._own(model.mixing))
            rows = rows * alpha.unflatten(-1, (-1, rows.shape[-2], 1))
            covariance = rows * self._noise.unflatten(-1, (-1, 1, rows.shape[-1])) @ rows.mH
            root = inverse_root(covariance + torch.diag_embed(distortion.view(rows.shape[:-1])))
            y, flat, noise = apply_blocks(root, y), apply_blocks(root @ rows, flat), 1 + 0 * alpha
        channel, count = self._by_element(flat), y.shape[-2] // self.sent.wire.statistics.num_aps
        gains = self._own(stream_gains(self.sent.wire.statistics, count)) * (alpha != 0)[..., None]
        gains = gains[:, :, None, None].expand(channel.shape)
        noise = noise[:, :, None, None].expand(channel.shape[:-1])
        return self._grouped(y), ChannelState(as_double(channel), noise, gains, None, count)

    def _observation(self) -> Observation:
        (y, state), model = self._whitened, self.sent.model
        flat, noise = self._response.flatten(-3), self._noise
        if model.mixing is not None:
            mixing = self._own(model.mixing)
            flat = apply_blocks(mixing, flat)
            noise = apply_blocks(squared(mixing), noise[..., None])[..., 0]
        channel = self._by_element(flat)
        noise, alpha = (
            x[:, :, None, None].to(y.real).expand(y.shape[:-1])
            for x in (noise, self._own(model.alpha))
        )
        return Observation(
            samples=y,
            state=state,
            channel=channel,
            noise=noise,
            error=None,
            statistics=Channel(state.gains, 0 * channel, antennas_per_ap=state.streams_per_ap),
            alpha=alpha,
            frame=replace(self.sent.wire.frame, num_symbols=y.shape[-1], symbols=self.alphabet),
            _find_cells=functools.cache(self._cells),
        )

    def _cells(self) -> Cells | None:
        if (cells := self.sent.cells) is None:
            return None
        ends = (torch.view_as_complex(x[:, self.blocks].contiguous()) for x in cells[:2])
        lower, upper = (torch.view_as_real(self._grouped(end)) for end in ends)
        return Cells(lower, upper)

    def _own(self, values: Tensor) -> Tensor:
        """These blocks' part of a tensor that may have one block for all."""
        return values.expand(-1, self.sent.data.samples.shape[1], *values.shape[2:])[:, self.blocks]

    def _by_element(self, flat: Tensor) -> Tensor:
        """From ``[B, blocks, S, K·t·c]`` to ``[B, blocks, t, c, S, K]``."""
        shaped = flat.unflatten(-1, self._response.shape[-3:])
        return shaped.movedim((-2, -1), (2, 3)).contiguous()

    def _grouped(self, y: Tensor) -> Tensor:
        """From ``[B, blocks, S, T]`` to ``[B, blocks, t, c, S, T/(t·c)]``."""
        t, c = self._response.shape[-2:]
        return y.unflatten(-1, (t, -1, c, BLOCK_CARRIERS // c)).movedim((3, 5), (2, 3)).flatten(-2)

    def _in_order(self, x: Tensor) -> Tensor:
        """The inverse of ``_grouped``."""
        shaped = x.unflatten(-1, (-1, BLOCK_CARRIERS // x.shape[3]))
        return shaped.movedim((2, 3), (3, 5)).flatten(-4)


def _joined(parts: Sequence[Tensor | None]) -> Tensor:
    return None if parts[0] is None else torch.cat(parts, dim=1)  # type: ignore[arg-type,return-value]
