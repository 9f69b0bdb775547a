"""The time column of a request trace. Its spelling is decided for the whole column, never cell by cell."""

import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import TypeVar

from dateutil import parser

from ..model import InvalidInput
from ..model.errors import shown

Cell = tuple[int, str]
"""A line number and the text there."""

UNITS_S = {"ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}

_Value = TypeVar("_Value")

_GROUP_MARKS = " '\u2019\u00a0\u202f\u2009"
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{other}{_GROUP_MARKS}]\d{{2,3}})*[{other}{_GROUP_MARKS}]\d{{3}}|(?=[{decimal}]\d))"
        rf"([{decimal}]\d*)?([eE][+-]?\d{{1,2}})?"
    )
    for decimal, other in (".,", ",.")
}
_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_CLOCK_ONLY = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[ap]\.?m\.?)?", re.IGNORECASE)
_APACHE_COLON = re.compile(r"(?<=/\d{4}):")
_EPOCH = datetime(1970, 1, 1)
_HALF_DAY_S = 43_200
# dateutil would read GMT+2 by the POSIX rule, as two hours behind.
_ZONE_BEFORE_OFFSET = re.compile(r"(GMT|UTC) ?(?=[+-]\d)")
_COMPACT_DATE = re.compile(r"(19[7-9]|20\d)\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_COMPACT_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d){1,2}")
_DOTTED_CLOCK = re.compile(r"(\d{1,2})\.(\d\d)\.(\d\d)")
# The years 1973 and 5138. Earlier times count from another start, and later ones count milliseconds or less.
_UNIX_TIMES_S = (1e8, 1e11)
# Spreadsheets count days from 1900. These are the years 1990 to 2070.
_DAY_NUMBERS = (32_874, 62_094)
_DAY_ZERO = datetime(1899, 12, 30)


@dataclass(frozen=True)
class Spelling:
    """What the caller and the header say of the times. None leaves it to the cells."""

    decimal: str | None
    day_first: bool | None
    unit_s: float | None


def read_times(times: list[Cell], dates: list[Cell], spelling: Spelling) -> list[float]:
    """Seconds for each row: plain numbers as they are, and dates since 1970, in UTC unless they name a zone.

    One of the two columns may be absent. A date only fills in what the time beside it lacks.
    """
    if not times:
        times, dates = dates, []
        if all(_COMPACT_DATE.fullmatch(text) for _, text in times):
            return _seconds(_moments(times, spelling.day_first))
    if dates:
        times = _with_colons(times)
    if _is_number(times[0][1]) and not all(_is_compact_moment(text) for _, text in times):
        seconds = _in_seconds(_numbers(times, spelling.decimal), spelling.unit_s)
        if dates and min(seconds) < _UNIX_TIMES_S[0]:
            cause = f"the time {shown(times[0][1])} may count from that row's date or from the start of the trace"
            how = "write it as 14:05:00, or read it as seconds without the date, with columns={'date': None}"
            raise InvalidInput(f"line {times[0][0]}", f"{cause}; {how}")
        return seconds
    moments = _moments(times, spelling.day_first)
    undated = [
        moment.year == _EPOCH.year and "1970" not in text for moment, (_, text) in zip(moments, times, strict=True)
    ]
    if dates and any(undated):
        return _seconds(_moments(times, spelling.day_first, _days(dates, spelling.day_first)))
    if len(set(undated)) > 1:
        raise _misspelt(times[undated.index(not undated[0])])
    seconds = _seconds(moments)
    if _CLOCK_ONLY.fullmatch(times[0][1]):
        for (line, text), earlier, later in zip(times[1:], seconds, seconds[1:], strict=False):
            if earlier - later > _HALF_DAY_S:
                raise InvalidInput(f"line {line}", f"the time {shown(text)} may be past midnight; add a date column")
    return seconds


def _is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def _is_compact_moment(text: str) -> bool:
    """20240331140500. As a Unix time in milliseconds, that would be centuries away."""
    return bool(_COMPACT_DATE.fullmatch(text[:8]) and _COMPACT_CLOCK.fullmatch(text[8:]))


def _with_colons(times: list[Cell]) -> list[Cell]:
    """Beside a date, 14.05.00, 140500 and 1405 are times of day."""
    if all(_COMPACT_CLOCK.fullmatch(text) and len(text) == len(times[0][1]) for _, text in times):
        return [(line, ":".join(re.findall("..", text))) for line, text in times]
    return [(line, text.replace(".", ":") if _DOTTED_CLOCK.fullmatch(text) else text) for line, text in times]


def _in_seconds(numbers: list[float], unit_s: float | None) -> list[float]:
    if unit_s is not None:
        numbers = [number * unit_s if unit_s >= 1 else number / round(1 / unit_s) for number in numbers]
    while min(numbers) > _UNIX_TIMES_S[1]:
        numbers = [number / 1000 for number in numbers]
    # Day numbers are also seconds of one day, but those are seldom finer than a microsecond.
    in_range = unit_s is None and _DAY_NUMBERS[0] <= min(numbers) and max(numbers) < _DAY_NUMBERS[1]
    if in_range and any(round(number, 6) != number for number in numbers):
        warnings.warn("the times look like a spreadsheet's day numbers, and were read as seconds", stacklevel=5)
    return numbers


