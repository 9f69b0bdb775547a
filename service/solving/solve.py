"""From a slot's bytes to its answer's bytes. This runs in a solver thread, whose kernels release the GIL."""

import threading
import time
from typing import NamedTuple

from pydantic import Field

from veilcast.delivery import deliver
from veilcast.delivery.entry import DEFAULT_TIME_LIMIT_S, slowness
from veilcast.model import Answer, Document, InvalidInput, Mode, Network, Slot, limits, wire

from .state_cache import Copy, Lookup, StateCache

__all__ = ["AnsweredSlot", "SlotOptions", "SlotRequest", "solve"]

# The part of a deadline that is kept for the way back: the hand-over to the event loop, the socket, the client's
# waking, and encoding, which grows with the answer's complex entries. benchmarks/service_overhead.py measures them.
# They are scaled by the machine's `slowness`.
REPLY_MS = 0.45
ENCODING_MS_PER_ENTRY = {wire.JSON: 5e-5, wire.MSGPACK: 1e-5}
ENCODING_MS_PER_LAYER = 5e-4

# However short the deadline, the solver gets most of it.
MAX_REPLY_SHARE = 0.25


class SlotOptions(Document):
    mode: Mode = Field(
        default="exact",
        description="`exact`: the best answer. `realtime`: the best by the deadline. `reference`: the paper's SDP.",
    )
    deadline_ms: float | None = Field(
        default=None,
        gt=0,
        le=limits.MAX_SLOT_MS,
        allow_inf_nan=False,
        description="Counted from the request's arrival. In realtime mode the default is the network's `slot_ms`. "
        "The controller's --max-deadline-ms cuts it, in any mode.",
    )
    warm_start: bool = Field(
        default=True,
        description="Start from the network's previous beams where that helps, and learn from its earlier estimates. "
        "If false, the slot neither uses nor changes either.",
    )
    record: bool = Field(default=True, description="Offer the slot to the history that placement jobs read.")

    @property
    def wants_home(self) -> bool:
        """Whether the slot needs its network's state, or a process that no other network disturbs."""
        return self.warm_start or self.mode == "realtime"


class SlotRequest(NamedTuple):
    network_id: str
    options: SlotOptions
    body: bytes
    body_type: str
    reply_type: str
    started: float
    max_deadline_ms: float
    client_left: threading.Event


class AnsweredSlot(NamedTuple):
    request: SlotRequest
    network: Network
    slot: Slot
    answer: Answer
    reply: bytes
    deadline_ms: float | None
    # perf_counter() when the thread began, when the slot was decoded, and when the answer was ready and encoded.
    marks: tuple[float, float, float, float]


def solve(cache: StateCache, request: SlotRequest) -> AnsweredSlot:
    """The body must not be bulky, or else be packed by the bulk process."""
    began = time.perf_counter()
    lookup = Lookup(cache, request.network_id)
    try:
        slot = wire.decode_as(Slot.from_dict, request.body, request.body_type)
        lookup.settle_if_answered()  # On the same machine it nearly always is, and then nothing is solved twice.
        decoded = time.perf_counter()
        guess = lookup.copy
        outcome: Answer | InvalidInput
        try:
            outcome = _deliver(guess, slot, request)
        except InvalidInput as error:
            outcome = error  # The slot may fit a network that is newer than the guess.
    finally:
        lookup.settle()
    if lookup.copy is not guess:
        outcome = _deliver(lookup.copy, slot, request)
    if isinstance(outcome, InvalidInput):
        raise outcome
    # A solve can take minutes, in which a station may have been distrusted, or been told that it can evict.
    while lookup.overtaken():
        solved_on, lookup = lookup.copy.state, Lookup(cache, request.network_id)
        lookup.settle()
        if lookup.copy.state.upholds(solved_on, {wanted.file for wanted in slot.requests}):
            break
        outcome = _deliver(lookup.copy, slot, request)
    outcome.stale = lookup.stale
    answered = time.perf_counter()
    reply = wire.encode(outcome, request.reply_type)
    network = lookup.copy.state.network
    marks = began, decoded, answered, time.perf_counter()
    return AnsweredSlot(request, network, slot, outcome, reply, _deadline_ms(network, request), marks)


def _deadline_ms(network: Network, request: SlotRequest) -> float | None:
    """None leaves the slot to its mode's own time limit."""
    mode, cap = request.options.mode, request.max_deadline_ms
    asked = request.options.deadline_ms or (network.slot_ms if mode == "realtime" else None)
    if asked is not None:
        return min(asked, cap)
    return cap if cap < 1e3 * DEFAULT_TIME_LIMIT_S[mode] else None


def _deliver(copy: Copy, slot: Slot, request: SlotRequest) -> Answer:
    state, options = copy.state, request.options
    deadline_ms = _deadline_ms(state.network, request)
    if deadline_ms is not None:
        antennas, subbands = state.network.antennas, state.network.subband_count
        wanted = sum([each.layers for each in slot.requests])
        fixed = sum([each.layers for each in slot.requests if each.buffer_s is None])
        # Of the layers with buffers, a slot seldom sends more than it has antennas.
        entries = subbands * antennas * (antennas + min(wanted, fixed + antennas))
        reply_ms = REPLY_MS + entries * ENCODING_MS_PER_ENTRY[request.reply_type] + wanted * ENCODING_MS_PER_LAYER
        deadline_ms -= min(slowness() * reply_ms, MAX_REPLY_SHARE * deadline_ms)
    return deliver(
        state.network,
        slot,
        state.placement,
        mode=options.mode,
        deadline_ms=deadline_ms,
        remembered=state.remembered,
        placement_version=state.version,
        started=request.started,
        warm_start=copy.warm_start if options.warm_start else None,
        stop=request.client_left,
    )
