"""Real and imaginary parts that a file keeps apart: as two arrays, or as two fields."""

import re
from collections.abc import Sequence

import numpy as np

_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


def pairs(names: Sequence[str]) -> dict[tuple[str, str], str]:
    """Names that differ only in a word for the part, as ``H_re`` and ``H_im``; and their stem."""
    rests = {
        (name[: word.start()], word[0].lower(), name[word.end() :]): name
        for name in names
        for word in _WORD.finditer(name)
    }
    for name in names:  # as in Hreal, which is one word
        if ending := re.search("(real|imag|re|im)$", name):
            rests[name[: ending.start()], ending[0], ""] = name
    return {
        (name, rests[before, imaginary, after]): (before + after).strip("_./ -")
        for (before, word, after), name in rests.items()
        for real, imaginary in _PARTS
        if word == real and (before, imaginary, after) in rests
    }


def holds_numbers(dtype: np.dtype) -> bool:
    """Plain ones, or records of a real and an imaginary part."""
    if dtype.names is None:
        return dtype.kind in "iufc"
    is_real = all(dtype[name].kind in "iuf" for name in dtype.names)
    return is_real and len(dtype.names) == 2 and bool(pairs(dtype.names))


def as_numbers(values: np.ndarray) -> np.ndarray:
    """Such records as complex numbers."""
    if values.dtype.names is None:
        return values
    real, imaginary = next(iter(pairs(values.dtype.names)))
    return values[real] + 1j * values[imaginary]
