"""How large a file may be. Sizes are checked before anything is read or decompressed."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

MAX_FILE_BYTES = 2**31
MAX_TEXT_BYTES = 2**28
MAX_WORKBOOK_CELLS = 2**23
MAX_ITEMS, MAX_DEPTH = 2**17, 16  # in structs, cells and groups
MAX_VALUES = 2**27  # 1,000 drops of 400 antennas and 300 users


class RefusalError(ValueError):
    """Our own objection, as opposed to a library's failure on a damaged file."""


@contextlib.contextmanager
def readable(path: Path) -> Iterator[None]:
    """Turn a library's failure into one message."""
    try:
        yield
    except RefusalError:
        raise
    except Exception as error:  # each library fails on damage in its own ways
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise RefusalError(
            f"{path} is truncated, damaged or not a {path.suffix} file ({cause}); "
            "copy or save it again"
        ) from error


def check_file(path: Path, limit: int) -> None:
    """Refuse what is not a regular file of a size that we read."""
    if not path.is_file():
        raise RefusalError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    size = path.stat().st_size
    if size == 0:
        raise RefusalError(f"{path} is empty")
    if size > limit:
        raise RefusalError(
            f"{path} has {size / 2**20:,.0f} MiB, and the limit for its format is "
            f"{limit // 2**20:,} MiB; save fewer drops"
        )


def check_shape(place: str, shape: Sequence[int]) -> None:
    """Refuse an array by the shape that its header declares."""
    if math.prod(shape) > MAX_VALUES:
        raise RefusalError(
            f"{place} has shape {list(shape)}, beyond the limit of {MAX_VALUES:,} values; "
            "save fewer drops"
        )


def check_nesting(path: Path, depth: int, count: int) -> None:
    """Refuse containers that are too deep or too many, as those that hold themselves are."""
    if depth > MAX_DEPTH or count > MAX_ITEMS:
        raise RefusalError(
            f"{path} has over {MAX_ITEMS:,} items, or over {MAX_DEPTH} levels of them; "
            "save the gains as one array"
        )
