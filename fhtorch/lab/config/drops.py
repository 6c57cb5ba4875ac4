"""Reproducible channels: every draw follows from the seed and from what it is for."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import torch
from torch import Generator, nn

from fhtorch import Channel, DelayProfile, MeasuredChannel, multipath
from fhtorch.lab.config.settings import Settings

Batches = Iterator[tuple[Channel, Generator]]

WHOLE_FILE = "whole"

_GROUP_LINKS = 2**18
_GROUP_DROPS = 16
_KEPT_SHARE, _TRAINING_SHARE = 0.25, 0.75  # of the memory, and of that


class Drops:
    """Training, validation and test drops of one source of channels.

    Every design and resolution meets the same drops, so the first ones drawn are kept.

    Attributes:
        example: One drop, for its shape.
    """

    def __init__(self, source: nn.Module, settings: Settings) -> None:
        ofdm, self._seed = settings.ofdm, settings.seed
        self._carriers, self._taps = ofdm.carriers, DelayProfile.equal(ofdm.taps, ofdm.carriers)
        if ofdm.tdl is not None:
            self._taps = DelayProfile.tdl(ofdm.tdl, ofdm.delay_spread_ns, ofdm.spacing_khz)
        self._dtype = dtype = torch.float64 if settings.precision == 64 else torch.float32
        self._shift = 10 ** (settings.snr_shift_db / 10)
        self._room = _KEPT_SHARE * settings.memory_gb * 2**30
        self._kept: dict[tuple[str | int, ...], Channel] = {}
        self._kept_bytes = 0
        self._source = source
        self._halves: tuple[nn.Module, nn.Module] | None = None
        self.example = self._draw(source, 1, self._generator("example")).to(dtype)

    def halves(self) -> tuple[nn.Module, nn.Module]:
        """Of a file, for training and for test."""
        assert isinstance(self._source, MeasuredChannel)
        self._halves = self._halves or self._source.split(self._generator("split"))
        return self._halves

    def batches(
        self,
        purpose: tuple[str | int, ...],
        count: int,
        chunk: int,
        device: torch.device,
        holds_out: bool = False,
    ) -> Batches:
        """``count`` drops, at most ``chunk`` at a time, each time with a generator for noise.

        ``purpose`` is ``("test",)``, ``("validation",)``, ``("train", step, rank)`` and so on.
        The same purpose gives the same drops, whatever the chunk and the device. If a file
        ``holds_out``, the test has one half, ``WHOLE_FILE`` both, and all else the other half.
        """
        is_half = holds_out and purpose[0] != WHOLE_FILE
        source = self.halves()[purpose[0] == "test"] if is_half else self._source
        largest = max(x.numel() for x in vars(self.example).values() if torch.is_tensor(x))
        links = max(self.example.gains.numel(), largest // 4)
        group = max(1, min(count, _GROUP_DROPS, _GROUP_LINKS // links))
        for first in range(0, count, group):
            key = (*purpose, first, group)
            drawn = self._kept.get(key) or self._draw(
                source, group, self._generator(*purpose, first)
            )
            # Memory must not grow with the drops, and the test's are met most often.
            room = self._room if purpose[0] == "test" else self._room * _TRAINING_SHARE
            if key not in self._kept and self._kept_bytes + _bytes(drawn) <= room:
                self._kept[key], self._kept_bytes = drawn, self._kept_bytes + _bytes(drawn)
            drawn = drawn[: count - first].to(device, self._dtype, copy=True)
            if holds_out and not is_half and drawn.survey is not None:  # as the test's half has it
                training = self._draw(self.halves()[0], 1, self._generator("example"))
                drawn = replace(drawn, survey=training.survey)
            for start in range(0, len(drawn.gains), chunk):
                noise = self._generator(*purpose, first + start, "noise", device=device)
                yield drawn[start : start + chunk], noise

    def drawn(self, purpose: tuple[str | int, ...], count: int) -> Channel:
        """One batch of the whole source, which is not kept."""
        return self._draw(self._source, count, self._generator(*purpose))

    def forget(self) -> None:
        """Free the drops that were kept."""
        self._kept, self._kept_bytes = {}, 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}, "_kept_bytes": 0}  # a training process draws its own

    def _draw(self, source: nn.Module, count: int, generator: Generator) -> Channel:
        channel = self._on_carriers(source, count, generator)
        return channel if self._shift == 1 else channel.with_power(torch.tensor(self._shift))

    def _on_carriers(self, source: nn.Module, count: int, generator: Generator) -> Channel:
        if not getattr(source, "has_fading", False):
            channel = source(count, generator=generator)
            rician_db = getattr(source, "rician_factor_db", None)
            return multipath(channel, self._carriers, self._taps, generator, rician_db)
        if len(self._taps.delays) > 1:
            raise ValueError("this file's samples are its carriers; remove ofdm.taps and ofdm.tdl")
        return source(count, generator=generator, carriers=self._carriers)

    def _generator(self, *purpose: str | int, device: torch.device | None = None) -> Generator:
        digest = hashlib.sha256(repr((self._seed, *purpose)).encode()).digest()
        return torch.Generator(device).manual_seed(int.from_bytes(digest[:8]))


def _bytes(channel: Channel) -> int:
    tensors = (x for x in vars(channel).values() if torch.is_tensor(x))
    return sum(x.untyped_storage().nbytes() for x in tensors)
