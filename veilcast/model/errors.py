"""The library's errors, and the wording that all refusals share."""

import difflib
import reprlib
import unicodedata
from collections.abc import Iterable
from itertools import islice

# A suggestion costs one string comparison a candidate, and a refusal must stay quick in a large library.
MAX_SUGGESTION_CANDIDATES = 2_000

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 140
_SHORT.maxlevel = 2


class VeilcastError(Exception):
    """Base of every error that Veilcast raises on purpose. Its text is one line, fit to show to a user."""


class InvalidInput(VeilcastError, ValueError):
    """Input that was refused.

    Attributes:
        field: Path of the offending value, such as ``requests[2].csi``; empty for the document as a whole.
        cause: What is wrong with it.
    """

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(field, cause)
        self.field = field
        self.cause = cause

    def __str__(self) -> str:
        if self.field:
            return f"{self.field}: {self.cause}"
        return f"the document {self.cause}" if self.cause.startswith("must ") else self.cause

    def within(self, parent: str) -> "InvalidInput":
        """The same refusal, for a document that sits at `parent` inside a larger one."""
        joint = "." if parent and self.field and not self.field.startswith("[") else ""
        return InvalidInput(f"{parent}{joint}{self.field}", self.cause)


def field_path(*steps: object) -> str:
    """Spell a path: ``field_path("requests", 2, "csi")`` is ``requests[2].csi``."""
    parts = (
        f".{step}" if isinstance(step, str) and step.isidentifier() and len(step) <= 64 else f"[{shown(step)}]"
        for step in steps
    )
    return "".join(parts).removeprefix(".")


def shown(value: object) -> str:
    """A user's value as it appears in a message: short, on one line, and in JSON's words."""
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    if isinstance(value, int) and value.bit_length() > 128:
        return "a number of more than 38 digits"
    return " ".join(_SHORT.repr(value).splitlines())


def suggestion(word: object, known: Iterable[str]) -> str:
    """A clause such as ``; did you mean 'trusted'?``, or nothing when no known name is close."""
    given = str(word)[:128]
    names = {_folded(name): name for name in islice(known, MAX_SUGGESTION_CANDIDATES)}
    close = difflib.get_close_matches(_folded(given), names, n=1)
    if not close:
        return ""
    meant = names[close[0]]
    if meant != given and unicodedata.normalize("NFC", meant) == unicodedata.normalize("NFC", given):
        # The two look the same: macOS, for one, writes an accent as a character of its own.
        return f"; did you mean {meant!r}, which is spelt {meant!a} and not {given!a}?"
    return f"; did you mean {meant!r}?"


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
