"""Who is told what: the ``Known`` of each of a codec's methods."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from fhtorch.channel import Channel
from fhtorch.wire.blocks import Blocks, Split, without_fading
from fhtorch.wire.known import Known, Sight
from fhtorch.wire.words import Fields

SEES_CHANNEL = ("own channel", "all channels")


@dataclass(frozen=True, eq=False)
class Ends:
    """One round of a batch of blocks, as each end sees it.

    Attributes:
        needs: The codec's.
        estimate: The central unit's, once it has one, at the data's power.
    """

    blocks: Blocks
    needs: str
    is_pilots: bool = False
    message: Fields = field(default_factory=dict)
    pilot_words: Fields = field(default_factory=dict)
    estimate: Channel | None = None

    def planner(self) -> Known:
        """The central unit as it plans, which has the block's channel only if the codec says so."""
        if self.needs == "all channels":
            return replace(self.central(), _arrived=None)
        withheld = f"a plan sees it only under needs='all channels', got needs={self.needs!r}"
        sights = (Sight(statistics, withheld=withheld) for statistics in self._statistics)
        return self._known(sights)

    def central(self, truth: Channel | None = None) -> Known:
        """The central unit with all that it has; with a ``truth``, the referee."""
        blocks, statistics = self.blocks, self._statistics
        channels = self._in_both_rounds(blocks.channel)
        if truth is not None:
            channels = truth, truth
        elif blocks.estimate_locally is not None:
            channels = statistics if self.estimate is None else (self.estimate, self.estimate)
        known = self._known(map(Sight, statistics, channels))
        gains = blocks.channel.gains[..., :: blocks.channel.antennas_per_ap, 0]
        arrived = torch.ones_like(gains, dtype=torch.bool)
        if blocks.arrived is not None and not self.is_pilots:
            arrived = arrived & blocks.arrived
        return replace(known, _arrived=arrived)

    def common(self, split: Split) -> Known:
        """What an AP and the central unit both know of that AP."""
        withheld = "both ends call layout, so whatever the codec's needs, it has only the gains"
        sights = (Sight(split.channel(each), withheld=withheld) for each in self._statistics)
        return self._known(sights, split)

    def at_ap(self, split: Split) -> Known:
        """An AP."""
        withheld = f"encode sees it only under needs='own channel', got needs={self.needs!r}"
        sights = [Sight(split.channel(each), withheld=withheld) for each in self._statistics]
        if self.needs != "gains":
            truths = self._in_both_rounds(self.blocks.channel)
            powers = (split.rows(truth.antenna_power()) for truth in truths)
            sights = [replace(s, power=power) for s, power in zip(sights, powers, strict=True)]
        if self.needs in SEES_CHANNEL:
            channels = map(split.channel, self._in_both_rounds(self.blocks.at_aps))
            sights = [replace(s, channel=own) for s, own in zip(sights, channels, strict=True)]
        return self._known(sights, split)

    def split(self, chosen: Tensor | None = None) -> Split:
        """Of these blocks."""
        channel = self.blocks.channel
        return Split(channel.gains.ndim - 2, channel.antennas_per_ap, chosen)

    @cached_property
    def _statistics(self) -> tuple[Channel, Channel]:
        this_round, data = self._in_both_rounds(self.blocks.channel)
        return without_fading(this_round), without_fading(data)

    def _in_both_rounds(self, channel: Channel) -> tuple[Channel, Channel]:
        """A channel at full power as this round meets it, and as the data do."""
        data = self.blocks.at_data_power(channel)
        return channel if self.is_pilots else data, data

    def _known(self, sights: Iterable[Sight], split: Split | None = None) -> Known:
        sight, data_sight = sights
        frame, channel, own = self.blocks.frame, self.blocks.channel, split or self.split()
        return Known(
            num_symbols=frame.length - frame.num_symbols if self.is_pilots else frame.num_symbols,
            is_pilots=self.is_pilots,
            is_full_power=self.blocks.share is None and self.blocks.told_gain is None,
            frame=frame if split is None else split.frame(frame),
            carriers=channel.carriers,
            num_aps=channel.num_aps,
            ap=own.numbers(channel),
            message={name: own.aps(words) for name, words in self.message.items()},
            pilot_words={name: own.aps(words) for name, words in self.pilot_words.items()},
            notes=dict(self.blocks.notes) if split is None else {},
            _sight=sight,
            _data_sight=data_sight,
        )