def _days(dates: list[Cell], day_first: bool | None) -> list[datetime]:
    """The midnight of each date, which may also be a count of days."""
    if all(text.isdecimal() and len(text) <= 5 for _, text in dates):
        is_spreadsheet = all(_DAY_NUMBERS[0] <= int(text) < _DAY_NUMBERS[1] for _, text in dates)
        zero = _DAY_ZERO if is_spreadsheet else _EPOCH - timedelta(1)
        return [zero + timedelta(int(text)) for _, text in dates]
    for line, text in dates:
        if not re.search(r"\d", text):
            raise InvalidInput(f"line {line}", f"the date {shown(text)} is not a date such as 2024-03-31")
    return [day.replace(hour=0, minute=0, second=0, microsecond=0) for day in _moments(dates, day_first)]


def _moments(cells: list[Cell], day_first: bool | None, days: list[datetime] | None = None) -> list[datetime]:
    read = _date_reader(_is_day_first(cells) if day_first is None else day_first)
    defaults = iter(days or ())
    return _each(cells, lambda text: read(text, next(defaults, _EPOCH)))


def _seconds(moments: list[datetime]) -> list[float]:
    return [(moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp() for moment in moments]


def _each(cells: list[Cell], read: Callable[[str], _Value]) -> list[_Value]:
    values = []
    for cell in cells:
        try:
            values.append(read(cell[1]))
        except (ValueError, ArithmeticError, parser.UnknownTimezoneWarning):
            raise _misspelt(cell) from None
    return values


def _misspelt(cell: Cell) -> InvalidInput:
    how = "as seconds or as a date such as 2024-03-31 14:05, with any zone as an offset such as +01:00"
    return InvalidInput(f"line {cell[0]}", f"the time {shown(cell[1])} is not spelt like the others, {how}")


def _numbers(cells: list[Cell], decimal: str | None) -> list[float]:
    misfits = {mark: sum(not _NUMBER[mark].fullmatch(text) for _, text in cells) for mark in decimal or ".,"}
    marks = [mark for mark, count in misfits.items() if count == 0] or [min(misfits, key=misfits.__getitem__)]
    first, *others = (_each(cells, _number_reader(mark)) for mark in marks)
    for other in others:
        for (line, text), one, another in zip(cells, first, other, strict=True):
            if one != another:
                cause = (
                    f"the time {shown(text)} may be {one:g} or {another:g}; say which with decimal='.' or decimal=','"
                )
                raise InvalidInput(f"line {line}", cause)
    return first


def _number_reader(decimal: str) -> Callable[[str], float]:
    table = str.maketrans(decimal, ".", _GROUP_MARKS + ".,".replace(decimal, ""))

    def read(text: str) -> float:
        if not _NUMBER[decimal].fullmatch(text) or math.isinf(number := float(text.translate(table))):
            raise ValueError(text)
        return number

    return read


def _is_day_first(cells: list[Cell]) -> bool:
    """Day or month first, from any date that allows only one of them. Dates with dots have the day first."""
    dates = [(line, match) for line, text in cells if (match := _DAY_AND_MONTH.search(text))]
    for _, match in dates:
        if match[2] == "." or max(int(match[1]), int(match[3])) > 12:
            return match[2] == "." or int(match[1]) > 12
    for line, match in dates:
        if int(match[1]) != int(match[3]):
            cause = f"the date {match[0]!r} may have the day or the month first; say which with day_first=True or False"
            raise InvalidInput(f"line {line}", f"{cause}, or write dates as 2024-03-31")
    return False


def _date_reader(day_first: bool) -> Callable[[str, datetime], datetime]:
    def with_year_first(match: re.Match[str]) -> str:
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        year = match[4] if len(match[4]) == 4 else datetime.strptime(match[4], "%y").year
        # Built here because dateutil would quietly swap a day and a month that do not fit.
        return datetime(int(year), int(month), int(day)).date().isoformat()

    def read(text: str, default: datetime) -> datetime:
        text = _DAY_AND_MONTH.sub(with_year_first, _APACHE_COLON.sub(" ", text.strip("[]")))
        try:
            return datetime.fromisoformat(f"{text[:8]}T{text[8:]}" if _is_compact_moment(text) else text)
        except ValueError:
            if _NUMBER["."].fullmatch(text):
                raise
        with warnings.catch_warnings():
            warnings.simplefilter("error", parser.UnknownTimezoneWarning)
            moment = parser.parse(_ZONE_BEFORE_OFFSET.sub(" ", text), default=default)
        moment.utcoffset()  # raises for an offset of a day or more
        return moment

    return read
