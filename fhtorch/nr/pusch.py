"""A 5G uplink: Sionna's transmitter and decoder around the fronthaul and the joint receiver."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.alphabets import BITS_PER_RAIL, to_bits
from fhtorch.channel.slot import BLOCK_CARRIERS
from fhtorch.core.arguments import check_choice, check_count
from fhtorch.core.extras import sionna
from fhtorch.core.precision import full_precision
from fhtorch.core.recent import cached
from fhtorch.core.tensors import integers, normal
from fhtorch.link.base import METHODS, Link
from fhtorch.link.connection import Connection
from fhtorch.link.simulated import Regression
from fhtorch.metrics.information import carried_rate
from fhtorch.metrics.quality import Quality, quality
from fhtorch.nr.dmrs import by_block
from fhtorch.nr.equalizer import equalize
from fhtorch.nr.grid import GridFronthaul, SentSlot, check_grid_codec
from fhtorch.nr.umi import SLOT_S, SPACING_HZ, Slots
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.detector import MMSEDetector
from fhtorch.receiver.estimator import ChannelEstimator, check_estimator
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.received import Received

# By the most users that it has ports for: the DMRS's type, its symbols, and its groups of ports.
_DMRS = {4: (1, 1, 2), 8: (1, 2, 2), 12: (2, 2, 3)}
_ALPHABETS = {2 * bits: name for name, bits in BITS_PER_RAIL.items()}
_ONLY_SIMULATED = dict.fromkeys(("model", "exact"), "does not hold on a 5G link")
_QUICK_ITERATIONS = 3  # of the LDPC decoder's 20; enough for a block with SINR to spare


class Chain(NamedTuple):
    """Sionna's blocks for one size of link: those that its ``PUSCHReceiver`` has too."""

    transmitter: Any
    demapper: Any
    decoder: Any
    quick_decoder: Any
    alphabet: str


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
    is_linear: bool = field(default=True, kw_only=True)
    pilots: Any = field(default=None, kw_only=True)
    bits: Tensor
    received: Tensor
    symbols: Tensor
    estimates: Tensor
    noise_var: Tensor
    _data: Received
    _chain: Chain
    _own_logits: Tensor | None = None

    @property
    def has_sinr(self) -> bool:
        """False behind a detector that is not linear."""
        return self.is_linear

    def data_bits(self, generator: Generator | None = None) -> Tensor:
        """What each AP sent for each resource block, ``[B, blocks, APs]``."""
        return self._data.bits

    @cached_property
    def logits(self) -> Tensor:
        """Of each user's coded bits, ``[B, K, count]``."""
        if self._own_logits is None:
            return self._chain.demapper(self.estimates, self.noise_var)
        return (self._own_logits @ _relabelling(self._chain).to(self._own_logits)).flatten(-2)

    @property
    def packets(self) -> dict[str, list[bytes]]:
        """Each AP's ``pilots`` and ``data``, and its messages, of a slot sent in ``real_bytes``."""
        if self._data.packets is None:
            raise ValueError("only a codec's slot that was sent with real_bytes=True has packets")
        plans = [b"".join(each) for each in zip(*self.path.feedback_packets(), strict=True)]  # type: ignore[attr-defined]
        return {"pilots": self.pilots.packets, "data": self._data.packets, "feedback": plans}

    @cached_property
    def block_errors(self) -> Tensor:
        """Which transport blocks were lost, ``[B, K]``. Decoding stops early where none is."""
        logits = self.logits.detach()
        lost = (self._chain.quick_decoder(logits)[0] != self.bits).any(dim=-1)
        if (again := lost.any(dim=-1)).any():
            lost[again] = (self._chain.decoder(logits[again])[0] != self.bits[again]).any(dim=-1)
        return lost

    @property
    def throughput_mbps(self) -> Tensor:
        """Each user's, without retransmissions, ``[B, K]``."""
        return ~self.block_errors * (self.bits.shape[-1] / SLOT_S / 1e6)


