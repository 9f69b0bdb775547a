"""Checks of the readers' arguments, so that one of the wrong type is refused by its name."""

import os
from pathlib import Path
from typing import Any

from ..model import InvalidInput
from ..model.errors import shown
from ..model.fields import Kind


def checked(kind: Kind, value: object, field: str) -> Any:
    try:
        return kind.check(value)
    except InvalidInput as error:
        raise error.within(field) from None


def checked_path(value: object, field: str) -> Path:
    text = os.fspath(value) if isinstance(value, str | os.PathLike) else None
    if not isinstance(text, str) or "\0" in text:
        raise InvalidInput(field, f"must be a path, not {shown(value)}")
    return Path(text)


def check_optional_text(value: object, field: str, example: str) -> None:
    if value is not None and not isinstance(value, str):
        raise InvalidInput(field, f"must be text, such as {example}, not {shown(value)}")
