"""What happens in a block before its data: powers, the codec's plan, and the pilots."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from torch import Tensor, nn

from fhtorch.channel import Channel
from fhtorch.fronthaul.codec import Codec
from fhtorch.fronthaul.frame import Frame
from fhtorch.link.connection import Path
from fhtorch.link.sounding import Sounding
from fhtorch.transmitter.power import check_share

SEES_CHANNEL = ("own channel", "all channels")


class Sounded(NamedTuple):
    """The data's path after the pilots, the central unit's estimate of it, and their bits."""

    path: Path
    estimate: Channel | None = None
    pilot_bits: Tensor | float = 0.0


@dataclass
class Setup:
    """One batch of blocks on its way to a ``Connection``.

    Attributes:
        channel: The true one, at full power.
        plan: Plans the link's codec for data, or with its flag set the one for pilots.
        sounding: The pilots, unless the channel is known.
    """

    channel: Channel
    frame: Frame
    plan: Callable[[Channel, Frame, bool], Codec]
    sounding: Sounding | None = None
    _shown: Channel = field(init=False)
    _share: Tensor | None = field(init=False)

    @property
    def local_estimate(self) -> Channel:
        """The most that any AP can know of its channel."""
        return self.channel if self.sounding is None else self.sounding.local_estimate()

    def data_path(self, needs: str, power_control: nn.Module | None) -> Path:
        """At the powers that the rule sets, through a codec that is shown what it ``needs``."""
        self._shown = self.local_estimate if needs in SEES_CHANNEL else self.channel
        self._share, channel, shown = None, self.channel, self._shown
        if power_control is not None:
            self._share = check_share(power_control(self.local_estimate))
            channel, shown = channel.with_power(self._share), shown.with_power(self._share)
        codec = self.plan(shown, self.frame, False)
        if (
            power_control is not None
            and needs in SEES_CHANNEL
            and codec.average_model(shown) is None
        ):
            # Torch has no gradient for rounding along singular vectors, which such codecs often do.
            shown = replace(shown, coefficients=shown.coefficients.detach())
        return Path(channel, shown, codec, self.frame)

    def send_pilots(self, path: Path, own_codec: bool, modelled: bool, fit_symbols: int) -> Sounded:
        """At full power, through the data's codec or through one of their own."""
        if self.sounding is None:
            return Sounded(path)
        codec = self.plan(self._shown, self.frame, True) if own_codec else path.codec
        if (for_pilots := codec.for_pilots(self._shown)) is None:
            return Sounded(path)
        pilots = Path(self.channel, self._shown, for_pilots, self.frame)
        estimate, bits = self.sounding.central_estimate(pilots, modelled, fit_symbols)
        estimate = estimate if self._share is None else estimate.with_power(self._share)
        return Sounded(replace(path, codec=path.codec.informed(estimate, bits)), estimate, bits)
