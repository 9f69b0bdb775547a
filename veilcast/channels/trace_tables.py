"""The layout of a request trace: its separator, its header if it has one, and which column is which."""

import csv
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..model import InvalidInput
from ..model.errors import shown
from .trace_times import UNITS_S

Columns = Mapping[str, str | int | None]
"""By role: a header, a position counted from 0, or None for no such column."""

MAX_TITLE_LINES = 50
"""Lines above the header that are skipped."""

# Headers in lower case, without spaces and punctuation.
_HEADERS = {
    "user": re.compile(r"(user|ue|client|viewer|subscriber)(id|name|ip)?"),
    "file": re.compile(r"(file|video|content|film|movie|item|object)(id|name)?"),
    "time": re.compile(r"(request|unix|date)?(time|timestamp|ts|epoch)(s|sec|seconds|ms|us|μs|ns|utc)?"),
    "date": re.compile(r"date|day"),
}
_SINGLE = (",", ";", "\t", "|")
# One space stands for any run of blanks, and two for a run of two or more.
_BLANKS = (" ", "  ")
# Slashes, dots and brackets are left out, since paths, numbers and units start or end with them.
_SEVERAL = re.compile(r"[:;,|~^*=@$&!<>]{2,}|->|(?<= )-(?= )")
_STAND_IN = "\x1f"
_COMMENT = re.compile(r"\s*(#+|%+|//+)(\s|$|\w+:\s)")
_COMMENT_MARK = re.compile(r"\s*(#+|%+|//+)(?P<label> *(?i:fields):?\s+| *\w[\w ]*(:| ?=) +)?")
_BRACKETED_TIME = re.compile(r"(?<!\S)\[(\d[^\]\"]*)\](?!\S)")


