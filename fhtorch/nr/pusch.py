"""A 5G uplink: Sionna's transmitter and decoder around the fronthaul and the joint receiver."""

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.fading import sampled_fading
from fhtorch.channel.slot import BLOCK_CARRIERS
from fhtorch.core.arguments import check_choice, check_count
from fhtorch.core.tensors import integers, normal
from fhtorch.link.base import Link, Request
from fhtorch.nr.cancellation import DecodedBlocks, decode_and_cancel
from fhtorch.nr.chain import Chain, dmrs_length, sionnas_chain
from fhtorch.nr.decoding import DecodedSlot, DecodingAtAPs, Requests
from fhtorch.nr.equalizer import equalize
from fhtorch.nr.sending import SlotPrior, check_grid_codec, send_slot
from fhtorch.nr.slot import CodedSlot, PuschSlot
from fhtorch.nr.slot_channel import Slots, as_slots
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.detector import MMSEDetector, is_linear
from fhtorch.receiver.estimator import ChannelEstimator, check_estimator
from fhtorch.transmitter.power import check_share
from fhtorch.wire.codec import WireCodec
from fhtorch.wire.knowledge import Knowledge

_FADINGS, _LEAST_SHARE = 8, 1e-12
_ONLY_SIMULATED = dict.fromkeys(("model", "exact"), "does not hold on a 5G link")


