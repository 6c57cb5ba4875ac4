"""``fhtorch benchmark``."""

import argparse
import math
import os
import platform
import sys
from pathlib import Path

import torch

from fhtorch.core.arguments import check_choice, check_count, check_number
from fhtorch.lab.benchmark import cells, codecs, files, links, peers, profile, slots, systems
from fhtorch.lab.benchmark.timing import Bench
from fhtorch.lab.config.memory import reuse_freed_memory
from fhtorch.lab.display.terminal import Summary, write_markdown

_CONTESTS = {
    "detection": peers.detection,
    "cells": cells.cells,
    "link": peers.whole_link,
    "quantization": peers.quantization,
    "methods": links.methods,
    "turns": links.turns,
    "training": links.training,
    "allocation": links.allocation,
    "codecs": codecs.codecs,
    "downlink": codecs.downlink,
    "decoding": codecs.decoding,
    "planning": codecs.planning,
    "correlation": systems.correlation,
    "carriers": systems.carriers,
    "5g": slots.slots,
    "5g_full": slots.full_carrier,
    "files": files.tables,
    "compile": links.compilation,
}
_PROFILE, _SCALE = "profile", "scale"


def benchmark(parser: argparse.ArgumentParser, arguments: list[str]) -> None:
    """Time the chosen parts and print their tables."""
    every = [*_CONTESTS, _PROFILE, _SCALE]
    usual = [name for name in _CONTESTS if name != "compile"]
    parser.add_argument(
        "parts", nargs="*", help=f"{', '.join(every)}; by default not the last three"
    )
    parser.add_argument("--device", choices=("cpu", "cuda"), default="cpu")
    parser.add_argument("--seconds", type=float, default=5.0, help="for each comparison")
    parser.add_argument("--aps", type=int, default=200)
    parser.add_argument("--users", type=int, default=40)
    parser.add_argument("--batch", type=int, default=64)
    parser.add_argument("--output", type=Path, help="a file for the tables as Markdown")
    given = parser.parse_args(arguments)
    parts = [check_choice("a part", part, every) for part in given.parts] or usual
    if given.device == "cuda" and not torch.cuda.is_available():
        raise ValueError("this machine has no CUDA device; use --device cpu")
    sizes = (check_count(f"--{name}", vars(given)[name]) for name in ("aps", "users", "batch"))
    bench = Bench(torch.device(given.device), check_number("--seconds", given.seconds, 0), *sizes)

    reuse_freed_memory()  # as in a run; it serves every contestant alike
    rows: list[dict[str, str]] = []
    summaries = []
    for part in parts:
        print(f"Timing {part}", file=sys.stderr)
        if part == _SCALE:
            from fhtorch.lab.benchmark.scale import scale  # Lightning is slow to import

            summaries.append(Summary(list(scale(bench))))
        elif part == _PROFILE:
            summaries.append(Summary(list(profile.operations(bench))))
        else:
            rows += map(_row, _CONTESTS[part](bench))
    notes = [_setting(bench)]
    if "detection" in parts and not peers.has_sionna():
        notes.append("Sionna was not timed; for that, pip install '.[benchmark]'.")
    summaries = [Summary(rows), *summaries, Summary(lines=notes)]
    for summary in summaries:
        summary.show()
    if given.output:
        write_markdown(given.output, summaries)


def _row(contest: peers.Contest) -> dict[str, str]:
    speed_up = contest.theirs / contest.ours
    return {
        "work": contest.work,
        "against": contest.reference,
        "ms": f"{1000 * contest.ours:.1f}",
        "its ms": f"{1000 * contest.theirs:.1f}",
        "ratio": f"{speed_up:.1f}× faster" if speed_up > 1 else f"{1 / speed_up:.2f}× its time",
        "error dB": " against ".join(
            f"{error:.0e}" if math.isfinite(error) else "no number" for error in contest.errors_db
        ),
    }


def _setting(bench: Bench) -> str:
    hardware = f"{_processor()}, {os.cpu_count()} cores, {torch.get_num_threads()} threads"
    if bench.device.type == "cuda":
        hardware = torch.cuda.get_device_name(bench.device)
    return (
        f"Setting: {bench.num_aps} APs, {bench.num_users} users and batches of {bench.batch_size} "
        f"unless stated; complex64; {hardware}; torch {torch.__version__}."
    )


def _processor() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())
