"""Checks many documents that are spelt alike one field at a time, which takes half the time of one by one.

No rule is said here a second time. Each field's own check is run on its column's extremes, and the others lie between.
Whatever is unusual or wrong is left to the check of each document, which then names the fault.
"""

import math
from collections.abc import Callable, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from .arrays import stacked
from .document import Document
from .errors import InvalidInput
from .regions import ChannelError, shared_error

# With fewer, checking the extremes costs more than it saves.
LEAST_DOCUMENTS = 16

Column = Sequence[Any]
_SCALARS = str, int, float, type(None)


class _Unusual(Exception):
    """The documents are to be checked one by one."""


def _require(usual: object) -> None:
    if not usual:
        raise _Unusual


def _numbers(column: Column, like: float) -> tuple[Column, Any, Any]:
    types = set(map(type, column))
    _require(types <= {int, type(like)})
    _require(math.isfinite(sum(column)))
    return column if types == {type(like)} else list(map(float, column)), min(column), max(column)


def _texts(column: Column, like: str) -> tuple[Column, Any, Any]:
    _require(set(map(type, column)) == {str} and "".join(column).isprintable())
    return column, min(column, key=len), max(column, key=len)


def _lists(column: Column, like: list[Any]) -> tuple[Column, Any, Any]:
    _require(set(map(type, column)) == {list} and type(like[0]) is float and all(column))
    given = list(chain.from_iterable(column))
    entries, least, most = _numbers(given, like[0])
    lengths = list(map(len, column))
    lists = list(map(list, column)) if entries is given else [list(map(float, each)) for each in column]
    return lists, [least] * min(lengths), [most] * max(lengths)


def _arrays(column: Column, like: Any) -> tuple[Column, Any, Any]:
    arrays = stacked(column)
    if arrays is None or arrays.shape[1:] != like.shape:
        raise _Unusual
    parts = arrays.reshape(len(arrays), -1).view(np.float64)
    powers = np.einsum("ij,ij->i", parts, parts)
    _require(powers.min() > 0)  # Zero passes, and would hide an array that is too small. NaN ends here too.
    return list(arrays), arrays[powers.argmin()], arrays[powers.argmax()]


def _errors(column: Column, like: ChannelError) -> tuple[Column, Any, Any]:
    stated = chain.from_iterable(map(dict.values, column))
    if set(map(type, column)) == {dict} and set(map(type, stated)) == {float} and column[1:] == column[:-1]:
        return [like] * len(column), like, like
    errors = [
        each if type(each) is ChannelError else ChannelError.from_dict(each) for each in map(shared_error, column)
    ]
    return errors, like, like


# By the type of a checked value: what gives the checked column, and the two values that stand for it.
_READERS: dict[type, Callable[[Column, Any], tuple[Column, Any, Any]]] = {
    int: _numbers, float: _numbers, str: _texts, list: _lists, np.ndarray: _arrays, ChannelError: _errors
}  # fmt: skip


def by_columns(kind: type[Document], documents: Any, most: int, free_texts: Sequence[str]) -> Any:
    """A list of up to `most` documents as objects of `kind`, or else `documents` as they are.

    `kind` must check each field by itself: a number by its range, a list by its length and its numbers, and an array by
    its shape and its norm. Of its texts, `free_texts` may be any that are printable and of the right length.
    """
    if type(documents) is not list or not LEAST_DOCUMENTS <= len(documents) <= most:
        return documents
    try:
        _require(set(map(type, documents)) == {dict} and len(set(map(len, documents))) == 1)
        first, columns = kind.from_dict(documents[0]), {}
        least, greatest = dict(documents[0]), dict(documents[0])
        for name, value in documents[0].items():
            column, like = list(map(itemgetter(name), documents)), getattr(first, name)
            if type(value) in _SCALARS and set(map(type, column)) == {type(value)} and len(set(column)) == 1:
                continue
            _require(type(like) is not str or name in free_texts)
            columns[name], least[name], greatest[name] = _READERS[type(like)](column, like)
        kind.from_dict(least)
        kind.from_dict(greatest)
    except (_Unusual, InvalidInput, KeyError, OverflowError):
        return documents
    return kind.all_unchecked([first] * len(documents), columns)
