"""A network's stored state, and the steps that lead from one state to the next. Nothing here does I/O."""

import hashlib
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal
from weakref import WeakValueDictionary

import orjson
from pydantic import BaseModel, ConfigDict, Field

from veilcast.model import Network, Placement, wire
from veilcast.trust import holdings
from veilcast.trust.holdings import Holding

__all__ = ["NetworkState", "NetworkSummary", "PlacementVersion", "Provenance"]

Origin = Literal["created", "manual", "job", "rollback", "trust", "network"]


class Provenance(BaseModel):
    """Where a placement came from, and what it is known to cost."""

    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)

    origin: Origin = Field(description="`trust` and `network` are corrections that a change of the network forced.")
    cost_w: float | None = Field(default=None, description="The cost that a job measured. Null when none did.")
    lower_bound_w: float | None = Field(default=None, description="That job's proved bound on the least cost.")
    method: str | None = Field(default=None, description="That job's method.")
    job: str | None = Field(default=None, description="That job's id.")
    restored_version: int | None = Field(default=None, description="The version that a rollback brought back.")


class PlacementVersion(Provenance):
    """One cache state of a network."""

    version: int = Field(description="Counts up from 0, the empty placement of a new network.")
    placement: dict[str, dict[str, list[int]]] = Field(description="Layers, by station id and file id.")
    created_at: float = Field(description="Unix time.")
    fetch_mb: dict[str, float] = Field(description="What each station must fetch, coming from the version before.")
    evict_mb: dict[str, float] = Field(description="What each station must evict, coming from the version before.")


class NetworkSummary(BaseModel):
    """The few figures that schedules and metrics need of every network, readable without parsing it."""

    id: str
    period_s: float
    created_at: float
    epoch: str
    version: int
    placed_at: float
    cost_w: float | None
    lower_bound_w: float | None
    exposed_base_layers: int


# The networks in use in this process, by the digest of their JSON. A new placement then costs no parsing of a library.
_PARSED: WeakValueDictionary[bytes, Network] = WeakValueDictionary()


def _parse_network(stored: bytes) -> Network:
    digest = hashlib.sha256(stored).digest()
    network = _PARSED.get(digest)
    if network is None:
        network = _PARSED[digest] = Network.from_dict(orjson.loads(stored))
    return network


def _token() -> str:
    # Random, not counted: a counter would repeat after a restore from a backup, or a delete and a new PUT.
    return uuid.uuid4().hex


@dataclass(frozen=True)
class NetworkState:
    """All that decides a slot's answer, as of one moment.

    `revision` is renewed by every change, and tells a controller whether its copy is current. `epoch` is renewed by
    an operator's changes only, and tells a job whether it may still publish. `memory` is what the stations held
    before and hold no longer.
    """

    id: str
    network: Network
    placement: Placement
    current: PlacementVersion
    memory: frozenset[Holding]
    revision: str
    epoch: str
    created_at: float

    @property
    def version(self) -> int:
        return self.current.version

    @cached_property
    def known_to_listeners(self) -> frozenset[Holding]:
        """Every layer that a station which is untrusted now holds or has ever held."""
        ever_held = self.memory | holdings.listed(self.current.placement)
        return frozenset(holdings.remembered_by_listeners(self.network, ever_held))

    @cached_property
    def remembered(self) -> Placement:
        """`known_to_listeners`, as the solvers take it."""
        return Placement.from_entries(self.known_to_listeners)

    @cached_property
    def exposed(self) -> list[Holding]:
        """The base layers that a listener knows, and that no beamformer can keep from it."""
        return sorted(holding for holding in self.known_to_listeners if holding.layer == 0)

    @classmethod
    def create(cls, network_id: str, network: Network) -> "NetworkState":
        """A new network, with empty caches."""
        now, nothing = time.time(), holdings.megabytes(network, ())
        first = PlacementVersion(
            origin="created", version=0, placement={}, created_at=now, fetch_mb=nothing, evict_mb=nothing
        )
        return cls(network_id, network, Placement(), first, frozenset(), _token(), _token(), now)

    def with_placement(self, placement: Placement, provenance: Provenance) -> "NetworkState":
        """The next version. The placement must keep C1 and C2."""
        placement.check(self.network)
        return self._advance(self.network, placement, provenance)

    def with_network(self, network: Network) -> "NetworkState":
        """The state under a changed network, with the caches corrected to fit it."""
        if network == self.network:
            return self
        placement = holdings.correct(network, self.placement)
        if self.trust_differs(network):
            return self._advance(network, placement, Provenance(origin="trust"))
        if placement != self.placement or any(holdings.transfers((self.network, self.placement), (network, placement))):
            return self._advance(network, placement, Provenance(origin="network"))
        return replace(self, network=network, revision=_token(), epoch=_token())

    def without_memory_of(self, file_id: str) -> "NetworkState":
        """The state once a file was encoded anew, so that its old layers are of no use to a listener."""
        memory = frozenset(holding for holding in self.memory if holding.file != file_id)
        return self if memory == self.memory else replace(self, memory=memory, revision=_token(), epoch=_token())

    def trust_differs(self, network: Network) -> bool:
        """Whether a station that both networks have is trusted in only one of them."""
        before = {station.id: station.trusted for station in self.network.stations}
        return any(before.get(station.id, station.trusted) != station.trusted for station in network.stations)

    def _advance(self, network: Network, placement: Placement, provenance: Provenance) -> "NetworkState":
        fetched, evicted = holdings.transfers((self.network, self.placement), (network, placement))
        current = PlacementVersion(
            **provenance.model_dump(),
            version=self.version + 1,
            placement=placement.to_dict(),
            created_at=time.time(),
            fetch_mb=holdings.megabytes(network, fetched),
            evict_mb=holdings.megabytes(self.network, evicted),
        )
        epoch = self.epoch if provenance.origin == "job" else _token()
        memory = (self.memory | evicted) - fetched
        return NetworkState(self.id, network, placement, current, memory, _token(), epoch, self.created_at)

    def to_fields(self) -> dict[str, bytes]:
        """The fields of the network's hash."""
        summary = NetworkSummary(
            id=self.id,
            period_s=self.network.period_s,
            created_at=self.created_at,
            epoch=self.epoch,
            version=self.version,
            placed_at=self.current.created_at,
            cost_w=self.current.cost_w,
            lower_bound_w=self.current.lower_bound_w,
            exposed_base_layers=len(self.exposed),
        )
        return {
            "revision": self.revision.encode(),
            "summary": summary.model_dump_json().encode(),
            "network": wire.encode(self.network),
            "current": self.current.model_dump_json().encode(),
            "memory": orjson.dumps(Placement.from_entries(self.memory).to_dict()),
        }

    @classmethod
    def from_fields(cls, fields: Mapping[bytes, bytes]) -> "NetworkState":
        summary = NetworkSummary.model_validate_json(fields[b"summary"])
        current = PlacementVersion.model_validate_json(fields[b"current"])
        return cls(
            id=summary.id,
            network=_parse_network(fields[b"network"]),
            placement=Placement.from_dict(current.placement),
            current=current,
            memory=frozenset(holdings.listed(orjson.loads(fields[b"memory"]))),
            revision=fields[b"revision"].decode(),
            epoch=summary.epoch,
            created_at=summary.created_at,
        )
