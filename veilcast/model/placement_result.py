"""What a placement search returns."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field

from .answer import Record
from .placement import Placement


@dataclass(slots=True, eq=False)
class PlacementResult(Record):
    """A placement, with its cost on the history that it was found for."""

    placement: Placement
    cost_w: Annotated[float, Field(description="Mean over the history of power plus the price of outage.")]
    lower_bound_w: Annotated[float | None, Field(description="No placement costs less. Null if the method has none.")]
    method: str
    iterations: int = 0
    solves: Annotated[int, Field(description="Slot problems that were solved.")] = 0
    seconds: float = 0.0
    details: Annotated[dict[str, Any], Field(description="Further figures of the method.")] = field(
        default_factory=dict
    )
    current_cost_w: Annotated[float | None, Field(description="Cost of the placement that the search was to beat.")] = (
        None
    )
    kept_current: Annotated[bool, Field(description="True when nothing better than that placement was found.")] = False
    best_cost_w: Annotated[
        float | None,
        Field(
            description="Least cost that the search saw. Below cost_w when the guard against overfitting chose another."
        ),
    ] = None
    slots: Annotated[int, Field(description="Slots in the history.")] = 0
    unsolved_slots: Annotated[int, Field(description="Slots that are charged at an upper bound on their cost.")] = 0

    @property
    def gap(self) -> float | None:
        """(cost_w − lower_bound_w) / cost_w, or None without a bound."""
        if self.lower_bound_w is None:
            return None
        return max(0.0, 1 - self.lower_bound_w / self.cost_w) if self.cost_w > 0 else 0.0

    def members(self) -> dict[str, Any]:
        return {**Record.members(self), "gap": self.gap}
