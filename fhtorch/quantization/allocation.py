"""Whole bits for each AP under a total budget, from large-scale gains only.

An AP's first bits are worth almost nothing, because they resolve only its strongest user, so the
objective is far from concave and gradient descent on relaxed bits stalls. The search here first
decides which APs are on, and only then moves single bits between them.
"""

import torch
from torch import Tensor, nn

from fhtorch.core.arguments import check_budget, check_count, check_flag
from fhtorch.core.parts import tie_state_to
from fhtorch.core.recent import remembered
from fhtorch.core.tensors import at_each, for_each_drop, ratio
from fhtorch.objectives import Objective, mean_sinr_db
from fhtorch.quantization.base import Quantizer
from fhtorch.quantization.bussgang import MAX_BITS
from fhtorch.quantization.mixed_levels import MixedLloydMax, lloyd_max_sdnr
from fhtorch.quantization.predictor import SinrPredictor
from fhtorch.quantization.uniform import MixedQuantizer, optimal_sdnr

_PRUNED_SHARE = 5  # each round of pruning turns off one in this many of the surplus APs
_EXCHANGES = 4
_EXCHANGED_APS = 4
_TRANSFER_ROUNDS = 4
_JUDGING_ROUNDS = 2


class BitAllocation(Quantizer):
    """Quantizers whose bits follow each drop's gains; ``adapt`` returns them."""

    feedback_bits = 5  # to name one of 0 to 16 bits
    log_step_ratio: Tensor

    def __init__(
        self,
        bits: float,
        *,
        learnable: bool = False,
        lloyd_max: bool = False,
        per_link: bool = False,
        objective: Objective | None = None,
    ) -> None:
        super().__init__()
        self.per_link, self.objective = check_flag("per_link", per_link), objective or mean_sinr_db
        if per_link:
            self.feedback_bits = 0
        self.lloyd_max = check_flag("lloyd_max", lloyd_max)
        self.mean_bits = check_count("bits", bits, 1, MAX_BITS) if per_link else check_budget(bits)
        tie_state_to(self, "bits", bits)
        if check_flag("learnable", learnable):
            self.log_step_ratio = nn.Parameter(torch.zeros(()))
        else:
            self.register_buffer("log_step_ratio", torch.zeros(()))

    def allocate(self, gains: Tensor, antennas_per_ap: int = 1) -> Tensor:
        """Bits per rail for each AP, ``[..., APs]``, for gains ``[..., M, K]``."""
        if self.per_link:  # nothing is saved by sending less than a link can carry
            return torch.full_like(
                gains[..., ::antennas_per_ap, 0], self.mean_bits, dtype=torch.long
            )
        return for_each_drop(lambda drop: self._remembered(drop, antennas_per_ap), gains)

    def adapt(self, gains: Tensor, antennas_per_ap: int = 1) -> Quantizer:
        return self._with_bits(at_each(self.allocate(gains, antennas_per_ap), antennas_per_ap))

    def _orders(self, gains: Tensor, antennas_per_ap: int) -> Tensor | None:
        return self.allocate(gains, antennas_per_ap) if self.feedback_bits else None

    def _at_ap(self, gains: Tensor, ap: Tensor, orders: Tensor | None) -> Quantizer:
        if (
            orders is None
        ):  # then the bits follow from an AP's place in the block, whatever the gains
            orders = self.allocate(gains.new_ones(ap.shape[-1], 1))
        return self._with_bits(orders.long()[..., None].expand(gains.shape[:-1]))

    def _with_bits(self, bits: Tensor) -> Quantizer:
        kind = MixedLloydMax if self.lloyd_max else MixedQuantizer
        return kind(bits, self.log_step_ratio.exp(), self.rounding).train(self.training)

    def _search(self, predictor: SinrPredictor, budget: int) -> Tensor:
        raise NotImplementedError

    def _budget(self, num_aps: int) -> int:
        return max(1, int(self.mean_bits * num_aps + 1e-9))

    def _remembered(self, gains: Tensor, antennas_per_ap: int) -> Tensor:
        def search() -> Tensor:
            sdnr = lloyd_max_sdnr() if self.lloyd_max else optimal_sdnr()
            predictor = SinrPredictor(gains, antennas_per_ap, sdnr, self.objective)
            return self._search(predictor, self._budget(len(gains) // antennas_per_ap))

        rule: tuple[object, ...] = (type(self), self.mean_bits, self.lloyd_max, antennas_per_ap)
        return remembered(search, [gains], self.objective, rule)


class FirstAPs(BitAllocation):
    """The first APs at 16 bits until the budget is spent: the baseline that knows nothing.

    Example:
        >>> FirstAPs(bits=5).allocate(torch.ones(4, 2))
        tensor([16,  4,  0,  0])
    """

    feedback_bits = 0

    def allocate(self, gains: Tensor, antennas_per_ap: int = 1) -> Tensor:
        place = torch.ones_like(gains[..., ::antennas_per_ap, 0], dtype=torch.long).cumsum(-1) - 1
        most = int(self.mean_bits) if self.per_link else MAX_BITS
        return (self._budget(place.shape[-1]) - most * place).clamp(0, most)


class SelectedAPs(BitAllocation):
    """The best N APs at equal bits and the rest off, with N chosen for each drop.

    APs are ranked by their summed share of each user's total gain.

    Args:
        bits: The budget, as mean bits per rail over all APs.
        learnable: Whether one common factor on the steps of (12) trains.
        lloyd_max: Use Lloyd–Max levels in place of uniform ones.
        per_link: Hold every AP to ``bits``, which leaves nothing to allocate.
        objective: From a ``Quality`` to the score to maximize; by default the mean SINR in dB.
    """

    def _search(self, predictor: SinrPredictor, budget: int) -> Tensor:
        return _select(predictor, budget)


class AllocatedBits(BitAllocation):
    """From 0 to 16 bits for each AP, searched to maximize an objective.

    The search removes the APs that are missed least, swaps some back in, and moves single bits.
    It sees only the large-scale gains, ``[..., M, K]``, and scores by the paper's closed form.

    Args:
        bits: The budget, as mean bits per rail over all APs.
        learnable: Whether one common factor on the steps of (12) trains.
        lloyd_max: Use Lloyd–Max levels in place of uniform ones.
        per_link: Hold every AP to ``bits``, which leaves nothing to allocate.
        objective: From a ``Quality`` to the score to maximize; by default the mean SINR in dB.

    Example:
        >>> gains = fh.ChannelGenerator(num_aps=30, num_users=4)(1).gains
        >>> int(AllocatedBits(bits=2).allocate(gains).sum()) <= 60
        True
    """

    def _search(self, predictor: SinrPredictor, budget: int) -> Tensor:
        def value(bits: Tensor) -> float:
            return predictor.value(bits, _JUDGING_ROUNDS)

        selected = _select(predictor, budget)
        on, pruned = torch.ones_like(selected), []
        # Well-chosen APs can be fewer than the ranking needs, so try one bit deeper too.
        for depth in range(int(selected.max()), min(int(selected.max()) + 1, MAX_BITS, budget) + 1):
            pruned.append(_prune(predictor, depth * on, budget // depth))
            on = (pruned[-1] > 0).long()
        best = max([selected, *pruned], key=value)
        best_value = value(best)
        for _ in range(_EXCHANGES):
            if (new_value := value(new := _exchange(predictor, best))) > best_value:
                best, best_value = new, new_value
        starts = [best]
        # Pruning is blind to the users that an objective ignores, until they become the weakest.
        if (plain := predictor.for_the_mean()) is not None:
            starts.append(self._search(plain, budget))
        return max([*starts, *(_transfer(predictor, each, budget) for each in starts)], key=value)


def _select(predictor: SinrPredictor, budget: int) -> Tensor:
    gains = predictor.gains
    rank = ratio(gains, gains.sum(dim=0)).sum(dim=1).argsort(descending=True, stable=True).argsort()
    depths = range(max(1, budget // len(gains)), min(MAX_BITS, budget) + 1)
    return max((depth * (rank < budget // depth) for depth in depths), key=predictor.value)


def _prune(predictor: SinrPredictor, bits: Tensor, keep: int) -> Tensor:
    """Turn off the APs that are missed least, a few at a time, until ``keep`` are on."""
    bits = bits.clone()
    while len(on := bits.nonzero()[:, 0]) > keep:
        change = predictor.changes(bits, on, torch.zeros_like(on)[:, None])[:, 0]
        bits[on[change.topk(max(1, (len(on) - keep) // _PRUNED_SHARE)).indices]] = 0
    return bits


def _exchange(predictor: SinrPredictor, bits: Tensor) -> Tensor:
    """Turn on the most promising APs that are off, then prune as many."""
    off, depth = (bits == 0).nonzero()[:, 0], int(bits.max())
    if not len(off):
        return bits
    change = predictor.changes(bits, off, torch.full_like(off, depth)[:, None])[:, 0]
    more = bits.index_fill(0, off[change.topk(min(_EXCHANGED_APS, len(off))).indices], depth)
    return _prune(predictor, more, len(bits) - len(off))


def _transfer(predictor: SinrPredictor, bits: Tensor, budget: int) -> Tensor:
    """Spend what is left of the budget, and move single bits to where they gain more."""
    bits = bits.clone()
    for _ in range(_TRANSFER_ROUNDS):
        on = bits.nonzero()[:, 0]
        options = (bits[on, None] + torch.tensor([1, -1])).clamp(max=MAX_BITS)
        more, fewer = predictor.changes(bits, on, options).unbind(dim=1)
        gain, takers = more.where(bits[on] < MAX_BITS, -torch.inf).sort(descending=True)
        loss, givers = (-fewer).sort()
        spare = min(budget - int(bits.sum()), int((gain > 0).sum()))
        # Each move's worth was judged alone, so make only the better half of them at once.
        moves = (int((gain[spare:] > loss[: len(on) - spare].clamp(min=0)).sum()) + 1) // 2
        bits[on[takers[: spare + moves]]] += 1
        bits[on[givers[:moves]]] -= 1
    return bits
