"""Parts and links that enter a run finished: as an instance, or from a function of the bits."""

import copy
from collections.abc import Callable

from torch import nn


class Given:
    """Stands where a config has a class. Each call gives a frozen copy, so that nothing trains."""

    def __init__(self, source: nn.Module | Callable[[float], nn.Module]) -> None:
        self.source = source

    def __call__(self, bits: float | None = None) -> nn.Module:
        if isinstance(self.source, nn.Module):
            found = self.source
        else:
            try:
                found = self.source(bits)  # type: ignore[arg-type]
            except LookupError:
                raise ValueError(f"there is none for bits={bits}") from None
        if not isinstance(found, nn.Module):
            raise ValueError(f"it must give a part or a link, got {found!r}")
        return copy.deepcopy(found).cpu().requires_grad_(False)
