"""Request traces: tables of who asked for which video, and when, as people and spreadsheets save them.

>>> trace = read_trace("requests.csv")
>>> next(iter(trace))
('ue0', 'video0')
"""

import gzip
import io
import json
import os
import warnings
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..model import InvalidInput, check_id
from ..model.errors import shown
from ..model.fields import Flag
from .arguments import check_optional_text, checked, checked_path
from .trace_tables import TraceTable, checked_columns, find_table, unit_s
from .trace_times import Cell, Spelling, read_times

__all__ = ["Trace", "read_trace"]

_SPREADSHEET_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True, eq=False)
class Trace:
    """Requests in order of time. Iterating gives (user, file).

    Attributes:
        users: Who asked.
        files: For what.
        times_s: When, or None when the table has no times and keeps its own order.
    """

    users: list[str]
    files: list[str]
    times_s: NDArray[np.float64] | None = None

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return zip(self.users, self.files, strict=True)

    def __len__(self) -> int:
        return len(self.users)


def read_trace(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | int | None] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> Trace:
    """Read a table with the columns user, file and optionally time, in any order and among any others.

    Args:
        path: A text file, which may be gzipped.
        columns: Headers that are not recognised, or positions from 0, such as ``{"user": "Nutzer", "file": 2}``. None
            says that there is no such column, and without a user column each request has a user of its own.
        separator: What stands between cells. Needed only if the file does not settle it.
        encoding: A code page. UTF-8, UTF-16 and UTF-32 are recognised.
        day_first: Whether 01/02/2024 is the first of February. Needed only if no date in the file settles it.
        decimal: ``"."`` or ``","``. Needed only if no time in the file settles what 1,234 means.
    """
    file, roles = checked_path(path, "path"), checked_columns({} if columns is None else columns)
    check_optional_text(encoding, "encoding", "'cp1252'")
    check_optional_text(separator, "separator", "'::'")
    if separator is not None and (not separator or set(separator) & set('"\r\n')):
        raise InvalidInput("separator", f"must be characters other than quotes and line ends, not {shown(separator)}")
    if not isinstance(decimal, str | None) or decimal not in (None, ".", ","):
        raise InvalidInput("decimal", f"must be '.' or ',', not {shown(decimal)}")
    if day_first is not None:
        day_first = checked(Flag(), bool(day_first) if isinstance(day_first, int) else day_first, "day_first")
    try:
        text = _text(file, encoding)
        lines = io.StringIO(text, newline=None).readlines()
        table = find_table(lines, roles, separator)
        return _parse(lines, table, decimal or ("." if table.separator == "," and '"' not in text else None), day_first)
    except InvalidInput as error:
        raise InvalidInput(f"{path}, {error.field}" if error.field else str(path), error.cause) from None


def _text(file: Path, encoding: str | None) -> str:
    try:
        data = file.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise InvalidInput("", f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if data.startswith(_SPREADSHEET_MAGIC):
        raise InvalidInput("", "is a workbook or an archive; save the table as CSV")
    name = encoding or json.detect_encoding(data)
    try:
        return data.decode(name).lstrip("\ufeff").rstrip("\x1a\x00")
    except UnicodeError as error:
        if encoding or name != "utf-8":
            raise InvalidInput("", f"is not valid {name}: {error}") from None
    except (LookupError, ValueError):
        raise InvalidInput("encoding", f"{shown(encoding)} is not a known encoding") from None
    # Any one-byte code page keeps different ids different, so only their spelling is in doubt.
    warnings.warn(f"{file} is not UTF-8, and was read as Windows-1252; encoding= names another code page", stacklevel=3)
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)}
    return data.decode("utf-8", "surrogateescape").translate(strays)


def _parse(lines: list[str], table: TraceTable, decimal: str | None, day_first: bool | None) -> Trace:
    where, width = table.where, len(table.header)
    unit = unit_s(table.header[where["time"]]) if "time" in where else None
    users: list[str] = []
    files, short = [], []
    moments: dict[str, list[Cell]] = {"time": [], "date": []}
    for line, row in table.rows(lines):
        if any(row[width:]):
            above = f"a header of {width}" if any(table.header) else f"a first row of {width}"
            how = "put quotes around a cell that holds the separator, or name another with separator="
            raise InvalidInput(f"line {line}", f"has {len(row)} cells under {above}; {how}")
        cells = {role: row[position] if position < len(row) else "" for role, position in where.items()}
        if not users and not cells.get("user") and not cells["file"] and not any(map(str.isdigit, "".join(row))):
            unit = unit_s(cells.get("time", "")) or unit  # a row of units under the header
            continue
        for role, cell in cells.items():
            if not cell and (role != "date" or "time" not in cells):
                raise InvalidInput(f"line {line}", f"the {role} is empty")
            if role in moments:
                moments[role].append((line, cell))
        if len(row) < width and table.separator.isspace() and table.separator != "\t":
            short.append(line)
        users.append(check_id(cells.get("user", f"ue{len(users)}"), f"line {line}"))
        files.append(check_id(cells["file"], f"line {line}"))
    if not users:
        raise InvalidInput("", "has a header but no requests")
    if short:
        doubt = f"has fewer than {width} cells between its blanks, and the missing ones were taken to be the last"
        warnings.warn(f"line {short[0]} {doubt}", stacklevel=3)
    if not any(moments.values()):
        return Trace(users, files)
    times = np.array(read_times(moments["time"], moments["date"], Spelling(decimal, day_first, unit)))
    order = np.argsort(times, kind="stable")
    return Trace([users[row] for row in order], [files[row] for row in order], times[order])
