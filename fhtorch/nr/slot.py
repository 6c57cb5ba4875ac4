"""A batch of 5G slots that has been sent and equalized."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Generator, Tensor

from fhtorch.channel import Channel
from fhtorch.channel.alphabets import to_bits
from fhtorch.channel.slot import BLOCK_CARRIERS
from fhtorch.core.tensors import ratio
from fhtorch.link.connection import Connection
from fhtorch.link.streams import stream_gains
from fhtorch.metrics.information import carried_rate
from fhtorch.metrics.quality import Quality
from fhtorch.metrics.score import Overlap, with_expected_gain
from fhtorch.metrics.simulated import Regression
from fhtorch.nr.chain import Chain
from fhtorch.nr.dmrs import by_block
from fhtorch.nr.equalizer import Equalized
from fhtorch.nr.sending import SentSlot
from fhtorch.nr.slot_channel import SLOT_S
from fhtorch.receiver.estimator import share_to_believe
from fhtorch.wire.counted import CountedWire


@dataclass(frozen=True, eq=False, kw_only=True)
class CodedSlot(Connection):
    """A slot for each drop, in which each user has sent the transport block ``bits``."""

    bits: Tensor

    @cached_property
    def block_errors(self) -> Tensor:
        """Which were lost, ``[B, K]``."""
        raise NotImplementedError

    @property
    def throughput_mbps(self) -> Tensor:
        """Each user's, without retransmissions, ``[B, K]``."""
        return ~self.block_errors * (self.bits.shape[-1] / SLOT_S / 1e6)


@dataclass(frozen=True, eq=False, kw_only=True)
class PuschSlot(CodedSlot):
    """One slot for each drop, sent and equalized; ``PuschUplink.connect`` makes it.

    Attributes:
        bits: Each user's transport block, ``[B, K, size]``.
        symbols: Its data symbols, ``[B, K, count]``.
        received: At the APs, before the codec, ``[B, APs, N, 14, subcarriers]``.
        sent: What reached the central unit.
    """

    symbols: Tensor
    received: Tensor
    sent: SentSlot
    _equalized: Equalized
    _chain: Chain

    @property
    def channel(self) -> Channel:
        """Nobody has the true one, so the APs' own estimates stand for it."""
        return self.wire.knowledge.scaling(self.sent.sounding.channel)

    @cached_property
    def estimates(self) -> Tensor:
        """Of ``symbols``, without bias."""
        return _in_time_order(self._equalized.symbols)

    @cached_property
    def noise_var(self) -> Tensor:
        """Their error, as the equalizer predicts it."""
        return _in_time_order(self._equalized.noise_var)

    @cached_property
    def logits(self) -> Tensor:
        """Of each user's coded bits, ``[B, K, count]``."""
        if (own := self._equalized.logits) is None:
            return self._chain.demapper(self.estimates, self.noise_var)
        return (_in_time_order(own) @ _relabelling(self._chain).to(own)).flatten(-2)

    @property
    def packets(self) -> dict[str, list[bytes]]:
        """Each AP's ``pilots`` and ``data``, and its messages, of a slot sent in ``real_bytes``."""
        pilots, data = self.sent.pilots.packets, self.sent.data.packets
        if pilots is None or data is None or not isinstance(self.wire, CountedWire):
            raise ValueError("only a codec's slot that was sent with real_bytes=True has packets")
        plans = [b"".join(each) for each in zip(*self.wire.feedback_packets(), strict=True)]
        return {"pilots": pilots, "data": data, "feedback": plans}

    @cached_property
    def block_errors(self) -> Tensor:
        """Which transport blocks were lost, ``[B, K]``."""
        decoded = self._chain.decode(self.logits.detach().flatten(0, 1))[0]
        return (decoded.view_as(self.bits) != self.bits).any(dim=-1)

    def data_bits(self, generator: Generator | None = None) -> Tensor:
        """What each AP sent for each resource block, ``[B, blocks, APs]``."""
        return self.sent.data.bits

    def _simulated(
        self, num_symbols: int, generator: Generator | None, count_errors: bool
    ) -> Quality:
        """In each resource block of the slot that was sent."""
        estimates = self._equalized.symbols
        sent = by_block(self.symbols.unflatten(-1, (-1, BLOCK_CARRIERS * estimates.shape[1])))
        fit, expected = Regression.fit(estimates, sent), self._expected_gains()
        if (linear := self._equalized.linear) is not None:
            expected = Overlap.of(estimates, linear).expected_gains(expected, fit.sent_energy)
        found = with_expected_gain(fit.response(), expected, torch.float32)
        if not self.has_sinr:
            rate = carried_rate(self._chain.alphabet, estimates, sent)
            found = found._replace(sinr=rate.exp2().float() - 1)
        if not count_errors:
            return found
        labels = self._chain.demapper(self.symbols, torch.ones_like(self.noise_var)) > 0
        wrong = ((self.logits > 0) != labels).float().mean(dim=-1)
        return found._replace(bit_error_rate=wrong[:, None].expand_as(found.sinr))

    def _expected_gains(self) -> Tensor:
        """The equalizer aims at one, but only so much of a noisy estimate is to be believed."""
        sounding = self.sent.sounding
        power, error = sounding.response.power(), sounding.response.error
        gains = stream_gains(sounding.channel, power.shape[-2] // sounding.channel.num_aps)
        believed = ratio((power * share_to_believe(gains, error)).sum(dim=-2), power.sum(dim=-2))
        return torch.stack([torch.ones_like(believed), believed])


def _in_time_order(x: Tensor) -> Tensor:
    """From ``[B, blocks, K, T, ...]`` to the order in which a user sent, ``[B, K, count, ...]``."""
    return x.unflatten(3, (-1, BLOCK_CARRIERS)).movedim(1, 3).flatten(2, 4)


def _relabelling(chain: Chain) -> Tensor:
    """From the logits of ``to_bits`` to 5G's, whose Gray labels differ in order and sign."""
    points = chain.demapper.constellation.points
    ours = 2 * to_bits(chain.alphabet, points) - 1
    theirs = chain.demapper(points, torch.ones_like(points.real)).view_as(ours).sign()
    return ours.mT @ theirs / len(points)
