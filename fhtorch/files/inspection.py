"""What a file holds, and the overrides that would read it."""

import math
import os
import re
import shlex
from pathlib import Path

import numpy as np

from fhtorch.files import captures, plausibility
from fhtorch.files.arrays import opened
from fhtorch.files.entries import candidates
from fhtorch.files.limits import MAX_VALUES
from fhtorch.files.long import looks_long, named_axes
from fhtorch.files.numbers import is_value
from fhtorch.files.opening import open_table
from fhtorch.files.pcap import CAPTURES
from fhtorch.files.positions import compass, stated_unit
from fhtorch.files.tables import Table
from fhtorch.files.workbook import WORKBOOKS, sheet_names

_SHOWN = 40
_LEGEND = """Only you can know what stands in <angle brackets>:
  <AXIS> is ap, user, drop, antenna, sample or rail; a table's rows come first.
  <UNIT> is db, loss_db or linear for gains, and m, km or degrees for sites.
  <NOISE> is the noise level in dB on the file's own scale; 0 if it holds SNRs."""

Overrides = dict[str, str]


def inspect_file(path: str | os.PathLike[str]) -> str:
    """A file's arrays, sheets, columns or streams, with their sizes, and how to read it."""
    path = Path(path)
    if path.suffix.lower() in CAPTURES:
        return "\n".join([f"{path} holds", *_streams(path)])
    if path.suffix.lower() in WORKBOOKS:
        sheets = sheet_names(path)
        lines = [line for sheet in sheets for line in _sheet(path, sheet, len(sheets) > 1)]
    elif (table := open_table(path)) is not None:
        lines = _table(table, {})
    else:
        lines = _arrays(path)
    return "\n".join([f"{path} holds", *lines, "", _LEGEND])


def _streams(path: Path) -> list[str]:
    messages, num_frames = captures.read_messages(path)
    streams: dict[captures.Stream, list[captures.Message]] = {}
    for message in messages:
        streams.setdefault(message.stream, []).append(message)
    lines = [
        f"  {s.direction} {'random access' if s.filter else 'data'} from {s.sender} to "
        f"{s.receiver}, antenna {s.antenna}: {len({m.time for m in own})} symbols of width "
        + (" or ".join(captures.widths_that_fit(own[0])) or "unknown")
        for s, own in sorted(streams.items())
    ]
    other = num_frames - len({message.number for message in messages})
    command = f"To read it: fhtorch.read_pcap({str(path)!r}, WIDTH)"
    return [*lines, f"  {other} other frames", "", command]


def _arrays(path: Path) -> list[str]:
    lines, commands = [], []
    with opened(path) as entries:
        whole, likely = [entry for entry in entries if not entry.is_part], candidates(entries)
        for entry in sorted(whole, key=lambda entry: -math.prod(entry.shape))[:_SHOWN]:
            if entry.load is None or math.prod(entry.shape) > MAX_VALUES:
                lines.append(f"  {entry}{': beyond the size limit' if entry.load else ''}")
                continue
            values = entry.load()
            lines.append(f"  {entry}: {entry.kind} of {values.dtype}, {_range(values)}")
            if entry in likely:
                given = {} if path.suffix.lower() == ".npy" else {"variable": _quoted(entry.name)}
                unit = {"unit": "linear"} if np.iscomplexobj(values) else {}
                if values.ndim == 2 and (odd := plausibility.unlike_gains(values)):
                    kept = [str(i) for i in range(values.shape[1]) if i not in odd]
                    unit["columns"] = f"[{','.join(kept)}]"
                if values.ndim > 1:
                    commands.append(_gains(path, given | unit, ["<AXIS>"] * values.ndim))
                if "unit" in unit and values.size in values.shape:
                    commands.append(_sites(path, given))
                if values.ndim == 2 and values.shape[1] in (2, 3) and "unit" not in unit:
                    commands.append(_sites(path, given | {"columns": "[0,1]"}))
    more = [f"  and {len(whole) - _SHOWN} more"] * (len(whole) > _SHOWN)
    return [*lines, *more, *(["", "To read it:", *commands] if commands else [])]


