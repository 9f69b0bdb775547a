"""A network's stored state, and the steps that lead from one state to the next. Nothing here does I/O."""

import heapq
import time
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import orjson
from pydantic import BaseModel, Field

from veilcast.model import Network, Placement, ServiceFigures, wire
from veilcast.model.pieces import in_pieces, paced
from veilcast.replies import PlacementVersion
from veilcast.trust import holdings
from veilcast.trust.holdings import CacheState, Holdings, TablePlacement

from .encoding import Library, decode_holdings, decode_network, encode_holdings, encode_network

__all__ = ["NetworkState", "NetworkSummary", "decode_version", "encode_version", "version_document"]

Origin = Literal["manual", "job", "rollback", "trust", "network"]


def version_document(version: PlacementVersion) -> dict[str, object]:
    """A version's fields, with a placement that is not copied layer by layer."""
    return {**version.members(), "placement": holdings.document(holdings.table(version.placement))}


def encode_version(version: PlacementVersion) -> bytes:
    listed = orjson.Fragment(encode_holdings(holdings.table(version.placement)))
    return wire.encode({**version.members(), "placement": listed})


def decode_version(stored: bytes) -> PlacementVersion:
    listed, rest = decode_holdings(stored, "placement")
    return replace(PlacementVersion.from_dict({**rest, "placement": {}}), placement=TablePlacement(listed))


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
    service: ServiceFigures | None = Field(default=None, exclude_if=lambda measured: measured is None)


