"""The time column of a request trace. Its spelling is decided for the whole column, never cell by cell."""

import math
import re
import warnings
from collections.abc import Callable
from datetime import UTC, datetime

from dateutil import parser

from ..model import InvalidInput
from ..model.errors import shown

Cell = tuple[int, str]
"""A line number and the text there."""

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


def read_times(cells: list[Cell], decimal: str | None, day_first: bool | None) -> list[float]:
    """Seconds for each cell: plain numbers as they are, and dates since 1970, in UTC unless they name a zone."""
    if decimal not in (None, ".", ","):
        raise InvalidInput("decimal", f"must be '.' or ',', not {shown(decimal)}")
    if any(pattern.fullmatch(cells[0][1]) for pattern in _NUMBER.values()):
        return _numbers(cells, decimal)
    times = _each(cells, _date_reader(_is_day_first(cells) if day_first is None else day_first))
    if _CLOCK_ONLY.fullmatch(cells[0][1]):
        for (line, text), earlier, later in zip(cells[1:], times, times[1:], strict=False):
            if earlier - later > _HALF_DAY_S:
                raise InvalidInput(f"line {line}", f"the time {shown(text)} may be past midnight; add a date column")
    return times


def _each(cells: list[Cell], read: Callable[[str], float]) -> list[float]:
    times = []
    for line, text in cells:
        try:
            times.append(read(text))
        except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
            cause = (
                f"the time {shown(text)} is not spelt like the others, as seconds or as a date such as 2024-03-31 14:05"
            )
            raise InvalidInput(f"line {line}", cause) from None
    return times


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


def _date_reader(day_first: bool) -> Callable[[str], float]:
    def with_year_first(match: re.Match[str]) -> str:
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        year = match[4] if len(match[4]) == 4 else datetime.strptime(match[4], "%y").year
        # Built here because dateutil would quietly swap a day and a month that do not fit.
        return datetime(int(year), int(month), int(day)).date().isoformat()

    def read(text: str) -> float:
        text = _DAY_AND_MONTH.sub(with_year_first, _APACHE_COLON.sub(" ", text.strip("[]")))
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            if _NUMBER["."].fullmatch(text):
                raise
            with warnings.catch_warnings():
                warnings.simplefilter("error", parser.UnknownTimezoneWarning)
                moment = parser.parse(text, default=_EPOCH)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()

    return read
