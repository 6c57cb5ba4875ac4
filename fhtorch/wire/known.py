"""What one end of the wire knows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.channel.frame import Frame
from fhtorch.core.parts import ContractError
from fhtorch.wire.words import Fields

Result = TypeVar("Result")

SEES_CHANNEL = ("own channel", "all channels")


@dataclass(frozen=True, eq=False)
class Known:
    """All that a method of a ``WireCodec`` may use beside the samples or the words.

    At an AP, the last axis of the batch counts the APs, and a channel has only that AP's N rows:
    ``gains`` is ``[..., N, K]``. At the central unit it is the whole network's, ``[..., M, K]``.

    Attributes:
        num_symbols: T, in this packet.
        is_pilots: Whether these are the pilots, which cross the wire before the data.
        is_full_power: Whether the data go at the pilots' power.
        frame: What a whole block carries.
        carriers: If more than one, the axis before the APs' counts OFDM's subcarriers.
        num_aps: That serve this block.
        ap: Each AP's number in the whole network, ``[APs]``; under turns, ``[..., APs]``.
        message: What the central unit has sent the APs in this block, ``[..., APs, *shape]``.
        pilot_words: The APs' packets of pilots, once they have been sent.
        notes: At the central unit, the state that ``decode`` has kept from earlier blocks.
        arrived: At the central unit, whose packets arrived, ``[..., APs]``.
        receiver: In ``model``, how much of the distortion the detector is to know:
            ``statistical``, ``conditional`` or ``full``.
    """

    NEEDS: ClassVar = ("gains", "own power", "own channel", "all channels")

    num_symbols: int
    is_pilots: bool
    is_full_power: bool
    frame: Frame
    carriers: int
    num_aps: int
    ap: Tensor
    message: Fields
    pilot_words: Fields
    notes: Fields
    _statistics: Channel
    _channel: Channel | None
    _power: Tensor | None
    _at_data_power: dict[str, Any]  # those three, as the data will have them
    _withheld: str  # why there is no channel
    _arrived: Tensor | None
    receiver: str = "statistical"
    _done: dict[object, Any] = field(default_factory=dict)

    @property
    def gains(self) -> Tensor:
        """The large-scale gains that this round meets; pilots go at full power."""
        return self._statistics.gains

    @property
    def antennas_per_ap(self) -> int:
        """N."""
        return self._statistics.antennas_per_ap

    @property
    def statistics(self) -> Channel:
        """The gains and the antennas' correlation, as a channel whose coefficients are zero."""
        return self._statistics

    @property
    def channel(self) -> Channel:
        """This block's channel, as far as this end has it.

        With estimated channels an AP has its own estimate. The central unit has only what the
        pilots delivered, which is the channel to the streams that ``decode`` gave; until then its
        estimate is zero.
        """
        if self._channel is None:
            raise ContractError(f"the block's channel is not known here: {self._withheld}")
        return self._channel

    @property
    def coefficients(self) -> Tensor:
        """Those of ``channel``."""
        return self.channel.coefficients

    @property
    def power(self) -> Tensor:
        """Each antenna's power in this block, which an AP can measure without any pilot."""
        return self.channel.antenna_power() if self._power is None else self._power

    @property
    def arrived(self) -> Tensor:
        if self._arrived is None:
            raise ContractError("only decode and model know which packets arrived")
        return self._arrived

    @cached_property
    def at_data_power(self) -> "Known":
        """The same with the channel that the data will meet, which power control may scale."""
        return replace(self, **self._at_data_power, _done={}) if self.is_pilots else self

    def once(self, work: Callable[["Known"], Result]) -> Result:
        """``work(known)``, done only once at this end for all packets over the same channel."""
        key = getattr(work, "__func__", work)
        if key not in self._done:
            self._done[key] = work(self)
        return self._done[key]
