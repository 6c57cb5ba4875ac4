"""Small trials that show what a part really does. None looks at how the part is written."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from fhtorch.channel import Channel
from fhtorch.compat.codec import Codec
from fhtorch.parts import ContractError, evaluating, mostly_close, seeded
from fhtorch.receiver.detector import Detector
from fhtorch.tensors import as_complex, energy, has_values, squared
from fhtorch.wire.fronthaul import Arrival, Fronthaul
from fhtorch.wire.model import LinearModel
from fhtorch.wire.packets import count_bits, pack, unpack
from fhtorch.wire.wire import Wire

_DETECTED_SYMBOLS = 8
_FEWEST_MEASURED_SYMBOLS = 200
_SPARE_BITS = 16  # by which an entropy code may end sooner than it was counted


def gaussian(shape: tuple[int, ...], like: Tensor, seed: int = 0) -> Tensor:
    """Complex draws from NumPy, which no generator or transform of torch's will notice."""
    rails = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32) * np.float32(
        0.5**0.5
    )
    return as_complex(torch.view_as_complex(torch.from_numpy(rails))).to(
        as_complex(like.new_empty(0))
    )


def specimen(channel: Channel) -> Channel:
    """The first drop; or if its values cannot be read, a made-up one of the same size."""
    if has_values(channel.coefficients):
        first = channel.first(1)
        return replace(first, gains=first.gains.detach(), coefficients=first.coefficients.detach())
    like = torch.empty(0, dtype=channel.gains.dtype, device=channel.gains.device)
    coefficients = 10 * gaussian(channel.gains.shape[-2:], like)
    return Channel(squared(coefficients), coefficients, antennas_per_ap=channel.antennas_per_ap)


def samples(channel: Channel, num_symbols: int, seed: int = 1) -> Tensor:
    """What the antennas might receive."""
    *batch, antennas, users = channel.gains.shape
    draws = gaussian((*batch, antennas + users, num_symbols), channel.gains, seed)
    return channel.coefficients @ draws[..., :users, :] + draws[..., users:, :]


@contextlib.contextmanager
def trying(part: nn.Module) -> Iterator[None]:
    """In evaluation mode and without gradients, with the caller's random numbers left alone."""
    with evaluating(part), torch.no_grad(), torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        yield


def is_all_that_runs(
    codec: Codec, x: Tensor, channel: Channel, other: Callable[[], Arrival]
) -> bool:
    """Whether calling the codec gives what ``other`` gives."""
    with trying(codec):
        try:
            called = codec(x, channel, seeded())
        except NotImplementedError:
            return True
    with trying(codec):
        try:
            found = other()
        except NotImplementedError:  # a quantizer that has a forward, and no levels
            return False
    same_bits = torch.allclose(called.bits.double(), found.bits.double(), equal_nan=True)
    return same_bits and mostly_close(called.samples, found.samples, 1e-6)


def audit(wire: Wire, x: Tensor) -> None:
    """Refuse the ways to cheat that the wire's structure leaves open.

    A few APs are encoded as if there were no others, and their words go through real bytes. Then
    other samples are encoded, which must not change what the first words decode to.
    """
    fields, name = wire.encode(x), type(wire.codec).__name__
    words, lead = {field: own.words for field, own in fields.items()}, x.ndim - 2
    decoded, counted = wire.decode(words, x.shape[-1]).samples, count_bits(fields)
    busiest = int(counted.reshape(-1, counted.shape[-1])[0].argmax())
    for ap in sorted({0, busiest, counted.shape[-1] - 1}):
        alone = wire.encode(x, chosen=torch.tensor([ap], device=x.device))
        for field, (_, own) in alone.items():
            if not mostly_close(own.select(lead, 0), words[field].select(lead, ap), 0):
                raise ContractError(
                    f"{name}: what AP {ap} sends depends on other APs' antennas or gains. In "
                    "encode the APs are an axis of the batch, so use only the last two axes"
                )
    wire.encode(3 * x.flip(-1))
    if not mostly_close(wire.decode(words, x.shape[-1]).samples, decoded, 1e-6):
        raise ContractError(f"{name}: decode uses something of encode's beside the words")


