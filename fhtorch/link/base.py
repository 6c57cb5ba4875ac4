"""What all links share, whichever way they run."""

import warnings
from typing import Any

from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.quality import Quality
from fhtorch.wire.frame import Frame
from fhtorch.wire.fronthaul import Fronthaul

METHODS = ("model", "exact", "simulated")


class Route:
    """A batch of blocks, and the codec at work on them."""

    channel: Channel
    fronthaul: Fronthaul
    frame: Frame


class Established:
    """A link that is set up for a batch of blocks.

    Attributes:
        pilot_bits: What each AP sent for the pilots, ``[..., APs]``.
        doubts: For each method that does not hold here, the reason.
    """

    path: Route
    pilot_bits: Tensor | float
    doubts: dict[str, str]

    @property
    def has_sinr(self) -> bool:
        """Whether a SINR describes what the users get."""
        return True

    def method(self, asked: str | None = None) -> str:
        """The method to use: by default ``exact`` where it holds, else ``simulated``."""
        if asked in self.doubts:
            raise ValueError(f"method {asked} {self.doubts[asked]}; use method simulated")
        return asked or ("simulated" if "exact" in self.doubts else "exact")

    def data_bits(self, generator: Generator | None = None) -> Tensor:
        """What crosses each AP's link for one block of data, ``[..., APs]``."""
        raise NotImplementedError

    def sent_bits(
        self, data_bits: Tensor | None = None, generator: Generator | None = None
    ) -> Tensor:
        """The same per rail and antenna, pilots included; by default in a new block."""
        data_bits = self.data_bits(generator) if data_bits is None else data_bits
        rails = 2 * self.path.channel.antennas_per_ap * self.path.frame.length
        return (data_bits + self.pilot_bits) / rails


class Link(nn.Module):
    """From the users' symbols to their estimates. A subclass connects, and measures on that.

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
        raise NotImplementedError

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