class PuschUplink(Link):
    """Users send 5G's PUSCH, each AP codes its resource grid, and the central unit decodes.

    Each of up to 12 users has one layer and one DMRS port, at two positions in the slot. Sionna
    sends and decodes. In between, the channel is estimated across the slot, and each subcarrier is
    detected from all APs' streams. A SINR is measured in each resource block, ``[B, blocks, K]``.

    The channel is ``UMiChannel``'s, or any batch with a multiple of 12 carriers, such as a file's
    or ``multipath``'s. Those are taken to be 30 kHz apart, and to stand still over the slot.

    Args:
        quantizer: The codec, as for ``GridFronthaul``; or ``DecodingAtAPs``.
        mcs: The index of modulation and code rate, in table 1 of TS 38.214.
        estimator: ``ls`` is least squares with linear interpolation, as in Sionna's receiver.
            ``lmmse`` knows how the channel is correlated in time and frequency, and so do the
            codecs, which send its modes in place of the DMRS. Or a ``ChannelEstimator``.
        detector: As for ``Uplink``.
        power_control: As for ``Uplink``, but from the large-scale gains alone, and for the whole
            slot: 5G sends the DMRS at the power of the data.
        turns, grouping: As ``Link`` describes them; the groups serve one slot each.

    Example:
        >>> slots = fh.UMiChannel()(2, torch.Generator().manual_seed(0))
        >>> PuschUplink(fh.BlockFloatingPoint(9)).connect(slots).block_errors.shape
        torch.Size([2, 4])
    """

    def __init__(
        self,
        quantizer: WireCodec | Quantizer | DecodingAtAPs | None,
        mcs: int = 14,
        *,
        estimator: str | ChannelEstimator = "ls",
        detector: nn.Module | None = None,
        power_control: nn.Module | None = None,
        turns: float = 1,
        grouping: nn.Module | None = None,
    ) -> None:
        super().__init__(turns, grouping)
        decodes = isinstance(quantizer, DecodingAtAPs)
        self.quantizer = quantizer if decodes else check_grid_codec(quantizer)
        self.mcs = check_count("mcs", mcs, 0, 28)
        self.pilot_quantizer, self.detector = None, MMSEDetector() if detector is None else detector
        self.power_control = power_control
        if isinstance(estimator, str):
            is_plain = check_choice("pusch.estimator", estimator, ("ls", "lmmse")) == "ls"
            self.estimator = None if is_plain else ChannelEstimator()
        else:
            self.estimator = check_estimator(estimator, "estimated")

    @staticmethod
    def dmrs_length(num_users: int) -> int:
        """How many of a resource block's 168 samples go to the DMRS of so many users."""
        return dmrs_length(num_users)

    def _connect(self, channel: Channel, request: Request) -> CodedSlot:
        """Send a slot over each drop. Its length is 5G's, whatever is asked."""
        if request.real_bytes and len(channel.gains) > 1:
            raise ValueError(f"real_bytes takes one slot, got {len(channel.gains)}")
        slots, generator = self._at_power(as_slots(channel.to(torch.float32))), request.generator
        batch, blocks, _, num_users = slots.gains.shape
        chain = sionnas_chain(num_users, blocks, self.mcs, str(slots.gains.device))

        bits = integers(2, (batch, num_users, chain.block_bits), slots.gains, generator).float()
        grids = chain.transmitter(bits)[:, :, 0]  # [B, K, 14, subcarriers]
        y = _at_antennas(slots.response, grids, generator)
        if isinstance(self.quantizer, DecodingAtAPs):
            return self._decoded_at_aps(slots, y, bits, chain)
        earlier = None if slots.earlier is None else _at_antennas(slots.earlier, grids, generator)
        sent = send_slot(
            self.quantizer,
            chain.dmrs,
            y,
            self._prior(slots),
            generator,
            estimator=self.estimator,
            earlier=earlier,
            real_bytes=request.real_bytes,
        )
        return PuschSlot(
            wire=sent.wire,
            pilot_bits=sent.pilots.bits,
            unavailable=_ONLY_SIMULATED,
            has_sinr=is_linear(self.detector),
            bits=bits,
            symbols=grids[:, :, sent.data_symbols].flatten(-2),
            received=y.unflatten(1, (-1, slots.antennas_per_ap)),
            sent=sent,
            _equalized=equalize(sent, self.detector, chain.alphabet),
            _chain=chain,
        )

    @torch.no_grad()
    def _decoded_at_aps(self, slots: Slots, y: Tensor, bits: Tensor, chain: Chain) -> DecodedSlot:
        """Each AP is a network of its own, with no fronthaul before its receiver."""
        prior, grids = self._prior(slots), y.unflatten(1, (slots.num_aps, -1)).flatten(0, 1)
        gains, variation = (x.flatten(0, 1)[:, None] for x in (prior.gains, prior.variation))
        alone = SlotPrior(gains, variation, prior.coherence)
        heard = send_slot(None, chain.dmrs, grids, alone, None, estimator=self.estimator)
        found = decode_and_cancel(grids, heard.sounding.response, chain)
        decoded = DecodedBlocks(*(each.unflatten(0, (len(y), -1)) for each in found))
        return DecodedSlot(
            wire=Requests(Knowledge.of(slots, heard.wire.frame)),
            pilot_bits=0.0,
            unavailable=_ONLY_SIMULATED,
            has_sinr=False,
            bits=bits,
            decoded=decoded,
            asked=self.quantizer(decoded.passed, bits.shape[-1], 2 * grids[0].numel()),
        )

    def _at_power(self, slots: Slots) -> Slots:
        """Users set their powers before the slot, so the rule is averaged over sampled fadings."""
        if self.power_control is None:
            return slots
        gains = slots.gains[:, 0]
        sampled = gains.sqrt() * sampled_fading(gains, None, _FADINGS)
        possible = Channel(gains.expand_as(sampled), sampled, antennas_per_ap=slots.antennas_per_ap)
        shares = check_share(self.power_control(possible)).expand_as(sampled[..., 0, :])
        typical = shares.clamp(min=_LEAST_SHARE).log().mean(dim=0).exp()
        highest = shares.amax(dim=-1, keepdim=True).mean(dim=0)
        return slots.with_power((typical * highest / typical.amax(dim=-1, keepdim=True))[:, None])

    def _prior(self, slots: Slots) -> SlotPrior:
        coherence = None if self.estimator is None else slots.coherence()
        at_aps = slice(None), 0, slice(None, None, slots.antennas_per_ap)
        return SlotPrior(slots.gains[at_aps], slots.variation[at_aps], coherence, slots.ap_numbers)


def _at_antennas(response: Tensor, sent: Tensor, generator: Generator | None) -> Tensor:
    """The users' grids through the channel and unit noise, ``[B, M, 14, subcarriers]``."""
    batch, blocks, antennas = response.shape[:3]
    y = normal((batch, antennas, sent.shape[-2], blocks * BLOCK_CARRIERS), sent, generator)
    grids = sent.unflatten(-1, (blocks, -1)).unbind(dim=1)
    for channel, grid in zip(response.movedim(1, -2).unbind(dim=2), grids, strict=True):
        y.unflatten(-1, (blocks, -1)).addcmul_(channel, grid[:, None])
    return y
