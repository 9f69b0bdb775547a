"""Ray-traced paths in DeepMIMO's folder format (``params.mat``, ``BS1_UE_0-5148.mat``, ``BS1_BS.mat``, ...).

>>> scene = read_ray_tracing("new_york")
>>> antennas = {3: 8, 1: 4, 2: 2}                  # BS3 first, with 8 antennas
>>> users = scene.user_channels(antennas)          # (positions, 14)
>>> listener = scene.station_channel(2, antennas)  # (2, 14)
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import InvalidInput
from ..model.arrays import Complexes
from ..model.fields import Count
from ..model.limits import MAX_ANTENNAS
from .array_files import load_mat

__all__ = ["RayTracing", "read_ray_tracing"]

Reals = NDArray[np.float64]

_USER_FILE = re.compile(r"BS(\d+)_UE_(\d+)-(\d+)\.mat")
# Rows of a receiver's table, which has one column a path. Angles are in degrees, and zenith follows azimuth.
_PHASE, _POWER_DB, _ARRIVAL, _DEPARTURE, _ROWS = 0, 2, 3, 5, 7


@dataclass(frozen=True)
class _Paths:
    """All paths from one station to a list of receivers."""

    receivers: int
    receiver: NDArray[np.int64]
    table: Reals

    @property
    def gains(self) -> Complexes:
        gains: Complexes = 10 ** (self.table[_POWER_DB] / 20) * np.exp(1j * np.radians(self.table[_PHASE]))
        return gains

    def steering(self, row: int, antennas: int) -> Complexes:
        """(paths, antennas) response of a half-wavelength line array along y: e^(jπ n sin(zenith) sin(azimuth))."""
        azimuth, zenith = np.radians(self.table[row : row + 2])
        response: Complexes = np.exp(1j * np.pi * np.outer(np.sin(zenith) * np.sin(azimuth), np.arange(antennas)))
        return response


@dataclass(frozen=True)
class RayTracing:
    """One scene. Channels are narrowband, at the carrier, in linear amplitude with y = Hx.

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

    def user_channels(self, antennas: Mapping[int, int]) -> Complexes:
        """(positions, N) channels of single-antenna users. `antennas` gives each station's array, in their order."""
        blocks = []
        for station, count in self._checked(antennas).items():
            paths = self._to_users[station]
            blocks.append(np.zeros((paths.receivers, count), np.complex128))
            np.add.at(blocks[-1], paths.receiver, paths.gains[:, None] * paths.steering(_DEPARTURE, count))
        return np.hstack(blocks)

    def station_channel(self, listener: int, antennas: Mapping[int, int]) -> Complexes:
        """(listener's antennas, N) channel from all stations to one of them. Its columns from itself are zero."""
        counts = self._checked(antennas)
        if listener not in counts:
            raise InvalidInput("listener", f"BS{listener} is not among the stations in antennas, {list(counts)}")
        blocks = []
        for station, count in counts.items():
            if station == listener:
                blocks.append(np.zeros((count, count), np.complex128))
                continue
            paths = self._to_stations.get(station)
            if paths is None or not 0 < listener <= paths.receivers:
                raise InvalidInput(f"BS{station}_BS.mat", f"is missing, or has no paths to BS{listener}")
            gains = paths.gains * (paths.receiver == listener - 1)
            blocks.append((paths.steering(_ARRIVAL, counts[listener]).T * gains) @ paths.steering(_DEPARTURE, count))
        return np.hstack(blocks)

    def _checked(self, antennas: Mapping[int, int]) -> dict[int, int]:
        if not antennas or not set(antennas) <= set(self.stations):
            raise InvalidInput("antennas", f"names stations {list(antennas)}, and the scene has {list(self.stations)}")
        try:
            return {station: Count(1, MAX_ANTENNAS).check(count) for station, count in antennas.items()}
        except InvalidInput as error:
            raise error.within("antennas") from None


def read_ray_tracing(folder: str | os.PathLike[str]) -> RayTracing:
    """Read a scenario folder. Of dual-polarised paths it takes the vertical-to-vertical ones, as DeepMIMO does."""
    folder = Path(folder)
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
    stations = tuple(sorted(parts))
    to_users, to_stations, positions = {}, {}, {}
    for station in stations:
        to_users[station], positions[station] = _read_users(sorted(parts[station]))
        if not np.array_equal(positions[station], positions[stations[0]]):
            raise InvalidInput(str(folder), f"BS{station} and BS{stations[0]} do not cover the same user positions")
        if (file := folder / f"BS{station}_BS.mat").exists():
            to_stations[station] = _joined(_read_file(file)[0])
    return RayTracing(stations, positions[stations[0]], to_users, to_stations)


def _read_users(parts: list[tuple[int, int, Path]]) -> tuple[_Paths, Reals]:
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
    return _joined(tables), np.concatenate(positions)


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


def _joined(tables: list[Reals]) -> _Paths:
    receiver = np.repeat(np.arange(len(tables), dtype=np.int64), [table.shape[1] for table in tables])
    return _Paths(len(tables), receiver, np.hstack(tables))
