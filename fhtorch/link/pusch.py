"""A 5G uplink from Sionna's blocks, with a codec between the APs and their joint receiver."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Generator, Tensor, nn

from fhtorch.arguments import check_choice, check_count
from fhtorch.channel import Channel
from fhtorch.channel.umi import BLOCK_CARRIERS, SLOT_S, SPACING_HZ, Slots
from fhtorch.extras import sionna
from fhtorch.link.base import METHODS, Link
from fhtorch.link.connection import Connection
from fhtorch.link.dmrs import by_block
from fhtorch.link.grid import CarriedGrid, GridFronthaul, check_grid_codec
from fhtorch.link.simulated import Regression
from fhtorch.precision import full_precision
from fhtorch.quality import Quality, quality
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.detector import MMSEDetector
from fhtorch.recent import cached
from fhtorch.tensors import integers, normal
from fhtorch.wire.codec import WireCodec

_PORTS_IN_ONE_SYMBOL = 4  # of DMRS type 1; twice as many in two
_LEAST_SINR = 1e-12  # of a user whom no AP passes on
_ONLY_SIMULATED = dict.fromkeys(("model", "exact"), "does not hold on a 5G link")


class Chain(NamedTuple):
    """Sionna's blocks for one size of link: those that its ``PUSCHReceiver`` has too."""

    transmitter: Any
    estimator: Any
    demapper: Any
    decoder: Any


@dataclass(frozen=True, eq=False)
class PuschSlot(Connection):
    """One slot for each drop, sent and equalized; ``PuschUplink.connect`` makes it.

    Attributes:
        bits: Each user's transport block, ``[B, K, size]``.
        received: At the APs, before the codec, ``[B, APs, N, 14, subcarriers]``.
        symbols, estimates, noise_var: The data, and what the equalizer made of them.
    """

    # The receiver has done its work.
    state: Any = field(init=False, default=None)
    detector: Any = field(init=False, default=None)
    combiner: None = field(init=False, default=None)
    pilot_bits: Tensor
    is_fitted: bool = field(init=False, default=False)
    is_linear: bool = field(init=False, default=True)
    pilots: None = field(init=False, default=None)
    bits: Tensor
    received: Tensor
    symbols: Tensor
    estimates: Tensor
    noise_var: Tensor
    _data_bits: Tensor
    _chain: Chain

    def data_bits(self, generator: Generator | None = None) -> Tensor:
        """What each AP sent for each resource block, ``[B, blocks, APs]``."""
        return self._data_bits

    @cached_property
    def logits(self) -> Tensor:
        """Of each user's coded bits, ``[B, K, count]``."""
        return self._chain.demapper(self.estimates, self.noise_var)

    @cached_property
    def block_errors(self) -> Tensor:
        """Which transport blocks were lost, ``[B, K]``."""
        return (self._chain.decoder(self.logits.detach())[0] != self.bits).any(dim=-1)

    @property
    def throughput_mbps(self) -> Tensor:
        """Each user's, without retransmissions, ``[B, K]``."""
        return ~self.block_errors * (self.bits.shape[-1] / SLOT_S / 1e6)


