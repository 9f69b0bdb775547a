"""From what admission ends with to the answer that is sent."""

from collections.abc import Sequence
from math import log

import numpy as np

from ..model import Answer, Dropped, Network, Placement, Slot, SolverReport, Status, Stream
from ..model.secrecy import secret_bps
from ..numerics.arrays import Complexes
from .admission.admit import Outcome
from .admission.reasons import LATER, LOWER_LAYER, NOT_CACHED, OUT_OF_TIME
from .certificate.check import Granted
from .incumbent import Served


def _apply_grant(stream: Stream, granted: Granted, slot_s: float) -> None:
    """Its rates become those that the grant delivers."""
    grant, cap_bits, video = granted
    stream.grant, stream.required_rate_bps = grant, grant.transport_blocks * grant.transport_block_bits / slot_s
    if stream.video_s is not None:
        stream.video_s = video * slot_s
    if stream.exposed_to:
        stream.worst_leak_bps, grant.secret_bits = stream.required_rate_bps, 0
    if cap_bits is not None and grant.secret_bits is not None:
        stream.leak_cap_bps, stream.secret_bps = cap_bits / slot_s, grant.secret_bits / slot_s


def _streams(network: Network, slot: Slot, names: Sequence[tuple[int, int]], served: Served) -> list[Stream]:
    certificate, (numbers, beams, *_) = served.certificate, served.transmission
    codes, rates, leaks = certificate.codes, certificate.nats[0], certificate.leak
    codes = codes.settled(rates, leaks) if codes.any_free else codes
    figures = (np.array([rates, leaks, codes.rate, codes.cap]).T * (network.symbol_rate_hz / log(2))).tolist()
    beams, exposed, streams = beams if network.subbands else beams[:, 0], certificate.exposed.T.tolist(), []
    carried = [1.0] * len(beams) if certificate.video is None else certificate.video.tolist()
    for number, beam, bps, knows, video in zip(numbers.tolist(), beams, figures, exposed, carried, strict=True):
        (position, layer), (worst_rate, worst_leak, rate, cap) = names[number], bps
        request = slot.requests[position]
        if layer or (stated := request.leak_bps or network.leak_bps) != "auto":
            rate, cap = request.rates_in(network)[layer] * video, 0.0 if layer else float(stated) * video
        stream = Stream(request.user, request.file, layer, beam, worst_rate, None, rate)
        if request.buffer_s is not None:
            stream.video_s = video * network.slot_ms / 1e3
        if layer == 0:
            stream.worst_leak_bps, stream.leak_cap_bps = worst_leak, cap
            stream.secret_bps = secret_bps(rate, cap, network.symbol_rate_hz, network.slot_ms / 1e3)
            if any(knows):
                members = [
                    each for group, known in zip(network.listeners, knows, strict=True) if known for each in group
                ]
                stream.exposed_to = tuple(network.stations[member].id for member in sorted(members))
                stream.worst_leak_bps, stream.secret_bps = max(rate, worst_leak), 0.0
        streams.append(stream)
    for stream, granted in zip(streams, certificate.granted, strict=True) if network.carrier else ():
        _apply_grant(stream, granted, network.slot_ms / 1e3)
    return streams


def _dropped(
    network: Network, slot: Slot, placement: Placement, names: Sequence[tuple[int, int]], outcome: Outcome
) -> list[Dropped]:
    numbers = {name: number for number, name in enumerate(names)}
    sent, dropped = set(outcome.served.transmission.streams.tolist() if outcome.served else ()), []
    named, (later, can_wait) = {position for position, _ in names}, LATER
    for position, request in enumerate(slot.requests):
        if position not in named and request.buffer_s is not None:  # As most of a crowd are.
            for layer in range(request.layers):
                dropped.append(Dropped(request.user, layer, later, can_wait))
            continue
        below_is_sent = True
        for layer in range(request.layers):
            number = numbers.get((position, layer))
            if number in sent:
                continue
            if request.buffer_s is not None:
                why = LATER if number is None else outcome.reasons.get(number, LATER)
            elif number is None and not placement.holders(network, request.file, layer):
                why = NOT_CACHED
            elif not below_is_sent:
                why = LOWER_LAYER
            else:
                why = OUT_OF_TIME if number is None else outcome.reasons.get(number, OUT_OF_TIME)
            dropped.append(Dropped(request.user, layer, *why))
            below_is_sent = False
    return dropped


def _noise_layers(network: Network, served: Served | None) -> Complexes:
    """The factors of the noise, with each subband's silent ones last, and no more of those than need be."""
    noise = served.transmission.noise if served else np.empty((network.subband_count, 0, network.antennas))
    sent = np.asarray(noise.any(axis=2))
    layers = np.zeros((len(noise), max(sent.sum(axis=1).max(), 1), network.antennas), complex)
    layers[sent.nonzero()[0], sent.cumsum(axis=1)[sent] - 1] = noise[sent]
    return layers if network.subbands else layers[0]


def build_answer(
    network: Network,
    slot: Slot,
    placement: Placement,
    names: Sequence[tuple[int, int]],
    outcome: Outcome,
    placement_version: int,
    report: SolverReport,
) -> Answer:
    """The answer, with a reason for every layer that it leaves out. names: each stream's (request, layer)."""
    if served := outcome.served:
        factors, streams = served.transmission.noise, _streams(network, slot, names, served)
        covariance = factors.swapaxes(1, 2) @ factors.conj()
        covariance = (covariance + covariance.conj().swapaxes(1, 2)) / 2
        station_power_w = served.certificate.station_power_w.tolist()
    else:
        covariance = np.zeros((network.subband_count, network.antennas, network.antennas), complex)
        streams, station_power_w = [], [0.0] * len(network.stations)
    dropped = _dropped(network, slot, placement, names, outcome)
    faults = sum([each.reason != "scheduled_later" for each in dropped])
    status: Status = "served" if not faults else "degraded" if streams or faults < len(dropped) else "outage"
    return Answer(
        status=status,
        streams=streams,
        an_covariance=covariance if network.subbands else covariance[0],
        dropped=dropped,
        power_w=sum(station_power_w),
        station_power_w=dict(zip(network.station_index, station_power_w, strict=True)),
        lower_bound_w=outcome.lower_bound_w,
        placement_version=placement_version,
        solver=report,
        masking=network.masking,
        an_layers=_noise_layers(network, served) if network.carrier else None,
    )
