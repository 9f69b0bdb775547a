"""The cache state: which station holds which layers of which files."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress, count, filterfalse
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import CoreSchema, core_schema

from . import limits
from .displayed import Displayed
from .errors import InvalidInput, field_path, shown
from .fields import Count, Items, check_id, is_null
from .network import Network

Entry = tuple[str, str, int]
"""A station's id, a file's id and a layer."""

_LAYER = Count(0, limits.MAX_LAYERS - 1)
_LAYERS = Items(limits.MAX_LAYERS)


class Placement(Displayed):
    """An immutable set of (station, file, layer), written ``{station id: {file id: [layer, ...]}}``.

    >>> placement = Placement({"cell1": {"film0": [0, 1]}})
    >>> ("cell1", "film0", 1) in placement
    True
    """

    __slots__ = ("_allowed_in", "_held", "_holders", "_remembered_in")

    def __init__(self, held: Mapping[Any, Mapping[Any, Any]] | None = None) -> None:
        self._held: dict[str, dict[str, tuple[int, ...]]] = {}
        self._allowed_in: Network | None = None
        self._remembered_in: Network | None = None
        self._holders: tuple[Network | None, dict[tuple[str, int], bytes]] = None, {}
        for station, files in _by_id(held, limits.MAX_STATIONS).items():
            layers = self._held[station] = {}
            for file, listed in _by_id(files, limits.MAX_FILES, station).items():
                try:
                    layers[file] = _layers(listed)
                except InvalidInput as error:
                    raise error.within(field_path(station, file)) from None

    @classmethod
    def from_dict(cls, document: Any, field: str = "") -> "Placement":
        """Check a decoded document. `field` is its path inside a larger one, for messages."""
        try:
            return document if isinstance(document, Placement) else cls(document)
        except InvalidInput as error:
            raise error.within(field) from None

    @classmethod
    def from_entries(cls, entries: Iterable[Entry]) -> "Placement":
        """Build from (station id, file id, layer). `check` is what tests the entries against a network."""
        placement = cls()
        for station, file, layer in sorted(set(entries)):
            files = placement._held.setdefault(station, {})
            files[file] = (*files.get(file, ()), int(layer))
        return placement

    def to_dict(self) -> dict[str, dict[str, list[int]]]:
        """The document, without the stations and files that hold nothing."""
        return {
            station: {file: list(layers) for file, layers in files.items() if layers}
            for station, files in self._held.items()
            if any(files.values())
        }

    members = to_dict

    def check(self, network: Network, *, capacity: bool = True) -> None:
        """Raise `InvalidInput` for an unknown id or layer, a base layer at a listener, or an overfull cache.

        `capacity=False` leaves out the last, which plays no part in a slot.
        """
        # Every slot asks again about the same network, and a large library takes milliseconds to go through.
        if self._allowed_in is not network:
            self._check_layers(network)
            self._allowed_in = network
        for name in self._held if capacity else ():
            used, room = self.used_mb(network, name), network.station(name).cache_mb
            if room is not None and used > room * (1 + limits.CACHE_TOLERANCE):
                cause = f"the cache is overfull: it holds {used:.12g} MB, and its cache_mb is {room:.12g}"
                raise InvalidInput(field_path(name), cause)

    def _check_layers(self, network: Network) -> None:
        for name, files in self._held.items():
            station = network.station(name, field_path(name))
            for file, layers in files.items():
                try:
                    _check_in_library(network, file, layers)
                    if 0 in layers and not station.trusted:
                        raise InvalidInput("", f"the untrusted station {name!r} may not hold a base layer (layer 0)")
                except InvalidInput as error:
                    raise error.within(field_path(name, file)) from None

    def check_remembered(self, network: Network) -> None:
        """Check this as what listeners held once. Misspelt, a layer that a listener has would be reported as secret.

        Asking again about the same network is free.
        """
        if self._remembered_in is network:
            return
        for name, files in self._held.items():
            network.station(name, field_path("remembered", name))
            for file, layers in files.items():
                try:
                    _check_in_library(network, file, layers)
                except InvalidInput as error:
                    cause = f"{error.cause} (leave out what is not in the library any more)"
                    raise InvalidInput(field_path("remembered", name, file), cause) from None
        self._remembered_in = network

    @property
    def stations(self) -> list[str]:
        """Ids of the stations that are listed."""
        return list(self._held)

    def holders(self, network: Network, file_id: str, layer: int) -> tuple[int, ...]:
        """Positions of the stations that hold a layer, with those that hold the whole library."""
        return tuple(compress(count(), self._rows(network, [(file_id, layer)])[0]))

    def holdings(self, network: Network, layers: Sequence[tuple[str, int]]) -> NDArray[np.bool_]:
        """(layers, stations): the `holders` of each (file id, layer), as flags."""
        return np.ndarray((len(layers), len(network.stations)), bool, bytearray().join(self._rows(network, layers)))

    def _rows(self, network: Network, layers: Sequence[tuple[str, int]]) -> list[bytes]:
        asked_of, known = self._holders  # Every slot asks again about the same layers.
        if asked_of is not network:
            self._holders = network, (known := {})
        for layer in filterfalse(known.__contains__, layers):
            known[layer] = bytes([each.cache_mb is None or (each.id, *layer) in self for each in network.stations])
        return [known[layer] for layer in layers]

    def used_mb(self, network: Network, station_id: str) -> float:
        """Size of the layers that are listed for a station."""
        files = self._held.get(station_id, {})
        return math.fsum(network.file(file).layer_mb[layer] for file, layers in files.items() for layer in layers)

    def union(self, other: "Placement") -> "Placement":
        """What either holds."""
        return Placement.from_entries([*self, *other])

    def difference(self, other: "Placement") -> "Placement":
        """What this holds and `other` does not."""
        return Placement.from_entries(entry for entry in self if entry not in other)

    def __iter__(self) -> Iterator[Entry]:
        for station, files in self._held.items():
            for file, layers in files.items():
                for layer in layers:
                    yield station, file, layer

    def __contains__(self, entry: Entry) -> bool:
        station, file, layer = entry
        return station in self._held and layer in self._held[station].get(file, ())

    def __len__(self) -> int:
        return sum(len(layers) for files in self._held.values() for layers in files.values())

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Placement) and self.to_dict() == other.to_dict())

    def __hash__(self) -> int:
        return hash(frozenset(self))

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        serialization = core_schema.plain_serializer_function_ser_schema(cls.to_dict)
        return core_schema.no_info_plain_validator_function(cls.from_dict, serialization=serialization)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        layers = {"type": "array", "items": _LAYER.json_schema(), "uniqueItems": True}
        return {
            "title": "Placement",
            "description": "{station id: {file id: [layer, ...]}}. A station that is left out holds nothing.",
            "type": "object",
            "additionalProperties": {"type": "object", "additionalProperties": layers},
        }


def _check_in_library(network: Network, file: str, layers: tuple[int, ...]) -> None:
    available = len(network.file(file, "").layer_mb)
    if layers and not 0 <= layers[0] <= layers[-1] < available:
        raise InvalidInput("", f"lists layers {list(layers)}, and {file!r} has 0 to {available - 1}")


def _by_id(value: object, limit: int, *path: str) -> dict[str, Any]:
    if is_null(value):
        return {}
    field = field_path(*path)
    if not isinstance(value, Mapping):
        wanted = (
            "must be {file id: [layer, ...]}" if path else "a placement must be {station id: {file id: [layer, ...]}}"
        )
        raise InvalidInput(field, f"{wanted}, not {shown(value)}")
    if len(value) > limit:
        raise InvalidInput(field, f"lists {len(value):,} {'files' if path else 'stations'}, and the limit is {limit:,}")
    entries: dict[str, Any] = {}
    for key, entry in value.items():
        name = check_id(key, field)
        if name in entries:
            raise InvalidInput(field_path(*path, name), "is repeated, once as a number and once as text")
        entries[name] = entry
    return entries


def _layers(listed: object) -> tuple[int, ...]:
    layers = sorted(map(_LAYER.check, _LAYERS.check(listed) or ()))
    if len(set(layers)) < len(layers):
        raise InvalidInput("", f"repeats a layer: {layers}")
    return tuple(layers)
