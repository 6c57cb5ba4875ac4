"""What the uplink and the downlink share: blocks whose channel stands still."""

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.alphabets import BITS_PER_RAIL
from fhtorch.channel.frame import Frame
from fhtorch.channel.impairments import Impairments
from fhtorch.core.arguments import check_choice, check_count, check_flag
from fhtorch.core.precision import full_precision
from fhtorch.link.air import Air, PilotSignal
from fhtorch.link.base import Link, Request
from fhtorch.link.by_pilot import EstimateSounding, OwnCodecSounding
from fhtorch.link.flat_connection import FlatConnection
from fhtorch.link.outcome import Outcome
from fhtorch.link.sounding import FlatSounding, frame_of
from fhtorch.receiver.estimator import ChannelEstimator, check_estimator
from fhtorch.transmitter.pilots import Pilots


class FlatLink(Link):
    """A link that takes any symbols. ``Uplink`` describes the arguments."""

    def __init__(
        self,
        *,
        symbols: str,
        csi: str,
        robust: bool,
        pilots: Pilots | None,
        block_length: int,
        impairments: Impairments | None,
        estimator: ChannelEstimator | None,
        turns: float,
        grouping: nn.Module | None,
    ) -> None:
        super().__init__(turns, grouping)
        self.symbols = check_choice("symbols", symbols, BITS_PER_RAIL)
        self.csi = check_choice("csi", csi, ("perfect", "estimated"))
        self.robust = check_flag("robust", robust)
        self.pilots = pilots or Pilots()
        self.block_length = check_count("block_length", block_length)
        self.impairments = impairments or Impairments()
        self.estimator = check_estimator(estimator, csi)
        is_lmmse = type(self.estimator) is ChannelEstimator
        if self.pilots.sent == "estimates" and not (csi == "estimated" and is_lmmse):
            raise ValueError(
                "pilots.sent=estimates needs csi=estimated, and the APs' own estimator=lmmse"
            )

    @full_precision
    def forward(
        self, channel: Channel, symbols: Tensor, generator: Generator | None = None
    ) -> Tensor:
        """Send ``[..., K, T]`` symbols, and return their estimates.

        Under turns they are the slot's, so each group of APs serves its share of them.
        """
        if symbols.ndim < 2 or symbols.shape[-2] != channel.gains.shape[-1]:
            raise ValueError(
                f"symbols must be [..., K, T] with K = {channel.gains.shape[-1]}, "
                f"got {list(symbols.shape)}"
            )
        groups, estimates = self.groups(channel), []
        if symbols.shape[-1] < len(groups):
            raise ValueError(f"a slot of {len(groups)} blocks needs at least as many symbols")
        for group, own in zip(groups, symbols.tensor_split(len(groups), dim=-1), strict=True):
            connection = self._connect(group, Request(generator))  # powers, plan, pilots, estimate
            received = connection.send(own, generator)  # the air and the wire
            estimates.append(connection.detect(received).symbols)
        return torch.cat(estimates, dim=-1) if estimates[1:] else estimates[0]

    @full_precision
    def simulate(
        self, channel: Channel, num_symbols: int = 2000, generator: Generator | None = None
    ) -> Outcome:
        """As ``measure``, keeping for a loss the symbols, their bits and logits, and the load.

        Example:
            >>> uplink = fh.Uplink(fh.UniformQuantizer(bits=3), symbols="16qam")
            >>> outcome = uplink.simulate(fh.ChannelGenerator(num_aps=8, num_users=2)(5), 100)
            >>> outcome.logits.shape, outcome.sent_bits.mean().item()
            (torch.Size([5, 2, 100, 4]), 3.0)
        """
        connection = self.connect(channel, generator, "simulated", num_symbols)
        return Outcome.of(connection, num_symbols, generator)

    def _connect(self, channel: Channel, request: Request) -> FlatConnection:
        raise NotImplementedError

    def _sounding(self, signal: PilotSignal, request: Request) -> FlatSounding:
        kind = FlatSounding if self.pilot_quantizer is None else OwnCodecSounding
        kind = EstimateSounding if self.pilots.sent == "estimates" else kind
        return kind(signal, self.estimator, request.method == "model", 2 * request.num_symbols)

    def _air(self, channel: Channel, has_pilots: bool, generator: Generator | None) -> Air:
        """At full power and with no impairments."""
        block = Frame(self.block_length, self.symbols)
        return Air.of(
            channel, frame_of(channel, self.pilots, has_pilots, block, generator), generator
        )
