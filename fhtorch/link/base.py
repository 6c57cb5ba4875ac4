"""What all links share, whichever way they run."""

import warnings
from typing import Any, NamedTuple

from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.core.arguments import check_turns
from fhtorch.core.precision import full_precision
from fhtorch.link.connection import Connection
from fhtorch.link.groups import BalancedGroups
from fhtorch.link.turns import Turns, group_channels
from fhtorch.metrics.quality import Quality


class Request(NamedTuple):
    """What ``Link.connect`` was given beside the channel."""

    generator: Generator | None = None
    method: str | None = None
    num_symbols: int = 2000
    real_bytes: bool = False


class Link(nn.Module):
    """From the users' symbols to their estimates. A subclass says how it connects.

    Attributes:
        quantizer, pilot_quantizer: The codecs for data and for pilots, as they were given.
        turns: Each AP serves one block in so many. A codec's bits are those of a block that it
            serves. With 2.5, say, there are five groups of APs, and two of them serve each block.
        grouping: The rule that deals the APs into groups; by default ``BalancedGroups()``.
    """

    quantizer: Any
    pilot_quantizer: Any
    detector: Any

    def __init__(self, turns: float = 1, grouping: nn.Module | None = None) -> None:
        super().__init__()
        self.turns = check_turns(turns)
        self.grouping = BalancedGroups() if grouping is None else grouping

    def groups(self, channel: Channel) -> list[Channel]:
        """The channel of the APs that serve each block of a slot; without turns, the whole."""
        if not self._takes_turns(channel):
            return [channel]
        return group_channels(channel, self.turns, self.grouping)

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
        """Set the powers, plan the codec, learn the channel and prepare the receiver.

        ``method="model"`` takes the paper's receiver, and models the pilots' way too. For a codec
        without a model, the receiver fits one on twice ``num_symbols``. With ``real_bytes``, every
        word of one block or slot is packed and unpacked.

        Returns:
            A ``Connection``, or with turns, ``Turns``.
        """
        if real_bytes:
            self._require_one_block(channel, "real_bytes")
        request = Request(generator, method, num_symbols, real_bytes)
        served = [self._connect(group, request) for group in self.groups(channel)]
        return (
            Turns(served, channel.num_aps, self.turns) if self._takes_turns(channel) else served[0]
        )

    def sinr(
        self,
        channel: Channel,
        method: str | None = None,
        num_symbols: int = 2000,
        generator: Generator | None = None,
    ) -> Tensor:
        """Each user's SINR in each block, linear, ``[..., K]``; with turns, ``[..., blocks, K]``.

        Args:
            channel: The blocks.
            method: ``model`` is the paper's closed form. ``exact`` is the truth for Gaussian
                symbols, without sampling them. ``simulated`` sends symbols through the real
                stages. By default exact where it holds, else simulated.
            num_symbols: How many to simulate.
            generator: For symbols, noise and pilot assignment.
        """
        connection = self.connect(channel, generator, method, num_symbols)
        if not connection.has_sinr:
            warnings.warn(
                "this link's receiver is not linear, so with QAM it has no SINR. This "
                "is 2^R − 1 for the rate R that its outputs carry; compare detectors by R, and by "
                "measure(count_errors=True)",
                stacklevel=2,
            )
        return connection.measure(method, num_symbols, generator).sinr

    def measure(
        self,
        channel: Channel,
        method: str | None = None,
        num_symbols: int = 2000,
        generator: Generator | None = None,
        *,
        count_errors: bool = False,
    ) -> Quality:
        """As ``sinr``, with the symbol MSE; ``count_errors`` adds the simulated bit error rate."""
        method = method or ("simulated" if count_errors else None)
        connection = self.connect(channel, generator, method, num_symbols)
        return connection.measure(method, num_symbols, generator, count_errors=count_errors)

    def _connect(self, channel: Channel, request: Request) -> Connection:
        """For the APs that serve one block."""
        raise NotImplementedError

    def _takes_turns(self, channel: Channel) -> bool:
        """A group's channel is served as it is."""
        return self.turns != 1 and channel.ap_numbers is None

    def _require_one_block(self, channel: Channel, what: str) -> None:
        if self._takes_turns(channel):
            raise ValueError(f"{what} is about one block of a slot; pass one of groups(channel)")
