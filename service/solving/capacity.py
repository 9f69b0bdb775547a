"""How many slots one process solves at once, and whose."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from ..settings import PROMPT_MS, Settings
from ..transport.problems import Unavailable

__all__ = ["Capacity"]

# A reference solve takes a core and hundreds of MB for half a minute.
MAX_REFERENCE_SLOTS = 2


class Capacity:
    """Every slot that is let in has a thread at once, and the others are refused. Use it from the event loop only."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._max_lengthy = settings.max_slots - int(settings.realtime_share * settings.max_slots)
        self._taken: Counter[str] = Counter()

    @contextmanager
    def place(self, network_id: str, *, prompt: bool, reference: bool) -> Iterator[None]:
        """Hold a place for one slot, or raise `Unavailable`. Only a `prompt` slot can have one of the last places."""
        settings = self._settings
        # What is counted, its limit, and the words for it. No network's id holds a slash.
        limits = [
            ("/all", settings.max_slots, "slots (--max-slots)"),
            (network_id, settings.max_slots_per_network, "slots of this network (--max-slots-per-network)"),
        ]
        if not prompt:
            kept = f"the rest of --max-slots is for realtime slots of up to {PROMPT_MS} ms (--realtime-share)"
            limits.append(("/lengthy", self._max_lengthy, f"lengthy slots; {kept}"))
        if reference:
            limits.append(
                ("/reference", MAX_REFERENCE_SLOTS, "slots in reference mode, which is fixed; use exact mode")
            )
        for name, limit, words in limits:
            if self._taken[name] >= limit:
                raise Unavailable(
                    "overload", f"the controller is overloaded: it is solving its limit of {limit} {words}"
                )
        claim = Counter([name for name, _, _ in limits])
        self._taken += claim
        try:
            yield
        finally:
            self._taken -= claim
