"""The rate that a detector's outputs carry, whatever it has done to their shape."""

import math

import torch
from torch import Tensor

from fhtorch.channel.alphabets import rail_amplitudes
from fhtorch.core.tensors import rails, ratio, straight_through

_MOST_BINS, _RAILS_PER_BIN = 32, 64


def carried_rate(alphabet: str, estimates: Tensor, sent: Tensor) -> Tensor:
    """Bits per symbol, ``[..., K]``: twice the mutual information of a rail and its estimate.

    It is counted in bins at the estimates' own quantiles, so that a tanh after a detector changes
    nothing, and hard decisions lose what they really lose. Counts have no gradient; that of a
    Gaussian demapper's rate stands in.
    """
    amplitudes = torch.tensor(rail_amplitudes(alphabet), device="cpu").to(sent.real)
    outputs, inputs = rails(estimates).contiguous(), rails(sent).contiguous()
    labels = torch.bucketize(inputs, (amplitudes[1:] + amplitudes[:-1]) / 2)
    found = _counted(outputs.detach(), labels, amplitudes)
    if outputs.requires_grad:
        found = straight_through(found, _demapped(outputs, labels, amplitudes).to(found))
    return 2 * found


def _counted(outputs: Tensor, labels: Tensor, amplitudes: Tensor) -> Tensor:
    """The plug-in estimate, less its bias by Miller and Madow."""
    count, bits = outputs.shape[-1], math.log2(len(amplitudes))
    spacing = max(_RAILS_PER_BIN, count // _MOST_BINS)
    thresholds = ((amplitudes[1:] + amplitudes[:-1]) / 2).expand(*outputs.shape[:-1], -1)
    edges = torch.cat([outputs.sort().values[..., spacing::spacing], thresholds], dim=-1)
    cells = torch.searchsorted(edges.sort().values, outputs) * len(amplitudes) + labels
    joint = outputs.new_zeros(*edges.shape[:-1], (edges.shape[-1] + 1) * len(amplitudes)).double()
    joint = joint.scatter_add(-1, cells, torch.ones_like(outputs).double())
    joint = joint.unflatten(-1, (-1, len(amplitudes)))
    in_bin = joint.sum(dim=-1, keepdim=True)
    nats = -torch.xlogy(joint, ratio(joint, in_bin)).sum(dim=(-2, -1))
    bias = ((joint > 0).sum(dim=(-2, -1)) - (in_bin > 0).sum(dim=(-2, -1))) / 2
    return (bits - (nats + bias) / (count * math.log(2))).clamp(min=0)


def _demapped(outputs: Tensor, labels: Tensor, amplitudes: Tensor) -> Tensor:
    inputs = amplitudes[labels]
    gain = (outputs * inputs).sum(-1, keepdim=True) / inputs.square().sum(-1, keepdim=True)
    variance = (outputs - gain * inputs).square().mean(dim=-1, keepdim=True) + 1e-12
    distance = (outputs[..., None] - gain[..., None] * amplitudes).square()
    log_posterior = (distance / (-2 * variance[..., None])).log_softmax(dim=-1)
    return log_posterior.gather(-1, labels[..., None]).mean(dim=(-2, -1)) / math.log(2)
