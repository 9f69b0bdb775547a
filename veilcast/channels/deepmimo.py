"""Ray-traced paths in DeepMIMO's folder format (``params.mat``, ``BS1_UE_0-5148.mat``, ``BS1_BS.mat``, ...).

>>> scene = read_ray_tracing("new_york")
>>> antennas = {3: 8, 1: 4, 2: 2}                  # BS3 first, with 8 antennas
>>> users = scene.user_channels(antennas)          # (positions, 14)
>>> listener = scene.station_channel(2, antennas)  # (2, 14)
>>> wide = scene.user_channels(antennas, tones=100, bandwidth_hz=5e6)  # (positions, 100, 14)
"""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model import InvalidInput
from ..model.arrays import Complexes
from ..model.errors import shown
from ..model.fields import Count, Number
from ..model.limits import MAX_ANTENNAS, MAX_BANDWIDTH_HZ, MAX_POWER_DBM, MAX_TONES, MIN_POWER_DBM
from .arguments import checked, checked_path
from .array_files import load_mat

__all__ = ["RayTracing", "read_ray_tracing"]

Reals = NDArray[np.float64]

_USER_FILE = re.compile(r"BS(\d+)_UE_(\d+)-(\d+)\.mat")
_STATION = Count(0, 10**6)
# Rows of a receiver's table, which has one column a path. Angles are in degrees, and zenith follows azimuth.
_PHASE, _DELAY_S, _POWER_DB, _ARRIVAL, _DEPARTURE, _ROWS = 0, 1, 2, 3, 5, 7


@dataclass(frozen=True)
class _Paths:
    """All paths from one station to a list of receivers."""

    receivers: int
    receiver: NDArray[np.int64]
    table: Reals

    def to(self, receivers: NDArray[np.int64]) -> Iterator["_Paths"]:
        """The paths of each of some receivers."""
        for first, end in zip(*np.searchsorted(self.receiver, [receivers, receivers + 1]), strict=True):
            yield _Paths(1, np.zeros(end - first, np.int64), self.table[:, first:end])

    def gains(self, offsets_hz: Reals) -> Complexes:
        """(tones, paths) at offsets f from the carrier: 10^(gain/20) · e^(j phase) · e^(−j2π f delay)."""
        phases = np.radians(self.table[_PHASE]) - 2 * np.pi * np.outer(offsets_hz, self.table[_DELAY_S])
        gains: Complexes = 10 ** (self.table[_POWER_DB] / 20) * np.exp(1j * phases)
        return gains

    def steering(self, row: int, antennas: int) -> Complexes:
        """(paths, antennas) response of a half-wavelength line array along y: e^(jπ n sin(zenith) sin(azimuth))."""
        azimuth, zenith = np.radians(self.table[row : row + 2])
        response: Complexes = np.exp(1j * np.pi * np.outer(np.sin(zenith) * np.sin(azimuth), np.arange(antennas)))
        return response


