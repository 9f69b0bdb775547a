"""From what admission ends with to the answer that is sent."""

from math import log, sqrt

import numpy as np

from ..model import Answer, Dropped, DropReason, Network, Placement, Slot, SolverReport, Status, Stream
from .admission.outcome import Outcome, Served
from .problem.demand import Demand

NOT_CACHED: tuple[DropReason, str] = ("not_cached", "no station holds this layer")
LOWER_LAYER: tuple[DropReason, str] = ("lower_layer_dropped", "it cannot be decoded without the layer below")
OUT_OF_TIME: tuple[DropReason, str] = ("deadline", "the time ran out before beams for it were found")


def _streams(network: Network, slot: Slot, demand: Demand, served: Served) -> list[Stream]:
    problem, count = served.problem, served.problem.streams
    beams = served.columns.vectors[:count] * sqrt(problem.unit_w)
    sinr = served.certificate.worst_sinr.copy()
    sinr[:count] /= network.snr_gap
    worst = (np.log1p(sinr) * (network.bandwidth_hz / log(2))).tolist()
    leaks = [0.0] * count
    for guarded, leak in zip(problem.stream[count:].tolist(), worst[count:], strict=True):
        leaks[guarded] = max(leaks[guarded], leak)
    streams = []
    for place, number in enumerate(np.flatnonzero(served.kept).tolist()):
        position, layer = demand.streams[number]
        request = slot.requests[position]
        required = (request.layer_rates_bps or network.layer_rates_bps)[layer]
        stream = Stream(request.user, request.file, layer, beams[place], worst[place], None, required)
        if layer == 0:
            stream.worst_leak_bps, stream.leak_cap_bps = leaks[place], request.leak_bps or network.leak_bps
            if demand.known is not None:
                knows = demand.known[number]
                members = [member for group in network.listeners if knows[list(group)].any() for member in group]
                stream.exposed_to = tuple(network.stations[member].id for member in sorted(members))
        streams.append(stream)
    return streams


def _dropped(network: Network, slot: Slot, placement: Placement, demand: Demand, outcome: Outcome) -> list[Dropped]:
    numbers = {stream: number for number, stream in enumerate(demand.streams)}
    kept = outcome.served.kept.tolist() if outcome.served else [False] * len(numbers)
    dropped = []
    for position, request in enumerate(slot.requests):
        below_is_sent = True
        for layer in range(request.layers):
            number = numbers.get((position, layer))
            if number is not None and kept[number]:
                continue
            if number is None and not placement.holders(network, request.file, layer):
                why = NOT_CACHED
            elif not below_is_sent:
                why = LOWER_LAYER
            else:
                why = OUT_OF_TIME if number is None else outcome.refusals.get(number, OUT_OF_TIME)
            dropped.append(Dropped(request.user, layer, *why))
            below_is_sent = False
    return dropped


def build_answer(
    network: Network,
    slot: Slot,
    placement: Placement,
    demand: Demand,
    outcome: Outcome,
    placement_version: int,
    report: SolverReport,
) -> Answer:
    """The answer in watts and bits a second, with a reason for every layer that it leaves out."""
    served = outcome.served
    streams, station_power = [], [0.0] * len(network.stations)
    covariance = np.zeros((network.antennas, network.antennas), complex)
    if served is not None:
        streams = _streams(network, slot, demand, served)
        station_power = (served.certificate.station_power * served.problem.unit_w).tolist()
        factors = served.columns.vectors[served.problem.streams :]
        covariance = factors.T @ factors.conj()
        covariance = (covariance + covariance.conj().T) * (served.problem.unit_w / 2)
    dropped = _dropped(network, slot, placement, demand, outcome)
    status: Status = "served" if not dropped else "degraded" if streams else "outage"
    return Answer(
        status=status,
        streams=streams,
        an_covariance=covariance,
        dropped=dropped,
        power_w=sum(station_power),
        station_power_w=dict(zip(network.station_index, station_power, strict=True)),
        lower_bound_w=outcome.lower_bound_w if streams else 0.0,
        placement_version=placement_version,
        solver=report,
    )
