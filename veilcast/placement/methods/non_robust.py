"""The paper's Baseline 4, which takes every channel estimate as exact. It exists for experiments."""

from dataclasses import dataclass

from ...delivery import deliver
from ...model import Answer, ChannelError, Network, Placement, Slot

_EXACT = ChannelError(radius=0.0)


@dataclass(frozen=True)
class UncertifiedAnswer:
    """Beams for the estimates alone. It is no `Answer`, so that nothing can store or send it as a certified one."""

    nominal: Answer
    """Its rates and leaks hold only if the estimates are exact. Inside the true error regions they can fail."""


def without_errors(slot: Slot) -> Slot:
    """The slot with every error region shrunk to its estimate."""
    return slot.replace(
        requests=[request.replace(error=_EXACT) for request in slot.requests],
        untrusted=[link.replace(error=_EXACT) for link in slot.untrusted],
    )


def deliver_non_robust(network: Network, slot: Slot, placement: Placement | None = None) -> UncertifiedAnswer:
    """Answer a slot as if its estimates were exact."""
    return UncertifiedAnswer(deliver(network, without_errors(slot), placement))