@dataclass(frozen=True)
class RayTracing:
    """One scene. Channels are in linear amplitude with y = Hx.

    They are at the carrier, unless `tones` and `bandwidth_hz` are given. Each link then has a first axis of tones, at
    the middles of that many equal parts of a band around the carrier.

    Attributes:
        stations: The n of each ``BSn``.
        positions: (positions, 3) user positions in metres.
    """

    stations: tuple[int, ...]
    positions: Reals
    _to_users: dict[int, _Paths]
    _to_stations: dict[int, _Paths]

    @property
    def hears(self) -> NDArray[np.bool_]:
        """(positions, stations) whether any path leads from the station to the position."""
        counts = [np.bincount(self._to_users[each].receiver, minlength=len(self.positions)) for each in self.stations]
        return np.stack(counts, axis=1) > 0

    def user_channels(
        self,
        antennas: Mapping[int, int],
        *,
        at: ArrayLike | None = None,
        tones: int | None = None,
        bandwidth_hz: float | None = None,
    ) -> Complexes:
        """(positions, N) or (positions, tones, N) channels of single-antenna users.

        `antennas` gives each station's array, in their order. `at` picks positions, by numbers or by a mask.
        """
        counts, offsets_hz, users = self._checked(antennas), _offsets_hz(tones, bandwidth_hz), self._picked(at)
        channels = np.zeros((len(users), len(offsets_hz), sum(counts.values())), np.complex128)
        blocks = np.split(channels, np.cumsum(list(counts.values()))[:-1], axis=2)
        for (station, count), block in zip(counts.items(), blocks, strict=True):
            heard = np.flatnonzero(np.isin(users, self._to_users[station].receiver))
            for row, paths in zip(heard, self._to_users[station].to(users[heard]), strict=True):
                block[row] = paths.gains(offsets_hz) @ paths.steering(_DEPARTURE, count)
        return channels[:, 0] if tones is None else channels

    def station_channel(
        self, listener: int, antennas: Mapping[int, int], *, tones: int | None = None, bandwidth_hz: float | None = None
    ) -> Complexes:
        """(listener's antennas, N) or (tones, listener's antennas, N) channel from all stations to one of them.

        Its columns from itself are zero.
        """
        counts, offsets_hz = self._checked(antennas), _offsets_hz(tones, bandwidth_hz)
        listener = checked(_STATION, listener, "listener")
        if listener not in counts:
            raise InvalidInput("listener", f"BS{listener} is not among the stations in antennas, {list(counts)}")
        blocks = []
        for station, count in counts.items():
            if station == listener:
                blocks.append(np.zeros((len(offsets_hz), count, count), np.complex128))
                continue
            to_all = self._to_stations.get(station)
            if to_all is None or not 0 < listener <= to_all.receivers:
                raise InvalidInput(f"BS{station}_BS.mat", f"is missing, or has no paths to BS{listener}")
            paths = next(to_all.to(np.array([listener - 1])))
            arriving = paths.steering(_ARRIVAL, counts[listener]).T * paths.gains(offsets_hz)[:, None]
            blocks.append(arriving @ paths.steering(_DEPARTURE, count))
        channel: Complexes = np.concatenate(blocks, axis=2)
        return channel[0] if tones is None else channel

    def _checked(self, antennas: Mapping[int, int]) -> dict[int, int]:
        if not isinstance(antennas, Mapping):
            raise InvalidInput("antennas", f"must map stations to counts, such as {{1: 8}}, not {shown(antennas)}")
        if not antennas or not set(antennas) <= set(self.stations):
            raise InvalidInput("antennas", f"names stations {list(antennas)}, and the scene has {list(self.stations)}")
        return {station: checked(Count(1, MAX_ANTENNAS), count, "antennas") for station, count in antennas.items()}

    def _picked(self, at: Any) -> NDArray[np.int64]:
        everyone = np.arange(len(self.positions), dtype=np.int64)
        try:
            return everyone if at is None else np.ravel(everyone[np.asarray(at)])
        except (IndexError, ValueError):
            cause = f"must be numbers of positions below {len(everyone)}, or a mask of that length, not {shown(at)}"
            raise InvalidInput("at", cause) from None


def _offsets_hz(tones: object, bandwidth_hz: object) -> Reals:
    if tones is None and bandwidth_hz is None:
        return np.zeros(1)
    if tones is None or bandwidth_hz is None:
        raise InvalidInput(
            "tones" if tones is None else "bandwidth_hz", "is required: tones and bandwidth_hz go together"
        )
    count: int = checked(Count(1, MAX_TONES), tones, "tones")
    spacing_hz: float = checked(Number(MAX_BANDWIDTH_HZ), bandwidth_hz, "bandwidth_hz") / count
    return (np.arange(count, dtype=np.float64) - (count - 1) / 2) * spacing_hz


