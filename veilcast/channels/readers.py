"""Channel matrices from other tools, brought to Veilcast's axes and units.

>>> channels = read_channels("h_freq.npy", "sionna", batch=0, symbol=0, subcarrier=38)
>>> channels.shape  # (receivers, receive antennas, N)
(7, 1, 12)
"""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model import InvalidInput
from ..model.arrays import Complexes
from ..model.errors import shown, suggestion
from ..model.fields import Count, Number
from ..model.limits import MAX_AMPLITUDE
from .array_files import is_matlab, read_array

__all__ = ["LAYOUTS", "read_channels"]

Source = str | os.PathLike[str] | ArrayLike

LAYOUTS = {
    "sionna": "batch, rx, rx_antenna, tx, tx_antenna, symbol, subcarrier",
    "sionna-rt": "rx, rx_antenna, tx, tx_antenna, symbol, subcarrier",
    "deepmimo": "rx, rx_antenna, tx_antenna, subcarrier",
}
"""Axis orders by name. Both tools use y = Hx."""

MAX_PLAUSIBLE_GAIN = 0.1
"""A mean power gain above −10 dB has no path loss in it, so the channel was normalised or is in another unit."""

_KEPT = ("rx", "rx_antenna", "tx", "tx_antenna")
_PART = "part"
_ALIASES = {"user": "rx", "station": "tx", "antenna": "tx_antenna"}


def read_channels(
    source: Source | Sequence[Source],
    axes: str | None = None,
    *,
    key: str | None = None,
    scale: float | None = None,
    subcarriers: int | None = None,
    real: bool = False,
    **positions: int,
) -> Complexes:
    """Channels as a (receivers, receive antennas, N) complex array, in linear amplitude with y = Hx.

    Entry k is the `csi` of a request (one receive antenna) or of a listener's link. Nothing is guessed: where axes or
    units are unclear, `InvalidInput` says which argument settles them.

    Args:
        source: A file, an array, or a list of them with one for each station, in the network's order.
        axes: A name from `LAYOUTS`, or the axes in order, such as ``"user, antenna"``. Known axes are ``rx`` (or
            ``user``), ``rx_antenna``, ``tx`` (or ``station``), ``tx_antenna`` (or ``antenna``), and ``part`` for real
            and imaginary parts. Any other name is an axis from which one position is taken.
        key: Which array of a file that holds several.
        scale: Factor that turns the values into linear amplitude with path loss.
        subcarriers: For ``"deepmimo"``, its OFDM ``subcarriers`` setting, by whose root it divides each channel.
        real: Take an array of real numbers as amplitudes.
        **positions: The position on each further axis that is longer than one, such as ``subcarrier=38``.
    """
    names = _axis_names(axes)
    for name in positions:
        if name not in names or name in (*_KEPT, _PART):
            raise InvalidInput(name, f"is not an axis to take one position from{suggestion(name, names)}")
    factor = _checked(Number(MAX_AMPLITUDE), scale, "scale") if scale is not None else 1.0
    if axes is not None and axes.strip().lower() == "deepmimo":
        if subcarriers is None:
            cause = "is required: DeepMIMO divides channels by the root of its OFDM subcarriers setting (often 512)"
            raise InvalidInput("subcarriers", f"{cause}, which the array does not show")
        factor *= math.sqrt(_checked(Count(1, 2**20), subcarriers, "subcarriers"))
    elif subcarriers is not None:
        raise InvalidInput("subcarriers", "applies only to the 'deepmimo' layout; use subcarrier= or scale=")

    sources: Sequence[Any] = source if isinstance(source, list | tuple) and _is_by_station(source) else [source]
    blocks = [_arranged(_loaded(each, key, len(names)), names, positions, real) for each in sources]
    if len({block.shape[:2] for block in blocks}) > 1:
        shapes = ", ".join(str(block.shape[:2]) for block in blocks)
        raise InvalidInput("source", f"the stations' arrays differ in (receivers, receive antennas): {shapes}")
    channels = factor * np.concatenate(blocks, axis=2)
    if not np.isfinite(channels).all():
        receiver = int(np.argwhere(~np.isfinite(channels))[0, 0])
        raise InvalidInput("source", f"the channel of receiver {receiver} holds NaN or infinity; no signal is 0")
    if scale is None and (gain := np.mean(abs(channels) ** 2)) > MAX_PLAUSIBLE_GAIN:
        cause = f"is required: the mean power gain is {10 * math.log10(gain):.1f} dB, so the channels lack path loss"
        raise InvalidInput("scale", f"{cause}; give the amplitude factor, or 1 to take them as they are")
    return channels


