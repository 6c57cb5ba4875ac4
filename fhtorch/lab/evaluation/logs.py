"""Tables with rows for each test drop, written as the drops go by."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

from torch import Tensor

import fhtorch as fh
from fhtorch.lab.evaluation.measure import Record, Watcher
from fhtorch.objectives import sinr_db
from fhtorch.store.tables import csv_writer


@contextlib.contextmanager
def allocation_log(path: Path, extras: Record) -> Iterator[Watcher]:
    """Each AP's bits, where the central unit sets them; the first drop's are kept for a map."""
    drops = itertools.count()
    writer: list[Callable[..., None] | None] = []  # the first batch decides
    with contextlib.ExitStack() as stack:

        def log(connection: fh.Connection, sinr: Tensor, data_bits: Tensor | None) -> None:
            first = connection.served[0].wire
            if not writer:
                is_set = connection.feedback_bits().any()
                columns = ("drop", "ap", "bits")
                writer.append(stack.enter_context(csv_writer(path, columns)) if is_set else None)
            if writer[0] is None or data_bits is None:
                return
            rails = 2 * first.statistics.antennas_per_ap * first.frame.num_symbols
            over_carriers = (
                data_bits.double().reshape(len(sinr), -1, data_bits.shape[-1]).mean(dim=1)
            )
            each = (over_carriers / rails).round(decimals=3).tolist()
            extras.setdefault("first_allocation", each[0])
            for bits, drop in zip(each, drops, strict=False):
                writer[0]({"drop": drop, "ap": ap, "bits": b} for ap, b in enumerate(bits))

        yield log


@contextlib.contextmanager
def sinr_log(path: Path) -> Iterator[Watcher]:
    """Each user's SINR on each carrier."""
    drops = itertools.count()
    with csv_writer(path, ("drop", "carrier", "user", "sinr_db")) as write:

        def log(connection: fh.Connection, sinr: Tensor, data_bits: Tensor | None) -> None:
            values = sinr_db(sinr).reshape(len(sinr), -1, sinr.shape[-1]).tolist()
            write(
                {"drop": drop, "carrier": carrier, "user": user, "sinr_db": round(value, 4)}
                for carriers, drop in zip(values, drops, strict=False)
                for carrier, users in enumerate(carriers)
                for user, value in enumerate(users)
            )

        yield log
