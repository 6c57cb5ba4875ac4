"""The score of an end that knows only its mean gain over fading: use-and-then-forget."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from torch import Generator

from fhtorch.core.arguments import check_count
from fhtorch.link.flat_connection import FlatConnection
from fhtorch.metrics.closed_form import predicted
from fhtorch.metrics.quality import Quality
from fhtorch.metrics.score import Response, with_true_gain
from fhtorch.metrics.simulated import Exchange

FADINGS_FOR_A_MEAN, _FEWEST_SYMBOLS = 64, 16


def count_fadings(name: str, fadings: int | None, knows: str) -> int:
    """Of each drop, for an end that knows its gain in each ``block`` or only its ``mean``."""
    usual, least = (FADINGS_FOR_A_MEAN, 2) if knows == "mean" else (1, 1)
    return usual if fadings is None else check_count(name, fadings, least)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanConnection(FlatConnection):
    """One block of an uplink, which is scored together with others of the same drops.

    Attributes:
        over_fading: Connects them all, on a new first axis.
        has_means: Whether ``state`` is itself of means over fading.
    """

    over_fading: Callable[[], FlatConnection]
    has_means: bool

    def score(
        self, exchanges: Iterable[Exchange], count_errors: bool, generator: Generator | None
    ) -> Quality:
        return self._simulated(sum(x.sent.shape[-1] for x in exchanges), generator, count_errors)

    def _simulated(
        self, num_symbols: int, generator: Generator | None, count_errors: bool
    ) -> Quality:
        every = self.over_fading()
        count = max(_FEWEST_SYMBOLS, num_symbols // every.air.frame.fadings)
        count = count if every.wire.is_derived else every.block_symbols
        tally = every.tally(every.exchanges(count, generator), count_errors)
        response = tally.fit.response()
        errors = tally.completed(self._quality(response)).bit_error_rate
        mean_errors = None if errors is None else errors.mean(dim=0)
        return self._quality(response.over_fading())._replace(bit_error_rate=mean_errors)

    def _closed_form(self, method: str) -> Quality:
        if self.has_means:
            return super()._closed_form(method)
        every = self.over_fading()
        assert every.combiner is not None
        is_exact = method == "exact"
        response = every.exact_response() if is_exact else predicted(every.combiner, every.state)
        return self._quality(response.over_fading())

    def _quality(self, response: Response) -> Quality:
        modelled = self._expected_gains if self.has_means else None
        return with_true_gain(response, modelled, self.channel.gains.dtype)
