"""O-RAN's block floating point, which is what deployed radios send."""

import math
import os
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from fhtorch.codecs.bfp import oran
from fhtorch.core.arguments import check_choice, check_count, check_flag
from fhtorch.core.tensors import from_rails, rails, straight_through
from fhtorch.files.captures import DIRECTIONS
from fhtorch.receiver.observation import Cells
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.digits import to_digits, to_number
from fhtorch.wire.known import Known
from fhtorch.wire.model import LinearModel
from fhtorch.wire.words import Words

RAILS = 24  # in a block: 12 complex samples
WORD_BITS, _LARGEST_EXPONENT = 16, 15
# Over Rayleigh fading, one user's rail exceeds 16 times its RMS value with probability 1.5e-10.
_HEADROOM = 16


class BlockFloatingPoint(WireCodec):
    """O-RAN's compression: twelve 16-bit samples share an exponent e, and a rail is sent as x >> e.

    With m = max(max x, −min x − 1) over the block, e = max(0, bit_length(m) − width + 1). A block
    takes one byte for e and 24 words, which is ``width`` + 1/3 bits a rail. Each antenna is scaled
    into 16 bits by its mean power, with 24 dB of headroom. A last block may be short. Under OFDM a
    block is 12 neighbouring carriers.

    Args:
        width: Bits in each word, from 1 to 16.
        centred: Decode to the middle of the cell that the shift floors, which gains up to 6 dB.
            False is the plain decoder.

    Example:
        >>> BlockFloatingPoint(4).pack(torch.full((12, 2), 100, dtype=torch.int16)).hex()
        '04666666666666666666666666'
    """

    needs, accuracy, clips = "gains", "approximate", False

    def __init__(self, width: int, *, centred: bool = True) -> None:
        super().__init__()
        self.width = check_count("width", width, 1, WORD_BITS)
        self.centred = check_flag("centred", centred)

    def pack(self, samples: Tensor | np.ndarray) -> bytes:
        """The standard's bytes for integer samples ``[12·n, 2]``, I before Q."""
        samples = torch.as_tensor(samples)
        is_whole = not (samples.is_floating_point() or samples.is_complex())
        if not is_whole or samples.shape[1:] != (2,) or len(samples) % 12:
            raise ValueError(
                f"samples must be integers [12·n, 2], got {samples.dtype} {list(samples.shape)}"
            )
        values, bits = samples.double().reshape(-1, RAILS), self.width + _LARGEST_EXPONENT
        if ((values >= 2 ** (bits - 1)) | (values < -(2 ** (bits - 1)))).any():
            raise ValueError(f"at width {self.width}, samples must fit {bits} bits with their sign")
        blocks = to_blocks(values, self.width, bits).long().cpu().numpy()
        size = len(blocks) * (1 + 3 * self.width)
        return to_number(blocks.ravel(), np.tile(self._levels(), len(blocks))).to_bytes(size)

    def unpack(self, data: bytes) -> Tensor:
        """Back to ``[12·n, 2]``, as a plain decoder does: int16, or int32 if any needs it."""
        count, rest = divmod(len(data), 1 + 3 * self.width)
        if rest:
            raise ValueError(
                f"{len(data)} bytes are no whole number of blocks of {1 + 3 * self.width} bytes; "
                f"the data is cut, or its width is not {self.width}"
            )
        digits = to_digits(int.from_bytes(data), np.tile(self._levels(), count))
        codes, steps = from_blocks(
            torch.tensor(digits, device="cpu").double().view(count, 1 + RAILS), self.width
        )
        samples = (codes * steps).int().view(-1, 2)
        return samples.short() if torch.equal(samples.short().int(), samples) else samples

    def write_pcap(
        self,
        path: str | os.PathLike[str],
        samples: Tensor | np.ndarray,
        *,
        dynamic: bool = False,
        vlan: int | None = None,
    ) -> None:
        """Write O-RAN's uplink user-plane frames, which Wireshark decodes.

        Args:
            path: Of a pcap file.
            samples: Integers ``[antennas, 12·n, 2]``. Each OFDM symbol takes 273 blocks.
            dynamic: State the width in each section's header.
            vlan: The identifier of a VLAN tag, if the frames are to have one.
        """
        samples = torch.as_tensor(samples)
        if samples.ndim != 3 or not samples.numel():
            raise ValueError(f"samples must be [antennas, 12·n, 2], got {list(samples.shape)}")
        vlan = None if vlan is None else check_count("vlan", vlan, 0, 4094)
        oran.write(path, list(map(self.pack, samples)), self.width, dynamic, vlan)

    def layout(self, known: Known) -> Words:
        """Each antenna's blocks, of an exponent and 24 words; the carriers share them evenly."""
        count, num_rails = _blocks_per_carrier(known), 2 * known.num_symbols * _carriers(known)
        rail = torch.arange(_carriers(known) * count * RAILS, device=known.ap.device)
        is_used = (rail < num_rails).view(_carriers(known), 1, 1, count, RAILS)
        is_used = torch.cat([is_used[..., :1], is_used], dim=-1)
        levels = torch.tensor(self._levels(), device="cpu").to(rail.device).where(is_used, 1)
        shape = (known.antennas_per_ap, count, 1 + RAILS)
        return Words(shape, levels=levels if _carriers(known) > 1 else levels[0])

    def encode(self, x: Tensor, known: Known) -> Tensor:
        scaled = rails(x) / _unit(known).to(x.real)
        if _carriers(known) > 1:
            scaled = rails(from_rails(scaled).movedim(-4, -1).flatten(-2))
        size = _carriers(known) * _blocks_per_carrier(known) * RAILS
        blocks = to_blocks(
            pad(scaled, (0, size - scaled.shape[-1])).unflatten(-1, (-1, RAILS)), self.width
        )
        if _carriers(known) == 1:
            return blocks
        return blocks.unflatten(-2, (_carriers(known), -1)).movedim(-3, -5)

    def decode(self, words: Tensor, known: Known) -> Tensor:
        codes, steps = from_blocks(words.flatten(-4, -3), self.width)
        blocks = ((steps - 1) / 2 * self.centred).addcmul(codes, steps)
        samples = self._by_sample(blocks, known)
        return from_rails(rails(samples) * _unit(known).to(words))

    def cells(self, words: Tensor, known: Known) -> Cells:
        """A rail was rounded to 16 bits, where it may have saturated, and then floored."""
        codes, steps = from_blocks(words.detach().flatten(-4, -3), self.width)
        unit, edges = _unit(known).to(words)[..., None], []
        for whole in (codes * steps, (codes + 1) * steps):
            whole = torch.view_as_real(self._by_sample(whole, known))
            is_saturated = whole.abs() >= 2 ** (WORD_BITS - 1)
            edges.append(((whole - 0.5) * unit).where(~is_saturated, whole * math.inf))
        return Cells(edges[0], edges[1])

    def model(self, known: Known) -> LinearModel:
        """The error of a uniform quantizer: at the pilots' own exponents, or at the likely ones."""
        unit = _unit(known).double()
        if known.is_pilots:
            steps = from_blocks(known.pilot_words["words"].flatten(-4, -3), self.width)[1].double()
            each = self._error(steps).expand(*steps.shape[:-1], RAILS)
            error = self._by_sample(each, known).real.mean(dim=-1)
            return LinearModel(torch.ones_like(error), 2 * error * unit[..., 0].square())
        power = known.power.double()
        if _carriers(known) > 1:
            means = [part.mean(-2, keepdim=True).expand_as(part) for part in power.split(12, -2)]
            power = torch.cat(means, dim=-2)
        std = (power[..., None] / 2).sqrt() / unit
        steps = torch.arange(WORD_BITS - self.width + 1, device=std.device).double().exp2()
        fits = torch.erf(steps * 2 ** (self.width - 1) / (math.sqrt(2) * std)) ** RAILS
        chance = pad(pad(fits[..., :-1], (1, 0)), (0, 1), value=1).diff()
        error = (chance * self._error(steps)).sum(dim=-1)
        return LinearModel(torch.ones_like(error), 2 * error * unit[..., 0].square())

    def _levels(self) -> np.ndarray:
        return np.array([256, *[2**self.width] * RAILS])

    def _error(self, steps: Tensor) -> Tensor:
        """A rail's mean square error, in units of the last of the 16 bits."""
        return steps.square() / 12 + (0 if self.centred else ((steps - 1) / 2).square())

    def _by_sample(self, blocks: Tensor, known: Known) -> Tensor:
        """From each antenna's blocks ``[..., M, blocks, 24]`` to complex ``[..., M, T]``."""
        in_order = (
            blocks.flatten(-2) if _carriers(known) == 1 else blocks.movedim(-4, -3).flatten(-3)
        )
        samples = from_rails(in_order[..., : 2 * known.num_symbols * _carriers(known)])
        if _carriers(known) == 1:
            return samples
        return samples.unflatten(-1, (-1, _carriers(known))).movedim(-1, -3)


