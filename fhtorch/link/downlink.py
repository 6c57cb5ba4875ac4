"""The link from the central unit's symbols to the users' estimates."""

from dataclasses import replace
from typing import Any

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.alphabets import BITS_PER_RAIL
from fhtorch.channel.fading import refade
from fhtorch.channel.frame import Frame
from fhtorch.channel.impairments import Impairments, Levels
from fhtorch.codecs.bfp.codec import BlockFloatingPoint
from fhtorch.codecs.downlink.plain import check_turnable, turned
from fhtorch.core.arguments import check_choice, check_count, check_flag, check_positive
from fhtorch.core.parts import ContractError
from fhtorch.core.precision import full_precision
from fhtorch.core.tensors import at_each, diagonal, energy, ratio
from fhtorch.link.base import Link
from fhtorch.link.broadcast import Broadcast
from fhtorch.link.connection import Connection
from fhtorch.link.outcome import Outcome
from fhtorch.link.sounding import Sounding, frame_of
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.uniform import UniformQuantizer
from fhtorch.receiver.estimator import ChannelEstimator, check_estimator
from fhtorch.receiver.state import ChannelState
from fhtorch.transmitter.pilots import Pilots
from fhtorch.transmitter.precoding import CentralPrecoder, ap_powers
from fhtorch.wire.blocks import Blocks
from fhtorch.wire.downlink import DownlinkCodec, DownWire
from fhtorch.wire.fronthaul import Fronthaul


