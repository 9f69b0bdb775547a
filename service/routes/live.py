"""All that the live page shows of one network, in one reply."""

from itertools import islice

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from veilcast.model import Station
from veilcast.store.jobs import Job
from veilcast.store.networks import NetworkState

from ..monitoring.summaries import LastSlot, RecentSlot
from .common import Call, Parts, operation
from .trust import Exposure, exposures

__all__ = ["Live", "router"]

router = APIRouter(tags=["monitoring"])

# The page polls every second, and a library may have thousands of files.
SHOWN_FILES = 50


class LiveStation(BaseModel):
    id: str
    antennas: int
    max_power_dbm: float
    cache_mb: float | None
    trusted: bool
    used_mb: float = Field(description="Size of the layers that the placement lists for it.")
    cached_layers: int
    files: dict[str, list[int]] = Field(description=f"Its layers of the first {SHOWN_FILES} files that it holds.")
    remembered_layers: int = Field(description="Layers that it can cancel as a listener.")


class LivePlacement(BaseModel):
    version: int
    origin: str
    cost_w: float | None
    lower_bound_w: float | None
    created_at: float


class Live(BaseModel):
    id: str
    stations: list[LiveStation]
    placement: LivePlacement
    exposed: list[Exposure]
    job: Job | None = Field(description="The job that runs, or else the newest.")
    recent: list[RecentSlot] = Field(description="Oldest first.")
    last: LastSlot | None


@router.get("/v1/networks/{id}/live", **operation(Live))
def get_live(id: str, call: Call, parts: Parts) -> Response:
    """The stations, the last slot without its beams, the recent latencies and the latest job."""
    state = parts.cache.current(id)
    parts.recorder.flush()
    last, jobs = parts.live.last(id), parts.jobs.open(id)
    jobs = [job for job in jobs if job.state == "running"] or parts.jobs.recent(id, 1)
    live = Live(
        id=id,
        stations=[_station(state, station) for station in state.network.stations],
        placement=LivePlacement.model_validate(state.current, from_attributes=True),
        exposed=exposures(state),
        job=jobs[0] if jobs else None,
        recent=[RecentSlot.model_validate_json(slot) for slot in parts.live.recent(id)],
        last=None if last is None else LastSlot.model_validate_json(last),
    )
    return call.reply(live)


def _station(state: NetworkState, station: Station) -> LiveStation:
    files = state.current.placement.get(station.id, {})
    return LiveStation(
        **station.members(),
        used_mb=state.placement.used_mb(state.network, station.id),
        cached_layers=sum(map(len, files.values())),
        files=dict(islice(files.items(), SHOWN_FILES)),
        remembered_layers=sum(holding.station == station.id for holding in state.known_to_listeners),
    )
