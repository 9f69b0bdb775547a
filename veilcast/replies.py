"""The controller's replies, as `Client` returns them. Fields that a newer controller adds are skipped."""

from dataclasses import dataclass

from .model import Network, Placement, ServiceFigures, Slot
from .model.answer import Record
from .store.job_records import Job

__all__ = [
    "Exposure",
    "History",
    "HistorySize",
    "Job",
    "NetworkEntry",
    "NetworkStatus",
    "OutlierScores",
    "PlacementVersion",
    "StationScore",
]


@dataclass(slots=True, eq=False)
class NetworkEntry(Record):
    """One line of the list of networks."""

    id: str
    placement_version: int


@dataclass(slots=True, eq=False)
class PlacementVersion(Record):
    """One cache state, where it came from, and the MB that each station moved to reach it."""

    version: int
    placement: Placement
    origin: str
    created_at: float
    fetch_mb: dict[str, float]
    evict_mb: dict[str, float]
    cost_w: float | None = None
    lower_bound_w: float | None = None
    method: str | None = None
    job: str | None = None
    restored_version: int | None = None
    service: ServiceFigures | None = None


@dataclass(slots=True, eq=False)
class HistorySize(Record):
    """How much history the controller keeps for a network."""

    slots: int
    bytes: int


@dataclass(slots=True, eq=False)
class History(Record):
    """Recorded slots with their network: the arguments of `veilcast.place`."""

    network: Network
    history: list[Slot]


@dataclass(slots=True, eq=False)
class Exposure(Record):
    """A base layer that an untrusted station once held."""

    station: str
    file: str


@dataclass(slots=True, eq=False)
class NetworkStatus(Record):
    """Who is untrusted, and what they know. `job` is the placement job that a change of trust queued."""

    id: str
    placement_version: int
    untrusted: list[str]
    remembered: Placement
    exposed: list[Exposure]
    history: HistorySize
    job: str | None = None


@dataclass(slots=True, eq=False)
class StationScore(Record):
    """How far one station's records are from the others'."""

    station: str
    score: float | None
    outlier: bool
    trusted: bool
    records: int
    reasons: list[str]


@dataclass(slots=True, eq=False)
class OutlierScores(Record):
    """Advice on which stations look unusual. It changes no trust."""

    method: str
    threshold: float
    stations: list[StationScore]
