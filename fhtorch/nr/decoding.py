"""APs that forward transport blocks in place of samples."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.core.arguments import check_budget, check_flag
from fhtorch.metrics.quality import Quality
from fhtorch.nr.cancellation import DecodedBlocks
from fhtorch.nr.slot import CodedSlot
from fhtorch.wire.packets import whole_bytes
from fhtorch.wire.wire import Wire


class DecodingAtAPs(nn.Module):
    """For ``PuschUplink``, in place of a codec: the APs decode, and forward the users' bits.

    ::

        AP:            estimate ─▶ decode, cancel ─▶ report ─┐           ┌─▶ blocks
        central unit:                                        └▶ request ─┘

    An AP estimates from its own DMRS, and demaps each user beside its strongest interferer. It
    cancels each block that passes its CRC, and tries again. It reports a bit for each user, and the
    central unit asks one AP for each block, as many as the limits allow. A user whom no single AP
    can decode is lost, so this cannot serve the rates that joint detection gives.

    Args:
        bits: The limit, per rail and antenna over the slot, with the reports.
        per_link: Hold every AP to that, and not only their total.
    """

    def __init__(self, bits: float, *, per_link: bool = False) -> None:
        super().__init__()
        self.bits, self.per_link = check_budget(bits), check_flag("per_link", per_link)

    def forward(self, passed: Tensor, block_bits: int, rails: int) -> Tensor:
        """Which blocks to ask for, of those that passed, ``[B, APs, K]``; an AP has ``rails``."""
        _, num_aps, num_users = passed.shape
        room = math.floor(self.bits * rails) - _report_bits(num_users)
        if room < 0:
            raise ValueError(f"bits={self.bits:g} has no room for an AP's report; raise it")
        on_a_link = min(room // block_bits, num_users) if self.per_link else num_users
        asked = np.zeros(passed.shape, dtype=bool)
        for slot, can in zip(asked, passed.cpu().numpy(), strict=True):
            places = maximum_bipartite_matching(csr_array(can.repeat(on_a_link, axis=0)))
            users = np.flatnonzero(places >= 0)[: num_aps * room // block_bits]
            slot[places[users] // max(1, on_a_link), users] = True
        return torch.from_numpy(asked).to(passed.device)


class Requests(Wire):
    """The central unit sends each AP a bit for each user."""

    counted, needs = "wire", "own channel"

    def feedback_bits(self) -> Tensor:
        prior = self.knowledge.prior
        return self._no_bits + _report_bits(prior.gains.shape[-1]) / prior.carriers


@dataclass(frozen=True, eq=False, kw_only=True)
class DecodedSlot(CodedSlot):
    """A batch of slots behind ``DecodingAtAPs``. It has no SINR, but 2^R − 1 for its rate R.

    Attributes:
        decoded: At each AP, ``[B, APs, K, ...]``.
        asked: Which of those blocks crossed the wire.
    """

    decoded: DecodedBlocks
    asked: Tensor

    @property
    def channel(self) -> Channel:
        """Only the gains: no estimate leaves the APs."""
        return self.wire.statistics

    @cached_property
    def block_errors(self) -> Tensor:
        """Which transport blocks did not arrive, or passed their CRC by mistake, ``[B, K]``."""
        is_right = (self.decoded.bits == self.bits[:, None]).all(dim=-1)
        return ~(self.asked & is_right).any(dim=1)

    @property
    def packets(self) -> dict[str, list[bytes]]:
        """Each AP's ``reports``, its ``feedback`` and its ``data``, in the first slot."""
        bits, passed = self.decoded
        data = [blocks[asked] for blocks, asked in zip(bits[0], self.asked[0], strict=True)]
        sent = {"reports": list(passed[0]), "feedback": list(self.asked[0]), "data": data}
        return {name: [_packed(ap) for ap in aps] for name, aps in sent.items()}

    def data_bits(self, generator: Generator | None = None) -> Tensor:
        """What each AP sent, with its report, shared out over the blocks, ``[B, blocks, APs]``."""
        blocks = whole_bytes(self.asked.sum(dim=-1).double() * self.bits.shape[-1])
        sent = (blocks + _report_bits(self.asked.shape[-1])) / self.channel.carriers
        return sent[:, None].expand(-1, self.channel.carriers, -1)

    def _simulated(
        self, num_symbols: int, generator: Generator | None, count_errors: bool
    ) -> Quality:
        blocks = self.channel.carriers
        rate = ~self.block_errors * (self.bits.shape[-1] / blocks / self.wire.frame.num_symbols)
        mse = (-rate).exp2()[:, None].expand(-1, blocks, -1)
        return Quality(1 / mse - 1, mse)


def _report_bits(num_users: int) -> int:
    return 8 * math.ceil(num_users / 8)


def _packed(bits: Tensor) -> bytes:
    return np.packbits(bits.bool().cpu().numpy()).tobytes()
