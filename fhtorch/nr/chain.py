"""Sionna's transmitter and decoder for a PUSCH link."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import torch
from torch import Tensor

from fhtorch.channel.alphabets import BITS_PER_RAIL
from fhtorch.channel.slot import BLOCK_CARRIERS
from fhtorch.core.extras import building_on, sionna
from fhtorch.core.recent import cached
from fhtorch.nr.dmrs import Dmrs
from fhtorch.nr.slot_channel import SPACING_HZ

HOPELESS = 0.9  # no block is decoded from less information than this share of its size

# By the most users that it has ports for: the DMRS's type, its symbols, and its groups of ports.
_DMRS = {4: (1, 1, 2), 8: (1, 2, 2), 12: (2, 2, 3)}
_DMRS_POSITIONS = 2  # in a slot
_ALPHABETS = {2 * bits: name for name, bits in BITS_PER_RAIL.items()}
_QUICK_ITERATIONS = 3  # of the LDPC decoder's 20; enough for a block with SINR to spare


@dataclass(frozen=True, eq=False)
class Chain:
    """Sionna's blocks for one size of link. Decoders are slow to build, so they wait for a use."""

    transmitter: Any
    demapper: Any
    make_decoder: Callable[..., Any]
    alphabet: str
    dmrs: Dmrs

    @property
    def block_bits(self) -> int:
        """Of a transport block."""
        return int(self.transmitter._tb_encoder.tb_size)

    def decode(self, logits: Tensor) -> tuple[Tensor, Tensor]:
        """Any users' blocks, ``[n, count]``, since all have the same scrambling; and their CRCs.

        A few iterations are tried first. A block whose soft bits tell too little is left as zeros.
        """
        bits, users = logits.new_zeros(len(logits), self.block_bits), self.dmrs.num_users
        passed = torch.zeros_like(bits[:, 0], dtype=torch.bool)
        doubt = torch.special.entr(torch.stack([logits, -logits]).sigmoid()).sum(dim=(0, 2))
        is_open = logits.shape[-1] - doubt / math.log(2) > HOPELESS * self.block_bits
        for decoder in self._decoders:
            if count := int(is_open.sum()):
                filled = torch.nn.functional.pad(logits[is_open], (0, 0, 0, -count % users))
                found = decoder(filled.unflatten(0, (-1, users)))
                bits[is_open], passed[is_open] = (each.flatten(0, 1)[:count] for each in found)
                is_open &= ~passed
        return bits, passed

    @functools.cached_property
    def _decoders(self) -> tuple[Any, Any]:
        return self.make_decoder(num_bp_iter=_QUICK_ITERATIONS), self.make_decoder()


def dmrs_length(num_users: int) -> int:
    """How many samples of a resource block go to the DMRS of so many users."""
    return _DMRS_POSITIONS * _dmrs_for(num_users)[1] * BLOCK_CARRIERS


def _dmrs_for(num_users: int) -> tuple[int, int, int]:
    if num_users > max(_DMRS):
        raise ValueError(
            f"the DMRS have ports for {max(_DMRS)} users, got channel.num_users={num_users}"
        )
    return next(dmrs for most, dmrs in _DMRS.items() if num_users <= most)


@cached(4)
def sionnas_chain(num_users: int, resource_blocks: int, mcs: int, device: str) -> Chain:
    """Built once for each size."""
    sionna("5G links")
    with building_on(device):
        return _built(num_users, resource_blocks, mcs, device)


def _built(num_users: int, resource_blocks: int, mcs: int, device: str) -> Chain:
    phy, where = sionna("5G links"), {"precision": "single", "device": device}
    kind, length, groups = _dmrs_for(num_users)
    configs = [phy.nr.PUSCHConfig() for _ in range(num_users)]
    for port, config in enumerate(configs):
        config.carrier.n_size_grid = resource_blocks
        config.carrier.subcarrier_spacing = round(SPACING_HZ / 1e3)
        config.dmrs.config_type, config.dmrs.length = kind, length
        config.dmrs.num_cdm_groups_without_data = groups
        config.dmrs.additional_position = _DMRS_POSITIONS - 1
        config.dmrs.dmrs_port_set = [port]
        config.tb.mcs_index = mcs
    try:
        with _each_sequence_once(phy.nr):
            transmitter = phy.nr.PUSCHTransmitter(configs, return_bits=False, **where)
            size = 1, num_users, transmitter._tb_encoder.tb_size
            transmitter(torch.zeros(size, dtype=torch.float32, device=device))  # sets its scrambler
    except ValueError as error:
        raise ValueError(
            f"Sionna has no code for pusch.mcs={mcs} on {resource_blocks} resource blocks "
            f"({error}). Its base graphs need a code rate above 1/5, and the larger one above "
            "1/3; raise pusch.mcs, or take fewer resource blocks"
        ) from None

    def decoder(**options: int) -> Any:
        with building_on(device):
            return phy.nr.TBDecoder(transmitter._tb_encoder, **options, **where)

    bits = int(configs[0].tb.num_bits_per_symbol)
    return Chain(
        transmitter,
        phy.mapping.Demapper("maxlog", "qam", bits, **where),
        decoder,
        _ALPHABETS[bits],
        Dmrs.of(transmitter.pilot_pattern),
    )


@contextlib.contextmanager
def _each_sequence_once(nr: Any) -> Iterator[None]:
    """Sionna makes the same Gold sequences for every user, in Python: 11 s on a full carrier."""
    once = functools.cache(nr.utils.generate_prng_seq)
    with (
        patch.object(nr.utils, "generate_prng_seq", once),
        patch.object(nr.pusch_config, "generate_prng_seq", once),
    ):
        yield