def to_blocks(scaled: Tensor, width: Tensor | int, bits: int = WORD_BITS) -> Tensor:
    """From ``[..., 24]`` rails to their exponent and their words in two's complement."""
    whole = scaled.detach().round().clamp_(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    peak = whole.amax(dim=-1, keepdim=True).maximum(-whole.amin(dim=-1, keepdim=True) - 1)
    exponent = ((peak + 0.5).log2().ceil() - width + 1).clamp(min=0)
    codes = whole.div_(exponent.exp2()).floor_()
    codes = codes.sub_(codes.clamp(-1, 0).mul_(2**width))
    if scaled.requires_grad:
        codes = straight_through(codes, scaled / exponent.exp2())
    return torch.cat([exponent, codes], dim=-1)


def from_blocks(blocks: Tensor, width: Tensor | int) -> tuple[Tensor, Tensor]:
    """The signed codes, and each block's step 2^e."""
    exponent = blocks[..., :1].detach() % (_LARGEST_EXPONENT + 1)  # the high bits are reserved
    codes = blocks[..., 1:]
    is_negative = (codes.detach() - (2 ** (width - 1) - 1)).clamp_(0, 1)
    return codes - is_negative.mul_(2**width), exponent.exp2()


def read_pcap(
    path: str | os.PathLike[str],
    width: int,
    *,
    direction: str | None = None,
    sender: str | None = None,
    blocks: int | None = None,
) -> oran.Capture:
    """One radio's samples from O-RAN's user-plane frames, in a pcap or pcapng file or its gzip.

    It takes block floating point and uncompressed samples, both forms of section header, and VLAN
    tags. Samples are ordered by their time and block, and those that any antenna lacks are left
    out with a warning. Random access, ports for sounding and other traffic are skipped and counted.

    Args:
        path: Of the capture.
        width: Of the words, which frames of the static form do not state.
        direction: ``uplink`` or ``downlink``; by default the uplink, unless the file has none.
        sender: The radio's Ethernet address, if there are several.
        blocks: How many a section of "all blocks" has, if that is no standard carrier's number.
    """
    direction = direction and check_choice("direction", direction, DIRECTIONS)
    blocks = None if blocks is None else check_count("blocks", blocks)
    return oran.read(Path(path), width, BlockFloatingPoint(width).unpack, direction, sender, blocks)


def _carriers(known: Known) -> int:
    """Over which the blocks are formed. A 5G resource block has its 12 subcarriers in a row."""
    return known.carriers if known.frame.slot is None else 1


def _blocks_per_carrier(known: Known) -> int:
    return math.ceil(2 * known.num_symbols / RAILS)


def _unit(known: Known) -> Tensor:
    """What the last of the 16 bits stands for at each antenna."""
    rms = (known.statistics.mean_power()[..., None] / 2).sqrt()
    return rms * (_HEADROOM / 2 ** (WORD_BITS - 1))
