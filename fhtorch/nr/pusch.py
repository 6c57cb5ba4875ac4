"""A 5G uplink: Sionna's transmitter and decoder around the fronthaul and the joint receiver."""

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel import Channel
from fhtorch.channel.slot import BLOCK_CARRIERS
from fhtorch.core.arguments import check_choice, check_count
from fhtorch.core.tensors import integers, normal
from fhtorch.link.base import Link, Request
from fhtorch.nr.chain import sionnas_chain
from fhtorch.nr.equalizer import equalize
from fhtorch.nr.sending import SlotPrior, check_grid_codec, send_slot
from fhtorch.nr.slot import PuschSlot
from fhtorch.nr.umi import Slots
from fhtorch.quantization.base import Quantizer
from fhtorch.receiver.detector import MMSEDetector, is_linear
from fhtorch.receiver.estimator import ChannelEstimator, check_estimator
from fhtorch.wire.codec import WireCodec

_ONLY_SIMULATED = dict.fromkeys(("model", "exact"), "does not hold on a 5G link")


class PuschUplink(Link):
    """Users send 5G's PUSCH, each AP codes its resource grid, and the central unit decodes.

    Each of up to 12 users has one layer and one DMRS port, at two positions in the slot. Sionna
    sends and decodes. In between, the channel is estimated across the slot, and each subcarrier is
    detected from all APs' streams. A SINR is measured in each resource block, ``[B, blocks, K]``.

    Args:
        quantizer: The codec, as for ``GridFronthaul``.
        mcs: The index of modulation and code rate, in table 1 of TS 38.214.
        estimator: ``ls`` is least squares with linear interpolation, as in Sionna's receiver.
            ``lmmse`` knows how the channel is correlated in time and frequency, and so do the
            codecs, which send its modes in place of the DMRS. Or a ``ChannelEstimator``.
        detector: As for ``Uplink``.
        turns, grouping: As ``Link`` describes them; the groups serve one slot each.

    Example:
        >>> slots = fh.UMiChannel()(2, torch.Generator().manual_seed(0))
        >>> PuschUplink(fh.BlockFloatingPoint(9)).connect(slots).block_errors.shape
        torch.Size([2, 4])
    """

    def __init__(
        self,
        quantizer: WireCodec | Quantizer | None,
        mcs: int = 14,
        *,
        estimator: str | ChannelEstimator = "ls",
        detector: nn.Module | None = None,
        turns: float = 1,
        grouping: nn.Module | None = None,
    ) -> None:
        super().__init__(turns, grouping)
        self.quantizer, self.mcs = check_grid_codec(quantizer), check_count("mcs", mcs, 0, 28)
        self.pilot_quantizer, self.detector = None, MMSEDetector() if detector is None else detector
        if isinstance(estimator, str):
            is_plain = check_choice("pusch.estimator", estimator, ("ls", "lmmse")) == "ls"
            self.estimator = None if is_plain else ChannelEstimator()
        else:
            self.estimator = check_estimator(estimator, "estimated")

    def _connect(self, channel: Channel, request: Request) -> PuschSlot:
        """Send a slot over each drop. Its length is 5G's, whatever is asked."""
        if not isinstance(channel, Slots) or channel.gains.ndim != 4:
            raise ValueError("a 5G uplink takes a batch of slots from UMiChannel")
        if request.real_bytes and len(channel.gains) > 1:
            raise ValueError(f"real_bytes takes one slot, got {len(channel.gains)}")
        slots, generator = channel.to(torch.float32), request.generator
        assert isinstance(slots, Slots)
        batch, blocks, _, num_users = slots.gains.shape
        chain = sionnas_chain(num_users, blocks, self.mcs, str(slots.gains.device))

        bits = integers(
            2, (batch, num_users, chain.decoder.tb_size), slots.gains, generator
        ).float()
        grids = chain.transmitter(bits)[:, :, 0]  # [B, K, 14, subcarriers]
        y = _at_antennas(slots.response, grids, generator)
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

    def _prior(self, slots: Slots) -> SlotPrior:
        coherence = None
        if self.estimator is not None:
            if slots.survey is None:
                raise ValueError("this estimator needs the coherence that UMiChannel's slots have")
            coherence = slots.survey()
        at_aps = slice(None), 0, slice(None, None, slots.antennas_per_ap)
        return SlotPrior(slots.gains[at_aps], slots.variation[at_aps], coherence, slots.ap_numbers)


def _at_antennas(response: Tensor, sent: Tensor, generator: Generator | None) -> Tensor:
    """The users' grids through the channel and unit noise, ``[B, M, 14, subcarriers]``."""
    by_blocks = sent.unflatten(-1, (-1, BLOCK_CARRIERS)).movedim(-2, 1)[:, :, None]
    y = sum(g * x for g, x in zip(response.unbind(3), by_blocks.unbind(3), strict=True))
    y = y.movedim(1, -2).flatten(-2)  # type: ignore[union-attr]
    return y + normal(y.shape, y, generator)
