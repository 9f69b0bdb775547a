"""The network: stations, the library of files, and what every layer needs."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from . import limits
from .carrier import SUBCARRIERS, Carrier
from .displayed import Displayed
from .document import Document
from .errors import InvalidInput, field_path, suggestion
from .fields import Count, Flag, Id, Items, Kind, Number, as_list, check_unique, null_is
from .pieces import paced
from .secrecy import LeakCap, Masking

DEFAULT_SLOT_MS = 10.0
DEFAULT_PERIOD_S = 2700.0
# What the LDPC code of 5G needs. At 0 dB, which is Shannon's limit, a real code loses nearly every block.
DEFAULT_SNR_GAP_DB = 4.0

Rate = Annotated[float, Number(limits.MAX_RATE_BPS)]
OwnRates = Annotated[list[Rate] | None, Items(limits.MAX_LAYERS, 1, nullable=True)]


class _Subbands(Kind):
    """A number of equal subbands, or a list of widths."""

    count, width = Count(1, limits.MAX_SUBBANDS), Count(1, limits.MAX_TONES)

    def check(self, value: Any) -> int | list[int]:
        if not (isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)):
            return self.count.check(value)
        widths = []
        for number, width in enumerate(Items(limits.MAX_SUBBANDS, 1).check(value) or ()):
            try:
                widths.append(self.width.check(width))
            except InvalidInput as error:
                raise InvalidInput(field_path(number), error.cause) from None
        if sum(widths) > limits.MAX_TONES:
            raise InvalidInput("", f"needs {sum(widths):,} tones at least, and the limit is {limits.MAX_TONES:,}")
        return widths

    def json_schema(self) -> dict[str, Any]:
        widths = {"type": "array", "items": self.width.json_schema(), "minItems": 1, "maxItems": limits.MAX_SUBBANDS}
        return {"anyOf": [self.count.json_schema(), widths]}


class Station(Document):
    """A base station: the macro, a small cell, or a plain eavesdropper (untrusted, with no cache)."""

    id: Id
    antennas: Annotated[int, Count(1, limits.MAX_ANTENNAS)]
    max_power_dbm: Annotated[float, Number(limits.MAX_POWER_DBM, limits.MIN_POWER_DBM)] = Field(
        description="Limit on the sum of its antennas' powers."
    )
    cache_mb: Annotated[float | None, Number(limits.MAX_SIZE_MB, 0, nullable=True)] = Field(
        description="Size of its cache. Null holds the whole library, on a trusted station only."
    )
    trusted: Annotated[bool, Flag()] = Field(
        description="An untrusted station listens, and sends neither base layers nor artificial noise."
    )
    max_fetch_mb: Annotated[float | None, Number(limits.MAX_SIZE_MB, 0, nullable=True)] = Field(
        default=None, description="The most that a new placement may ask it to fetch. Null sets no limit."
    )

    @model_validator(mode="after")
    def _keeps_base_layers_from_listeners(self) -> Self:
        if self.cache_mb is None and not self.trusted:
            cause = f"null holds the whole library, base layers too, and {self.id!r} is untrusted; give a size in MB"
            raise InvalidInput("cache_mb", cause)
        return self

    def members(self) -> dict[str, Any]:
        return super().members() | {"cache_mb": self.cache_mb}


class File(Document):
    """A layered video."""

    id: Id
    layer_mb: Annotated[list[Annotated[float, Number(limits.MAX_SIZE_MB)]], Items(limits.MAX_LAYERS, 1)] = Field(
        description="Size of each layer, base layer first. 1 MB is 10^6 bytes."
    )
    layer_rates_bps: OwnRates = Field(default=None, description="Rate of each layer, in place of the network's.")

    @model_validator(mode="after")
    def _has_a_rate_for_each_layer(self) -> Self:
        if self.layer_rates_bps and (rates := len(self.layer_rates_bps)) != len(self.layer_mb):
            raise InvalidInput("layer_rates_bps", f"has {rates} entries, and layer_mb has {len(self.layer_mb)}")
        return self


def _as_groups(value: object) -> list[Any]:
    """A flat list of ids is one group, as MATLAB writes a one-row matrix."""
    groups = as_list(value)
    return [groups] if groups and all(isinstance(group, str | int | float) for group in groups) else groups


class Network(Displayed, Document):
    """A macro station, its small cells and its library. Antennas are ordered by station, N in all."""

    bandwidth_hz: Annotated[float, Number(limits.MAX_BANDWIDTH_HZ, limits.MIN_BANDWIDTH_HZ)]
    noise_dbm_per_hz: Annotated[float, Number(limits.MAX_NOISE_DBM_PER_HZ, limits.MIN_NOISE_DBM_PER_HZ)] = Field(
        description="Times the bandwidth, this is the noise power at every receiver."
    )
    layer_rates_bps: Annotated[list[Rate], Items(limits.MAX_LAYERS, 1)] = Field(
        description='Rate of each layer, base layer first. With a leak_bps of "auto", the first is that of the video.'
    )
    leak_bps: LeakCap = Field(
        description='Most that an untrusted station may learn of a base layer. With "auto", Veilcast picks the cap '
        "and the rate of each base stream, so that its secret rate carries the video."
    )
    stations: Annotated[list[Station], Items(limits.MAX_STATIONS, 1)] = Field(description="The first is the macro.")
    files: Annotated[list[File], Items(limits.MAX_FILES, 1)]
    slot_ms: Annotated[float, Number(limits.MAX_SLOT_MS, nullable=True, default=DEFAULT_SLOT_MS)] = Field(
        default=DEFAULT_SLOT_MS, description="Length of a slot, and the default deadline in realtime mode."
    )
    period_s: Annotated[float, Number(limits.MAX_PERIOD_S, nullable=True, default=DEFAULT_PERIOD_S)] = Field(
        default=DEFAULT_PERIOD_S, description="Time between scheduled placement jobs."
    )
    collusion: Annotated[
        list[Annotated[list[Id], Items(limits.MAX_STATIONS, 1)]],
        Items(limits.MAX_STATIONS),
        BeforeValidator(_as_groups),
    ] = Field(
        default_factory=list,
        description="Groups of stations. A group's untrusted members listen as one, with pooled antennas and caches.",
    )
    snr_gap_db: Annotated[float, Number(limits.MAX_SNR_GAP_DB, 0, nullable=True, default=DEFAULT_SNR_GAP_DB)] = Field(
        default=DEFAULT_SNR_GAP_DB,
        description="A user's rate is B log₂(1 + SINR / gap), as a real code's is. A listener has no gap.",
    )
    subbands: Annotated[Annotated[int | list[int], _Subbands()] | None, null_is(None)] = Field(
        default=None,
        description="Parts of the band, each with beams of its own: a number of equal ones, or a list of their whole "
        "widths. Every csi then has a first axis of tones.",
    )
    subcarriers: Annotated[Annotated[int, Count(1, limits.MAX_SUBCARRIERS)] | None, null_is(None)] = Field(
        default=None,
        description="How many the band has. Where estimates have fewer tones, each region is widened to cover the "
        "subcarriers that its tone stands for.",
    )
    carrier: Annotated[Carrier | None, null_is(None)] = Field(
        default=None, description="The NR carrier. With one, each stream has a grant, and `subbands` may be left out."
    )
    masking: Annotated[Masking, null_is("artificial_noise")] = Field(
        default="artificial_noise",
        description="What hides a base layer. `artificial_noise` holds against any receiver. `all_streams` also counts "
        "the streams that a listener does not hold, and is not safe against one that decodes.",
    )
    cache_fill: Annotated[Literal["confirmed", "instant"], null_is("confirmed")] = Field(
        default="confirmed",
        description="With `confirmed`, a job's placement is a target, and slots use what stations report. With "
        "`instant`, it is in force at once.",
    )
    coherent: Annotated[bool, Flag(), null_is(True)] = Field(
        default=True,
        description="False if the stations share no phase. Each stream then comes from one station, and each station's "
        "noise is independent.",
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_unique((station.id for station in self.stations), "stations", "id")
        check_unique((file.id for file in paced(self.files)), "files", "id")
        if self.antennas > limits.MAX_ANTENNAS:
            raise InvalidInput(
                "stations", f"have {self.antennas} antennas in all, and the limit is {limits.MAX_ANTENNAS}"
            )
        if self.carrier:
            self.carrier.check_band(self.bandwidth_hz, self.slot_ms)
            self.__dict__["subbands"] = self.carrier.subbands(self.subbands)
            if (subcarriers := SUBCARRIERS * self.carrier.blocks) != (self.subcarriers or subcarriers):
                raise InvalidInput("subcarriers", f"is {self.subcarriers}, and the carrier has {subcarriers}")
            self.__dict__["subcarriers"] = subcarriers
            if self.masking != "artificial_noise":
                raise InvalidInput("masking", 'must be "artificial_noise" on a carrier, whose grants state secret bits')
        if (count := self.subband_count) > (most := limits.MAX_COVARIANCE_ENTRIES // self.antennas**2):
            found = f"has {count} widths" if isinstance(self.subbands, list) else f"is {count}"
            raise InvalidInput("subbands", f"{found}, and the limit with {self.antennas} antennas is {most}")
        for layer, rate in enumerate(self.layer_rates_bps):
            self.check_rate(rate, "layer_rates_bps", layer)
        for number, file in enumerate(paced(self.files)):
            for layer, rate in enumerate(file.layer_rates_bps or ()):
                self.check_rate(rate, "files", number, "layer_rates_bps", layer)
        if self.leak_bps != "auto":
            self.check_rate(self.leak_bps, "leak_bps")
        grouped: set[str] = set()
        for number, group in enumerate(self.collusion):
            for position, name in enumerate(group):
                self.station(name, path := field_path("collusion", number, position))
                if name in grouped:
                    raise InvalidInput(path, f"{name!r} is repeated; a station can be in one group only")
                grouped.add(name)
        return self

    def members(self) -> dict[str, Any]:
        """Without the cached properties. Every default is spelt out, so that a stored network keeps its meaning."""
        return {name: value for name in type(self).model_fields if (value := getattr(self, name)) is not None}

    def check_cap(self, leak_bps: float | None = None, rate_bps: float | None = None) -> None:
        """Refuse a leak cap that lets a listener learn a whole base layer. Both are by default the network's.

        A stored network must open whatever its cap, so this is asked of a new one, and of each request.
        """
        cap, rate = leak_bps or self.leak_bps, rate_bps or self.layer_rates_bps[0]
        if cap != "auto" and cap >= rate:
            whose = "" if leak_bps or not rate_bps else "the network's cap "
            cause = f'is {cap:g}, which protects nothing of a base layer of {rate:g} bit/s; lower it, or use "auto"'
            raise InvalidInput("leak_bps", whose + cause)

    def check_rate(self, rate_bps: float, *path: str | int) -> None:
        """Refuse a rate whose SINR, 2^(rate / bandwidth) − 1, would overflow or vanish."""
        bits = rate_bps / self.bandwidth_hz
        if not limits.MIN_BITS_PER_HZ <= bits <= limits.MAX_BITS_PER_HZ:
            allowed = f"{limits.MIN_BITS_PER_HZ:g} to {limits.MAX_BITS_PER_HZ:g}"
            raise InvalidInput(field_path(*path), f"is {bits:.3g} bit/s for each Hz of bandwidth_hz, outside {allowed}")

    def station(self, station_id: str, field: str = "station") -> Station:
        """The station with this id. An unknown id is refused under the name `field`."""
        if station_id not in self.station_index:
            raise InvalidInput(field, f"unknown station {station_id!r}{suggestion(station_id, self.station_index)}")
        return self.stations[self.station_index[station_id]]

    def file(self, file_id: str, field: str = "file") -> File:
        """The file with this id. An unknown id is refused under the name `field`."""
        if file_id not in self.file_index:
            raise InvalidInput(field, f"unknown file {file_id!r}{suggestion(file_id, self.file_index)}")
        return self.files[self.file_index[file_id]]

    @cached_property
    def antennas(self) -> int:
        """N, the number of antennas of all stations."""
        return sum(station.antennas for station in self.stations)

    @cached_property
    def widths(self) -> tuple[int, ...]:
        """The subbands' whole widths, by which they share the tones and the noise. A flat network has one of 1."""
        return tuple(self.subbands) if isinstance(self.subbands, list) else (1,) * (self.subbands or 1)

    @property
    def subband_count(self) -> int:
        """T, which is 1 in a flat network."""
        return len(self.widths)

    @cached_property
    def station_of_antenna(self) -> NDArray[np.int64]:
        """(N,) position of the station that owns each antenna."""
        return np.repeat(np.arange(len(self.stations), dtype=np.int64), [station.antennas for station in self.stations])

    @cached_property
    def first_antennas(self) -> NDArray[np.int64]:
        """(stations,) position of each station's first antenna."""
        return self.station_of_antenna.searchsorted(np.arange(len(self.stations)))

    @cached_property
    def max_power_w(self) -> NDArray[np.float64]:
        """(stations,) power limits in W."""
        return np.array([10 ** (station.max_power_dbm / 10 - 3) for station in self.stations])

    @cached_property
    def highest_power_w(self) -> float:
        """The greatest of those."""
        return float(self.max_power_w.max())

    @cached_property
    def noise_w(self) -> float:
        """Noise power in W at a receiver whose link does not state its own."""
        return 10 ** (self.noise_dbm_per_hz / 10 - 3) * self.bandwidth_hz

    @cached_property
    def symbol_rate_hz(self) -> float:
        """Symbols a second in the whole band: the bandwidth, or a carrier's resource elements that carry data."""
        if (carrier := self.carrier) is None:
            return self.bandwidth_hz
        return carrier.blocks * carrier.elements * carrier.slots_in(self.slot_ms) * 1e3 / self.slot_ms

    @cached_property
    def densest_nats(self) -> float:
        """What a symbol of a carrier's highest MCS carries. Without a carrier there is no limit."""
        if (carrier := self.carrier) is None:
            return np.inf
        return float(np.log(2) * carrier.schemes.order[-1] * carrier.schemes.code_rate[-1])

    @cached_property
    def snr_gap(self) -> float:
        """`snr_gap_db` as a factor."""
        return 10 ** (self.snr_gap_db / 10)

    @cached_property
    def trusted(self) -> NDArray[np.bool_]:
        """(stations,) which stations are trusted."""
        return np.array([station.trusted for station in self.stations])

    @cached_property
    def station_index(self) -> dict[str, int]:
        """Position of each station, by id."""
        return {station.id: position for position, station in enumerate(self.stations)}

    @cached_property
    def file_index(self) -> dict[str, int]:
        """Position of each file, by id."""
        return {file.id: position for position, file in enumerate(paced(self.files))}

    @cached_property
    def listeners(self) -> tuple[tuple[int, ...], ...]:
        """Positions of the untrusted stations, each once, with those that collude together."""
        leader = {name: group[0] for group in self.collusion for name in group}
        groups: dict[str, list[int]] = {}
        for position, station in enumerate(self.stations):
            if not station.trusted:
                groups.setdefault(leader.get(station.id, station.id), []).append(position)
        return tuple(tuple(group) for group in groups.values())

    @cached_property
    def members_of_listeners(self) -> NDArray[np.bool_]:
        """(listeners, stations) the same as flags."""
        members = np.zeros((len(self.listeners), len(self.stations)), bool)
        for row, group in zip(members, self.listeners, strict=True):
            row[list(group)] = True
        return members
