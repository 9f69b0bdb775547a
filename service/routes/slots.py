"""The slot route. It is plain ASGI, and does nothing before the reply that can wait until after it."""

import asyncio
import time
from contextlib import nullcontext
from functools import partial

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from veilcast.model import wire

from ..controller import Controller
from ..settings import PROMPT_MS
from ..solving.capacity import Capacity
from ..solving.crowding import Crowded, Crowding
from ..solving.solve import AnsweredSlot, SlotOptions, SlotRequest, solve
from ..solving.threads import SolverThreads
from ..transport.exchange import SMALL_BODY_BYTES, Exchange
from ..transport.problems import Unavailable

__all__ = ["SLOT_ROUTE", "SlotEndpoint"]

SLOT_ROUTE = "/v1/networks/{id}/slots"

# No client sees this status. It is what proxies log for a client that left first.
CLIENT_CLOSED_REQUEST = 499

_TIMING = b"wait;dur=%.3f, decode;dur=%.3f, solve;dur=%.3f, encode;dur=%.3f, resume;dur=%.3f"


class SlotEndpoint:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._threads = SolverThreads()
        self._capacity = Capacity(controller.settings)
        self._crowding = Crowding()
        self._way = controller.right_of_way

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self.answer(scope["exchange"], scope["path_params"]["id"])

    async def answer(self, exchange: Exchange, network_id: str) -> None:
        options = exchange.query(SlotOptions)
        await exchange.read_body()
        if not self._controller.solver_ready:
            raise Unavailable("starting", "the solver is not loaded yet; /readyz tells when it is")
        asked_s = self._asked_ms(network_id, options) / 1e3
        prompt = options.mode == "realtime" and exchange.size <= SMALL_BODY_BYTES and asked_s <= PROMPT_MS / 1e3
        # Until the reply has left, or the work that stood aside would wake just in time to hold it up.
        with self._way.realtime(exchange.started + asked_s) if prompt else nullcontext():
            await self._answer(exchange, network_id, options, asked_s if prompt else None)

    async def _answer(self, exchange: Exchange, network_id: str, options: SlotOptions, prompt_s: float | None) -> None:
        """prompt_s: the time that a prompt slot has, and else None."""
        homes = self._controller.homes
        try:
            solved = await self._solved(exchange, network_id, options, prompt_s)
        except Crowded:
            if homes is not None:
                homes.note(network_id, 0.0)  # Another process may have become free.
            raise
        if solved is None or exchange.client_left.is_set():
            # Nothing was sent on the air, so neither the history nor the figures of answers take this slot.
            self._controller.metrics.abandoned.inc()
            await Response(status_code=CLIENT_CLOSED_REQUEST)(exchange.scope, exchange.receive, exchange.send)
            return
        began, decoded, answered, encoded = solved.marks
        stages = (began - exchange.started, decoded - began, answered - decoded, encoded - answered)
        headers = [
            (b"content-type", exchange.reply_type.encode()),
            (b"content-length", b"%d" % len(solved.reply)),
            (b"server-timing", _TIMING % (*[1e3 * stage for stage in stages], 1e3 * (time.perf_counter() - encoded))),
        ]
        if homes is not None:
            headers.append((b"x-process", b"%d" % homes.number))
        await exchange.send({"type": "http.response.start", "status": 200, "headers": headers})
        await exchange.send({"type": "http.response.body", "body": solved.reply})

        seconds = time.perf_counter() - exchange.started
        if homes is not None and options.wants_home:
            homes.note(network_id, seconds)
        watched = self._controller.audiences.watch(network_id, solved.network, solved.slot, solved.answer)
        self._controller.recorder.add(solved, seconds, watched)
        self._controller.metrics.count_slot(solved, seconds, watched.seen if watched else None)

    def close(self) -> None:
        self._threads.close()

    async def _solved(
        self, exchange: Exchange, network_id: str, options: SlotOptions, prompt_s: float | None
    ) -> AnsweredSlot | None:
        prompt = prompt_s is not None
        with (
            self._capacity.place(network_id, prompt=prompt, reference=options.mode == "reference"),
            self._crowding.slot(network_id, exchange.started, prompt_s) if prompt_s else nullcontext(),
        ):
            solving = self._threads.run(partial(self._solve, exchange, network_id, options, prompt))
            watching = None if prompt else asyncio.create_task(exchange.watch_client())
            try:
                return await solving
            finally:
                if watching is not None:
                    watching.cancel()

    def _asked_ms(self, network_id: str, options: SlotOptions) -> float:
        # A network of which there is no copy yet has the benefit of the doubt.
        asked_ms = options.deadline_ms or self._controller.cache.slot_ms(network_id) or PROMPT_MS
        return min(asked_ms, self._controller.settings.max_deadline_ms)

    def _solve(self, exchange: Exchange, network_id: str, options: SlotOptions, prompt: bool) -> AnsweredSlot | None:
        """In a solver thread. None if the client has left already."""
        controller, started, left = self._controller, exchange.started, exchange.client_left
        if left.is_set():
            return None
        if controller.bulk is not None and exchange.is_bulky():
            began = time.perf_counter()
            controller.bulk.start()
            started += time.perf_counter() - began  # Or the first such slot would lose all its time to that start.
            body, body_type = controller.bulk.pack_slot(exchange), wire.MSGPACK
        else:
            body, body_type = exchange.body, exchange.body_type
        cap_ms = controller.settings.max_deadline_ms
        request = SlotRequest(network_id, options, body, body_type, exchange.reply_type, started, cap_ms, left)
        if prompt:
            return solve(controller.cache, request)
        with self._way.yielding(left, started + min(options.deadline_ms or cap_ms, cap_ms) / 1e3) as stop:
            return solve(controller.cache, request._replace(client_left=stop))
