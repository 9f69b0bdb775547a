"""The entry to delivery: one slot in, one certified answer out."""

from math import inf, sqrt
from numbers import Real
from threading import Event
from typing import Any, get_args

import numpy as np

from ..model import Answer, InvalidInput, Mode, Network, Placement, Slot, SolverReport
from ..model.errors import shown, suggestion
from ..numerics.blas_threads import one_blas_thread
from ..terminal.logs import announce_compile
from .admission.requests import Documents, admit_requests
from .answers import build_answer
from .clock import MACHINE, UNHURRIED, Clock
from .precompile import compile_kernels, kernels_on_demand
from .problem.streams import demand_of
from .scheduling.schedule import schedule
from .warm_start import WarmStart

MODES = get_args(Mode)
# Without a deadline, a search still ends after this long, with the best answer that it has.
DEFAULT_TIME_LIMIT_S = {"exact": 60.0, "reference": 1800.0}
# The certificate takes more than this many seconds × streams² × antennas².
LEAST_CERTIFICATE_S = 2e-10
FEW_STREAMS = 64
# Bounds the memory of a slot's problem, which has a coefficient for each constraint and stream.
MAX_COEFFICIENTS = 2e7
# Bounds the memory of a wideband answer's beams, which are streams × subbands × N numbers.
MAX_BEAM_ENTRIES = 16_000_000
NOTHING_CACHED = Placement()


def slowness() -> float:
    """How many times as long as on a 3.7 GHz core the recent slots' work has taken on this machine."""
    return 1e6 * MACHINE.seconds_per_unit


def _seconds_allowed(network: Network, mode: Mode, deadline_ms: object) -> float:
    if mode not in MODES:
        raise InvalidInput(
            "mode", f"must be one of {', '.join(MODES)}, not {shown(mode)}{suggestion(str(mode), MODES)}"
        )
    if deadline_ms is None:
        return network.slot_ms / 1e3 if mode == "realtime" else DEFAULT_TIME_LIMIT_S[mode]
    if isinstance(deadline_ms, bool) or not isinstance(deadline_ms, Real) or not 0 < float(deadline_ms) < inf:
        raise InvalidInput("deadline_ms", f"must be a positive number of milliseconds, not {shown(deadline_ms)}")
    return float(deadline_ms) / 1e3


def _most_streams(network: Network, slot: Slot, seconds: float) -> int:
    """No answer could have more streams than can be certified in the time, so more are not even looked at."""
    if slot.tones > 1:
        return MAX_BEAM_ENTRIES // (network.subband_count * network.antennas)
    certifiable = sqrt(max(seconds, 0.0) / LEAST_CERTIFICATE_S) / network.antennas
    return int(min(max(certifiable, FEW_STREAMS), sqrt(MAX_COEFFICIENTS / (1 + len(network.listeners)))))


def deliver(
    network: Network | dict[str, Any],
    slot: Slot | dict[str, Any],
    placement: Placement | dict[str, Any] | None = None,
    *,
    mode: Mode = "exact",
    deadline_ms: float | None = None,
    remembered: Placement | dict[str, Any] | None = None,
    placement_version: int = 0,
    started: float | None = None,
    warm_start: WarmStart | None = None,
    stop: Event | None = None,
) -> Answer:
    """The beamformers and artificial noise for one slot, certified for every channel in the error regions.

    The answer has as many base layers as were found to fit, then as many further layers, then the least power.
    Where the network has `subbands`, it has beams and noise for each, and rates and leaks are sums over the tones.

    Args:
        network, slot: The objects, or their documents.
        placement: What each station caches. By default, only stations without a cache limit hold anything.
        mode: `exact` for the best answer, `realtime` for the best by the deadline, `reference` for the paper's SDP.
        deadline_ms: Time allowed. In realtime mode the default is the network's `slot_ms`.
        remembered: Layers that untrusted stations held once, and so can still cancel.
        placement_version: Copied into the answer.
        started: The `time.perf_counter()` from which the deadline counts. By default, now.
        warm_start: Keeps this slot's beams as a start for the next, and what learned errors learn. One a network.
        stop: Once another thread sets this, the search ends as it would at its deadline.

    Raises:
        InvalidInput: The arguments do not fit each other. A slot that cannot be served is no error.
    """
    now = UNHURRIED.now
    began = now()
    network = network if isinstance(network, Network) else Network.from_dict(network, "network")
    slot = slot if isinstance(slot, Slot) else Slot.from_dict(slot, "slot")
    placement = NOTHING_CACHED if placement is None else Placement.from_dict(placement, "placement")
    remembered = None if remembered is None else Placement.from_dict(remembered, "remembered")
    asked_s = _seconds_allowed(network, mode, deadline_ms)
    deadline = (began if started is None else started) + asked_s
    slot.check(network)
    if slot.tones > 1 and mode == "reference":
        raise InvalidInput(
            "mode", f"'reference' solves flat slots only, and this one has {slot.tones} tones; use 'exact'"
        )
    buffered = any([request.buffer_s is not None for request in slot.requests])
    if buffered and mode == "reference":
        raise InvalidInput("mode", "'reference' solves the paper's slot, which has no buffer_s; use 'exact'")
    placement.check(network, capacity=False)
    if remembered is not None:
        remembered.check_remembered(network)
    checked = now()
    if mode != "exact" or deadline_ms is not None:
        compile_kernels(announce_compile)
    compiling = now() - checked
    began, deadline = began + compiling, deadline + compiling
    with kernels_on_demand(announce_compile, after_floor=slot.tones == 1 and not buffered) as pace:
        forecast = (warm_start or WarmStart())._predictor.forecast(network, slot) if slot.time_s is not None else None
        slot = forecast.slot if forecast else slot

        clock, most_streams = Clock(deadline, stop, pace, asked_s), _most_streams(network, slot, deadline - began)
        documents = Documents(network, slot, placement, remembered)
        # A search may overflow on its way. Whatever it then proposes fails the certificate.
        with one_blas_thread, np.errstate(all="ignore"):
            if buffered:
                names, outcome = schedule(documents, mode, most_streams, clock, warm_start)
            else:
                names, outcome = admit_requests(
                    documents, demand_of(*documents).first(most_streams, slot), mode, clock, warm_start
                )
            report = SolverReport(
                mode, outcome.iterations, 0, outcome.fallbacks, outcome.refused_certificates, outcome.warm
            )
            answer = build_answer(network, slot, placement, names, outcome, placement_version, report)
        if forecast:
            forecast.close(answer)
    report.seconds = clock.now() - began
    return answer
