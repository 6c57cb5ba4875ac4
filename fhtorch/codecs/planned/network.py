"""A plan from one pass of a small network."""

import torch
from torch import Tensor, nn

from fhtorch.codecs.entropy.mixing import eigenvectors
from fhtorch.codecs.planned.problem import Plan, Problem
from fhtorch.core.arguments import MOST_ROUNDS, check_count
from fhtorch.core.precision import check_range
from fhtorch.core.tensors import diagonal, energy, squared

_WIDTH = 24
_LOCAL_FEATURES, _CENTRAL_FEATURES, _STREAM_FEATURES = 6, 3, 5
TINY, _LARGEST_LOG_WEIGHT = 1e-6, 30.0


class PlanNetwork(nn.Module):
    """Chooses each AP's beams and rates for ``PlannedCodec``, for any number of APs and users.

    In each round it weighs the users at every AP. The beams are the eigenvectors of the weighted
    channel, and the rates follow from what each beam hears. The first round reads only an AP's own
    channel and the network's large-scale gains. Each later one also reads the errors that the
    detector would be left with. It trains on the codec's own model, through ``add_loss``.

    Args:
        rounds: With one, each AP could make its plan itself, and send its data at once, so long
            as each link has a limit of its own.
    """

    def __init__(self, rounds: int = 2) -> None:
        super().__init__()
        later = (
            _Round(_WIDTH + _CENTRAL_FEATURES, 3)
            for _ in range(check_count("rounds", rounds, most=MOST_ROUNDS) - 1)
        )
        self.rounds = nn.ModuleList([_Round(_LOCAL_FEATURES, 1), *later])

    def forward(self, problem: Problem) -> Plan:
        """The plan after the last round."""
        like, first = check_range(self), self.rounds[0]
        plan, state = first(problem, _local(problem).to(like), problem.channel, None)
        for each in self.rounds[1:]:
            features, directions = _central(problem, plan)
            plan, state = each(problem, torch.cat([state, features.to(like)], -1), directions, plan)
        return plan


class _Round(nn.Module):
    """From features of each user at each AP, ``[..., blocks, APs, K, F]``, to a plan."""

    def __init__(self, features: int, directions: int) -> None:
        super().__init__()
        self.users = nn.Sequential(nn.Linear(features, _WIDTH), nn.SiLU())
        self.together = nn.Sequential(nn.Linear(3 * _WIDTH, _WIDTH), nn.SiLU())
        self.weights = nn.Linear(features + _WIDTH, directions)
        self.streams = nn.Sequential(nn.Linear(_STREAM_FEATURES + _WIDTH, _WIDTH), nn.SiLU())
        self.rates = nn.Linear(_STREAM_FEATURES + _WIDTH, 1)
        for parameter in (*self.weights.parameters(), *self.rates.parameters()):
            nn.init.zeros_(parameter)

    def forward(
        self, problem: Problem, features: Tensor, directions: Tensor, before: Plan | None
    ) -> tuple[Plan, Tensor]:
        own = self.users(features)
        around = (own.mean(dim=axis, keepdim=True).expand_as(own) for axis in (-2, -4))
        state = self.together(torch.cat([own, *around], dim=-1))
        weights = (2 * self.weights(torch.cat([features, state], dim=-1))).mT.flatten(-2)
        directions = (
            directions * (weights.clamp(max=_LARGEST_LOG_WEIGHT).double() / 2).exp()[..., None, :]
        )
        count = directions.shape[-2]
        beams = eigenvectors(directions.flatten(-3, -2), count)
        beams = torch.ones_like(problem.noise) if beams is None else beams

        heard, worth = squared(beams @ problem.channel), log_feature(energy(beams @ directions))
        noise = diagonal(beams @ problem.noise @ beams.mH).real
        earlier = carried = (heard.sum(dim=-1) / noise).log1p() / 2
        if before is not None:  # the rates of the beams that these have grown from
            earlier = (squared(beams @ before.beams.mH) @ before.rates[..., None])[..., 0]
        streams_in_pool = problem.total(torch.ones_like(worth))
        usual = (problem.bits / streams_in_pool).expand_as(worth)
        above_usual = worth - problem.total(worth) / streams_in_pool
        streams = torch.stack([worth, above_usual, carried / 2, earlier / 2, usual / 2], -1).to(
            state
        )
        hidden = self.streams(torch.cat([streams, heard.to(state) @ state], dim=-1))
        rates = earlier + 4 * self.rates(torch.cat([streams, hidden], dim=-1))[..., 0]
        logits = (nn.functional.softplus(rates, 2) + TINY).log()
        return Plan(beams, problem.shared_out(logits)), state


def _local(problem: Problem) -> Tensor:
    """What an AP can tell of each user by itself."""
    gains, alone = problem.gains, energy(problem.channel.mT)
    shares = gains / (1 + gains.sum(dim=-1, keepdim=True))
    elsewhere = [log_feature(x.sum(dim=-2, keepdim=True) - x) for x in (gains, shares)]
    features = [
        log_feature(problem.snr),
        log_feature(alone),
        log_feature(1 - alone),
        log_feature(gains),
        *elsewhere,
    ]
    return torch.stack(torch.broadcast_tensors(*features), dim=-1)


def _central(problem: Problem, plan: Plan) -> tuple[Tensor, Tensor]:
    """Features of the errors under a plan, and three directions for each user at each AP.

    Those are its channel, the detector's combiner, and the covariance with its error.
    """
    whitened = problem.whitened(plan)
    errors = problem.errors_behind(whitened)[..., None, :, :]
    error = diagonal(errors).real[..., None, :]
    residual = problem.channel @ errors * error.rsqrt()
    combiner = whitened.mH @ (whitened @ residual)
    found = [log_feature(energy(x.mT)) for x in (combiner, residual)]
    features = torch.stack([log_feature(error[..., 0, :]).expand_as(found[0]) + 1, *found], dim=-1)
    return features, torch.cat([problem.channel, combiner, residual], dim=-1)


def log_feature(x: Tensor) -> Tensor:
    """A power, as a network's input of about unit size."""
    return (x.clamp(min=0) + TINY).log() / 4
