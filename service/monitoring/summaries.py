"""An answer without its beams: what the metrics and the live page show of a slot."""

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from veilcast.model import Answer, DropReason, Network, Slot, Status

__all__ = ["LastSlot", "RecentSlot", "noise_power_w", "summarise"]


class RecentSlot(BaseModel):
    at: float = Field(description="Unix time.")
    seconds: float = Field(description="From the request's arrival until the reply was sent.")
    deadline_ms: float | None
    slot_ms: float
    status: Status
    power_w: float


class StationPower(BaseModel):
    layers_w: list[float] = Field(description="Power of the beams, by layer.")
    noise_w: float = Field(description="Power of the artificial noise.")


class StreamSummary(BaseModel):
    user: str
    file: str
    layer: int
    power_w: float
    worst_rate_bps: float
    required_rate_bps: float
    worst_leak_bps: float | None
    leak_cap_bps: float | None
    exposed_to: list[str]


class DroppedSummary(BaseModel):
    user: str
    file: str
    layer: int
    reason: DropReason
    detail: str


class LastSlot(BaseModel):
    at: float = Field(description="Unix time.")
    mode: str
    status: Status
    stale: bool
    power_w: float
    placement_version: int
    power: dict[str, StationPower] = Field(description="By station id.")
    streams: list[StreamSummary]
    dropped: list[DroppedSummary]


def noise_power_w(network: Network, answer: Answer) -> list[float]:
    """Each station's power of artificial noise."""
    return _by_station(network, answer.an_covariance.diagonal().real)


def summarise(network: Network, slot: Slot, answer: Answer, at: float) -> LastSlot:
    layers = [stream.layer for stream in answer.streams]
    beams = np.array([stream.beamformer for stream in answer.streams]).reshape(len(layers), network.antennas)
    beam_power = beams.real**2 + beams.imag**2
    layer_power = np.zeros((max(len(network.layer_rates_bps), max(layers, default=0) + 1), network.antennas))
    np.add.at(layer_power, np.array(layers, dtype=int), beam_power)
    by_layer = [_by_station(network, row) for row in layer_power]
    file_of = {request.user: request.file for request in slot.requests}
    copied = StreamSummary.model_fields.keys() - {"power_w"}
    return LastSlot(
        at=at,
        mode=answer.solver.mode,
        status=answer.status,
        stale=answer.stale,
        power_w=answer.power_w,
        placement_version=answer.placement_version,
        power={
            station.id: StationPower(layers_w=layers_w, noise_w=noise_w)
            for station, noise_w, *layers_w in zip(
                network.stations, noise_power_w(network, answer), *by_layer, strict=True
            )
        },
        streams=[
            StreamSummary(power_w=power_w, **{name: getattr(stream, name) for name in copied})
            for stream, power_w in zip(answer.streams, beam_power.sum(axis=1).tolist(), strict=True)
        ],
        dropped=[DroppedSummary(file=file_of[dropped.user], **dropped.members()) for dropped in answer.dropped],
    )


def _by_station(network: Network, by_antenna: NDArray[np.float64]) -> list[float]:
    totals: list[float] = np.bincount(network.station_of_antenna, by_antenna).tolist()
    return totals
