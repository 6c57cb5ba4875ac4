"""The rounds of generalized approximate message passing (GAMP), on rails z = H·s + n.

From Rangan, "Generalized approximate message passing for estimation with random linear mixing"
(2011), and for quantizers from Kamilov, Goyal and Rangan (2012).
"""

from typing import NamedTuple

from torch import Tensor

from fhtorch.channel.alphabets import rail_amplitudes
from fhtorch.receiver.gamp.joint import LearnedChannel
from fhtorch.receiver.gamp.messages import TINY, Messages
from fhtorch.receiver.gamp.rails import as_real_matrix

# On the paper's network, 0.1 more or less of either moves the SINR by under 0.1 dB.
_DAMPING, _JOINT_DAMPING = 0.7, 0.5
_ROUNDS_FOR_A_NOISE_STEP = 3


class Posterior(NamedTuple):
    """Where the rounds ended.

    Attributes:
        symbols, variance: Each sent rail's mean and variance given all cells, ``[B, 2K, T]``.
        seen, seen_variance: The same without its prior: r, and the variance of its noise.
        change: Of ``symbols`` in the last round.
        centre, total: Each received rail's mean p and variance σ² without its cell, ``[B, 2S, T]``.
    """

    symbols: Tensor
    variance: Tensor
    seen: Tensor
    seen_variance: Tensor
    change: Tensor
    centre: Tensor
    total: Tensor


def run(
    messages: Messages,
    channel: Tensor | LearnedChannel,
    x: Tensor,
    v: Tensor,
    alphabet: str,
    rounds: int,
) -> Posterior:
    """From symbols x of variance v. With H² taken entry by entry, a round is:

    1. vₚ = H²·v and p = H·x − vₚ·u; each rail's cell then gives a new u and τ.
    2. vᵣ = 1/(H²ᵀ·τ) and r = x̄ + vᵣ·Hᵀ·u, where x̄ follows x as slowly as u and τ move.
    3. x and v are each symbol's mean and variance given r.
    """
    learned = channel if isinstance(channel, LearnedChannel) else None
    matrix = as_real_matrix(channel if isinstance(channel, Tensor) else channel.mean)
    squares, smoothed = matrix.square(), x
    for number in range(1, rounds + 1):
        damping = 1.0 if number == 1 else _DAMPING if learned is None else _JOINT_DAMPING
        prediction, spread = matrix @ x, squares @ v
        if learned is not None:
            spread = spread.baddbmm(uncertainty := learned.rail_error, x.square() + v)
        if number == rounds:
            centre = prediction - spread * messages.score
        messages.hear(prediction, spread, damping)
        if number % _ROUNDS_FOR_A_NOISE_STEP == 0:
            messages.learn_noise()

        smoothed, pull = smoothed.lerp(x, damping), matrix.mT @ messages.score
        seen_variance = (squares.mT @ messages.information).add_(TINY).reciprocal_()
        if learned is not None:
            pull = pull - smoothed * (uncertainty.mT @ messages.information)
            learned.learn(messages, smoothed, v, damping)
            matrix = as_real_matrix(learned.mean)
            squares = matrix.square()
        seen, before = smoothed.addcmul(seen_variance, pull), x
        latest = symbol_posterior(alphabet, seen, seen_variance)
        x, v = latest if alphabet == "gaussian" else _even_mixture(x, v, *latest)
    return Posterior(x, v, seen, seen_variance, x - before, centre, spread + messages.noise)


def _even_mixture(x: Tensor, v: Tensor, new_x: Tensor, new_v: Tensor) -> tuple[Tensor, Tensor]:
    """A QAM symbol that jumps between points must stay uncertain, or the rounds oscillate."""
    return (x + new_x) / 2, (v + new_v) / 2 + (new_x - x).square() / 4


def symbol_posterior(alphabet: str, seen: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of a rail of the alphabet that is ``seen`` in Gaussian noise."""
    if alphabet == "gaussian":
        share = (1 + 2 * variance).reciprocal_()
        return share * seen, share * variance
    points = seen.new_tensor(rail_amplitudes(alphabet)).view(-1, *[1] * seen.ndim)
    weights = ((seen - points).square() / (-2 * variance)).softmax(dim=0)
    mean = (weights * points).sum(dim=0)
    return mean, (weights * (points - mean).square()).sum(dim=0)