class PuschUplink(Link):
    """Users send 5G's PUSCH, each AP codes its resource grid, and the central unit decodes.

    Sionna's blocks do all of 5G: one layer and one DMRS port for each of up to 8 users, two DMRS
    positions, least-squares estimates with linear interpolation, and LDPC decoding. All APs'
    antennas are equalized together. A SINR is measured in each resource block, ``[B, blocks, K]``.

    Args:
        quantizer: The codec, as for ``GridFronthaul``.
        mcs: The index of modulation and code rate, in table 1 of TS 38.214.
        turns, grouping: As ``Link`` describes them; the groups serve one slot each.

    Example:
        >>> slots = fh.UMiChannel()(2, torch.Generator().manual_seed(0))
        >>> PuschUplink(fh.BlockFloatingPoint(9)).connect(slots).block_errors.shape
        torch.Size([2, 4])
    """

    def __init__(
        self,
        quantizer: WireCodec | Quantizer | None,
        mcs: int = 14,
        *,
        turns: float = 1,
        grouping: nn.Module | None = None,
    ) -> None:
        super().__init__()
        self._set_turns(turns, grouping)
        self.quantizer, self.mcs = check_grid_codec(quantizer), check_count("mcs", mcs, 0, 28)
        self.pilot_quantizer = None

    @full_precision
    def connect(
        self,
        channel: Channel,
        generator: Generator | None = None,
        method: str | None = None,
        num_symbols: int = 2000,
    ) -> Any:
        """Send a slot over each drop of a ``UMiChannel``. Its length is 5G's, whatever is asked."""
        if not isinstance(channel, Slots) or channel.gains.ndim != 4:
            raise ValueError("a 5G uplink takes a batch of slots from UMiChannel")
        if self.turns != 1 and channel.ap_numbers is None:
            return self._in_turns(channel, PuschUplink.connect, generator)
        slots, count = channel.to(torch.float32), channel.antennas_per_ap
        assert isinstance(slots, Slots)
        batch, blocks, _, num_users = slots.gains.shape
        chain = sionnas_chain(num_users, blocks, self.mcs, str(slots.gains.device))
        size = chain.decoder.tb_size
        bits = integers(2, (batch, num_users, size), slots.gains, generator).float()
        sent = chain.transmitter(bits)[:, :, 0]  # [B, K, 14, subcarriers]
        y = (slots.response.movedim(1, -2).flatten(-2) * sent[:, None]).sum(dim=2)
        y = (y + normal(y.shape, y, generator)).unflatten(1, (-1, count))

        gains, variation = (each[:, 0, ::count] for each in (slots.gains, slots.variation))
        fronthaul = GridFronthaul(self.quantizer, chain.transmitter)
        fronthaul._admitted = self._admitted  # it lives for one batch, and they for many
        carried, path = fronthaul.carry(y, gains, 1.0, variation, generator, slots.ap_numbers)
        coefficients, error = chain.estimator(carried.grid, carried.noise_var)
        is_data = chain.transmitter.pilot_pattern.mask[0, 0, :, 0] == 0
        estimates, noise_var = _equalize(carried, coefficients, error, is_data)
        return PuschSlot(
            path,
            carried.pilot_bits,
            _ONLY_SIMULATED,
            bits,
            y,
            sent[:, :, is_data].flatten(-2),
            estimates,
            noise_var,
            carried.data_bits,
            chain,
        )

    def _measure(
        self,
        link: PuschSlot,
        method: str | None,
        num_symbols: int,
        generator: Generator | None,
        count_errors: bool,
    ) -> Quality:
        """On the slot that ``connect`` sent."""
        link.method(method and check_choice("method", method, METHODS))
        width = BLOCK_CARRIERS * link.pilot_bits.shape[1]
        estimates, sent = (
            by_block(x.unflatten(-1, (-1, width))) for x in (link.estimates, link.symbols)
        )
        fit = Regression.fit(estimates, sent)
        found = quality(fit.gain, fit.residual_energy / (sent.shape[-1] - 1), torch.float32)
        if not count_errors:
            return found
        labels = link._chain.demapper(link.symbols, torch.ones_like(link.noise_var)) > 0
        wrong = ((link.logits > 0) != labels).float().mean(dim=-1)
        return found._replace(bit_error_rate=wrong[:, None].expand_as(found.sinr))


def _equalize(
    carried: CarriedGrid, coefficients: Tensor, error: Tensor, is_data: Tensor
) -> tuple[Tensor, Tensor]:
    """Unbiased MMSE estimates and their noise, ``[B, K, count]``, by a K×K system for each element.

    The channel's estimate and its error are in Sionna's shape, and the error counts as noise.
    """

    def by_element(x: Tensor) -> Tensor:  # from [B, 1, M, ..., symbols, subcarriers]
        return x[:, 0][..., is_data, :].flatten(-2).movedim(-1, 1)

    noise = carried.noise_var + by_element(error.sum(dim=(3, 4)))
    found = MMSEDetector()(
        by_element(carried.grid)[..., None], by_element(coefficients[:, :, :, :, 0]), noise
    )
    noise_var = found.sinr.clamp(min=_LEAST_SINR).reciprocal()
    return (found.symbols[..., 0] * (1 + noise_var)).mT, noise_var.mT


@cached(4)
def sionnas_chain(num_users: int, resource_blocks: int, mcs: int, device: str) -> Chain:
    """Built once for each size."""
    phy, where = sionna("5G links"), {"precision": "single", "device": device}
    if num_users > 2 * _PORTS_IN_ONE_SYMBOL:
        raise ValueError(f"the DMRS have ports for 8 users, got channel.num_users={num_users}")
    configs = [phy.nr.PUSCHConfig() for _ in range(num_users)]
    for port, config in enumerate(configs):
        config.carrier.n_size_grid = resource_blocks
        config.carrier.subcarrier_spacing = round(SPACING_HZ / 1e3)
        config.dmrs.length = 1 if num_users <= _PORTS_IN_ONE_SYMBOL else 2
        config.dmrs.additional_position = 1
        config.dmrs.dmrs_port_set = [port]
        config.tb.mcs_index = mcs
    try:
        transmitter = phy.nr.PUSCHTransmitter(configs, return_bits=False, **where)
    except ValueError as error:
        raise ValueError(
            f"Sionna has no code for pusch.mcs={mcs} on {resource_blocks} resource blocks "
            f"({error}); it needs a code rate of 1/5, which pusch.mcs=3 always has"
        ) from None
    grid, dmrs = transmitter.resource_grid, configs[0].dmrs
    layout = dmrs.length, dmrs.additional_position, dmrs.num_cdm_groups_without_data
    return Chain(
        transmitter,
        phy.nr.PUSCHLSChannelEstimator(grid, *layout, interpolation_type="lin", **where),
        phy.mapping.Demapper("maxlog", "qam", int(configs[0].tb.num_bits_per_symbol), **where),
        phy.nr.TBDecoder(transmitter._tb_encoder, **where),
    )
