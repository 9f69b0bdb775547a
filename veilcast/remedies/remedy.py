"""What the search for remedies returns."""

from dataclasses import dataclass
from typing import Literal

from ..display.sheet import Sheet, Table
from ..display.words import counted
from ..model.answer import Record

Cause = Literal[
    "caches",
    "leak_cap",
    "power_limit",
    "own_error",
    "listener_error",
    "other_users_error",
    "other_users",
    "search",
    "several",
    "unknown",
]


@dataclass(slots=True, eq=False)
class Remedy(Record):
    """One change that lets a user's lowest dropped layer in, or the finding that no single change did.

    Attributes:
        cause: What was relaxed. `search`: nothing had to be. `several`: no single change helped, and all together
            did. `unknown`: not even that.
        whose: The stations or users that the change applies to.
        factor: By which the power limits, the leak caps or the errors' squared radii were multiplied. None for the
            other causes, and where the leak cap had to go altogether.
        detail: The same in words.
    """

    user: str
    file: str
    layer: int
    cause: Cause
    whose: tuple[str, ...]
    factor: float | None
    detail: str


class Remedies(list[Remedy]):
    """A list of remedies, user by user, that prints as a table."""

    def _sheet(self) -> Sheet:
        if not self:
            return Sheet("No layer was dropped, so there is nothing to remedy.")
        rows: list[tuple[object, ...]] = []
        last = None
        for remedy in self:
            who = (remedy.user, remedy.layer) if remedy.user != last else ("", "")
            rows.append((*who, remedy.cause, remedy.detail))
            last = remedy.user
        title = f"Remedies for {counted(len({remedy.user for remedy in self}), 'user')}, one change at a time"
        return Sheet(title, [Table(("User", "Layer", "Cause", "Remedy"), "<><<", rows, most=None)])

    def __str__(self) -> str:
        return self._sheet().text()

    def _repr_html_(self) -> str:
        return self._sheet().html()
