"""Sionna's transmitter and decoder for a PUSCH link."""

from typing import Any, NamedTuple

from fhtorch.channel.alphabets import BITS_PER_RAIL
from fhtorch.core.extras import sionna
from fhtorch.core.recent import cached
from fhtorch.nr.dmrs import Dmrs
from fhtorch.nr.umi import SPACING_HZ

# By the most users that it has ports for: the DMRS's type, its symbols, and its groups of ports.
_DMRS = {4: (1, 1, 2), 8: (1, 2, 2), 12: (2, 2, 3)}
_ALPHABETS = {2 * bits: name for name, bits in BITS_PER_RAIL.items()}
_QUICK_ITERATIONS = 3  # of the LDPC decoder's 20; enough for a block with SINR to spare


class Chain(NamedTuple):
    """Sionna's blocks for one size of link: those that its ``PUSCHReceiver`` has too."""

    transmitter: Any
    demapper: Any
    decoder: Any
    quick_decoder: Any
    alphabet: str
    dmrs: Dmrs


@cached(4)
def sionnas_chain(num_users: int, resource_blocks: int, mcs: int, device: str) -> Chain:
    """Built once for each size."""
    phy, where = sionna("5G links"), {"precision": "single", "device": device}
    if num_users > max(_DMRS):
        raise ValueError(
            f"the DMRS have ports for {max(_DMRS)} users, got channel.num_users={num_users}"
        )
    kind, length, groups = next(dmrs for most, dmrs in _DMRS.items() if num_users <= most)
    configs = [phy.nr.PUSCHConfig() for _ in range(num_users)]
    for port, config in enumerate(configs):
        config.carrier.n_size_grid = resource_blocks
        config.carrier.subcarrier_spacing = round(SPACING_HZ / 1e3)
        config.dmrs.config_type, config.dmrs.length = kind, length
        config.dmrs.num_cdm_groups_without_data = groups
        config.dmrs.additional_position = 1
        config.dmrs.dmrs_port_set = [port]
        config.tb.mcs_index = mcs
    try:
        transmitter = phy.nr.PUSCHTransmitter(configs, return_bits=False, **where)
    except ValueError as error:
        raise ValueError(
            f"Sionna has no code for pusch.mcs={mcs} on {resource_blocks} resource blocks "
            f"({error}). Its base graphs need a code rate above 1/5, and the larger one above "
            "1/3; raise pusch.mcs, or take fewer resource blocks"
        ) from None
    bits = int(configs[0].tb.num_bits_per_symbol)
    return Chain(
        transmitter,
        phy.mapping.Demapper("maxlog", "qam", bits, **where),
        phy.nr.TBDecoder(transmitter._tb_encoder, **where),
        phy.nr.TBDecoder(transmitter._tb_encoder, num_bp_iter=_QUICK_ITERATIONS, **where),
        _ALPHABETS[bits],
        Dmrs.of(transmitter.pilot_pattern),
    )