def _sheet(path: Path, sheet: str, is_one_of_several: bool) -> list[str]:
    try:
        given = {"sheet": _quoted(sheet)} if is_one_of_several else {}
        return [f"sheet {sheet!r}:", *_table(Table(path, sheet=sheet), given), ""]
    except ValueError as error:
        return [f"sheet {sheet!r}: {error}", ""]


def _table(table: Table, given: Overrides) -> list[str]:
    numeric = [
        i for i in range(len(table.names)) if any(is_value(r.cells[i], None) for r in table.rows)
    ]
    ranges = {i: _column(table, i) for i in numeric[:_SHOWN]}
    lines = [f"  {len(table.texts(0))} rows × {len(table.names)} columns; {'; '.join(table.notes)}"]
    lines += [
        f"  column {i} {name!r}: {ranges.get(i, 'text or empty')}"
        for i, name in enumerate(table.names[:_SHOWN])
    ]
    lines += [f"  and {len(table.names) - _SHOWN} more"] * (len(table.names) > _SHOWN)

    named, axes, gains = named_axes(table), ["<AXIS>"] * 2, dict(given)
    if {"ap", "user"} <= named.keys() or looks_long(table):
        gains["layout"], axes = "long", list(named) if len(named) > 1 else axes
    elif odd := plausibility.odd_columns(table, kept := table.data_columns(None)):
        names = [table.names[i] for i in kept if table.names[i] not in odd]
        if len(names) > 8:
            names = [f"!{name}" for name in table.names if name not in names]
        gains["columns"] = f"[{','.join(map(_quoted, names))}]"
    elif not table.has_header and _is_numbered(table, kept):
        gains["header"], given = "true", given | {"header": "true"}
    elif labels := _unlike_gains(table, kept):
        gains["columns"] = f"[{','.join(str(c) for i, c in enumerate(kept) if i not in labels)}]"
    commands = [_gains(table.path, gains, axes)] if gains.get("columns") != "[]" else []
    directions = compass(table.names)
    if directions.count("east") == directions.count("north") == 1 or len(numeric) == 2:
        east = directions.index("east") if "east" in directions else numeric[0]
        unit = stated_unit(" ".join([table.names[east], *table.units[east : east + 1]]))
        sites = _sites(table.path, given | ({"unit": unit} if unit else {}))
        commands = [sites] if unit and len(numeric) < 5 else [*commands, sites]
    return [*lines, "", "To read it:", *commands]


def _column(table: Table, column: int) -> str:
    try:
        return _range(table.numbers([column]))
    except ValueError as error:
        return str(error).removeprefix(f"{table.path}, ")


def _is_numbered(table: Table, kept: list[int]) -> bool:
    try:
        return plausibility.first_row_is_numbering(table.numbers(kept))
    except ValueError:
        return False


def _unlike_gains(table: Table, kept: list[int]) -> list[int]:
    try:
        return plausibility.unlike_gains(table.numbers(kept))
    except ValueError:
        return []


def _range(values: np.ndarray) -> str:
    finite, size = values[np.isfinite(values)], "magnitudes " * np.iscomplexobj(values)
    if not finite.size:
        return "no finite value"
    finite, gaps = np.abs(finite) if size else finite, values.size - finite.size
    return f"{size}from {finite.min():.7g} to {finite.max():.7g}" + f", {gaps} missing" * (gaps > 0)


def _gains(path: Path, given: Overrides, axes: list[str]) -> str:
    known = {"path": _quoted(str(path)), "axes": f"[{','.join(axes)}]", "unit": "<UNIT>"}
    return _command("channel=file", "channel", known | given | {"noise_db": "<NOISE>"})


def _sites(path: Path, given: Overrides) -> str:
    known = {"path": _quoted(str(path)), "unit": "<UNIT>"}
    return _command("sites=file", "channel.ap_placement", known | given)


def _command(choice: str, group: str, overrides: Overrides) -> str:
    return "  " + shlex.join(
        ["fhtorch", choice, *(f"{group}.{k}={v}" for k, v in overrides.items())]
    )


def _quoted(text: str) -> str:
    """As Hydra's overrides need it."""
    is_plain = re.fullmatch(r"[A-Za-z_/.][\w/.-]*", text, re.ASCII)
    return text if is_plain else '"' + text.replace('"', '\\"') + '"'
