"""The link from the central unit's symbols to the users' estimates."""

from dataclasses import replace

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.fading import with_other_fadings
from fhtorch.channel.frame import Frame
from fhtorch.channel.impairments import Impairments, Levels
from fhtorch.codecs.bfp.codec import BlockFloatingPoint
from fhtorch.codecs.downlink.plain import turned
from fhtorch.core.arguments import check_choice, check_positive
from fhtorch.core.parts import ContractError
from fhtorch.core.precision import full_precision
from fhtorch.core.tensors import at_each, diagonal, energy, ratio
from fhtorch.link.air import Air
from fhtorch.link.base import Request
from fhtorch.link.broadcast import Broadcast, DownlinkConnection
from fhtorch.link.flat import FlatLink
from fhtorch.link.opening import open_wire
from fhtorch.link.over_fading import count_fadings
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.uniform import UniformQuantizer
from fhtorch.receiver.estimator import ChannelEstimator
from fhtorch.receiver.state import ChannelState
from fhtorch.transmitter.pilots import Pilots
from fhtorch.transmitter.precoding import CentralPrecoder, ap_powers
from fhtorch.wire.downlink import DownlinkCodec, DownWire
from fhtorch.wire.knowledge import Knowledge
from fhtorch.wire.wire import Wire


class Downlink(FlatLink):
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
        super().__init__(
            symbols=symbols,
            csi=csi,
            robust=robust,
            pilots=pilots,
            block_length=block_length,
            impairments=impairments,
            estimator=estimator,
            turns=turns,
            grouping=grouping,
        )
        if codec is not None:
            turned(codec)
        if pilot_quantizer is not None and (
            csi == "perfect" or not isinstance(pilot_quantizer, Quantizer)
        ):
            raise ValueError("a pilot quantizer must be a Quantizer, and needs csi=estimated")
        self.quantizer, self.pilot_quantizer = codec, pilot_quantizer
        self.precoder = CentralPrecoder() if precoder is None else precoder
        self.ap_power = check_positive("downlink.ap_power", ap_power)
        self.users_know = check_choice("downlink.users_know", users_know, ("block", "mean"))
        self.fadings = count_fadings("downlink.fadings", fadings, users_know)
        if self.impairments.interferer_db is not None:
            raise ValueError("impairments.interferer_db sends to the APs, which a downlink ignores")

    @full_precision
    def radiate(
        self, channel: Channel, symbols: Tensor, generator: Generator | None = None
    ) -> Tensor:
        """What the antennas send for those symbols in the channel's own fading, ``[..., M, T]``."""
        self._require_one_block(channel, "radiate")
        broadcast = self._connect(channel, Request(generator)).broadcast
        every = symbols.to(broadcast.to_users.dtype).expand(self.fadings, *symbols.shape)
        return self.ap_power**0.5 * broadcast.radiate(every, generator)[0].samples[0]

    def _connect(self, channel: Channel, request: Request) -> DownlinkConnection:
        """Learn the channel, precode, plan the codec, and let each user find its gain."""
        generator = request.generator
        codec = None if self.quantizer is None else turned(self.quantizer)
        truth = with_other_fadings(channel, self.fadings, generator)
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

        knowledge, air = Knowledge.of(estimate, frame), Air(channel, frame)
        broadcast = Broadcast(
            Wire(knowledge) if codec is None else DownWire(codec, knowledge),
            weights=None if codec and codec.precodes else self._precode(estimate, frame),
            to_users=(self.ap_power**0.5 * met.mH).resolve_conj(),
            phase_std=None if levels is None else levels.phase_std,
            is_pooled=self.users_know == "mean",
        )
        unavailable = {"model": "is the paper's formula for the uplink"}
        if codec is None and broadcast.phase_std is None:
            state = broadcast.unquantized_state()
        else:
            state = broadcast.measured_state(air, generator)
            unavailable["exact"] = "holds in the downlink only without a codec or phase noise"
        scaling = ratio(diagonal(state.coefficients), energy(state.coefficients) + state.noise)
        return DownlinkConnection(
            wire=broadcast.wire,
            pilot_bits=pilot_bits,
            unavailable=unavailable,
            air=air,
            state=state,
            detector=nn.Identity(),
            combiner=torch.diag_embed(scaling),
            believed=lambda: state.coefficients[None],
            broadcast=broadcast,
        )

    def _sound(
        self, truth: Channel, codec: DownlinkCodec | None, generator: Generator | None
    ) -> tuple[Channel, Frame, Tensor | float]:
        """The channel as the precoder will have it, the block, and the bits of its pilots."""
        air, quantizer = self._air(truth, self.csi == "estimated", generator), None
        if air.pilots is None:
            return truth, air.frame, 0.0
        if codec is not None and not codec.precodes:
            quantizer = self.pilot_quantizer or _for_pilots(codec).train(self.training)
        upwards = open_wire(quantizer, air.knowledge(), truth, "pilots")
        informed, pilots = self._sounding(air.pilots, Request(generator)).send(upwards, upwards)
        bits = 0.0 if quantizer is None or pilots is None else pilots.received.bits[0]
        return informed.knowledge.central, air.frame, bits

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