def read_ray_tracing(folder: str | os.PathLike[str]) -> RayTracing:
    """Read a scenario folder. Of dual-polarised paths it takes the vertical-to-vertical ones, as DeepMIMO does."""
    folder = checked_path(folder, "folder")
    if not folder.is_dir():
        raise InvalidInput(str(folder), "is not a folder")
    parts: dict[int, list[tuple[int, int, Path]]] = {}
    for file in folder.iterdir():
        if match := _USER_FILE.fullmatch(file.name):
            parts.setdefault(int(match[1]), []).append((int(match[2]), int(match[3]), file))
    if not parts:
        cause = (
            "holds no file named like BS1_UE_0-5148.mat; for channel matrices saved from DeepMIMO, use read_channels"
        )
        raise InvalidInput(str(folder), cause)
    transmit_db = _transmit_power_db(folder / "params.mat")
    stations = tuple(sorted(parts))
    to_users, to_stations, positions = {}, {}, {}
    for station in stations:
        to_users[station], positions[station] = _read_users(sorted(parts[station]), transmit_db)
        if not np.array_equal(positions[station], positions[stations[0]]):
            raise InvalidInput(str(folder), f"BS{station} and BS{stations[0]} do not cover the same user positions")
        if (file := folder / f"BS{station}_BS.mat").exists():
            to_stations[station] = _joined(_read_file(file)[0], transmit_db)
    return RayTracing(stations, positions[stations[0]], to_users, to_stations)


def _transmit_power_db(file: Path) -> float:
    """The tables hold received powers, so a path's gain is its power less the one that the tracer sent."""
    power = load_mat(file).get("transmit_power") if file.exists() else None
    if power is None:
        warnings.warn(f"{file} gives no transmit_power, so the paths' powers were taken as gains", stacklevel=3)
        return 0.0
    number = power.item() if np.size(power) == 1 else power
    return float(checked(Number(MAX_POWER_DBM, MIN_POWER_DBM), number, f"{file}, transmit_power"))


def _read_users(parts: list[tuple[int, int, Path]], transmit_db: float) -> tuple[_Paths, Reals]:
    tables: list[Reals] = []
    positions = []
    for first, end, file in parts:
        if first != len(tables):
            raise InvalidInput(str(file), f"starts at position {first}, but the files before it end at {len(tables)}")
        more, where = _read_file(file)
        if len(more) != end - first:
            raise InvalidInput(str(file), f"holds {len(more)} positions, and its name says {end - first}")
        tables += more
        positions.append(where)
    return _joined(tables, transmit_db), np.concatenate(positions)


def _read_file(file: Path) -> tuple[list[Reals], Reals]:
    variables: dict[str, Any] = load_mat(file)
    try:
        cells = variables["channels" if "channels" in variables else "channels_VV"].ravel()
        tables = [np.asarray(cell["p"].item(), np.float64) for cell in cells]
        tables = [table[:_ROWS] if table.size else np.zeros((_ROWS, 0)) for table in tables]
        positions = np.asarray(variables["rx_locs"], np.float64)[:, :3]
    except (KeyError, IndexError, ValueError, TypeError):
        raise InvalidInput(
            str(file), "lacks DeepMIMO's 'channels' (cells with a path table 'p') or 'rx_locs'"
        ) from None
    if not tables or len(positions) != len(tables):
        raise InvalidInput(str(file), f"has {len(tables)} path tables for {len(positions)} rows of rx_locs")
    for receiver, table in enumerate(tables):
        if table.ndim != 2 or len(table) != _ROWS or not np.isfinite(table).all():
            raise InvalidInput(str(file), f"the path table of receiver {receiver} is too short, or is not finite")
    return tables, positions


def _joined(tables: list[Reals], transmit_db: float) -> _Paths:
    receiver = np.repeat(np.arange(len(tables), dtype=np.int64), [table.shape[1] for table in tables])
    table = np.hstack(tables)
    table[_POWER_DB] -= transmit_db
    return _Paths(len(tables), receiver, table)
