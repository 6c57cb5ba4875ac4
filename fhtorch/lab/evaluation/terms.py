"""Like with like: the terms on which two links can be compared.

Every method gives the same score, so links meet on other terms than their own only if one has a
fitted receiver, or was stored with an earlier score.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch

import fhtorch as fh
from fhtorch.core.parts import twin
from fhtorch.lab.config.case import Case
from fhtorch.lab.evaluation.measure import Record
from fhtorch.store.migration import earlier_method, is_scored_anew


class Terms(NamedTuple):
    """How a link is measured for a comparison.

    Attributes:
        is_fitted: Behind a fitted receiver.
        is_anew: With today's score, since it meets a row that has it.
        stored_method: By that method, as an earlier format has stored it.
    """

    is_fitted: bool
    is_anew: bool = False
    stored_method: str | None = None

    @property
    def name(self) -> str:
        """Ends the name of a link's further record on these terms."""
        parts = ["fitted" * self.is_fitted, "anew" * self.is_anew, self.stored_method]
        return "-".join(filter(None, parts))

    def call_for_work(self, own: Record) -> bool:
        """Whether a link with that record is to be measured again."""
        return self.is_fitted > _is_fitted(own) or self.is_anew > is_scored_anew(own)


def common_terms(records: Sequence[Record]) -> Terms | None:
    """Unless they agree already."""
    fitted, anew = set(map(_is_fitted, records)), set(map(is_scored_anew, records))
    if len(fitted) > 1 or len(anew) > 1:
        return Terms(any(fitted), len(anew) > 1)
    method = earlier_method(records)
    return None if method is None else Terms(False, stored_method=method)


@torch.no_grad()
def has_fitted_receiver(case: Case, link: fh.Link) -> bool:
    """As it has behind a codec that states no model."""
    example, generator = case.drops.example.to(case.device), torch.Generator(case.device)
    connection: Any = link.connect(example, generator, None, 2)
    return getattr(connection.served[0], "is_fitted", False)


def behind_fitted_receiver(link: fh.Link) -> fh.Link | None:
    """A link with the same parameters; none if its decoder must not measure each block."""
    link = twin(link)
    if not isinstance(link, fh.Uplink) or link.decoder_knows == "mean":
        return None
    link.receiver = "fitted"
    return link


def _is_fitted(record: Record) -> bool:
    return record.get("receiver") == "fitted"
