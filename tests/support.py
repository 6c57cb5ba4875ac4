"""What many tests need: seeded draws, decibels and reference tables."""

import csv
import os
from pathlib import Path

import pytest
import torch

import fhtorch as fh

ROOT = Path(__file__).resolve().parents[1]
DATA_DIR = Path(os.environ.get("POWDER_DIR", ROOT.parent / "shared" / "data")).resolve()
needs_data = pytest.mark.skipif(
    not DATA_DIR.is_dir(), reason="POWDER_DIR names no folder of outside data"
)


def rng(seed=0):
    return torch.Generator().manual_seed(seed)


def db(x):
    return 10 * x.log10()


def approx(expected, **tolerance):
    """``pytest.approx`` that takes a tensor of one value too."""
    return pytest.approx(expected.item() if torch.is_tensor(expected) else expected, **tolerance)


def network(num_aps=24, num_users=4, drops=4, seed=0, **options):
    """Drops of the paper's network in double precision."""
    return fh.ChannelGenerator(num_aps, num_users, **options).double()(drops, rng(seed))


def gaussian(*shape, seed=0):
    return torch.randn(shape, dtype=torch.cdouble, generator=rng(seed))


def read_csv(path):
    """Rows with numbers as floats and empty cells as None."""

    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text or None

    with Path(path).open(encoding="utf-8", newline="") as file:
        return [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(file)]


def reference(name):
    return read_csv(ROOT / "tests" / "reference" / f"{name}.csv")