def audit_bytes(wire: Wire, x: Tensor) -> None:
    """Refuse words that do not come back from the bytes that were counted for them; x is [M, T]."""
    counted = count_bits(wire.encode(x))
    numbers = sorted({0, int(counted.argmax()), len(counted) - 1})
    chosen = torch.tensor(numbers, device=x.device)
    fields = wire.encode(x, chosen=chosen)
    if not all(field.words.isfinite().all() for field in fields.values()):
        raise ContractError(f"{type(wire.codec).__name__}: its words are not finite")
    packets = pack(fields, numbers)
    words = unpack(packets, numbers, wire.layout(x.shape[-1], chosen), x.real)
    is_same = all(torch.equal(words[name], field.words) for name, field in fields.items())
    if not (is_same and is_as_counted(packets, count_bits(fields))):
        raise ContractError(f"{type(wire.codec).__name__}: its words do not survive real bytes")


def is_as_counted(packets: list[bytes], bits: Tensor) -> bool:
    """Whether each packet has its bits, but for the filling of its last byte."""
    excess = bits.new_tensor([8 * len(packet) for packet in packets]) - bits
    return bool(((excess < 8) & (excess >= -_SPARE_BITS - bits / 1000)).all())


def understatement_db(fronthaul: Fronthaul, channel: Channel, num_symbols: int) -> float:
    """By how much the median stream's distortion exceeds its model's; rare clipping aside."""
    model = fronthaul.true_model(channel)
    if not isinstance(model, LinearModel):
        return 0.0
    seeds, found = range(-(-_FEWEST_MEASURED_SYMBOLS // num_symbols)), []
    for x in (samples(channel, num_symbols, seed) for seed in seeds):
        found.append(energy(fronthaul.send(x, seeded()).samples - model.apply(x)) / num_symbols)
    floor = channel.antenna_power().amax() * (4 * torch.finfo(channel.gains.dtype).eps) ** 2
    ratios = (torch.stack(found).mean(dim=0) + floor) / (model.distortion_var + floor)
    return float(10 * ratios[(model.alpha != 0).expand_as(ratios)].median().nan_to_num(1).log10())


def detector_kind(detector: nn.Module, num_streams: int, num_users: int, like: Tensor) -> str:
    """``combiner`` if that is all that it does, else ``linear`` or ``nonlinear``."""
    coefficients = gaussian((1, num_streams, num_users), like)
    channel, noise = Channel(squared(coefficients), coefficients), like.new_ones(1, num_streams)
    first, second = (samples(channel, _DETECTED_SYMBOLS, seed) for seed in (1, 2))

    def outcome(call: Callable[..., object], y: Tensor) -> Tensor | type:
        try:
            with trying(detector):
                return call(y, coefficients, noise).symbols  # type: ignore[attr-defined]
        except (NotImplementedError, TypeError, AttributeError, ValueError, IndexError) as error:
            return type(error)  # as from a combiner that needs a link's whole state

    called = outcome(detector, first)
    if isinstance(detector, Detector):
        plain = outcome(lambda *inputs: Detector.forward(detector, *inputs), first)
        are_tensors = isinstance(plain, Tensor) and isinstance(called, Tensor)
        if mostly_close(plain, called, 1e-6) if are_tensors else plain is called:  # type: ignore[arg-type]
            return "combiner"
    parts = [called, outcome(detector, second), outcome(detector, first + 2 * second)]
    if not all(isinstance(part, Tensor) for part in parts):
        return "nonlinear"
    return "linear" if mostly_close(parts[0] + 2 * parts[1], parts[2], 1e-3) else "nonlinear"  # type: ignore[operator, arg-type]
