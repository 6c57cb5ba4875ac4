"""Fixed-length words as the digits of one number."""

import math

import numpy as np

_ROUNDING_BITS = 1e-9  # by which a sum of logarithms may exceed the whole number that it is


def digit_bits(levels: np.ndarray) -> int:
    """The whole bits that digits with these numbers of levels take together."""
    return math.ceil(np.log2(levels).sum() - _ROUNDING_BITS)


def to_number(digits: np.ndarray, levels: np.ndarray) -> int:
    """Digits from 0 to ``levels - 1``, the most significant first, with no bit wasted.

    Example:
        >>> to_number(np.array([2, 1]), np.array([3, 10]))
        21
    """
    if _are_powers_of_two(levels):
        shifts, used = _places(levels)
        bits = (digits.astype(np.int64)[:, None] >> shifts & 1)[used].astype(np.uint8)
        return int.from_bytes(np.packbits(bits).tobytes()) >> (-len(bits) % 8)
    values = digits.astype(np.int64).astype(object)
    for radix in _radices(levels):  # by halves, since a digit at a time takes quadratic time
        values = np.concatenate([np.zeros(len(radix) - len(values), dtype=object), values])
        values = values[::2] * radix[1::2] + values[1::2]
    return int(values[0])


def to_digits(number: int, levels: np.ndarray) -> np.ndarray:
    """The inverse of ``to_number``."""
    if _are_powers_of_two(levels):
        shifts, used = _places(levels)
        count, bits = int(used.sum()), np.zeros(used.shape, np.int64)
        data = (number << (-count % 8)).to_bytes(math.ceil(count / 8))
        bits[used] = np.unpackbits(np.frombuffer(data, np.uint8))[:count]
        return (bits << shifts).sum(axis=1)
    values = np.array([number], dtype=object)
    for radix in reversed(_radices(levels)):
        values, low = values[-(len(radix) // 2) :], radix[1::2]
        values = np.stack([values // low, values % low], axis=1).ravel()

    if number >= math.prod(levels.tolist()):
        raise ValueError("holds a number that its codec cannot have sent")
    return values[-len(levels) :].astype(np.int64)


def _are_powers_of_two(levels: np.ndarray) -> bool:
    return not (levels & (levels - 1)).any()


def _places(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The widest digit's binary places, highest first, and which of them each digit has."""
    widths = np.log2(levels).round().astype(np.int64)
    shifts = np.arange(widths.max(initial=0))[::-1]
    return shifts, shifts < widths[:, None]


def _radices(levels: np.ndarray) -> list[np.ndarray]:
    """The levels of the digits, of pairs of digits, and so on; each list has an even length."""
    radix, found = levels.astype(object), []
    while len(radix) > 1:
        found.append(np.concatenate([np.ones(len(radix) % 2, dtype=object), radix]))
        radix = found[-1][::2] * found[-1][1::2]
    return found
