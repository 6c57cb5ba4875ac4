"""The rivals of a search for modulo steps from large-scale gains: a formula, and training."""

import torch
from torch import nn
from torch.nn.functional import softplus

from fhtorch.codecs.modulo.codec import ModuloCodec
from fhtorch.codecs.modulo.moduli import Modulus
from fhtorch.codecs.modulo.planning import FOR_FEW, Margins, Steps
from fhtorch.codecs.modulo.plans import PlanInputs, searched
from fhtorch.codecs.modulo.recursions import Chain, large_system, uncorrelated
from fhtorch.codecs.modulo.schedule import list_growth
from fhtorch.core.arguments import check_count
from fhtorch.core.parts import is_learning
from fhtorch.core.tensors import at_each
from fhtorch.receiver.state import ChannelState
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel

# Each recursion's best margins, tuned as those of the search were.
_UNCORRELATED = Margins(body=(2.6,), last=(2.6,), for_few=FOR_FEW)
_LARGE_SYSTEM = Margins(body=(2.6, 2.9, 3.2, 3.5), last=(2.6, 2.9, 3.2, 3.5), for_few=FOR_FEW)

# In training a block pays for its worst list growth, counted below a margin that leaves some room.
# It pays the most if the whole order is still to come after it.
_SAFE_MARGIN, _FREE_LIST_GROWTH, _SHARPNESS, _COST_DB = 2.6, 0.8, 5.0, 15.0
_LAST_SHARE = 0.1  # of that cost, which the last stream still bears
_FEATURES, _WIDTH = 9, 32


class ClosedFormModulo(ModuloCodec):
    """``ModuloCodec`` with steps from a Kalman filter on each user's mean error.

    A stream's innovation is v = Σₖ βₖ·pₖ + 1, and it lowers each error pₖ by βₖ·pₖ²/(v + Δ²/6).

    Args:
        bits, per_link: As for ``ModuloCodec``. Every AP gets the same bits under either budget.
    """

    def __init__(self, bits: float, *, per_link: bool = False) -> None:
        super().__init__(bits, per_link=per_link, needs="gains")

    def _steps(self, inputs: PlanInputs, known: Known) -> Steps:
        chain = Chain.of(inputs, _UNCORRELATED)
        return chain.steps(chain.per_std * uncorrelated(chain).sqrt())


class _TrainedSteps(ModuloCodec):
    """A stall has no gradient, so while it learns the model is a smooth stand-in for it."""

    def __init__(self, bits: float, per_link: bool) -> None:
        super().__init__(bits, per_link=per_link, needs="gains")

    def model(self, known: Known) -> LinearModel | ChannelState | None:
        """Every stream is taken as decoded, and the SINR is lowered for each narrow margin."""
        if not is_learning(self) or known.is_pilots or known.once(self._plain) is not None:
            return super().model(known)
        decoder = known.once(self._decoder)
        margins, usable = decoder.margins()
        to_come = 1 - usable.cumsum(dim=-1) / usable.sum(dim=-1, keepdim=True).clamp(min=1)
        owed = list_growth(margins.where(usable, _SAFE_MARGIN), _SAFE_MARGIN)
        cost = (softplus(owed - _FREE_LIST_GROWTH, beta=_SHARPNESS) * (to_come + _LAST_SHARE)).amax(
            -1, True
        )
        # The logarithm keeps the gradient of a block that would stall from swamping its batch.
        gain = decoder.usable * 10 ** -(_COST_DB * cost.log1p() / 10)
        noise = decoder.usable * (1 + decoder.distortion) - gain
        return LinearModel(gain.clamp(min=1e-30).sqrt() * decoder.usable, noise)


class LearnedModulo(_TrainedSteps):
    """``ModuloCodec`` with a network from large-scale gains to its steps, for any network size.

    A large-system recursion proposes each step, and the network corrects it from the stream's
    place in the order, its innovation, and how few users make that up. Train it on
    ``method="model"``.

    Args:
        bits, per_link: As for ``ModuloCodec``. Every AP gets the same bits under either budget.
    """

    def __init__(self, bits: float, *, per_link: bool = False) -> None:
        super().__init__(bits, per_link)
        self.hidden = nn.Sequential(
            nn.Linear(_FEATURES, _WIDTH), nn.Tanh(), nn.Linear(_WIDTH, _WIDTH), nn.Tanh()
        )
        self.output = nn.Linear(_FEATURES + _WIDTH, 1)
        for parameter in self.output.parameters():
            nn.init.zeros_(parameter)

    def _steps(self, inputs: PlanInputs, known: Known) -> Steps:
        chain = Chain.of(inputs, _LARGE_SYSTEM)
        variance, shares = large_system(chain)
        is_on, num_users = chain.moduli > 0, shares.shape[-1]
        before = is_on.cumsum(dim=-1).double()
        after, power = before[..., -1:] - before, chain.gains.sum(dim=-1) + chain.noise
        listed = [
            2 * (-before / num_users).exp() - 1,
            2 * (-after / num_users).exp() - 1,
            2 * before / before[..., -1:].clamp(min=1) - 1,
            (variance / power).log() / 4,
            2 * chain.noise / variance - 1,
            (variance / chain.noise).log() / 4 - 1,
            3 * shares.square().sum(dim=-1).sqrt() - 1,
            Modulus.named(chain.moduli).size.log2() / 2 - 3,
            torch.full_like(variance, 10 * known.frame.packet_loss),
        ]
        features = torch.stack(listed, dim=-1).to(self.output.weight)
        log_factor = self.output(torch.cat([features, self.hidden(features)], dim=-1))[..., 0] / 2
        return chain.steps(chain.per_std * variance.sqrt() * log_factor.exp())


class PerAPModulo(_TrainedSteps):
    """The searched steps of one fixed deployment, each times a trained exp(θₘ).

    Args:
        bits, per_link: As for ``ModuloCodec``.
        num_aps: How many APs the deployment has.
    """

    def __init__(self, bits: float, num_aps: int, *, per_link: bool = False) -> None:
        super().__init__(bits, per_link)
        self.log_factors = nn.Parameter(torch.zeros(check_count("num_aps", num_aps)))

    def _steps(self, inputs: PlanInputs, known: Known) -> Steps:
        if inputs.network.ap_numbers is None and known.num_aps != len(self.log_factors):
            raise ValueError(
                f"this codec has steps for {len(self.log_factors)} APs, "
                f"but the channel has {known.num_aps}"
            )
        step, moduli = searched(inputs)
        return Steps(
            step * at_each(self.log_factors[known.ap].exp(), known.antennas_per_ap), moduli
        )
