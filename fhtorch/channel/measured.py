"""Drops drawn from stored gains or coefficients."""

import copy
import functools
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Generator, Tensor, nn

from fhtorch.channel.block import Channel
from fhtorch.channel.delays import DelayProfile, delay_spectrum
from fhtorch.channel.fading import fade
from fhtorch.core.arguments import check_count, check_number
from fhtorch.core.tensors import integers, ratio, squared, uniform

_SURVEYED_USERS = 256  # at most, for a delay profile
_EMPTY = 1e-12  # of the strongest sample's power: no more than an FFT's rounding error


class MeasuredChannel(nn.Module):
    """A source of channels like ``ChannelGenerator``; ``load_channel`` builds one from a file.

    Each draw takes a stored drop, and ``num_users`` of its users. Fading is drawn on real gains.
    Complex coefficients are used as they are, one sample at a time, and their mean power over
    samples and an AP's antennas is the large-scale gain. A receiver that interpolates between
    carriers takes their correlation from the file's users that the batch does not have, or after
    ``split``, from the half for training.

    Args:
        values: Relative to noise, ``[drop, sample, ap, antenna, user]``; zero is not heard.
        num_users: By default all of a drop's users. With a single drop, whose users must serve
            for both training and test, one for every three antennas and at most half of them.
        antennas_per_ap: Repeats real gains that have no antenna axis.
        rician_factor_db: Of the fading on real gains; ``None`` is Rayleigh.
        name, notes: For messages and ``summary``.
    """

    _gains: Tensor  # [drop, antenna, user]
    _rails: Tensor | None  # [drop, sample, antenna, user, 2]: ``.to`` mistreats complex state
    _lengths: Tensor  # how many samples each drop has
    _pool: Tensor  # which users of which drops may be drawn
    _drops: Tensor  # the drops that have enough of them

    def __init__(
        self,
        values: Tensor,
        num_users: int | None = None,
        *,
        antennas_per_ap: int | None = None,
        rician_factor_db: float | None = None,
        name: str = "the array",
        notes: Sequence[str] = (),
    ) -> None:
        super().__init__()
        values, lengths, left_out = _without_empty_samples(values)
        self.num_drops, _, self.num_aps, stored_antennas, _ = values.shape
        self.antennas_per_ap = check_count("antennas_per_ap", antennas_per_ap or stored_antennas)
        if self.antennas_per_ap != stored_antennas and (values.is_complex() or stored_antennas > 1):
            raise ValueError(
                f"{name} has {stored_antennas} antennas per AP; remove channel.antennas_per_ap"
            )
        if rician_factor_db is not None:
            check_number("rician_factor_db", rician_factor_db, -100, 100)
            if values.is_complex():
                raise ValueError(f"{name} has its own fading; remove channel.rician_factor_db")
        self.rician_factor_db, self._name = rician_factor_db, name

        dtype, rails = torch.get_default_dtype(), None
        padded = (values.shape[1] / lengths.double())[:, None, None, None]  # the mean counts zeros
        self.register_buffer("_lengths", lengths, persistent=False)
        if values.is_complex():
            gains = squared(values).mean(dim=(1, 3), keepdim=True)[:, 0] * padded
            rails = torch.view_as_real(values.flatten(2, 3)).to(dtype)
        else:
            gains = values.mean(dim=1) * padded if values.shape[1] > 1 else values[:, 0]
        gains = gains.expand(-1, -1, self.antennas_per_ap, -1).flatten(1, 2).to(dtype)
        self.register_buffer("_gains", gains, persistent=False)
        self.register_buffer("_rails", rails, persistent=False)

        heard = (gains > 0).any(dim=1)
        if not heard.any():
            raise ValueError(f"{name} has no link that was heard; check channel.missing")
        if num_users is None:
            num_users = int(heard.sum(dim=1)[heard.any(dim=1)].min())
            if self.num_drops == 1:
                num_users = max(1, min(gains.shape[1] // 3, num_users // 2))
        self.num_users = check_count("num_users", num_users)
        self._restrict(heard, f"has {int(heard.sum(dim=1).max())} users that some AP hears")
        self._training_pool: Tensor | None = None
        self._profiles: dict[bytes, DelayProfile] = {}  # the last one, by its users
        self._fewest_samples = int(lengths[self._drops].min())
        self._notes = [*self._describe(values), *left_out, *notes]

    @property
    def has_fading(self) -> bool:
        """Whether coefficients are stored, so that no fading is drawn."""
        return self._rails is not None

    def forward(
        self, batch_size: int, generator: Generator | None = None, carriers: int = 1
    ) -> Channel:
        """Draw ``batch_size`` independent drops; ``carriers`` takes that many samples in a row."""
        stored = 1 if self._rails is None else self._fewest_samples
        if check_count("ofdm.carriers", carriers) > stored:
            raise ValueError(
                f"{self._name} has coefficients for {stored} samples, too few for {carriers} "
                "carriers; lower ofdm.carriers, or check channel.axes"
            )
        shape = (check_count("batch_size", batch_size),)
        drop = self._drops[integers(len(self._drops), shape, self._gains, generator)]
        lots = uniform((*shape, self._pool.shape[1]), self._gains, generator) + self._pool[drop]
        users = lots.argsort(descending=True, stable=True)[:, : self.num_users].sort().values
        gains = self._gains[drop[:, None], :, users].mT.contiguous()
        if self._rails is None:
            coefficients = fade(gains, self.antennas_per_ap, self.rician_factor_db, generator)
            channel = Channel(gains, coefficients, antennas_per_ap=self.antennas_per_ap)
            return replace(channel, rician_factor_db=self.rician_factor_db)
        if stored == self._rails.shape[1]:
            first = integers(stored - carriers + 1, shape, self._gains, generator)
        else:
            starts = self._lengths[drop] - carriers + 1
            first = (uniform(shape, self._gains, generator) * starts).long()
        samples = first[:, None] + torch.arange(carriers, device=first.device)
        rails = self._rails[drop[:, None, None], samples[..., None], :, users[:, None]]
        coefficients = torch.view_as_complex(rails.transpose(2, 3).contiguous())
        channel = Channel(gains, coefficients[:, 0], antennas_per_ap=self.antennas_per_ap)
        if carriers == 1:
            return channel
        surveyed = self._training_pool
        if surveyed is None:
            surveyed = self._pool.index_put((drop[:, None], users), self._pool.new_zeros(()))
        survey = functools.partial(self._delay_profile, surveyed)
        return replace(channel.with_carriers(coefficients), survey=survey)

    def split(
        self, generator: Generator | None = None
    ) -> tuple["MeasuredChannel", "MeasuredChannel"]:
        """Random halves for training and test: of the drops, or of a single drop's users."""
        by_drop = self.num_drops > 1
        members = self._drops if by_drop else self._pool[0].nonzero()[:, 0]
        order = members[uniform(members.shape, self._gains, generator).argsort()]
        what = "usable drops" if by_drop else "users"
        halves = []
        for part in order.tensor_split(2)[::-1]:
            half = copy.copy(self)
            half._buffers = dict(self._buffers)
            pool = self._pool.index_fill(0 if by_drop else 1, part, False)
            half._restrict(pool, f"has {len(order)} {what}, half for training and half for test")
            halves.append(half)
        test, training = halves
        test._training_pool = training._training_pool = training._pool
        return training, test

    def summary(self) -> str:
        """What was read, and what was done with whatever was not heard."""
        return f"Read {self._name}: " + "; ".join(self._notes) + "."

    def _delay_profile(self, surveyed: Tensor) -> DelayProfile:
        """Of some users of some drops, ``[drop, user]``; each of their links counts alike."""
        if not surveyed.any():
            raise ValueError(
                f"this batch has every user of {self._name}, which leaves none to take the "
                "carriers' correlation from; draw fewer, or from the halves that split() gives"
            )
        if (key := surveyed.cpu().numpy().tobytes()) not in self._profiles:
            assert self._rails is not None
            drops, users = surveyed.to(self._rails.device).nonzero().mT
            spaced = slice(None, None, 1 + len(drops) // _SURVEYED_USERS)
            rails = self._rails[drops[spaced], : self._fewest_samples, :, users[spaced]]
            spectra = delay_spectrum(torch.view_as_complex(rails.cpu().double()).mT)
            shares = ratio(spectra, spectra.sum(dim=-1, keepdim=True)).sum(dim=(0, 1))
            self._profiles = {key: DelayProfile.of_spectrum(shares.numpy())}
        return self._profiles[key]

    def _restrict(self, pool: Tensor, stock: str) -> None:
        drops = (pool.sum(dim=1) >= self.num_users).nonzero()[:, 0]
        if not len(drops):
            raise ValueError(
                f"{self._name} {stock}, which is too few to draw {self.num_users} users at a "
                "time; lower channel.num_users, or check channel.axes"
            )
        self.register_buffer("_pool", pool, persistent=False)
        self.register_buffer("_drops", drops, persistent=False)

    def _extremes(self, heard: Tensor) -> tuple[Tensor, Tensor]:
        return self._gains.where(heard, torch.inf).min(), self._gains.max()

    def _describe(self, values: Tensor) -> list[str]:
        heard = self._gains > 0
        low, high = (10 * extreme.log10() for extreme in self._extremes(heard))
        sizes = zip(values.shape, ("drops", "samples", "APs", "antennas", "users"), strict=True)
        shape = " × ".join(f"{n} {axis}" for n, axis in sizes if n > 1 or axis in ("APs", "users"))
        notes = [
            f"{shape} of {'complex coefficients' if self.has_fading else 'gains'}",
            f"SNR from {low:.1f} to {high:.1f} dB",
            f"{1 - values.count_nonzero() / values.numel():.1%} not heard",
            f"{self.num_users} users in each drop",
        ]
        deaf = ~heard.unflatten(1, (self.num_aps, -1)).any(dim=(0, 2, 3))
        counts = {
            "APs that hear no one, kept and sending noise": int(deaf.sum()),
            "users that no AP hears, left out": int((~self._pool).sum()),
            "drops with too few users, left out": self.num_drops - len(self._drops),
        }
        notes += [f"{what}: {count}" for what, count in counts.items() if count]
        if self.has_fading and values.shape[1] == values.shape[3] == 1:
            notes.append("with one sample, a link's large-scale gain is its own power")
        return notes


def _without_empty_samples(values: Tensor) -> tuple[Tensor, Tensor, list[str]]:
    """Guard carriers and padding are no channels, so each drop's other samples come first.

    Returns:
        The values, how many samples each drop has, and a note if any went.
    """
    if values.shape[1] == 1:
        return values, torch.ones(len(values), dtype=torch.long), []
    power = (squared(values) if values.is_complex() else values).sum(dim=(2, 3, 4))
    is_empty = power <= _EMPTY * power.amax(dim=1, keepdim=True)
    is_heard = ~is_empty.all(dim=1)  # a drop in which no one is heard goes as a whole
    lengths = (~is_empty).sum(dim=1).clamp(min=1)
    if not (count := int(is_empty[is_heard].sum(dim=1).max()) if is_heard.any() else 0):
        return values, lengths, []
    order = is_empty.int().argsort(dim=1, stable=True)[:, : int(lengths.max())]
    note = f"empty samples, such as guard carriers or padding, left out: {count}"
    return values[torch.arange(len(values))[:, None], order], lengths, [note]
