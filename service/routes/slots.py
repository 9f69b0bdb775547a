"""The slot route. It is plain ASGI, and does nothing before the reply that can wait until after it."""

import threading
import time
from collections import Counter
from functools import partial

from starlette.types import Receive, Scope, Send

from ..controller import Controller
from ..solving.solve import SlotOptions, SlotRequest, Solved, solve
from ..solving.threads import SolverThreads
from ..transport.exchange import Exchange
from ..transport.problems import Unavailable

__all__ = ["SLOT_ROUTE", "SlotEndpoint"]

SLOT_ROUTE = "/v1/networks/{id}/slots"

# A reference solve takes a core and hundreds of MB for half a minute.
MAX_REFERENCE_SLOTS = 2

_TIMING = b"wait;dur=%.3f, decode;dur=%.3f, solve;dur=%.3f, encode;dur=%.3f, resume;dur=%.3f"


class SlotEndpoint:
    """Every slot that is let in has a thread at once, so none ever waits in a queue. The others are refused."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._threads = SolverThreads()
        self._lock = threading.Lock()
        self._running = self._running_reference = 0
        self._running_by_network: Counter[str] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self.answer(scope["exchange"], scope["path_params"]["id"])

    async def answer(self, exchange: Exchange, network_id: str) -> None:
        options = exchange.query(SlotOptions)
        await exchange.read_body()
        reply_type = exchange.reply_type
        request = SlotRequest(network_id, options, exchange.body, exchange.body_type, reply_type, exchange.started)
        solved = await self._solve(request)
        began, decoded, answered, encoded = solved.marks
        stages = (began - exchange.started, decoded - began, answered - decoded, encoded - answered)
        headers = [
            (b"content-type", reply_type.encode()),
            (b"content-length", b"%d" % len(solved.reply)),
            (b"server-timing", _TIMING % (*[1e3 * stage for stage in stages], 1e3 * (time.perf_counter() - encoded))),
        ]
        await exchange.send({"type": "http.response.start", "status": 200, "headers": headers})
        await exchange.send({"type": "http.response.body", "body": solved.reply})

        seconds = time.perf_counter() - exchange.started
        self._controller.recorder.add(solved, seconds)
        self._controller.metrics.count_slot(solved, seconds)

    def close(self) -> None:
        self._threads.close()

    async def _solve(self, request: SlotRequest) -> Solved:
        network_id, reference = request.network_id, request.options.mode == "reference"
        with self._lock:
            self._admit(network_id, reference)
            self._running += 1
            self._running_reference += reference
            self._running_by_network[network_id] += 1
        try:
            return await self._threads.run(partial(solve, self._controller.cache, request))
        finally:
            with self._lock:
                self._running -= 1
                self._running_reference -= reference
                self._running_by_network[network_id] -= 1
                if not self._running_by_network[network_id]:
                    del self._running_by_network[network_id]

    def _admit(self, network_id: str, reference: bool) -> None:
        settings = self._controller.settings
        if not self._controller.solver_ready:
            raise Unavailable("starting", "the solver is not loaded yet; /readyz tells when it is")
        if self._running >= settings.max_slots:
            busy_with = f"{settings.max_slots} slots (--max-slots)"
        elif self._running_by_network[network_id] >= settings.max_slots_per_network:
            busy_with = f"{settings.max_slots_per_network} slots of this network (--max-slots-per-network)"
        elif reference and self._running_reference >= MAX_REFERENCE_SLOTS:
            busy_with = f"{MAX_REFERENCE_SLOTS} slots in reference mode"
        else:
            return
        raise Unavailable("overload", f"the controller is overloaded: it is solving its limit of {busy_with}")
