"""The emulated radio network: it makes the slots that a controller sees, and keeps the true channels to itself."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..channels import rayleigh
from ..model import ChannelError, File, InvalidInput, ListenerLink, Network, Request, Slot, Station
from ..model.errors import shown
from .demand import Audience, TracedDemand, ZipfDemand
from .propagation import ComplexArray, Propagation, UrbanMacro
from .scenario import Scenario


@dataclass(frozen=True, slots=True)
class TrueLink:
    """One receiver's channel: `channel` lies within `radius` of `estimate`. Both are (receive antennas, N)."""

    estimate: ComplexArray
    channel: ComplexArray
    radius: float


@dataclass(frozen=True, slots=True)
class Scene:
    """One slot: what the controller is told, and the truth by user id and by station id."""

    slot: Slot
    users: dict[str, TrueLink]
    listeners: dict[str, TrueLink]


class RadioNetwork:
    """A seeded stream of slots on one layout.

    `propagation` replaces the statistical channel model, and `requests`, a sequence of (user, file), the Zipf demand.
    Layout, demand and errors draw from separate streams: changing caches, trust or errors leaves the channels alone.

    >>> radio = RadioNetwork(Scenario(users=3), seed=1)
    >>> len(radio.advance().slot.requests)
    3
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        *,
        propagation: Callable[[Scenario, np.random.Generator], Propagation] = UrbanMacro,
        requests: Sequence[tuple[str, str]] | None = None,
    ) -> None:
        if not isinstance(scenario, Scenario):
            raise InvalidInput("scenario", f"must be a Scenario, as load_scenario gives, not {shown(scenario)}")
        if isinstance(requests, str | os.PathLike):
            raise InvalidInput("requests", "must be (user, file) pairs, such as list(read_trace(path))")
        try:
            rng = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise InvalidInput("seed", f"must be a whole number from 0, not {shown(seed)}") from None
        channel_rng, demand_rng, audience_rng, self._error_rng = rng.spawn(4)
        demand = ZipfDemand(scenario, demand_rng) if requests is None else TracedDemand(requests)
        self.scenario = scenario
        self.network = _build_network(scenario, demand.files)
        self._audience = Audience(scenario, demand, audience_rng)
        self._propagation = propagation(scenario, channel_rng)

    def advance(self) -> Scene:
        """Move on by one slot."""
        scenario = self.scenario
        viewers = self._audience.advance()
        user_error = ChannelError(relative=scenario.user_error * scenario.stated_radius_scale**2)
        listener_error = ChannelError(relative=scenario.listener_error * scenario.stated_radius_scale**2)
        layers = len(scenario.layer_rates_bps)
        requests = [
            Request(user=viewer.user, file=viewer.file, layers=layers, csi=csi, error=user_error)
            for viewer, csi in zip(viewers, self._propagation.to_users(viewers), strict=True)
        ]
        untrusted = self.network.stations[scenario.first_untrusted :]
        links = [
            ListenerLink(station=station.id, csi=csi, error=listener_error)
            for station, csi in zip(untrusted, self._propagation.to_listeners(), strict=True)
        ]
        return Scene(
            Slot(requests=requests, untrusted=links),
            {request.user: self._true_link(request.csi[None], scenario.user_error) for request in requests},
            {link.station: self._true_link(link.csi, scenario.listener_error) for link in links},
        )

    def _true_link(self, estimate: ComplexArray, relative_error: float) -> TrueLink:
        radius = self.scenario.true_radius_scale * relative_error**0.5 * float(np.linalg.norm(estimate))
        direction = rayleigh(self._error_rng, estimate.shape)
        # A uniform point of a ball in d real dimensions lies at u^(1/d) of its radius.
        depth = self._error_rng.random() ** (1 / (2 * estimate.size))
        length = radius * depth if self.scenario.error_draw == "inside" else radius
        return TrueLink(estimate, estimate + direction * (length / np.linalg.norm(direction)), radius)


def _build_network(scenario: Scenario, files: Sequence[str]) -> Network:
    macro = Station(
        id="macro",
        antennas=scenario.antennas[0],
        max_power_dbm=scenario.macro_power_dbm,
        cache_mb=None if scenario.macro_cache_mb == "library" else scenario.macro_cache_mb,
        trusted=True,
    )
    cells = [
        Station(
            id=f"cell{position}",
            antennas=scenario.antennas[position],
            max_power_dbm=scenario.cell_power_dbm,
            cache_mb=scenario.cache_mb,
            trusted=position < scenario.first_untrusted,
        )
        for position in range(1, len(scenario.antennas))
    ]
    untrusted = [cell.id for cell in cells if not cell.trusted]
    return Network(
        bandwidth_hz=scenario.bandwidth_hz,
        noise_dbm_per_hz=scenario.noise_dbm_per_hz,
        layer_rates_bps=list(scenario.layer_rates_bps),
        leak_bps=scenario.leak_bps,
        slot_ms=scenario.slot_ms,
        stations=[macro, *cells],
        files=[File(id=file, layer_mb=[scenario.layer_mb] * len(scenario.layer_rates_bps)) for file in files],
        collusion=[untrusted] if scenario.collusion and len(untrusted) > 1 else [],
    )