class StationFigures(NamedTuple):
    used_mb: float
    cached_layers: int
    remembered_layers: int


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
    library: Library = field(compare=False)
    current: PlacementVersion
    memory: Holdings
    revision: str
    epoch: str
    created_at: float

    @property
    def version(self) -> int:
        return self.current.version

    @property
    def placement(self) -> Placement:
        return self.current.placement

    @property
    def listed(self) -> Holdings:
        return holdings.table(self.placement)

    @cached_property
    def known_to_listeners(self) -> Holdings:
        """Every layer that a station which is untrusted now holds or has ever held."""
        return holdings.known_to_listeners(self._caches, self.memory)

    @cached_property
    def remembered(self) -> Placement:
        """`known_to_listeners`, as the solvers take it."""
        return TablePlacement(self.known_to_listeners)

    def exposed(self) -> Iterator[tuple[str, str]]:
        """Station and file, in order, of each base layer that a listener knows: no beamformer can keep it from it."""
        for station, runs in self._exposed_runs.items():
            for file in heapq.merge(*runs):
                yield station, file

    @property
    def exposed_count(self) -> int:
        return sum(len(run) for runs in self._exposed_runs.values() for run in runs)

    @cached_property
    def station_figures(self) -> dict[str, StationFigures]:
        def count(held: Holdings, station: str) -> int:
            return sum(len(layers) for layers in paced(held.get(station, {}).values()))

        return {
            station: StationFigures(used_mb, count(self.listed, station), count(self.known_to_listeners, station))
            for station, used_mb in holdings.megabytes(self.network, self.listed).items()
        }

    @cached_property
    def _exposed_runs(self) -> dict[str, list[list[str]]]:
        # Sorted piece by piece: one sort of a library would hold the interpreter's lock for several slots.
        return {
            station: [sorted(run) for run in in_pieces(file for file, layers in files.items() if layers[0] == 0)]
            for station, files in sorted(self.known_to_listeners.items())
        }

    @property
    def _caches(self) -> CacheState:
        return CacheState(self.network, self.library.layers, self.listed)

    @classmethod
    def create(cls, network_id: str, network: Network) -> "NetworkState":
        """A new network, with empty caches."""
        now, nothing = time.time(), holdings.megabytes(network, {})
        first = PlacementVersion(0, TablePlacement({}), "created", now, nothing, nothing)
        return cls(network_id, network, Library.of(network), first, {}, _token(), _token(), now)

    def with_placement(self, placement: Placement, origin: Origin, **provenance: Any) -> "NetworkState":
        """The next version. The placement must keep C1 and C2. `provenance` has further fields of the version."""
        placement.check(self.network)
        return self._advance(self.network, self.library, holdings.table(placement), origin, **provenance)

    def with_network(self, network: Network) -> "NetworkState":
        """The state under a changed network, with the caches corrected to fit it."""
        library = Library.of(network, self.library)
        if encode_network(network, library) == encode_network(self.network, self.library):
            return self
        listed = holdings.correct(CacheState(network, library.layers, self.listed))
        if self.trust_differs(network):
            return self._advance(network, library, listed, "trust")
        after = CacheState(network, library.layers, listed)
        if holdings.difference(self.listed, listed) or any(holdings.transfers(self._caches, after)):
            return self._advance(network, library, listed, "network")
        return replace(self, network=network, library=library, revision=_token(), epoch=_token())

    def without_memory_of(self, file_id: str) -> "NetworkState":
        """The state once a file was encoded anew, so that its old layers are of no use to a listener."""
        held = {station: {file_id: files[file_id]} for station, files in self.memory.items() if file_id in files}
        if not held:
            return self
        return replace(self, memory=holdings.difference(self.memory, held), revision=_token(), epoch=_token())

    def trust_differs(self, network: Network) -> bool:
        """Whether a station that both networks have is trusted in only one of them."""
        before = {station.id: station.trusted for station in self.network.stations}
        return any(before.get(station.id, station.trusted) != station.trusted for station in network.stations)

    def _advance(
        self, network: Network, library: Library, listed: Holdings, origin: Origin, **provenance: Any
    ) -> "NetworkState":
        fetched, evicted = holdings.transfers(self._caches, CacheState(network, library.layers, listed))
        current = PlacementVersion(
            version=self.version + 1,
            placement=TablePlacement(listed),
            origin=origin,
            created_at=time.time(),
            fetch_mb=holdings.megabytes(network, fetched),
            evict_mb=holdings.megabytes(self.network, evicted),
            **provenance,
        )
        epoch = self.epoch if origin == "job" else _token()
        memory = holdings.difference(holdings.union(self.memory, evicted), fetched)
        return NetworkState(self.id, network, library, current, memory, _token(), epoch, self.created_at)

    def to_fields(self, before: "NetworkState | None" = None) -> dict[str, bytes]:
        """The fields of the network's hash, without those that are as `before`."""
        summary = NetworkSummary(
            id=self.id,
            period_s=self.network.period_s,
            created_at=self.created_at,
            epoch=self.epoch,
            version=self.version,
            placed_at=self.current.created_at,
            cost_w=self.current.cost_w,
            lower_bound_w=self.current.lower_bound_w,
            exposed_base_layers=self.exposed_count,
            service=self.current.service,
        )
        fields = {"revision": self.revision.encode(), "summary": summary.model_dump_json().encode()}
        if before is None or self.network is not before.network:
            fields["network"] = encode_network(self.network, self.library)
        if before is None or self.current is not before.current:
            fields["current"] = encode_version(self.current)
        if (
            before is None
            or holdings.difference(self.memory, before.memory)
            or holdings.difference(before.memory, self.memory)
        ):
            fields["memory"] = encode_holdings(self.memory)
        return fields

    @classmethod
    def from_fields(cls, fields: Mapping[bytes, bytes]) -> "NetworkState":
        summary = NetworkSummary.model_validate_json(fields[b"summary"])
        network, library = decode_network(fields[b"network"])
        return cls(
            id=summary.id,
            network=network,
            library=library,
            current=decode_version(fields[b"current"]),
            memory=decode_holdings(fields[b"memory"])[0],
            revision=fields[b"revision"].decode(),
            epoch=summary.epoch,
            created_at=summary.created_at,
        )
