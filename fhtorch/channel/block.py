"""The channel of one coherence block, and the power that it delivers."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from torch import Tensor

from fhtorch._checks import check_count
from fhtorch._tensors import as_complex, energy


@dataclass(frozen=True, eq=False)
class Channel:
    """Channels from K users to M antennas, scaled so that noise and symbols have unit power.

    Indexing a channel indexes its batch.

    Attributes:
        gains: Large-scale gains over noise, β·(transmit power)/σn², real ``[..., M, K]``.
        coefficients: √gains times the small-scale fading, complex ``[..., M, K]``.
        antennas_per_ap: The M antennas are counted AP by AP, this many to each.
        ap_positions_m: ``[..., APs, 2]``, where they are known.
        user_positions_m: ``[..., K, 2]``, where they are known.
    """

    gains: Tensor
    coefficients: Tensor
    _: KW_ONLY
    antennas_per_ap: int = 1
    ap_positions_m: Tensor | None = None
    user_positions_m: Tensor | None = None

    def __post_init__(self) -> None:
        gains, coefficients = self.gains, self.coefficients
        if not (isinstance(gains, Tensor) and isinstance(coefficients, Tensor)):
            raise TypeError("gains and coefficients must be tensors; use torch.as_tensor")
        if not gains.is_floating_point() or not coefficients.is_complex():
            raise ValueError(
                "gains must be real floating point and coefficients complex, "
                f"got {gains.dtype} and {coefficients.dtype}"
            )
        if gains.ndim < 2 or gains.shape != coefficients.shape:
            raise ValueError(
                "gains and coefficients must share one shape [..., M, K], "
                f"got {list(gains.shape)} and {list(coefficients.shape)}"
            )
        if gains.shape[-2] % check_count("antennas_per_ap", self.antennas_per_ap):
            raise ValueError(
                f"antennas_per_ap must divide the {gains.shape[-2]} antennas, "
                f"got {self.antennas_per_ap}"
            )

    def __getitem__(self, index: Any) -> "Channel":
        return self._map(lambda tensor: tensor[index])

    def to(self, *args: Any, **kwargs: Any) -> "Channel":
        """Move or convert as ``Tensor.to`` does; gains stay real and coefficients complex."""
        like = as_complex(self.gains.new_empty(0).to(*args, **kwargs))
        return self._map(lambda tensor: tensor.to(like if tensor.is_complex() else like.real))

    def _map(self, change: Callable[[Tensor], Tensor]) -> "Channel":
        tensors = {name: x for name, x in vars(self).items() if isinstance(x, Tensor)}
        changed: dict[str, Any] = {name: change(x) for name, x in tensors.items()}
        return replace(self, **changed)


def input_power(gains: Tensor) -> Tensor:
    """Mean power at each antenna, averaged over fading: equation (14).

    Example:
        >>> input_power(torch.tensor([[3.0, 1.0]]))
        tensor([5.])
    """
    return gains.sum(dim=-1) + 1


def block_power(coefficients: Tensor) -> Tensor:
    """Power at each antenna within one coherence block, ``[..., M]``.

    Example:
        >>> block_power(torch.tensor([[2j, 1.0]]))
        tensor([6.])
    """
    return energy(coefficients) + 1
