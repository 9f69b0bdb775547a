"""What a search over one slot's streams ends with."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ...model import DropReason
from ...numerics.arrays import Flags
from ..certificate.check import Certificate
from ..problem.conic import Problem
from ..problem.solution import Columns
from ..solvers.lbfgs.tracking import Trail
from ..solvers.newton.attempt import Attempt


class Served(NamedTuple):
    """Certified beams for some of a slot's streams."""

    kept: Flags  # (S,), over the slot's streams
    problem: Problem  # of the kept streams alone. The columns and the certificate are in its unit
    columns: Columns
    certificate: Certificate

    @property
    def power_w(self) -> float:
        return float(self.certificate.station_power.sum()) * self.problem.unit_w


@dataclass(slots=True)
class Outcome:
    served: Served | None = None
    lower_bound_w: float | None = None  # on the power of the streams that are served
    # Why a stream was left out, by its number. One that is missing here was not reached in time.
    refusals: dict[int, tuple[DropReason, str]] = field(default_factory=dict)
    iterations: int = 0
    fallbacks: int = 0
    refused_certificates: int = 0
    warm: bool = False
    attempt: Attempt | None = None  # that found the beams, for the next slot to go on from
    trail: Trail | None = None  # in its place, after a large slot
