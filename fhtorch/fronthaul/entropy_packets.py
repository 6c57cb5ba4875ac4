"""One AP's entropy-coded streams as bytes.

A packet is the state of constriction's ANS coder without its leading zeros, and a CRC-16. Each
stream puts in its scale, and then its indices under a Gaussian model. The model needs a bounded
alphabet, so where steps are fine an index is split, and its low bits go in as they are.
"""

import binascii
import math

import constriction
import numpy as np
from torch import Tensor

from fhtorch.quantization.gaussian import tail

SCALE_BITS = 12
PACKET_BITS = 30  # the CRC, and on average what starting the coder and filling a byte cost

_FINEST_STEP = 2.0**-4
_LEAST_MASS = 2.0**-24  # what the coder gives to any symbol
_MODELS = constriction.stream.model


def reach(num_rails: int) -> float:
    """No rail lies further out than this many times the RMS value of its own stream."""
    return math.sqrt(num_rails)


def code_length(index: Tensor, step: Tensor) -> Tensor:
    """The bits that the coder spends on indices of a unit Gaussian, summed over the last axis."""
    width, centre = step.clamp(min=_FINEST_STEP), index.abs() * step
    mass = tail(centre - width / 2) - tail(centre + width / 2)
    low_bits = (width / step).log2().expand_as(mass)
    return (low_bits - mass.clamp(min=_LEAST_MASS).log2()).sum(dim=-1)


def encode(ap: int, scales: np.ndarray, index: np.ndarray, step: np.ndarray) -> bytes:
    """From the streams' scale codes ``[R]``, and their indices and steps, both ``[R, rails]``."""
    if not len(scales):
        return b""
    size, std, gaussian = _models(step)
    coarse, low = np.divmod(index.ravel() + size // 2, size)
    coder, split = constriction.stream.stack.AnsCoder(), size > 1
    coder.encode_reverse(scales.astype(np.int32), _MODELS.Uniform(2**SCALE_BITS))
    coder.encode_reverse(low[split].astype(np.int32), _MODELS.Uniform(), size[split])
    coder.encode_reverse(coarse.astype(np.int32), gaussian, np.zeros_like(std), std)
    body = coder.get_compressed().astype("<u4").tobytes().rstrip(b"\0")
    return body + _check(ap, body, step)


def decode(ap: int, packet: bytes, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scale codes and the indices."""
    body = bytes(packet[:-2])
    if not len(step) and not packet:
        return np.zeros(0, np.int64), np.zeros(step.shape, np.int64)
    if len(step) and packet[-2:] == _check(ap, body, step) and not body.endswith(b"\0"):
        size, std, gaussian = _models(step)
        words = np.frombuffer(body + bytes(-len(body) % 4), "<u4").astype(np.uint32)
        coder, split = constriction.stream.stack.AnsCoder(words), size > 1
        index = coder.decode(gaussian, np.zeros_like(std), std).astype(np.int64) * size - size // 2
        index[split] += coder.decode(_MODELS.Uniform(), size[split])
        scales = coder.decode(_MODELS.Uniform(2**SCALE_BITS), len(step))
        if coder.is_empty():
            return scales.astype(np.int64), index.reshape(step.shape)
    raise ValueError(
        f"the packet of AP {ap} fails its check; it is cut or damaged, or from another AP, codec, "
        "channel or number of symbols"
    )


def _models(step: np.ndarray) -> tuple[np.ndarray, np.ndarray, object]:
    """For each rail, how many indices share a coded symbol, and that symbol's deviation."""
    size = np.exp2(np.ceil(np.log2(_FINEST_STEP / step.ravel())).clip(min=0)).astype(np.int32)
    std = 1 / (size * step.ravel())
    limit = math.ceil(reach(step.shape[1]) * std.max()) + 2
    return size, std, _MODELS.QuantizedGaussian(-limit, limit)


def _check(ap: int, body: bytes, step: np.ndarray) -> bytes:
    """It covers what both ends must agree on too."""
    plan = np.array([ap, *step.shape], "<i8").tobytes() + step[:, 0].astype("<f4").tobytes()
    return binascii.crc_hqx(plan + body, 0xFFFF).to_bytes(2)
