"""A 5G slot's reference symbols, and the modes in which they show the channel."""

import functools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

SLOT_SYMBOLS, BLOCK_CARRIERS = 14, 12

_WEAKEST_MODE = 1e-9  # of the strongest mode's power


@dataclass(frozen=True, eq=False)
class Coherence:
    """The correlation E[h(x + d)·h*(x)] of a link of unit gain, taken as the same for all links.

    Attributes:
        time: For d from 0 to 13 symbols.
        frequency: For d from 0 to the number of subcarriers.
    """

    time: np.ndarray
    frequency: np.ndarray


class Modes(NamedTuple):
    """The eigenvectors of the despread pilots' covariance along one axis, time or frequency.

    Attributes:
        powers: The eigenvalues, ``[R]``, for a channel of unit power.
        vectors: ``[cells, R]``.
        responses: What each mode adds to the channel at each place, ``[..., R, places]``.
    """

    powers: np.ndarray
    vectors: np.ndarray
    responses: np.ndarray


@dataclass(frozen=True)
class Slot:
    """Where the users' demodulation reference symbols (DMRS) lie in a slot.

    Users who share subcarriers are told apart by a cover code over a *cell*: two subcarriers of
    one symbol, or of two neighbouring ones. Despreading gives each user's channel in each cell.

    Attributes:
        blocks: How many resource blocks the slot has.
        pilot_symbols: Which of the 14 OFDM symbols carry the DMRS.
        sequences: Each user's τ values in a resource block, symbol by symbol.
        coherence: Of the channel, if the receiver is to use it.
    """

    blocks: int
    pilot_symbols: tuple[int, ...]
    sequences: tuple[tuple[complex, ...], ...]
    coherence: Coherence | None = None

    @property
    def cell_symbols(self) -> np.ndarray:
        """Of each cell in time, ``[P, 1 or 2]``."""
        symbols = np.array(self.pilot_symbols)
        return np.stack(np.split(symbols, np.flatnonzero(np.diff(symbols) > 1) + 1))

    @property
    def cell_carriers(self) -> np.ndarray:
        """Of each user's cells in frequency, ``[K, Q, 2]``."""
        own = np.stack([np.flatnonzero(user[:BLOCK_CARRIERS]) for user in self.sequences])
        starts = BLOCK_CARRIERS * np.arange(self.blocks)[:, None]
        return (own[:, None] + starts).reshape(len(own), -1, 2)

    @property
    def cell_energy(self) -> float:
        """Of a user's DMRS in one cell."""
        return len(self.sequences[0]) / math.prod(self._despreader.shape[1:3])

    def despread(self, y: Tensor) -> Tensor:
        """From pilots ``[..., blocks, S, τ]`` to cells ``[..., S, K, P, Q]``, in the same noise."""
        weights = _tensor(self._despreader, y)
        cells = (y @ weights.flatten(0, 2).mH).unflatten(-1, weights.shape[:3])
        return cells.movedim(-5, -2).flatten(-2)

    def to_modes(self, y: Tensor) -> Tensor:
        """From pilots to their components along the ``modes``, ``[..., S, K, Rt, Rf]``."""
        time, frequency = (_tensor(each.vectors, y) for each in self.modes)
        return time.mH @ (self.despread(y) @ frequency.conj())

    def from_modes(self, components: Tensor) -> Tensor:
        """Back to pilots, without the noise that lay outside the modes."""
        time, frequency = (_tensor(each.vectors, components) for each in self.modes)
        cells = (time @ components @ frequency.mT).unflatten(-1, (self.blocks, -1))
        return cells.movedim(-2, -5).flatten(-3) @ _tensor(self._despreader, cells).flatten(0, 2)

    @property
    def modes(self) -> tuple[Modes, Modes]:
        """In time and in frequency. A channel that stands still has one symbol in place of 14."""
        return _modes(self)

    def mode_powers(self, like: Tensor) -> Tensor:
        """Of each component, for a link of unit gain, ``[Rt, Rf]``."""
        time, frequency = self.modes
        return _tensor(self.cell_energy * np.outer(time.powers, frequency.powers), like)

    @cached_property
    def _despreader(self) -> np.ndarray:
        """Orthonormal rows, for each user and cell of a resource block, ``[K, P, cells, τ]``."""
        symbol, carrier = np.divmod(np.arange(len(self.sequences[0])), BLOCK_CARRIERS)
        in_time = (np.take(self.pilot_symbols, symbol) == self.cell_symbols[..., None]).any(axis=1)
        pairs = self.cell_carriers.reshape(len(self.sequences), self.blocks, -1, 2)[:, 0]
        in_frequency = (carrier == pairs[..., None]).any(axis=2)
        rows = np.array(self.sequences)[:, None, None] * in_time[:, None] * in_frequency[:, None]
        return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


@functools.lru_cache(maxsize=8)
def _modes(slot: Slot) -> tuple[Modes, Modes]:
    assert slot.coherence is not None
    time, frequency = slot.coherence.time, slot.coherence.frequency
    symbols = 1 if (time == 1).all() else SLOT_SYMBOLS
    in_frequency = _along(frequency, slot.cell_carriers, slot.blocks * BLOCK_CARRIERS)
    return _along(time, slot.cell_symbols[None], symbols), in_frequency


def _along(correlation: np.ndarray, cells: np.ndarray, num_places: int) -> Modes:
    """For each user's cells, ``[K, cells, size]``, which differ from the first's by a shift."""

    def between(lag: np.ndarray) -> np.ndarray:
        values = correlation.take(abs(lag).astype(int))
        return np.where(lag < 0, values.conj(), values)

    covariance = between(cells[0, :, :, None, None] - cells[0]).mean(axis=(1, 3))
    powers, vectors = np.linalg.eigh(covariance)
    strongest = np.flatnonzero(powers > _WEAKEST_MODE * powers.max())[::-1]
    powers, vectors = powers[strongest], vectors[:, strongest]
    places = np.arange(num_places).reshape(-1, 1, 1)
    patterns, of_user = np.unique(cells, axis=0, return_inverse=True)
    responses = [(between(places - own).mean(axis=-1) @ vectors / powers).T for own in patterns]
    return Modes(powers, vectors, np.stack(responses)[of_user.ravel()])


def _tensor(values: np.ndarray, like: Tensor) -> Tensor:
    return torch.from_numpy(values).to(like)
