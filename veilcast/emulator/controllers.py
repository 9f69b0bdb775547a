"""The two controllers that the emulator can play against: a service at a URL, and the library in this process."""

import time
from collections import deque
from typing import TYPE_CHECKING, Any, Protocol

from ..model import Answer, InvalidInput, Mode, Network, Placement, Slot, VeilcastError
from ..model.placement_result import Objective

if TYPE_CHECKING:
    from ..client import Client

DEFAULT_NETWORK_ID = "emulated"

HISTORY_SLOTS = 2000
"""The latest slots that a placement in this process learns from. The service keeps as many."""

HISTORY_BYTES = 32_000_000
"""Or fewer, where their channels take more than this, as wideband slots do."""

PATIENCE_S = 60.0
"""How long one slot is sent again while the service says that it is busy or recovering."""


class AnyController(Protocol):
    """What the emulator needs of a controller."""

    def start(self, network: Network, placement: Placement) -> None:
        """Begin afresh with this network and these caches."""

    def deliver(self, slot: Slot, mode: Mode, deadline_ms: float | None) -> Answer:
        """Answer a slot, and record it."""

    def place(self, method: str, time_limit_s: float | None, objective: Objective | None) -> dict[str, Any]:
        """Optimise the caches from the recorded slots, wait for the end, and return what came of it."""

    def placements(self) -> dict[int, Placement]:
        """Recent cache states, by version."""


class KeptSlots:
    """The latest slots, oldest first."""

    def __init__(self) -> None:
        self.slots: deque[Slot] = deque()
        self._bytes = 0

    def append(self, slot: Slot) -> None:
        self.slots.append(slot)
        self._bytes += _channel_bytes(slot)
        while len(self.slots) > HISTORY_SLOTS or (self._bytes > HISTORY_BYTES and len(self.slots) > 1):
            self._bytes -= _channel_bytes(self.slots.popleft())


def _channel_bytes(slot: Slot) -> int:
    return sum(request.csi.nbytes for request in slot.requests) + sum(link.csi.nbytes for link in slot.untrusted)


class LocalController:
    """The library, called directly."""

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed

    def start(self, network: Network, placement: Placement) -> None:
        from ..delivery import WarmStart, compile_kernels
        from ..logs import announce_compile

        compile_kernels(on_compile=announce_compile)
        self._network = network
        self._placements = [placement]
        self._remembered = Placement()
        self._history = KeptSlots()
        self._warm_start = WarmStart()

    def deliver(self, slot: Slot, mode: Mode, deadline_ms: float | None) -> Answer:
        from ..delivery import deliver

        self._history.append(slot)
        return deliver(
            self._network,
            slot,
            self._placements[-1],
            mode=mode,
            deadline_ms=deadline_ms,
            remembered=self._remembered,
            placement_version=len(self._placements) - 1,
            warm_start=self._warm_start,
        )

    def place(self, method: str, time_limit_s: float | None, objective: Objective | None) -> dict[str, Any]:
        from ..placement import place

        current = self._placements[-1]
        result = place(
            self._network,
            list(self._history.slots),
            method=method,
            objective=objective,
            time_limit_s=time_limit_s,
            current=current,
            remembered=self._remembered,
            seed=self._seed,
        )
        if published := result.placement != current:
            self.publish(result.placement)
        return _outcome(result, published)

    def publish(self, placement: Placement) -> None:
        """Fill the caches anew. The listeners remember what they held."""
        at_listeners = (entry for entry in self._placements[-1] if not self._network.station(entry[0]).trusted)
        self._remembered = self._remembered.union(Placement.from_entries(at_listeners))
        self._placements.append(placement)

    def placements(self) -> dict[int, Placement]:
        return dict(enumerate(self._placements))


class RemoteController:
    """A running service. It needs the operator's role, because it creates its network.

    The network `network_id` is made afresh. One that exists under another id than the emulator's own is somebody's
    work, so it is only replaced with `replace`.
    """

    def __init__(self, client: "Client", network_id: str = DEFAULT_NETWORK_ID, *, replace: bool = False) -> None:
        self._client = client
        self._id = network_id
        self._replace = replace or network_id == DEFAULT_NETWORK_ID

    def start(self, network: Network, placement: Placement) -> None:
        from ..client import ControllerError

        try:
            self._client.get_placement(self._id)
        except ControllerError as error:
            if error.status != 404:
                raise
        else:
            if not self._replace:
                raise InvalidInput(
                    "network", f"{self._id!r} exists; --replace deletes it with its placement and history"
                )
            self._client.delete_network(self._id)
        self._client.wait_until_ready()
        self._client.put_network(self._id, network)
        self._client.put_placement(self._id, placement)

    def deliver(self, slot: Slot, mode: Mode, deadline_ms: float | None) -> Answer:
        from ..client import ControllerError

        give_up_at = time.monotonic() + PATIENCE_S
        while True:
            try:
                return self._client.deliver(self._id, slot, mode=mode, deadline_ms=deadline_ms)
            except ControllerError as error:
                if error.retry_after_s is None or time.monotonic() > give_up_at:
                    raise
                time.sleep(error.retry_after_s)

    def place(self, method: str, time_limit_s: float | None, objective: Objective | None) -> dict[str, Any]:
        started = self._client.start_job(self._id, method=method, time_limit_s=time_limit_s, objective=objective)
        job = self._client.wait_for_job(started.id)
        if job.result is None:
            raise VeilcastError(f"the placement job {job.id} ended as {job.state}, with no result")
        return _outcome(job.result, job.result.published)

    def placements(self) -> dict[int, Placement]:
        return {stored.version: stored.placement for stored in self._client.placement_versions(self._id)}


def _outcome(result: Any, published: bool) -> dict[str, Any]:
    return {
        "method": result.method,
        "objective": result.objective,
        "service": None if result.service is None else result.service.to_dict(),
        "cost_w": result.cost_w,
        "lower_bound_w": result.lower_bound_w,
        "cached_layers": len(Placement.from_dict(result.placement)),
        "published": published,
    }
