"""How large a file may be. Sizes are checked before anything is read or decompressed."""

import math
from collections.abc import Sequence
from pathlib import Path

MAX_FILE_BYTES = 2**31
MAX_TEXT_BYTES = 2**28
MAX_VALUES = 2**27  # 1,000 drops of 400 antennas and 300 users


def check_file(path: Path, limit: int) -> None:
    """Refuse what is not a regular file of a size that we read."""
    if not path.is_file():
        raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    size = path.stat().st_size
    if size == 0:
        raise ValueError(f"{path} is empty")
    if size > limit:
        raise ValueError(
            f"{path} has {size / 2**20:,.0f} MiB, and the limit for its format is "
            f"{limit // 2**20:,} MiB; save fewer drops"
        )


def check_shape(place: str, shape: Sequence[int]) -> None:
    """Refuse an array by the shape that its header declares."""
    if math.prod(shape) > MAX_VALUES:
        raise ValueError(
            f"{place} has shape {list(shape)}, beyond the limit of {MAX_VALUES:,} values; "
            "save fewer drops"
        )