@dataclass(frozen=True)
class TraceTable:
    """Where the requests are.

    Attributes:
        top: Number of lines above the first row.
        header: The columns' names, which are empty in a table without them.
        where: The position of each role.
    """

    top: int
    separator: str
    header: list[str]
    where: dict[str, int]

    def rows(self, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        """Line numbers and cells, without comments, empty rows and repeats of the header."""
        for line, row in _rows(lines[self.top :], self.separator, self.top):
            text = lines[line - 1]
            restated = text.lower().startswith("#fields") and any(self.header)
            if restated and self.header not in (_header(text, " "), _header(text, self.separator)):
                raise InvalidInput(f"line {line}", "names other fields than the header above; split the file there")
            if any(row) and row[: len(self.header)] != self.header and not _is_comment(text, row, len(self.header)):
                yield line, row


def checked_columns(columns: object) -> Columns:
    if not isinstance(columns, Mapping):
        raise InvalidInput(
            "columns", f"must be a mapping such as {{'user': 'Nutzer', 'file': 2}}, not {shown(columns)}"
        )
    for role, column in columns.items():
        if role not in _HEADERS:
            raise InvalidInput("columns", f"has the key {shown(role)}; its keys are {', '.join(_HEADERS)}")
        is_position = isinstance(column, int | np.integer) and not isinstance(column, bool) and column >= 0
        if not (is_position or isinstance(column, str) or (column is None and role != "file")):
            raise InvalidInput(f"columns.{role}", f"must be a header, or a position from 0, not {shown(column)}")
    return {role: int(column) if isinstance(column, np.integer) else column for role, column in columns.items()}


def find_table(lines: list[str], columns: Columns, separator: str | None) -> TraceTable:
    by_position = {role: column for role, column in columns.items() if isinstance(column, int)}
    if "user" in columns and "file" in by_position and not any(isinstance(each, str) for each in columns.values()):
        table = _by_position(lines, by_position, separator)
    else:
        table = _by_header(lines, columns, separator)
    for role, position in table.where.items():
        if position >= len(table.header):
            raise InvalidInput(f"columns.{role}", f"is {position}, and the columns are 0 to {len(table.header) - 1}")
    if table.where.get("user") == table.where["file"]:
        raise InvalidInput("columns", "gives the user and the file the same column")
    return table


def unit_s(header: str) -> float | None:
    """The unit of time that ends a header, or that stands under it."""
    words = re.findall(r"[^\W_]+", header.casefold())
    if words and words[-1] in UNITS_S:
        return UNITS_S[words[-1]]
    return UNITS_S["ms"] if _plain(header).endswith("ms") else None


def _rows(lines: list[str], separator: str, above: int) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = [_BRACKETED_TIME.sub(r'"\1"', line.strip().replace("\t", " ")) for line in lines]
    elif len(separator) > 1:
        pattern = re.compile(r"[ \t]{2,}|\t" if separator == "  " else re.escape(separator))
        lines = [pattern.sub(_STAND_IN, line.strip(" \n")) + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator if len(separator) == 1 else _STAND_IN, skipinitialspace=True)
    try:
        for row in reader:
            yield above + reader.line_num, [cell.replace(_STAND_IN, separator).strip() for cell in row]
    except csv.Error as error:
        raise InvalidInput(f"line {above + reader.line_num}", f"is not a row of a table: {error}") from None


def _cells(line: str, separator: str) -> list[str]:
    return next(_rows([line], separator, 0), (0, []))[1]


def _header(line: str, separator: str) -> list[str]:
    mark = _COMMENT_MARK.match(line)
    return _cells(line[mark.end() :] if mark else line, separator)


def _is_comment(text: str, row: list[str], width: int) -> bool:
    """An id may start with #, so a full row is a comment only when a blank or a label follows the mark."""
    return bool(_COMMENT.match(text)) or (row[0].startswith("#") and len(row) < width)


def _plain(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold())


def _marks(line: str) -> list[str]:
    """The separators other than blanks that a line may have."""
    several = dict.fromkeys(" - " if run == "-" else run for run in _SEVERAL.findall(line))
    return [*_SINGLE, *islice(several, 8)]


def _sample(lines: list[str]) -> list[tuple[int, str]]:
    data = ((top, line) for top, line in enumerate(lines) if line.strip() and not re.match(r"#|% |// ", line))
    return list(islice(data, MAX_TITLE_LINES))


def _roles(header: list[str], columns: Columns) -> dict[str, list[int]]:
    """The positions that each role may have. A column that the caller gave to one role is left to it."""
    plain = [_plain(cell) for cell in header]
    found = {role: [column] for role, column in columns.items() if isinstance(column, int)}
    for role, name in columns.items():
        if isinstance(name, str):
            alike = [position for position, cell in enumerate(plain) if cell == _plain(name)]
            found[role] = [position for position in alike if header[position] == name] or alike
    taken = {position for positions in found.values() for position in positions}
    for role in [role for role in _HEADERS if role not in columns]:
        found[role] = [at for at, cell in enumerate(plain) if at not in taken and _HEADERS[role].fullmatch(cell)]
    return found


def _by_header(lines: list[str], columns: Columns, separator: str | None) -> TraceTable:
    needed = [role for role in _HEADERS if columns.get(role, "" if role in ("user", "file") else None) is not None]
    candidates = []
    for top, line in enumerate(lines[: MAX_TITLE_LINES + 1]):
        for mark in [separator] if separator else [*_marks(line), *_BLANKS]:
            found = _roles(header := _header(line, mark), columns)
            missing = [role for role in needed if not found[role]]
            others = len(header) - sum(map(len, found.values()))
            # Blanks come last, so that a title such as "Video requests by user" is not taken for a header. Then the
            # header is the line with the fewest other words, and of two such lines the one that is not a comment.
            rank = (len(missing), mark in _BLANKS, others, bool(_COMMENT_MARK.match(line)))
            if any(found[role] for role in found if not isinstance(columns.get(role), int)):
                candidates.append((rank, top, mark, header, found, missing))
    if not candidates:
        first = next((line.strip() for line in lines if line.strip()), "")
        cause = f"has no header that names a user and a file column (it starts with {shown(first)})"
        how = "add one such as time,user,file, or give your headers or positions from 0"
        raise InvalidInput("", f"{cause}; {how}, as in columns={{'time': 0, 'user': 1, 'file': 2}}")
    _, top, mark, header, found, missing = min(candidates, key=lambda each: each[0])
    if missing:
        raise InvalidInput(f"line {top + 1}", _lacking(missing[0], header, columns))
    for role, positions in found.items():
        if len(positions) > 1:
            names = " and ".join(shown(header[position]) for position in positions)
            how = f"say which by its header or position, as in columns={{{role!r}: {positions[0]}}}"
            raise InvalidInput(f"line {top + 1}", f"{names} could each be the {role}; {how}")
    if mark in _BLANKS or _COMMENT_MARK.match(lines[top]):
        mark = _separator_of_rows(lines, top, header, mark, separator is None)
    return TraceTable(top + 1, mark, header, {role: positions[0] for role, positions in found.items() if positions})


def _lacking(role: str, header: list[str], columns: Columns) -> str:
    among = ", ".join(map(shown, header[:12])) + (", ..." if len(header) > 12 else "")
    if role in columns:
        return f"has no column {shown(columns[role])} for the {role}, only {among}"
    cause = f"names no {role} column among {among}; give its header or position from 0 with columns="
    return cause + (", or give each request a user of its own with columns={'user': None}" if role == "user" else "")


def _separator_of_rows(lines: list[str], top: int, header: list[str], own: str, others: bool) -> str:
    """Names between blanks or in a comment often stand above rows with another separator, or among other words."""
    rows = [line for _, line in _sample(lines[top + 1 :])]
    if not rows:
        return own
    marks = [own, *_marks(rows[0]), *_BLANKS] if others else [own]
    fits = {mark: sum(len(_cells(row, mark)) == len(header) for row in rows) for mark in marks}
    best = max(fits, key=fits.__getitem__)
    if fits[best] or not _COMMENT_MARK.match(lines[top]) or (own not in _BLANKS and header[0]):
        return best
    cause = f"is a comment with {len(header)} names, which no row matches; give the positions from 0"
    raise InvalidInput(f"line {top + 1}", f"{cause}, as in columns={{'time': 0, 'user': 1, 'file': 2}}")


def _by_position(lines: list[str], where: dict[str, int], separator: str | None) -> TraceTable:
    sample = _sample(lines)
    if not sample:
        raise InvalidInput("", "has no requests")
    separator = separator or _only_separator([line for _, line in sample], where)
    # Lines of one cell above the first row are titles.
    rows = [(top, _cells(line, separator)) for top, line in sample]
    top, first = next(((top, row) for top, row in rows if any(row[1:]) or not any(where.values())), rows[0])
    cells = {role: first[position] for role, position in where.items() if position < len(first)}
    if len(cells) == len(where) and any(
        _HEADERS[role].fullmatch(_plain(cell)) or (role == "time" and cell and not re.search(r"\d", cell))
        for role, cell in cells.items()
    ):
        return TraceTable(top + 1, separator, first, where)
    return TraceTable(top, separator, [""] * len(first), where)


def _only_separator(sample: list[str], where: dict[str, int]) -> str:
    """The separator that fills the wanted cells of most lines. Ids hold punctuation too, so a rival is refused."""
    readings: dict[str, list[list[str]]] = {}
    for mark in [*_marks(sample[-1]), " "]:
        rows = [row for line in sample if len(row := _cells(line, mark)) > max(where.values())]
        wanted = [[row[position] for position in where.values()] for row in rows]
        whole = [cells for cells in wanted if all(cell and cell == cell.strip(",;|") for cell in cells)]
        if 2 * len(whole) > len(sample) and wanted not in readings.values():
            readings[mark] = wanted
    marks = [mark for mark in readings if not any(mark != other and mark in other for other in readings)]
    if "\t" in marks and " " in marks:
        marks.remove(" ")
    if len(marks) > 1:
        choices = " or ".join(f"separator={mark!r}" for mark in marks)
        raise InvalidInput("", f"can be split into columns in {len(marks)} ways; say which with {choices}")
    if not marks:
        cause = f"has no known separator that fills columns 0 to {max(where.values())} of lines like {shown(sample[0])}"
        raise InvalidInput("", f"{cause}; positions count from 0, and separator= names another one")
    return marks[0]
