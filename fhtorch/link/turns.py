"""Groups of APs that take turns: each serves some blocks of a slot, and is silent in the others."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.core.arguments import check_turns
from fhtorch.core.parts import ContractError
from fhtorch.core.tensors import ap_mean, has_values
from fhtorch.link.connection import Connection
from fhtorch.metrics.quality import Quality

Built = TypeVar("Built")

_MOST_TURNS, _PATIENCE = 64, 2


@dataclass(frozen=True, eq=False)
class Turns:
    """A slot with a block for each group of APs; what ``connect`` gives for a link with turns.

    Results have an axis of those blocks just before the users'. Bits are means over the slot, for
    each AP of the whole network.

    Attributes:
        served: The ordinary link on each group's APs.
        num_aps: In the network.
        turns: An AP serves one block in so many.
    """

    served: Sequence[Connection]
    num_aps: int
    turns: float

    @property
    def unavailable(self) -> dict[str, str]:
        """Why a way to the SINR cannot be used, by its name."""
        return self.served[0].unavailable

    @property
    def has_sinr(self) -> bool:
        """As for a ``Connection``."""
        return self.served[0].has_sinr

    @property
    def pilot_bits(self) -> Tensor:
        """What each AP sent for the pilots, ``[..., APs]``."""
        return self.mean_over_slot([link.pilot_bits for link in self.served])

    def method(self, asked: str | None = None) -> str:
        """As for a ``Connection``."""
        return self.served[0].method(asked)

    def measure(
        self,
        method: str | None = None,
        num_symbols: int = 2000,
        generator: Generator | None = None,
        *,
        count_errors: bool = False,
    ) -> Quality:
        """As for a ``Connection``."""
        given = method, num_symbols, generator
        return stacked([link.measure(*given, count_errors=count_errors) for link in self.served])

    def data_bits(self, generator: Generator | None = None) -> Tensor:
        """What crosses each AP's link for the data, ``[..., APs]``."""
        return self.mean_over_slot([link.data_bits(generator) for link in self.served])

    def sent_bits(
        self, data_bits: Tensor | None = None, generator: Generator | None = None
    ) -> Tensor:
        """The same per rail and antenna, pilots included; by default in a new slot."""
        data_bits = self.data_bits(generator) if data_bits is None else data_bits
        return (data_bits + self.pilot_bits) / self.served[0].rails

    def feedback_bits(self) -> Tensor:
        """The codec's plans, and the word that tells each AP its group once in a slot."""
        announcement = math.ceil(math.log2(len(self.served))) / len(self.served)
        return self.mean_over_slot([link.feedback_bits() for link in self.served]) + announcement

    def figures(self) -> dict[str, Tensor]:
        """The means of the codec's further results, by their column's name."""
        each = [link.figures() for link in self.served]
        means = {n: torch.stack([f[n].double().mean() for f in each]).mean() for n in each[0]}
        return means | ({"bits": means["bits"] / self.turns} if "bits" in means else {})

    def mean_over_slot(self, values: Sequence[Tensor | float]) -> Tensor:
        """From a value for each block's own APs to ``[..., APs]``, with zeros while they rest."""
        spread = []
        for link, value in zip(self.served, values, strict=True):
            aps = link.channel.ap_numbers
            assert aps is not None
            own, aps = torch.broadcast_tensors(torch.as_tensor(value, device=aps.device), aps)
            zeros = own.new_zeros(*own.shape[:-1], self.num_aps, dtype=torch.float64)
            spread.append(zeros.scatter(-1, aps, own.double()))
        return torch.stack(spread).mean(dim=0)


def group_channels(channel: Channel, turns: float, rule: nn.Module) -> list[Channel]:
    """The channel of each block's APs. With half a turn, a block has two of the rule's groups."""
    overlap = 1 if turns == int(turns) else 2
    if (count := round(turns * overlap)) > channel.num_aps:
        raise ValueError(
            f"turns={turns:g} needs {count} groups of APs, and the network has only "
            f"{channel.num_aps} APs; lower turns"
        )
    gains = ap_mean(channel.common().gains, channel.antennas_per_ap)
    group = rule(gains, count).expand(gains.shape[:-1])
    members = group.argsort(dim=-1, stable=True).split(_sizes(group, count, rule), dim=-1)
    blocks = ([members[(g + i) % count] for i in range(overlap)] for g in range(count))
    return [channel.of_aps(torch.cat(aps, dim=-1).sort().values) for aps in blocks]


def stacked(qualities: Sequence[Quality]) -> Quality:
    """Those of a slot's blocks, along a new axis before the users'."""
    fields = zip(*qualities, strict=True)
    return Quality(*(None if each[0] is None else torch.stack(each, -2) for each in fields))  # type: ignore[arg-type]


def best_turns(make_link: Callable[[float], Built], score: Callable[[Built], float]) -> float:
    """The number of turns whose link scores highest; score it on training drops.

    Whole numbers are tried upwards until two in a row are no better, and then the halves beside
    the best. A number for which either function raises ``ValueError`` is passed over.

    Args:
        make_link: From a number of turns to the link, whose codec has that many times the bits.
        score: Of a link.

    Example:
        >>> channel = fh.ChannelGenerator(num_aps=24, num_users=4)(8, torch.Generator())
        >>> def make_link(turns):
        ...     return fh.Uplink(fh.UniformQuantizer(int(2 * turns)), turns=turns)
        >>> best_turns(make_link, lambda link: link.sinr(channel).log().mean()) > 2
        True
    """
    scores: dict[float, float] = {}
    refusals = []

    def attempt(turns: float) -> None:
        try:
            scores[turns] = float(score(make_link(check_turns(turns))))
        except ContractError:
            raise
        except ValueError as error:
            refusals.append(error)

    def best() -> float:
        return max(scores, key=scores.__getitem__)

    for whole in range(1, _MOST_TURNS + 1):
        if scores and whole > best() + _PATIENCE:
            break
        attempt(whole)
    if not scores:
        raise refusals[0]
    for half in (best() - 0.5, best() + 0.5):
        attempt(half)
    return best()


def _sizes(group: Tensor, count: int, rule: nn.Module) -> list[int]:
    """How many APs each group has; without values to read, as even as can be."""
    num_aps = group.shape[-1]
    if not has_values(group):
        return [len(range(each, num_aps, count)) for each in range(count)]
    sizes = (
        (group[..., None] == torch.arange(count, device=group.device)).sum(-2).reshape(-1, count)
    )
    if (sizes != sizes[0]).any() or not sizes.all() or sizes[0].sum() != num_aps:
        raise ContractError(
            f"{type(rule).__name__} must give each AP a group from 0 to {count - 1}, and each "
            f"group the same number of APs, at least one, in every drop; got {sizes[:2].tolist()}"
        )
    return sizes[0].tolist()
