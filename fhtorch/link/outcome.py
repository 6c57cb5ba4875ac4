"""All that a loss may see of a simulated link."""

from functools import cached_property

import torch
from torch import Generator, Tensor

from fhtorch.channel.alphabets import BITS_PER_RAIL, bit_logits, to_bits
from fhtorch.core.tensors import energy, ratio, squared
from fhtorch.link.connection import Connection
from fhtorch.link.flat_connection import FlatConnection
from fhtorch.link.turns import Turns, stacked
from fhtorch.metrics.quality import Quality
from fhtorch.metrics.simulated import Exchange

_LEAST_NOISE = 1e-9


class Outcome(Quality):
    """A ``Quality`` that also has what was sent and detected; ``Uplink.simulate`` makes it.

    Each of these is worked out when it is first read, and has gradients.
    """

    _link: FlatConnection
    _exchanges: list[Exchange]

    @classmethod
    def of(
        cls,
        link: Connection | Turns,
        num_symbols: int,
        generator: Generator | None,
        count_errors: bool = False,
    ) -> "Outcome":
        """Send that many symbols over a link."""
        if isinstance(link, Turns):
            blocks = [cls.of(each, num_symbols, generator, count_errors) for each in link.served]
            slot = _OutcomeOfTurns(*stacked(blocks))
            slot._turns, slot._blocks = link, blocks
            return slot
        assert isinstance(link, FlatConnection)
        kept = list(link.exchanges(num_symbols, generator, all_ordinary=True))
        outcome = cls(*link.score(kept, count_errors, generator))
        outcome._link, outcome._exchanges = link, [each for each in kept if not each.is_tail]
        return outcome

    @cached_property
    def symbols(self) -> Tensor:
        """What the users sent, ``[..., K, T]``."""
        return torch.cat([each.sent for each in self._exchanges], dim=-1)

    @cached_property
    def estimates(self) -> Tensor:
        """What the detector made of them, ``[..., K, T]``."""
        return torch.cat([each.estimates for each in self._exchanges], dim=-1)

    @cached_property
    def bits(self) -> Tensor:
        """The QAM symbols' Gray labels as 0 and 1, ``[..., K, T, B]``: those of I, then of Q."""
        return to_bits(self._alphabet, self.symbols)

    @cached_property
    def logits(self) -> Tensor:
        """ln P(1)/P(0) for each of ``bits``: the detector's own ``logits``, if it has them.

        Otherwise a Gaussian demapper works from the gain and noise that the central unit expects
        of a combiner, or from those that are measured behind a detector that is called.
        """
        own = [each.logits for each in self._exchanges if each.logits is not None]
        if own:
            return torch.cat(own, dim=-2)
        if (combiner := self._link.combiner) is not None:
            gain, residual = self._link.state.gain_and_residual(combiner)
        else:
            gain = torch.linalg.vecdot(self.symbols, self.estimates) / energy(self.symbols)
            residual = squared(self.estimates - gain[..., None] * self.symbols).mean(dim=-1)
        unbiased = ratio(self.estimates, gain[..., None].to(self.estimates))
        noise_var = ratio(residual, squared(gain)).clamp(min=_LEAST_NOISE)
        return bit_logits(self._alphabet, unbiased, noise_var[..., None].to(unbiased.real))

    @cached_property
    def sent_bits(self) -> Tensor:
        """What each AP sent, per rail and antenna over a block with its pilots, ``[..., APs]``."""
        first = self._exchanges[0]
        is_a_block = first.sent.shape[-1] == self._link.air.frame.num_symbols
        return self._link.sent_bits(first.received.bits if is_a_block else None)

    @property
    def _alphabet(self) -> str:
        if not BITS_PER_RAIL[alphabet := self._link.air.frame.symbols]:
            raise ValueError(f"bits and logits need QAM symbols, got symbols={alphabet}")
        return alphabet


class _OutcomeOfTurns(Outcome):
    """With an axis of the slot's blocks before the users'."""

    _turns: Turns
    _blocks: list[Outcome]

    @cached_property
    def symbols(self) -> Tensor:
        return torch.stack([block.symbols for block in self._blocks], dim=-3)

    @cached_property
    def estimates(self) -> Tensor:
        return torch.stack([block.estimates for block in self._blocks], dim=-3)

    @cached_property
    def logits(self) -> Tensor:
        return torch.stack([block.logits for block in self._blocks], dim=-4)

    @cached_property
    def sent_bits(self) -> Tensor:
        return self._turns.mean_over_slot([block.sent_bits for block in self._blocks])

    @property
    def _alphabet(self) -> str:
        return self._blocks[0]._alphabet
