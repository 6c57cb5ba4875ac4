"""A small network that corrects the local rule, from what an AP knows by itself."""

import torch
from torch import Tensor, nn

from fhtorch.codecs.planned.network import TINY, log_feature
from fhtorch.codecs.planned.problem import Plan, Problem
from fhtorch.codecs.planned.weighting import Weighting, weighted_beams
from fhtorch.core.precision import check_range
from fhtorch.core.tensors import diagonal, energy, squared

_WIDTH, _USER_FEATURES, _STREAM_FEATURES = 32, 9, 4


class WeightNetwork(nn.Module):
    """Corrects ``WeightedCodec``'s weights and rates, for any number of APs, antennas and users.

    It reads one AP's channel in the block, its gains and its weights, and what the rule's first
    beam would hear. Untrained it changes nothing. It trains on the codec's own model, through
    ``add_loss``.
    """

    def __init__(self) -> None:
        super().__init__()
        self.users = nn.Sequential(nn.Linear(_USER_FEATURES, _WIDTH), nn.SiLU())
        self.together = nn.Sequential(nn.Linear(4 * _WIDTH, _WIDTH), nn.SiLU())
        self.weights = nn.Linear(_WIDTH, 1)
        self.streams = nn.Sequential(nn.Linear(_STREAM_FEATURES + _WIDTH, _WIDTH), nn.SiLU())
        self.levels = nn.Linear(_WIDTH, 1)
        for parameter in (*self.weights.parameters(), *self.levels.parameters()):
            nn.init.zeros_(parameter)

    def forward(self, problem: Problem, weighting: Weighting) -> Plan:
        """Each AP's plan, for a problem with a limit on each link."""
        like = check_range(self)
        usual = (problem.bits / problem.channel.shape[-4]).log1p()
        own = self.users(_of_users(problem, weighting, usual).to(like))
        # A user is seen beside all others, beside those that the AP hears alike, and in all blocks.
        overlap = squared(problem.channel.mH @ problem.channel).to(like)
        around = own.mean(dim=-2, keepdim=True), overlap @ own, own.mean(dim=-4, keepdim=True)
        state = self.together(torch.cat(torch.broadcast_tensors(own, *around), dim=-1))
        beams, levels = weighted_beams(problem, weighting.users + 4 * self.weights(state)[..., 0])

        levels = levels + weighting.streams
        noise = diagonal(beams @ problem.noise @ beams.mH).real
        below_first = (levels - levels[..., :1]).clamp(min=-16) / 8
        streams = below_first, log_feature(noise), weighting.streams / 8, usual
        features = torch.stack(torch.broadcast_tensors(*streams), dim=-1).to(like)
        heard = squared(beams @ problem.channel).to(like) @ state
        hidden = self.streams(torch.cat([features, heard], dim=-1))
        return Plan(beams, problem.water_filled(levels + 4 * self.levels(hidden)[..., 0]))


def _of_users(problem: Problem, weighting: Weighting, usual: Tensor) -> Tensor:
    """``[..., blocks, APs, K, features]``."""
    alone, weights = energy(problem.channel.mT), weighting.users
    weighted = (weights + (problem.snr + TINY).log()).softmax(dim=-1)
    first = squared(weighted_beams(problem, weights)[0][..., :1, :] @ problem.channel)[..., 0, :]
    logs = map(log_feature, (problem.snr, problem.gains, alone, 1 - alone, weighted, first))
    return torch.stack(torch.broadcast_tensors(*logs, weights / 8, weighted, usual), dim=-1)
