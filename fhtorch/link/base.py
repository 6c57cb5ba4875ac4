"""What all links share, whichever way they run."""

import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.core.arguments import check_choice, check_turns
from fhtorch.core.precision import full_precision
from fhtorch.link.admission import Admitting
from fhtorch.link.closed_form import predicted
from fhtorch.link.groups import BalancedGroups
from fhtorch.link.simulated import simulated
from fhtorch.link.turns import Turns, group_channels, stacked
from fhtorch.metrics.quality import Quality

METHODS = ("model", "exact", "simulated")


class Link(Admitting):
    """From the users' symbols to their estimates. A subclass says how it connects.

    Attributes:
        quantizer, pilot_quantizer: The codecs for data and for pilots, as they were given.
        turns: Each AP serves one block in so many. A codec's bits are those of a block that it
            serves. With 2.5, say, there are five groups of APs, and two of them serve each block.
        grouping: The rule that deals the APs into groups; by default ``BalancedGroups()``.
    """

    quantizer: Any
    pilot_quantizer: Any
    turns: float = 1

    def groups(self, channel: Channel) -> list[Channel]:
        """The channel of the APs that serve each block of a slot; without turns, the whole."""
        if self.turns == 1 or channel.ap_numbers is not None:
            return [channel]
        return group_channels(channel, self.turns, self.grouping)

    def connect(
        self,
        channel: Channel,
        generator: Generator | None = None,
        method: str | None = None,
        num_symbols: int = 2000,
    ) -> Any:
        """Do all that comes before the data of these blocks."""
        raise NotImplementedError

    @full_precision
    def measure_on(
        self,
        link: Any,
        method: str | None = None,
        num_symbols: int = 2000,
        generator: Generator | None = None,
        *,
        count_errors: bool = False,
    ) -> Quality:
        """As ``measure``, on what ``connect`` returned for this method."""
        if isinstance(link, Turns):
            given = method, num_symbols, generator
            return stacked(
                [self.measure_on(b, *given, count_errors=count_errors) for b in link.served]
            )
        return self._measure(link, method, num_symbols, generator, count_errors)

    def _set_turns(self, turns: float, grouping: nn.Module | None) -> None:
        self.turns = check_turns(turns)
        self.grouping = BalancedGroups() if grouping is None else grouping

    def _in_turns(self, channel: Channel, connect: Callable[..., Any], *given: Any) -> Turns:
        served = [connect(self, group, *given) for group in self.groups(channel)]
        return Turns(served, channel.num_aps, self.turns)

    def _send_in_turns(
        self, channel: Channel, symbols: Tensor, generator: Generator | None
    ) -> Tensor:
        """The symbols are the slot's, so each group serves its share of them."""
        groups = self.groups(channel)
        if symbols.shape[-1] < len(groups):
            raise ValueError(f"a slot of {len(groups)} blocks needs at least as many symbols")
        parts = zip(groups, symbols.tensor_split(len(groups), dim=-1), strict=True)
        return torch.cat([self.forward(group, part, generator) for group, part in parts], dim=-1)

    def _require_one_block(self, channel: Channel, what: str) -> None:
        if self.turns != 1 and channel.ap_numbers is None:
            raise ValueError(f"{what} is about one block of a slot; pass one of groups(channel)")

    def _measure(
        self,
        link: Any,
        method: str | None,
        num_symbols: int,
        generator: Generator | None,
        count_errors: bool,
    ) -> Quality:
        method = link.method(method and check_choice("method", method, METHODS))
        symbols = link.path.frame.symbols
        if count_errors and (method != "simulated" or symbols == "gaussian"):
            raise ValueError(
                f"bit errors need QAM symbols and method simulated, got {symbols} and {method}"
            )
        if method == "simulated":
            return simulated(link, num_symbols, generator, count_errors)
        return self._closed_form(link, method)

    def _closed_form(self, link: Any, method: str) -> Quality:
        return predicted(link)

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
            num_symbols: How many to simulate. Too few miss rare clipping and read high.
            generator: For symbols, noise and pilot assignment.
        """
        link = self.connect(channel, generator, method, num_symbols)
        if not link.has_sinr:
            name, symbols = (
                type(link.served[0].detector).__name__,
                link.served[0].path.frame.symbols,
            )
            warnings.warn(
                f"{name} is not linear, so with {symbols} "
                "it has no SINR. This is 2^R − 1 for the rate R that its outputs carry; compare "
                "detectors by R, and by measure(count_errors=True)",
                stacklevel=2,
            )
        return self.measure_on(link, method, num_symbols, generator).sinr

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
        link = self.connect(channel, generator, method, num_symbols)
        return self.measure_on(link, method, num_symbols, generator, count_errors=count_errors)