def _checked(kind: Number | Count, value: object, field: str) -> Any:
    try:
        return kind.check(value)
    except InvalidInput as error:
        raise error.within(field) from None


def _is_by_station(source: Sequence[Any]) -> bool:
    return bool(source) and all(isinstance(each, str | os.PathLike) or np.ndim(each) > 1 for each in source)


def _axis_names(axes: str | None) -> list[str]:
    how = f"name a layout ({', '.join(LAYOUTS)}) or the axes in order, such as 'user, antenna'"
    if not isinstance(axes, str):
        raise InvalidInput("axes", f"is required, because a shape does not say which axis is which; {how}")
    words = LAYOUTS.get(axes.strip().lower(), axes).lower().replace(",", " ").split()
    names = [_ALIASES.get(word, word) for word in words]
    if "tx_antenna" not in names or len(set(names)) < len(names):
        raise InvalidInput("axes", f"{shown(axes)} must name 'tx_antenna', and no axis twice; {how}")
    return names


def _loaded(source: Any, key: str | None, dimensions: int) -> NDArray[Any]:
    if not isinstance(source, str | os.PathLike):
        try:
            array = np.asarray(source)
        except ValueError:
            raise InvalidInput("source", "has rows of different lengths") from None
        if array.dtype.kind not in "iufc":
            raise InvalidInput("source", f"must be a file or an array of numbers, not values of type {array.dtype}")
        return array
    array = read_array(source, key)
    if not is_matlab(source):
        return array
    if dimensions == 1 and array.ndim == 2 and 1 in array.shape:
        return array.ravel()
    return array.reshape(array.shape + (1,) * (dimensions - array.ndim))


def _arranged(array: NDArray[Any], names: list[str], positions: dict[str, int], real: bool) -> Complexes:
    if array.ndim != len(names) or not array.size:
        raise InvalidInput(
            "axes", f"names {len(names)} axes ({', '.join(names)}), and the array has shape {array.shape}"
        )
    names = list(names)
    for name in [name for name in names if name not in (*_KEPT, _PART)]:
        length = array.shape[names.index(name)]
        if name not in positions and length > 1:
            raise InvalidInput(name, f"is required: that axis has {length} positions, and a slot has one channel")
        array = array.take(_checked(Count(0, length - 1), positions.get(name, 0), name), axis=names.index(name))
        names.remove(name)
    if _PART in names:
        parts = np.moveaxis(array, names.index(_PART), 0)
        if len(parts) != 2 or parts.dtype.kind == "c":
            raise InvalidInput("axes", f"'part' must be a real axis of length 2, not {len(parts)} of {parts.dtype}")
        array = parts[0] + 1j * parts[1]
        names.remove(_PART)
    elif array.dtype.kind != "c" and not real:
        cause = "holds real numbers, which may be decibels, magnitudes or parts, and beams need phases"
        raise InvalidInput("source", f"{cause}; name a 'part' axis, or pass real=True if they are amplitudes")
    absent = [name for name in _KEPT if name not in names]
    array = array.reshape(array.shape + (1,) * len(absent)).transpose([[*names, *absent].index(name) for name in _KEPT])
    return array.reshape(*array.shape[:2], -1).astype(np.complex128)
