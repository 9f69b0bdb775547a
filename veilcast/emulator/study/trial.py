"""The study's unit of work: one scheme fills the caches of one layout, and is judged on slots that it never saw."""

import hashlib
import json
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from ...delivery import deliver
from ...model import Answer, Network, Placement, Slot
from ...placement import deliver_non_robust, place, popular_placement, random_placement
from ..measurement import Meter
from ..radio import RadioNetwork
from ..scenario import Scenario
from .presets import Effort

SCHEMES = {
    "benders": "Benders",
    "greedy": "Greedy",
    "random": "Baseline 1 (random)",
    "popular": "Baseline 2 (popular)",
    "trusted-only": "Baseline 3 (trusted only)",
    "non-robust": "Baseline 4 (not certified)",
}
"""Names in the plots, by placement method."""


@dataclass(frozen=True)
class Trial:
    """`seed` fixes the layout, the requests and the channels, so schemes with one seed meet the same slots."""

    scenario: Scenario
    scheme: str
    seed: int
    effort: Effort

    def to_dict(self) -> dict[str, Any]:
        """Everything that the result depends on."""
        return {"scenario": self.scenario.to_dict(), "scheme": self.scheme, "seed": self.seed, **asdict(self.effort)}

    @cached_property
    def key(self) -> str:
        """A name that only equal trials share."""
        digest = hashlib.sha256(json.dumps(self.to_dict(), sort_keys=True).encode()).hexdigest()
        return f"{self.scheme}-{digest[:16]}"


Results = Mapping[str, dict[str, Any]]
"""What `run_trial` returned, by the trial's key."""


def run_trial(trial: Trial) -> dict[str, Any]:
    """The placement, figures of its search, and under `slots` a list for each measure with an entry a fresh slot."""
    started = time.process_time()
    radio = RadioNetwork(trial.scenario, trial.seed)
    network = radio.network
    history = [radio.advance().slot for _ in range(trial.effort.history_slots)]
    placement, search = _fill_caches(trial, network, history)
    meter = Meter(network)
    meter.fill_caches(placement)
    rows = []
    for _ in range(trial.effort.fresh_slots):
        scene = radio.advance()
        if trial.scheme == "non-robust":
            answer = deliver_non_robust(network, scene.slot, placement).nominal
        else:
            answer = deliver(network, scene.slot, placement)
        measured = meter.measure(scene, answer)
        cooperation = _cooperation(network, scene.slot, placement, answer)
        rows.append(asdict(measured) | {"secrecy_outage": measured.secrecy_outage} | cooperation)
    return {
        "placement": placement.to_dict(),
        "search": search,
        "slots": {name: [row[name] for row in rows] for name in rows[0]},
        "cpu_seconds": time.process_time() - started,
    }


def _fill_caches(trial: Trial, network: Network, history: list[Slot]) -> tuple[Placement, dict[str, Any] | None]:
    # `place` would also cost these two on the history, which the study has no use for.
    if trial.scheme == "popular":
        return popular_placement(network, history), None
    if trial.scheme == "random":
        return random_placement(network, trial.seed), None
    limit_s = trial.effort.time_limit_s
    result = place(
        network, history, method=trial.scheme, time_limit_s=limit_s, seed=trial.seed, clock=time.process_time
    )
    return result.placement, {name: getattr(result, name) for name in ("cost_w", "lower_bound_w", "solves", "seconds")}


def _cooperation(network: Network, slot: Slot, placement: Placement, answer: Answer) -> dict[str, float]:
    """Mean number of stations that hold, and that send, a requested layer. One that nobody sends counts as none."""
    counts: dict[str, float] = {}
    for layer, name in enumerate(("base", "enhancement")):
        holders = (len(placement.holders(network, request.file, layer)) for request in slot.requests)
        beams = (stream.beamformer for stream in answer.streams if stream.layer == layer)
        senders = sum(len(np.unique(network.station_of_antenna[beam != 0])) for beam in beams)
        counts |= {f"{name}_holders": fmean(holders), f"{name}_senders": senders / len(slot.requests)}
    return counts
