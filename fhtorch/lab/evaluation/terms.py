"""Like with like: the receiver and the method by which two links can be compared."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import torch

import fhtorch as fh
from fhtorch.core.parts import twin
from fhtorch.lab.config.case import Case


class Terms(NamedTuple):
    """How a link was measured. Links that are simulated by blocks meet the same draws."""

    is_fitted: bool
    method: str
    by_blocks: bool = True

    @classmethod
    @torch.no_grad()
    def of(cls, case: Case, design: str, link: fh.Link) -> "Terms":
        """Those of its own row."""
        return cls(
            getattr(_connected(case, link).served[0], "is_fitted", False),
            case.methods(design, link).test,
        )

    @property
    def name(self) -> str:
        """Ends the name of a link's further record on these terms."""
        return "fitted" if self.is_fitted else self.method

    @torch.no_grad()
    def applied_to(self, case: Case, link: fh.Link) -> fh.Link | None:
        """A link with the same parameters; ``None`` if the method does not hold for it."""
        link = twin(link)
        if isinstance(link, fh.Uplink):
            link.by_blocks, link.receiver = True, "fitted" if self.is_fitted else link.receiver
        return None if self.method in _connected(case, link).unavailable else link


def common_terms(terms: Iterable[Terms]) -> Terms | None:
    """Unless they agree already. A design that asks for ``model`` is not to be simulated."""
    each = {own[:2] for own in terms}
    if len(each) < 2:
        return None
    is_fitted = any(fitted for fitted, _ in each)
    return Terms(is_fitted, "model" if (False, "model") in each and not is_fitted else "simulated")


def _connected(case: Case, link: fh.Link) -> Any:
    return link.connect(case.drops.example.to(case.device), torch.Generator(case.device), None, 2)
