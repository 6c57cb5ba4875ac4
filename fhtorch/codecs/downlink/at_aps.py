"""Precoding at the APs, so that only the users' symbols cross the fronthaul."""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from fhtorch.channel.alphabets import BITS_PER_RAIL, rail_amplitudes
from fhtorch.core.arguments import check_budget, check_count
from fhtorch.core.tensors import ap_mean, for_each_drop
from fhtorch.quantization.bussgang import optimal_step
from fhtorch.receiver.state import ChannelState
from fhtorch.transmitter.precoding import LocalPrecoder
from fhtorch.wire.downlink import DownlinkCodec
from fhtorch.wire.known import Known
from fhtorch.wire.words import Message, Words


class PrecodingAtAPs(DownlinkCodec):
    """Each AP is sent the symbols of as many users as its link holds, and steers by local MMSE.

    The users take turns, and each picks its strongest AP that still has room. QAM symbols cross
    exactly, as their bits.

    Args:
        bits: Per rail and antenna, on every link.
        symbol_bits: Per rail of a Gaussian symbol, if a link has that many.
    """

    needs, precodes, keeps_budget = "own channel", True, True

    def __init__(self, bits: float, symbol_bits: int = 3) -> None:
        super().__init__()
        self.bits = check_budget(bits)
        self.symbol_bits = check_count("symbol_bits", symbol_bits, 1, 16)

    def make_plan(self, known: Known) -> dict[str, Message]:
        gains = ap_mean(known.gains, known.antennas_per_ap)
        room = math.floor(self.bits * known.antennas_per_ap / self._width(known))
        users = for_each_drop(functools.partial(_in_turns, room=min(room, gains.shape[-1])), gains)
        return {"users": Message(users, gains.shape[-1])}

    def layout(self, known: Known) -> Words:
        shape = (known.message["users"].shape[-1], known.num_symbols, 2)
        return Words(shape, levels=2 ** self._width(known))

    def encode(self, x: Tensor, known: Known) -> Tensor:
        users = known.message["users"].long()
        own = x[..., None, :, :].take_along_dim(users[..., None], dim=-2)
        return torch.view_as_real(own) / self._step(known) + (2 ** self._width(known) - 1) / 2

    def decode(self, words: Tensor, known: Known) -> Tensor:
        rails = (words - (2 ** self._width(known) - 1) / 2) * self._step(known)
        symbols = torch.view_as_complex(rails)
        return known.once(_own_weights).to(symbols) @ symbols

    def _width(self, known: Known) -> int:
        if not (most := math.floor(self.bits * known.antennas_per_ap)):
            raise ValueError(f"a link of {self.bits:g} bits cannot carry even one user's signs")
        return min(most, BITS_PER_RAIL[known.frame.symbols] or self.symbol_bits)

    def _step(self, known: Known) -> float:
        if (width := self._width(known)) == BITS_PER_RAIL[known.frame.symbols]:
            return float(np.diff(rail_amplitudes(known.frame.symbols))[0])
        return optimal_step(2**width) / math.sqrt(2)


def _own_weights(known: Known) -> Tensor:
    """An AP's, for its users, ``[..., N, R]``."""
    users, channel = known.message["users"].long()[..., None, :], known.channel
    serves = torch.zeros_like(channel.gains[..., :1, :], dtype=torch.bool).scatter(-1, users, True)
    state = ChannelState.unquantized(channel[None])
    return LocalPrecoder().for_users(state, serves[None])[0].take_along_dim(users, dim=-1)


def _in_turns(gains: Tensor, room: int) -> Tensor:
    """Each AP's users, ``[APs, room]``; the user whose best AP is weakest picks first."""
    served: list[list[int]] = [[] for _ in gains]
    wishes = [iter(own) for own in gains.argsort(dim=0, descending=True, stable=True).T.tolist()]
    turns = gains.amax(dim=0).argsort(stable=True).tolist()
    for _ in gains:
        for user in turns:
            ap = next((ap for ap in wishes[user] if len(served[ap]) < room), None)
            if ap is not None:
                served[ap].append(user)
    return torch.tensor(served)