class PuschUplink(Link):
    """Users send 5G's PUSCH, each AP codes its resource grid, and the central unit decodes.

    Each of up to 12 users has one layer and one DMRS port, at two positions in the slot. Sionna
    sends and decodes. In between, the channel is estimated across the slot, and each subcarrier is
    detected from all APs' streams. A SINR is measured in each resource block, ``[B, blocks, K]``.

    Args:
        quantizer: The codec, as for ``GridFronthaul``.
        mcs: The index of modulation and code rate, in table 1 of TS 38.214.
        estimator: ``ls`` is least squares with linear interpolation, as in Sionna's receiver.
            ``lmmse`` knows how the channel is correlated in time and frequency, and so do the
            codecs, which send its modes in place of the DMRS. Or a ``ChannelEstimator``.
        detector: As for ``Uplink``.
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
        estimator: str | ChannelEstimator = "ls",
        detector: nn.Module | None = None,
        turns: float = 1,
        grouping: nn.Module | None = None,
    ) -> None:
        super().__init__()
        self._set_turns(turns, grouping)
        self.quantizer, self.mcs = check_grid_codec(quantizer), check_count("mcs", mcs, 0, 28)
        self.pilot_quantizer, self.detector = None, MMSEDetector() if detector is None else detector
        if isinstance(estimator, str):
            is_plain = check_choice("pusch.estimator", estimator, ("ls", "lmmse")) == "ls"
            self.estimator = None if is_plain else ChannelEstimator()
        else:
            self.estimator = check_estimator(estimator, "estimated")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A link that an earlier release pickled lacks the later stages."""
        state["_modules"].setdefault("detector", MMSEDetector())
        later = {} if "estimator" in state["_modules"] else {"estimator": None}
        super().__setstate__(later | state)

    @full_precision
    def connect(
        self,
        channel: Channel,
        generator: Generator | None = None,
        method: str | None = None,
        num_symbols: int = 2000,
        *,
        real_bytes: bool = False,
    ) -> Any:
        """Send a slot over each drop of a ``UMiChannel``. Its length is 5G's, whatever is asked.

        With ``real_bytes``, every word of a batch of one slot is packed and unpacked.
        """
        if not isinstance(channel, Slots) or channel.gains.ndim != 4:
            raise ValueError("a 5G uplink takes a batch of slots from UMiChannel")
        if real_bytes:
            self._require_one_block(channel, "real_bytes")
            if len(channel.gains) > 1:
                raise ValueError(f"real_bytes takes one slot, got {len(channel.gains)}")
        if self.turns != 1 and channel.ap_numbers is None:
            return self._in_turns(channel, PuschUplink.connect, generator)
        slots = channel.to(torch.float32)
        assert isinstance(slots, Slots)
        batch, blocks, _, num_users = slots.gains.shape
        chain = sionnas_chain(num_users, blocks, self.mcs, str(slots.gains.device))
        size = chain.decoder.tb_size
        bits = integers(2, (batch, num_users, size), slots.gains, generator).float()
        sent = chain.transmitter(bits)[:, :, 0]  # [B, K, 14, subcarriers]
        y = _at_antennas(slots.response, sent, generator)
        earlier = None if slots.earlier is None else _at_antennas(slots.earlier, sent, generator)

        arrived = self._send(slots, chain, y, earlier, generator, real_bytes)
        size = torch.Size([arrived.data.samples.shape[-2], num_users])
        kind = self._kind_of(self.detector, size, slots.gains)
        found = equalize(arrived, self.detector, kind == "combiner", chain.alphabet)
        return PuschSlot(
            arrived.path,
            arrived.pilots.bits,
            _ONLY_SIMULATED,
            bits,
            y.unflatten(1, (-1, slots.antennas_per_ap)),
            sent[:, :, arrived.data_symbols].flatten(-2),
            _in_time_order(found.symbols),
            _in_time_order(found.noise_var),
            arrived.data,
            chain,
            None if found.logits is None else _in_time_order(found.logits),
            is_linear=kind != "nonlinear",
            pilots=arrived.pilots,
        )

    def _send(
        self,
        slots: Slots,
        chain: Chain,
        y: Tensor,
        earlier: Tensor | None,
        generator: Generator | None,
        real_bytes: bool,
    ) -> SentSlot:
        """Over the fronthaul, which is told the slots' statistics and never their response."""
        fronthaul = GridFronthaul(self.quantizer, chain.transmitter)
        fronthaul._admitted = self._admitted  # it lives for one batch, and they for many
        coherence = None
        if self.estimator is not None:
            if slots.survey is None:
                raise ValueError("this estimator needs the coherence that UMiChannel's slots have")
            coherence = slots.survey()
        gains, variation = (
            x[:, 0, :: slots.antennas_per_ap] for x in (slots.gains, slots.variation)
        )
        given = self.estimator, coherence, earlier, real_bytes
        return fronthaul._send(y, gains, variation, generator, slots.ap_numbers, *given)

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
        if not link.has_sinr:
            found = found._replace(
                sinr=carried_rate(link._chain.alphabet, estimates, sent).exp2().float() - 1
            )
        if not count_errors:
            return found
        labels = link._chain.demapper(link.symbols, torch.ones_like(link.noise_var)) > 0
        wrong = ((link.logits > 0) != labels).float().mean(dim=-1)
        return found._replace(bit_error_rate=wrong[:, None].expand_as(found.sinr))


def _at_antennas(response: Tensor, sent: Tensor, generator: Generator | None) -> Tensor:
    """The users' grids through the channel and unit noise, ``[B, M, 14, subcarriers]``."""
    by_blocks = sent.unflatten(-1, (-1, BLOCK_CARRIERS)).movedim(-2, 1)[:, :, None]
    y = sum(g * x for g, x in zip(response.unbind(3), by_blocks.unbind(3), strict=True))
    y = y.movedim(1, -2).flatten(-2)  # type: ignore[union-attr]
    return y + normal(y.shape, y, generator)


def _in_time_order(x: Tensor) -> Tensor:
    """From ``[B, blocks, K, T, ...]`` to the order in which a user sent, ``[B, K, count, ...]``."""
    return x.unflatten(3, (-1, BLOCK_CARRIERS)).movedim(1, 3).flatten(2, 4)


def _relabelling(chain: Chain) -> Tensor:
    """From the logits of ``to_bits`` to 5G's, whose Gray labels differ in order and sign."""
    points = chain.demapper.constellation.points
    ours = 2 * to_bits(chain.alphabet, points) - 1
    theirs = chain.demapper(points, torch.ones_like(points.real)).view_as(ours).sign()
    return ours.mT @ theirs / len(points)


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
            f"({error}); it needs a code rate of 1/5, which pusch.mcs=3 always has"
        ) from None
    bits = int(configs[0].tb.num_bits_per_symbol)
    return Chain(
        transmitter,
        phy.mapping.Demapper("maxlog", "qam", bits, **where),
        phy.nr.TBDecoder(transmitter._tb_encoder, **where),
        phy.nr.TBDecoder(transmitter._tb_encoder, num_bp_iter=_QUICK_ITERATIONS, **where),
        _ALPHABETS[bits],
    )
