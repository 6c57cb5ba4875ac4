"""All that the central unit has of a block, for a detector or a channel estimator."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.core.tensors import apply_blocks
from fhtorch.receiver.solve import inverse_root
from fhtorch.receiver.state import ChannelState


class Cells(NamedTuple):
    """The intervals that rails lay in before they were quantized, in the units of the signal.

    Attributes:
        lower, upper: ``[..., S, T, 2]``, for I and Q; infinite where a rail was clipped.
        thresholds: Gives all boundaries between each stream's cells, ``[..., S, L − 1]``, if they
            are the same for all its rails. A stream with fewer has +∞ for the rest.
    """

    lower: Tensor
    upper: Tensor
    thresholds: Callable[[], Tensor] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Observation:
    """One round of a coherence block: the signal z = G·s + n, and what the codec made of it.

    Attributes:
        samples: The streams y that the codec decoded, ``[..., S, T]``.
        state: Their linear model, y ≈ α·G·s + noise and distortion.
        channel: G before quantization, ``[..., S, K]``, as far as it is known: the estimate, if
            there is one, and zero for the estimator itself.
        noise: The variance of n before quantization, ``[..., S]``.
        error: The mean square error of an estimated G, ``[..., S, K]``, unless it is trusted.
        statistics: G's large-scale ``.gains`` and the ``.correlation`` of its antennas.
        alpha: The codec's gain α on each stream, ``[..., S]``.
        frame: What the block carries.
        symbols: What the users sent, ``[..., K, T]``, if that is known, as it is of the pilots.
        pilots: The same for the block's pilots, if they crossed the fronthaul.
        noise_by_pilot: Noise and distortion in each despread pilot, ``[..., S, τ]``, if unequal.
    """

    samples: Tensor
    state: ChannelState
    channel: Tensor
    noise: Tensor
    error: Tensor | None
    statistics: Channel
    alpha: Tensor
    frame: Frame
    symbols: Tensor | None = None
    pilots: "Observation | None" = None
    noise_by_pilot: Tensor | None = None
    _find_cells: Callable[[], Cells | None] | None = None
    _has_gradients: bool = field(default_factory=torch.is_grad_enabled)  # for what is found later

    @property
    def alphabet(self) -> str:
        """Of the data: ``gaussian``, ``qpsk``, ``16qam`` or ``64qam``, with unit power."""
        return self.frame.symbols

    @property
    def lower(self) -> Tensor | None:
        """The lower end of each rail's cell, ``[..., S, T, 2]``; ``None`` if there are no cells.

        A clipped rail's is −∞, and so is that of a stream that is off or lost. Samples that were
        quantized in time have no cells on a carrier.
        """
        return None if self._cells is None else self._cells.lower

    @property
    def upper(self) -> Tensor | None:
        """The upper end, likewise."""
        return None if self._cells is None else self._cells.upper

    @cached_property
    def thresholds(self) -> Tensor | None:
        """All boundaries between each stream's cells, ``[..., S, L − 1]``, if it has one set."""
        give = None if self._cells is None else self._cells.thresholds
        with torch.set_grad_enabled(self._has_gradients):
            return None if give is None else give()

    def whitened(self) -> tuple[Tensor, Tensor, Tensor]:
        """The linear model as samples, channel and variances; correlated noise is whitened."""
        y, coefficients, noise = self.samples, self.state.coefficients, self.state.total_noise()
        if noise.is_complex():
            root = inverse_root(noise)
            coefficients, y = apply_blocks(root, coefficients), apply_blocks(root, y)
            noise = torch.ones_like(coefficients[..., 0].real)
        return y, coefficients.to(y), noise.to(y.real)

    def blocks(self) -> Iterator["Observation"]:
        """In pieces that are no longer than a coherence block's data."""
        size = self.frame.num_symbols
        for part in (slice(at, at + size) for at in range(0, self.samples.shape[-1], size)):
            cells = functools.partial(self._cells_of, part)
            yield replace(self, samples=self.samples[..., part], _find_cells=cells)

    def _cells_of(self, part: slice) -> Cells | None:
        if (cells := self._cells) is None:
            return None
        return Cells(cells.lower[..., part, :], cells.upper[..., part, :], cells.thresholds)

    @cached_property
    def _cells(self) -> Cells | None:
        with torch.set_grad_enabled(self._has_gradients):
            return None if self._find_cells is None else self._find_cells()