class Downlink(Link):
    """The central unit precodes, the APs radiate what reaches them, and user k hears gₖᴴ·x̂ + n.

    Args:
        codec: A ``DownlinkCodec``; or a ``Quantizer`` or ``BlockFloatingPoint``, which codes each
            AP's samples alone; or ``None``, for no quantization.
        precoder: By default ``CentralPrecoder()``, which is MMSE with equal powers.
        ap_power: What each AP may radiate, quantization error included, over the power of a user
            in the uplink, which is the unit of the channel's gains.
        users_know: Their gain in each ``block``, or only its ``mean`` over fading.
        fadings: Of each drop, over which powers and mean gains are averaged; the first is the
            channel's own. By default 1, or 64 for users who know only their mean gain.
        symbols, pilots, robust, block_length, estimator, turns, grouping: As for ``Uplink``.
        csi: ``perfect``, or ``estimated`` from uplink pilots that cross the fronthaul first.
        pilot_quantizer: For those; by default a uniform one with the codec's bits.
        impairments: As for ``Uplink``, but no interferer. Being told changes the precoder only
            under ageing.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=20, num_users=4)(8)
        >>> Downlink(fh.NoiseShaping(bits=3)).sinr(channel).shape
        torch.Size([8, 4])
    """

    FADINGS_FOR_A_MEAN = 64

    def __init__(
        self,
        codec: DownlinkCodec | Quantizer | BlockFloatingPoint | None = None,
        *,
        precoder: nn.Module | None = None,
        ap_power: float = 1.0,
        users_know: str = "block",
        fadings: int | None = None,
        symbols: str = "gaussian",
        csi: str = "perfect",
        robust: bool = True,
        pilots: Pilots | None = None,
        pilot_quantizer: Quantizer | None = None,
        block_length: int = 200,
        impairments: Impairments | None = None,
        estimator: ChannelEstimator | None = None,
        turns: float = 1,
        grouping: nn.Module | None = None,
    ) -> None:
        super().__init__()
        if codec is not None:
            check_turnable(codec)
        if pilot_quantizer is not None and (
            csi == "perfect" or not isinstance(pilot_quantizer, Quantizer)
        ):
            raise ValueError("a pilot quantizer must be a Quantizer, and needs csi=estimated")
        self.quantizer, self.pilot_quantizer = codec, pilot_quantizer
        self.precoder = CentralPrecoder() if precoder is None else precoder
        self.ap_power = check_positive("downlink.ap_power", ap_power)
        self.users_know = check_choice("downlink.users_know", users_know, ("block", "mean"))
        usual, least = (self.FADINGS_FOR_A_MEAN, 2) if users_know == "mean" else (1, 1)
        self.fadings = usual if fadings is None else check_count("downlink.fadings", fadings, least)
        self.symbols = check_choice("symbols", symbols, BITS_PER_RAIL)
        self.csi = check_choice("csi", csi, ("perfect", "estimated"))
        self.robust, self.pilots = check_flag("robust", robust), pilots or Pilots()
        self.block_length = check_count("block_length", block_length)
        self.impairments = impairments or Impairments()
        if self.impairments.interferer_db is not None:
            raise ValueError("impairments.interferer_db sends to the APs, which a downlink ignores")
        self.estimator = check_estimator(estimator, csi)
        self._set_turns(turns, grouping)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A link that an earlier release pickled has no estimator."""
        state["_modules"].setdefault("estimator", ChannelEstimator())
        super().__setstate__(state)

    @full_precision
    def forward(
        self, channel: Channel, symbols: Tensor, generator: Generator | None = None
    ) -> Tensor:
        """Send ``[..., K, T]`` symbols as one packet; return the users' estimates."""
        if self.turns != 1 and channel.ap_numbers is None:
            return self._send_in_turns(channel, symbols, generator)
        link = self.connect(channel, generator)
        return link.receive(link.path.send(symbols, generator)).symbols

    @full_precision
    def radiate(
        self, channel: Channel, symbols: Tensor, generator: Generator | None = None
    ) -> Tensor:
        """What the antennas send for those symbols in the channel's own fading, ``[..., M, T]``."""
        self._require_one_block(channel, "radiate")
        path = self.connect(channel, generator).path
        assert isinstance(path, Broadcast)
        every = symbols.to(path.to_users.dtype).expand(self.fadings, *symbols.shape)
        return self.ap_power**0.5 * path.radiate(every, generator)[0].samples[0]

    def simulate(
        self, channel: Channel, num_symbols: int = 2000, generator: Generator | None = None
    ) -> Outcome:
        """As ``measure``, keeping for a loss the symbols, their bits and logits, and the load."""
        return Outcome.of(self.connect(channel, generator), num_symbols, generator)

    @full_precision
    def connect(
        self,
        channel: Channel,
        generator: Generator | None = None,
        method: str | None = None,
        num_symbols: int = 2000,
    ) -> Any:
        """Learn the channel, precode, plan the codec, and let each user find its gain."""
        if self.turns != 1 and channel.ap_numbers is None:
            return self._in_turns(channel, Downlink.connect, generator)
        codec = None if self.quantizer is None else turned(self.quantizer)
        truth = self._with_other_fadings(channel, generator)
        estimate, frame, pilot_bits = self._sound(truth, codec, generator)
        levels = self.impairments.levels(channel, generator)
        met = (
            truth.coefficients if levels is None else levels.disturb(truth, generator).coefficients
        )
        if levels is not None and levels.told:
            estimate = _aged(estimate, levels)
        estimate = estimate if self.robust else replace(estimate, error=None)
        if (arrived := self.impairments.arrivals(truth, generator)) is not None:
            met = met * at_each(arrived, channel.antennas_per_ap)[..., None]

        blocks = Blocks(estimate, frame)
        path = Broadcast(
            channel,
            Fronthaul(blocks) if codec is None else DownWire(codec, blocks),
            weights=None if codec and codec.precodes else self._precode(estimate, frame),
            to_users=(self.ap_power**0.5 * met.mH).resolve_conj(),
            phase_std=None if levels is None else levels.phase_std,
            is_pooled=self.users_know == "mean",
        )
        unavailable = {"model": "is the paper's formula for the uplink"}
        if codec is None and path.phase_std is None:
            state = path.unquantized_state()
        else:
            state = path.measured_state(generator)
            unavailable["exact"] = "holds in the downlink only without a codec or phase noise"
        scaling = ratio(diagonal(state.coefficients), energy(state.coefficients) + state.noise)
        combiner = torch.diag_embed(scaling)
        return Connection(path, state, nn.Identity(), combiner, pilot_bits, False, unavailable)

    def _with_other_fadings(self, channel: Channel, generator: Generator | None) -> Channel:
        if self.fadings == 1:
            return channel[None]
        others = refade(channel.expand((self.fadings - 1, *channel.gains.shape[:-2])), generator)
        coefficients = torch.cat([channel.coefficients[None], others.coefficients])
        return replace(channel.expand(coefficients.shape[:-2]), coefficients=coefficients)

    def _sound(
        self, truth: Channel, codec: DownlinkCodec | None, generator: Generator | None
    ) -> tuple[Channel, Frame, Tensor | float]:
        """The channel as the precoder will have it, the block, and the bits of its pilots."""
        quantizer = None
        if self.csi == "estimated" and codec is not None and not codec.precodes:
            quantizer = self.pilot_quantizer or _for_pilots(codec).train(self.training)
        block = Frame(self.block_length, self.symbols)
        frame = frame_of(truth, self.pilots, self.csi == "estimated", block, generator)
        sounding = Sounding(truth, frame, generator, self.estimator)
        upwards = self._open(quantizer, sounding.blocks(), "pilots")
        informed, pilots = sounding.send(upwards, upwards)
        bits = 0.0 if quantizer is None or pilots is None else pilots.bits[0]
        return informed.blocks.estimate or truth, frame, bits

    def _precode(self, estimate: Channel, frame: Frame) -> Tensor:
        weights = self.precoder(ChannelState.unquantized(estimate, frame.pilot_of_user))
        if weights.shape != estimate.gains.shape or not weights.is_complex():
            raise ContractError(
                f"{type(self.precoder).__name__} must give complex weights of "
                f"{list(estimate.gains.shape)}, got {weights.dtype} {list(weights.shape)}"
            )
        busiest = ap_powers(weights, estimate.antennas_per_ap).sum(dim=-1).amax(dim=-1)
        return (weights * busiest.clamp(min=1).rsqrt()[..., None, None]).to(estimate.coefficients)


def _for_pilots(codec: DownlinkCodec) -> Quantizer:
    if codec.pilot_bits is None:
        raise ValueError(f"{type(codec).__name__} states no pilot_bits; give a pilot_quantizer")
    return UniformQuantizer(codec.pilot_bits)


def _aged(estimate: Channel, levels: Levels) -> Channel:
    """What an estimate says of the channel that the data will meet."""
    if levels.rho is None:
        return estimate
    rho, error = levels.rho[..., None], estimate.error
    prior = estimate.gains
    if error is not None and error.is_complex():
        prior, kept = estimate.covariance(), rho.square()[..., None, None]
    else:
        kept = rho.square()
    error = (1 - kept) * prior + (0 if error is None else kept * error)
    return replace(
        estimate, coefficients=estimate.coefficients * rho.to(estimate.gains), error=error
    )
