"""What all links share, whichever way they run."""

import warnings
from typing import Any

from torch import Generator, Tensor

from fhtorch.arguments import check_choice
from fhtorch.channel import Channel
from fhtorch.link.admission import Admitting
from fhtorch.link.closed_form import predicted
from fhtorch.link.simulated import simulated
from fhtorch.precision import full_precision
from fhtorch.quality import Quality

METHODS = ("model", "exact", "simulated")


class Link(Admitting):
    """From the users' symbols to their estimates. A subclass says how it connects.

    Attributes:
        quantizer, pilot_quantizer: The codecs for data and for pilots, as they were given.
    """

    quantizer: Any
    pilot_quantizer: Any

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
        """Each user's SINR in each block, linear, ``[..., K]``.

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
            warnings.warn(
                f"{type(link.detector).__name__} is not linear, so with {link.path.frame.symbols} "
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
