"""The channel on every subcarrier and symbol of a 5G slot, from its reference symbols."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fhtorch.channel.slot import BLOCK_CARRIERS, SLOT_SYMBOLS, Slot
from fhtorch.core.tensors import ratio, scale_rows, squared
from fhtorch.receiver.noise import variances
from fhtorch.receiver.observation import Observation


class Response(NamedTuple):
    """A slot's estimated channel, as a few terms that each have their own course in time.

    Attributes:
        terms: ``[B, blocks, S, K, R, 12 or 1]``.
        in_time: Each term's weight on each symbol, ``[14, R]``; ``[1, R]`` if none changes.
        error: The mean square error in each block, ``[B, blocks, S, K]``.
    """

    terms: Tensor
    in_time: Tensor
    error: Tensor

    def on(self, symbols: Any = slice(None), blocks: slice = slice(None)) -> Tensor:
        """``[B, blocks, S, K, symbols or 1, 12 or 1]``."""
        in_time = self.in_time if len(self.in_time) == 1 else self.in_time[symbols]
        return (self.terms[:, blocks].mT @ in_time.mT).mT

    def mean(self) -> Tensor:
        """Over each block."""
        return self.terms.mean(dim=-1) @ self.in_time.mean(dim=0)

    def power(self) -> Tensor:
        """Its mean over each block."""
        overlap = self.in_time.mH @ self.in_time / len(self.in_time)
        return (self.terms.mT @ overlap.mT * self.terms.mH).real.sum(dim=-1).mean(dim=-1)


def least_squares(pilots: Observation) -> Response:
    """Each cell's own estimate, with straight lines between the cells and beyond them."""
    slot, alpha = pilots.frame.slot, pilots.alpha
    assert slot is not None
    weight = ratio(alpha.sign().abs(), alpha) / math.sqrt(slot.cell_energy)
    cells = slot.despread(scale_rows(pilots.samples, weight))
    on_carriers = [
        _lines(own, places, slot.blocks * BLOCK_CARRIERS)
        for own, places in zip(cells.unbind(dim=-3), slot.cell_carriers, strict=True)
    ]
    each_cell = torch.eye(len(slot.cell_symbols), device=cells.device).to(cells)
    in_time = _lines(each_cell, slot.cell_symbols, SLOT_SYMBOLS)
    terms = _by_block(torch.stack(on_carriers, dim=-3))
    error = weight.square() * variances(pilots.state.noise)
    return Response(terms, in_time.mT, error[..., None].expand(terms.shape[:-2]))


def along_modes(estimate: Callable[..., tuple[Tensor, Tensor]], pilots: Observation) -> Response:
    """By LMMSE over time and frequency, from a flat channel's ``estimate`` of each mode.

    The modes are independent (Edfors and others, "OFDM channel estimation by singular value
    decomposition", 1998). The fronthaul's gain and noise are taken at their means over the slot.
    """
    slot, y = pilots.frame.slot, pilots.samples
    assert slot is not None
    gains, powers = pilots.statistics.gains[:, :1].to(y.real), slot.mode_powers(y.real)
    alpha, noise = (
        x.mean(dim=1, keepdim=True).to(y.real)
        for x in (pilots.alpha, variances(pilots.state.noise))
    )
    # A mode is a flat channel of its power, on which each of the K users has a pilot to itself.
    users = gains.shape[-1]
    sequences = math.sqrt(users) * torch.eye(users, device=y.device).to(y)
    of_modes = gains * powers.reshape(-1, 1, 1) / users
    unit = users / slot.cell_energy
    time, frequency = (torch.from_numpy(each.responses).to(y) for each in slot.modes)

    def from_components(seen: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The estimate on each subcarrier for each mode in time, its components and their error."""
        by_mode = estimate(seen.flatten(-2).movedim(-1, 1), sequences, of_modes, alpha, noise)
        found, error = (x.movedim(1, -1).unflatten(-1, powers.shape) for x in by_mode)
        on_carriers = torch.einsum("bskij,kjf->bskif", math.sqrt(unit) * found, frequency)
        return on_carriers, math.sqrt(users) * found, error

    # A cover code separates users only where their channels are flat, so take out what leaked.
    seen = slot.to_modes(y)
    first, own, _ = from_components(seen)
    leaked = slot.to_modes(_pilots_through(first, time[0], slot)) - own
    del first
    second, _, error = from_components(seen - alpha[:, 0, :, None, None, None] * leaked)

    in_blocks = squared(frequency).unflatten(-1, (-1, BLOCK_CARRIERS)).mean(dim=-1)
    explained = unit * (gains[:, 0, ..., None, None] * powers / users - error)
    explained = torch.einsum("bskij,i,kjn->bnsk", explained, squared(time[0]).mean(-1), in_blocks)
    return Response(_by_block(second), time[0].mT, (gains - explained).clamp(min=0))


def _pilots_through(channel: Tensor, time: Tensor, slot: Slot) -> Tensor:
    """The DMRS ``[B, blocks, S, τ]`` behind modes in time ``[B, S, K, R, subcarriers]``."""
    at_pilots = time.mT.expand(SLOT_SYMBOLS, -1)[list(slot.pilot_symbols)]
    sent = channel.new_tensor(slot.sequences).unflatten(-1, (-1, BLOCK_CARRIERS))
    users = zip(channel.unbind(dim=2), sent.repeat(1, 1, slot.blocks), strict=True)
    heard = functools.reduce(torch.add, (at_pilots @ own * dmrs for own, dmrs in users))
    return _by_block(heard).flatten(-2)


def _lines(values: Tensor, cells: np.ndarray, count: int) -> Tensor:
    """From values in cells ``[Q, size]``, on the last axis, to each of ``count`` places."""
    known, places = cells.ravel(), np.arange(count)
    if len(known) == 1:
        return values.expand(*values.shape[:-1], count)
    upper = np.searchsorted(known, places).clip(1, len(known) - 1)
    share = (places - known[upper - 1]) / (known[upper] - known[upper - 1])
    below, above = (values[..., (each // cells.shape[1]).tolist()] for each in (upper - 1, upper))
    return below.lerp(above, torch.from_numpy(share).to(values))


def _by_block(on_carriers: Tensor) -> Tensor:
    """From ``[B, ..., subcarriers]`` to ``[B, blocks, ..., 12]``."""
    return on_carriers.unflatten(-1, (-1, BLOCK_CARRIERS)).movedim(-2, 1)
