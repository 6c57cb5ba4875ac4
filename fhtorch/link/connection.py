"""A link that is set up for a batch of blocks."""

from dataclasses import dataclass

from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.core.arguments import check_choice
from fhtorch.core.precision import full_precision
from fhtorch.metrics.quality import Quality
from fhtorch.wire.wire import Wire

METHODS = ("model", "exact", "simulated")


@dataclass(frozen=True, eq=False, kw_only=True)
class Connection:
    """A link as it stands once the pilots have crossed; ``Link.connect`` makes one.

    Attributes:
        wire: The codec at work.
        pilot_bits: What each AP sent for the pilots, ``[..., APs]``.
        unavailable: Why a way to the SINR cannot be used, by its name.
        has_sinr: False if the detector can use the alphabet to shrink its errors, and not its
            mistakes.
    """

    wire: Wire
    pilot_bits: Tensor | float
    unavailable: dict[str, str]
    has_sinr: bool = True

    @property
    def channel(self) -> Channel:
        """The one that the data meet."""
        raise NotImplementedError

    @property
    def served(self) -> tuple["Connection"]:
        """Itself, as the only block of a slot without ``Turns``."""
        return (self,)

    @property
    def rails(self) -> int:
        """How many an AP has in a block, pilots included."""
        return 2 * self.wire.statistics.antennas_per_ap * self.wire.frame.length

    def method(self, asked: str | None = None) -> str:
        """The method to use: by default ``exact`` where it holds, else ``simulated``."""
        if asked is not None and check_choice("method", asked, METHODS) in self.unavailable:
            raise ValueError(f"method {asked} {self.unavailable[asked]}; use method simulated")
        return asked or ("simulated" if "exact" in self.unavailable else "exact")

    @full_precision
    def measure(
        self,
        method: str | None = None,
        num_symbols: int = 2000,
        generator: Generator | None = None,
        *,
        count_errors: bool = False,
    ) -> Quality:
        """As ``Link.measure``, on a link that was connected for this method."""
        if (method := self.method(method)) == "simulated":
            return self._simulated(num_symbols, generator, count_errors)
        if count_errors:
            raise ValueError(f"bit errors need QAM symbols and method simulated, got {method}")
        return self._closed_form(method)

    def data_bits(self, generator: Generator | None = None) -> Tensor:
        """What crosses each AP's link for one block of data, ``[..., APs]``."""
        raise NotImplementedError

    def sent_bits(
        self, data_bits: Tensor | None = None, generator: Generator | None = None
    ) -> Tensor:
        """The same per rail and antenna, pilots included; by default in a new block."""
        data_bits = self.data_bits(generator) if data_bits is None else data_bits
        return (data_bits + self.pilot_bits) / self.rails

    def feedback_bits(self) -> Tensor:
        """What the central unit has sent to each AP for one block, ``[..., APs]``."""
        return self.wire.feedback_bits()

    def figures(self) -> dict[str, Tensor]:
        """The parts' further results for each block, by their column's name."""
        return self.wire.figures(self.channel)

    def _simulated(
        self, num_symbols: int, generator: Generator | None, count_errors: bool
    ) -> Quality:
        raise NotImplementedError

    def _closed_form(self, method: str) -> Quality:
        raise NotImplementedError
