"""Which columns of a table are east and north."""

import re

from fhtorch.files.columns import words

_EAST = (
    r"\w*(longitude|easting|laenge|länge)\w*|\w*(lon|lng|long|east)|lon\w?|east\w*|ost|rechts\w*"
)
_NORTH = r"\w*(latitude|northing|breite)\w*|\w*(lat|north)|lat\w{0,3}|north\w*|nord|hoch\w*"
_LETTER = r"(pos|coord|loc|utm|site|ap)?[{}](pos|coord\w*|m)?"
_ANGLES = re.compile(r"°|deg\w*|grad|dd|\w*itude|lat|lon|lng|long|breite\w*|l(ä|ae)nge\w*")
_LENGTHS = {"m": "m|met(er|re)s?", "km": "km|kilomet(er|re)s?", "feet": "ft|feet|foot"}


def compass(names: list[str]) -> list[str | None]:
    """For each name, ``east``, ``north`` or ``None``. Letters count only if no word tells."""
    for east, north in ((_EAST, _NORTH), (_LETTER.format("xe"), _LETTER.format("yn"))):
        found = [_axis(words(name), east, north) for name in names]
        if any(found):
            return found
    return [None] * len(names)


def stated_unit(name: str) -> str | None:
    """The unit that a column's name, with any row of units, gives its positions."""
    for unit, pattern in _LENGTHS.items():
        if any(re.fullmatch(pattern, word) for word in words(name)[1:]):
            return unit
    return (
        "degrees"
        if any(map(_ANGLES.fullmatch, words(name))) and "alt" not in name.lower()
        else None
    )


def _axis(parts: list[str], east: str, north: str) -> str | None:
    found = [
        axis
        for axis, p in (("east", east), ("north", north))
        if any(re.fullmatch(p, w) for w in parts)
    ]
    return found[0] if len(found) == 1 else None
