"""Request traces: tables of who asked for which video, and when, as people and spreadsheets save them.

>>> trace = read_trace("requests.csv")
>>> next(iter(trace))
('ue0', 'video0')
"""

import csv
import gzip
import io
import json
import os
import re
import warnings
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..model import InvalidInput, check_id
from ..model.errors import shown
from .trace_times import read_times

__all__ = ["Trace", "read_trace"]

MAX_TITLE_LINES = 50
"""Lines above the header that are skipped."""

# Headers in lower case, without spaces and punctuation.
_HEADERS = {
    "user": re.compile(r"(user|ue|client|viewer|subscriber)(id|name|ip)?"),
    "file": re.compile(r"(file|video|content|film|movie|item|object)(id|name)?"),
    "time": re.compile(r"(request|unix|date)?(time|timestamp|ts|epoch)(s|sec|seconds|ms|utc)?"),
    "date": re.compile(r"date|day"),
}
# The year 5138. Later times count milliseconds or less.
_LATEST_UNIX_TIME_S = 1e11
# Spreadsheets count days from 1900. These are the years 1990 to 2070.
_DAY_NUMBERS = (32_874, 62_094)
_SEPARATORS = ",;\t| "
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
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> Trace:
    """Read a table with the columns user, file and optionally time, in any order and among any others.

    Args:
        path: A text file, which may be gzipped.
        columns: Headers that are not recognised, such as ``{"user": "Nutzer", "file": "Titel"}``.
        encoding: A code page. UTF-8, UTF-16 and UTF-32 are recognised.
        day_first: Whether 01/02/2024 is the first of February. Needed only if no date in the file settles it.
        decimal: ``"."`` or ``","``. Needed only if no time in the file settles what 1,234 means.
    """
    try:
        return _parse(_text(Path(path), encoding), columns or {}, day_first, decimal)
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
    except LookupError:
        raise InvalidInput("encoding", f"{shown(encoding)} is not a known encoding") from None
    except UnicodeError as error:
        if encoding or name != "utf-8":
            raise InvalidInput("", f"is not valid {name}: {error}") from None
    # Any one-byte code page keeps different ids different, so only their spelling is in doubt.
    warnings.warn(f"{file} is not UTF-8, and was read as Windows-1252; encoding= names another code page", stacklevel=3)
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)}
    return data.decode("utf-8", "surrogateescape").translate(strays)


def _parse(text: str, columns: Mapping[str, str], day_first: bool | None, decimal: str | None) -> Trace:
    lines = io.StringIO(text, newline=None).readlines()
    top, separator, header, where = _find_header(lines, columns)
    users: list[str] = []
    files, moments = [], []
    for line, row in _rows(lines[top + 1 :], separator, top + 1):
        if not any(row) or row[: len(header)] == header or (row[0].startswith("#") and len(row) < len(header)):
            continue
        if any(row[len(header) :]):
            raise InvalidInput(f"line {line}", f"has {len(row)} cells under a header of {len(header)}")
        cells = {role: row[position] if position < len(row) else "" for role, position in where.items()}
        if not users and not cells["user"] and not cells["file"] and not any(map(str.isdigit, "".join(row))):
            continue  # a row of units under the header
        for role, cell in cells.items():
            if not cell:
                raise InvalidInput(f"line {line}", f"the {role} is empty")
        users.append(check_id(cells["user"], f"line {line}"))
        files.append(check_id(cells["file"], f"line {line}"))
        moments.append((line, " ".join(cells[role] for role in ("date", "time") if role in cells)))
    if not users:
        raise InvalidInput("", "has a header but no requests")
    if "time" not in where and "date" not in where:
        return Trace(users, files)
    times = np.array(read_times(moments, decimal or ("." if separator == "," and '"' not in text else None), day_first))
    if "time" in where and _plain(header[where["time"]]).endswith("ms"):
        times /= 1000
    while times.min() > _LATEST_UNIX_TIME_S:
        times /= 1000
    if _looks_like_day_numbers(times):
        warnings.warn("the times look like a spreadsheet's day numbers, and were read as seconds", stacklevel=3)
    order = np.argsort(times, kind="stable")
    return Trace([users[row] for row in order], [files[row] for row in order], times[order])


def _looks_like_day_numbers(times: NDArray[np.float64]) -> bool:
    """Such numbers are also seconds of one day, but those are seldom finer than a microsecond."""
    in_range = _DAY_NUMBERS[0] <= times.min() and times.max() < _DAY_NUMBERS[1]
    return bool(in_range and (times.round(6) != times).any())


def _rows(lines: list[str], separator: str, above: int) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield above + reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise InvalidInput(f"line {above + reader.line_num}", f"is not a row of a table: {error}") from None


def _plain(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold())


def _find_header(lines: list[str], columns: Mapping[str, str]) -> tuple[int, str, list[str], dict[str, int]]:
    """The header's line, the separator, the header, and the position of each role in it."""
    if unknown := set(columns) - set(_HEADERS):
        raise InvalidInput("columns", f"has the key {shown(unknown.pop())}; its keys are {', '.join(_HEADERS)}")
    patterns = _HEADERS | {role: re.compile(re.escape(_plain(name))) for role, name in columns.items()}
    # Spaces come last, so that a title such as "Video requests by user" is not taken for the header of a CSV file.
    for separators in (_SEPARATORS[:-1], _SEPARATORS[-1]):
        candidates = []
        for top, line in enumerate(lines[: MAX_TITLE_LINES + 1]):
            for separator in separators:
                header = next(_rows([line.lstrip("#")], separator, top), (0, []))[1]
                found = {
                    role: [position for position, cell in enumerate(header) if pattern.fullmatch(_plain(cell))]
                    for role, pattern in patterns.items()
                }
                if all(found[role] for role in ("user", "file", *columns)):
                    candidates.append((top, separator, header, found))
        if candidates:
            # Of several, the header is the one with the fewest other words.
            top, separator, header, found = min(
                candidates, key=lambda each: len(each[2]) - sum(map(len, each[3].values()))
            )
            for role, positions in found.items():
                if len(positions) > 1:
                    names = " and ".join(shown(header[position]) for position in positions)
                    raise InvalidInput(f"line {top + 1}", f"{names} could each be the {role}; say which with columns=")
            return top, separator, header, {role: positions[0] for role, positions in found.items() if positions}
    first = next((line.strip() for line in lines if line.strip()), "")
    cause = f"has no header that names a user and a file column (it starts with {shown(first)})"
    raise InvalidInput("", f"{cause}; add one such as time,user,file, or give yours with columns=")
