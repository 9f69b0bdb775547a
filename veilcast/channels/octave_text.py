"""The text format that Octave's ``save`` writes by default."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .variables import Node, cells, structs, unreadable

SAVE_AS_V7 = "in Octave, write it again with save -v7"

_VARIABLE = re.compile(r"^# name: (.*)\n# type: (?:global )?(.*)\n", re.MULTILINE)
_KEYWORD = re.compile(r"^# (\w+): (\d+)$", re.MULTILINE)
_NUMERIC = re.compile(r"(float |u?int\d+ )?(complex )?(scalar|matrix)")
_NO_CHANNEL = re.compile(r"(null_)?(sq_)?string|null_matrix|bool( matrix)?")

_Records = Iterator[tuple[str, str, str]]
"""Each variable's name, type and text. Those inside a cell or a struct follow their parent."""


def read_octave_text(text: str) -> dict[str, Node]:
    pieces = _VARIABLE.split(text.replace("\r\n", "\n"))
    records = zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True)
    return {name: _node(kind, body, records) for name, kind, body in records}


def _node(kind: str, body: str, records: _Records) -> Node:
    if _NO_CHANNEL.fullmatch(kind):
        return None
    keywords = {word: int(value) for word, value in _KEYWORD.findall(body)}
    lines = [line for line in body.splitlines() if line.strip() and not line.startswith("#")]
    if "ndims" in keywords:
        shape = [int(side) for side in lines.pop(0).split()]
    else:
        shape = [keywords.get("rows", 1), keywords.get("columns", 1)]
    if kind == "cell":
        return cells([node for _, node in _members(math.prod(shape), records)], shape)
    if kind in ("scalar struct", "struct"):
        fields: dict[str, Any] = dict(_members(keywords["length"], records))
        return structs(fields) if kind == "struct" and fields else fields
    if _NUMERIC.fullmatch(kind):
        # A table of rows and columns is written row by row, and any other array with its first axis fastest.
        return partial(_numbers, lines, "complex" in kind, shape, "ndims" in keywords) if all(shape) else None
    # An object's members, or what a function has captured, must not pass for variables beside it.
    list(_members(keywords.get("length", 0), records))
    if kind == "function handle":
        return None
    return unreadable(f"holds that variable as Octave's {kind!r}, which is not read from text; save it as full()")


def _members(count: int, records: _Records) -> Iterator[tuple[str, Node]]:
    for _ in range(count):
        if (record := next(records, None)) is None:
            raise ValueError("it ends inside a cell or a struct")
        yield record[0], _node(record[1], record[2], records)


def _numbers(lines: list[str], is_complex: bool, shape: list[int], columns_first: bool) -> NDArray[Any]:
    words = re.sub(r"[(),]", " ", " ".join(lines)).split()
    values = np.array(["nan" if word == "NA" else word for word in words], np.float64)
    return (values.view(np.complex128) if is_complex else values).reshape(shape, order="F" if columns_first else "C")
