"""The cell receiver against the least that it must do, and against its torch version."""

import functools
from collections.abc import Iterator

import torch

import fhtorch as fh
from fhtorch.lab.benchmark.peers import Contest
from fhtorch.lab.benchmark.timing import Bench

_DROPS, _SYMBOLS, _STEP_RATIO = 2, 200, 0.3


@torch.no_grad()
def cells(bench: Bench) -> Iterator[Contest]:
    """Whole detections at 4 bits, with the cells and the linear start."""
    channel, generator = bench.channel()[:_DROPS], bench.generator()
    quantizer, works = fh.UniformQuantizer(4, step=_STEP_RATIO * fh.optimal_step(16)), []
    for compiled in (True, False):
        detector = fh.GAMPDetector()
        detector.compiled = compiled
        link = fh.Uplink(quantizer, detector=detector).to(bench.device).eval().connect(channel)
        received = link.send(link.air.draw(_SYMBOLS, generator), generator)
        works.append(functools.partial(link.detect, received))

    matrix = torch.randn(2 * bench.num_aps, 2 * bench.num_users, device=bench.device)
    sent, heard = (torch.randn(rows, _SYMBOLS, device=bench.device) for rows in matrix.shape[::-1])

    def products() -> None:
        for _ in range(2 * len(channel.gains) * detector.rounds):
            matrix @ sent
            matrix.mT @ heard

    ours, in_torch, least = bench.race(*works, products)
    work = f"GAMP, {len(channel.gains)} blocks of {_SYMBOLS} symbols"
    yield Contest(work, "its matrix products", ours, least)
    yield Contest(work, "its torch version", ours, in_torch)
