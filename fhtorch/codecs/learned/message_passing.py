"""A small network on the graph of streams and users."""

import torch
from torch import Tensor, nn

from fhtorch.core.precision import check_range

_ROUNDS, _WIDTH = 4, 16
_STREAM_FEATURES, _USER_FEATURES = 6, 3


class MessagePassing(nn.Module):
    """Refines each stream's gate, and sets a factor on its step; it starts by changing nothing.

    The rounds follow the large-system fixed point of MMSE detection with the streams that are on:
    user k is left with the error eₖ = 1/(1 + Σₛ gateₛ·βₛₖ/(1 + lₛ)), and stream s with the part
    lₛ = Σₖ βₛₖ·eₖ that the others cannot predict. Learned messages travel along the same weights.
    """

    def __init__(self) -> None:
        super().__init__()
        self.users = nn.ModuleList(_layer(_USER_FEATURES + _WIDTH) for _ in range(_ROUNDS))
        self.streams = nn.ModuleList(_layer(_STREAM_FEATURES + 2 * _WIDTH) for _ in range(_ROUNDS))
        self.heads = nn.ModuleList(nn.Linear(_STREAM_FEATURES + _WIDTH, 2) for _ in range(_ROUNDS))
        for parameter in self.heads.parameters():
            nn.init.zeros_(parameter)

    def forward(self, gains: Tensor, logit: Tensor) -> tuple[Tensor, Tensor]:
        """From gains over noise ``[..., S, K]`` and logits to new logits and ln(factor)."""
        given, like = logit, check_range(self)
        gains, logit = gains.to(like) + 1e-9, logit.to(like)
        error, log_weight = 1 / (1 + gains.sum(dim=-2, keepdim=True)), torch.zeros_like(logit)
        state = logit.new_zeros(*logit.shape, _WIDTH)
        for user_layer, stream_layer, head in zip(
            self.users, self.streams, self.heads, strict=True
        ):
            gate = logit.sigmoid()[..., None]
            for _ in range(2):
                unknown = gains @ error.mT
                error = 1 / (1 + (gate / (1 + unknown)).mT @ gains)
            parts = gains * error
            unknown = parts.sum(dim=-1, keepdim=True)
            of_stream = parts / unknown  # each user's share in what a stream can add
            of_user = gate * parts / (1 + unknown)  # each stream's share in what a user gets
            heard = gate.mT @ gains
            sole = of_user.amax(dim=-2, keepdim=True)
            user = torch.cat([_centred(error.log()), _centred(heard.log1p()), sole], dim=-2).mT
            user = user_layer(torch.cat([user, of_user.mT @ state], dim=-1))
            stream = [
                gate,
                (logit[..., None] / 8).tanh(),
                (unknown + 1e-3).log() / 2,
                ((gains / (1 + heard)).sum(dim=-1, keepdim=True) + 1e-3).log() / 2,
                of_stream.square().sum(dim=-1, keepdim=True),
                _centred(gains.sum(dim=-1)[..., None, :].log1p()).mT,
            ]
            features = torch.cat(stream, dim=-1)
            state = stream_layer(torch.cat([features, state, of_stream @ user], dim=-1))
            change = head(torch.cat([features, state], dim=-1))
            logit, log_weight = logit + 4 * change[..., 0], log_weight + change[..., 1] / 4
        return logit.to(given), log_weight.clamp(-4, 4).to(given)


def _layer(inputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, _WIDTH), nn.Tanh())


def _centred(x: Tensor) -> Tensor:
    return (x - x.mean(dim=-1, keepdim=True)) / 2
