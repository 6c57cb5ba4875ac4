"""What a cell of a table means."""

import functools
import math
import re

NOT_HEARD = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none")

_SPREADSHEET_ERROR = re.compile(r"#[A-ZÄÖÜ/_]+0?[!?]|Err:\d{3}|#{3,}")  # such as #DIV/0!


def number(cell: str, decimal: str, marker: str | None) -> float | complex | None:
    """Its value; NaN if it says "not heard", as ``marker`` does too; ``None`` if it is text."""
    if cell == marker or cell.lower() in NOT_HEARD:
        return math.nan
    if "_" in cell or ("." if decimal == "," else ",") in cell:
        return None
    text = cell.replace(",", ".").replace("−", "-").replace("∞", "inf")
    try:
        return float(text)
    except ValueError:
        pass
    try:  # MATLAB writes 1+2i, and NumPy (1+2j)
        return (
            complex(re.sub(r"i$", "j", text.replace(" ", "")))
            if re.search(r"\d[ij]", text)
            else None
        )
    except ValueError:
        return None


@functools.lru_cache(maxsize=2**12)
def is_text(cell: str, marker: str | None) -> bool:
    """Whether it is no number under either decimal mark, nor an error in a number's place."""
    if _SPREADSHEET_ERROR.fullmatch(cell):
        return False
    return number(cell, ".", marker) is None and number(cell, ",", marker) is None


def is_value(cell: str, marker: str | None) -> bool:
    """Whether it is neither empty nor text."""
    return bool(cell) and not is_text(cell, marker)
