"""Numeric arrays from NumPy, MATLAB (up to v7.3), Octave, HDF5 and NetCDF files. The content decides the format."""

import gzip
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import InvalidInput
from ..model.limits import MAX_NESTING
from .arguments import checked_path
from .octave_text import SAVE_AS_V7, read_octave_text
from .variables import Node, Picked, cells, numeric, pick, structs, unreadable

__all__ = ["read_array"]

# What NetCDF leaves in floating-point entries that were never written.
_NETCDF_FILL = 9.969209968386869e36
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")


def read_array(path: str | os.PathLike[str], key: str | None = None) -> Picked:
    """The array named `key`, or the file's only array, with the axes in the order in which it was saved.

    An array inside an HDF5 group or a MATLAB struct is named ``outer/inner``, and one in a cell ``outer/1``.
    ``outer/*`` gives a list of all cells, and ``real,imaginary`` joins two arrays.
    """
    return read_with_origin(path, key)[0]


def read_with_origin(path: str | os.PathLike[str], key: str | None) -> tuple[Picked, bool]:
    """Also whether MATLAB's rules shaped the arrays: at least two axes, and no trailing axis of length one."""
    file = checked_path(path, "source")
    with _reading(file), ExitStack() as stack:
        with file.open("rb") as stream:
            start = stream.read(1024)
        if start.startswith(b"\x93NUMPY"):
            return pick({"array": partial(np.load, file, allow_pickle=False)}, None), False
        variables, from_matlab = _variables(file, start, stack)
        return pick(variables, key), from_matlab


def load_mat(file: Path) -> dict[str, Any]:
    """The variables of a ``.mat`` file up to v7, as SciPy gives them."""
    from scipy.io import loadmat

    with _reading(file):
        return {name: value for name, value in loadmat(file).items() if not name.startswith("__")}


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except InvalidInput as error:
        raise InvalidInput(str(file), error.cause) from None
    except Exception as error:  # on a damaged file NumPy, zlib, SciPy and HDF5 raise a dozen unrelated types
        reason = error.strerror if isinstance(error, OSError) and error.strerror else " ".join(str(error).split())
        raise InvalidInput(str(file), f"cannot be read: {reason or type(error).__name__}") from None


def _variables(file: Path, start: bytes, stack: ExitStack) -> tuple[dict[str, Node], bool]:
    import h5py

    if start.startswith(b"PK"):
        archive = stack.enter_context(np.load(file, allow_pickle=False))
        return {name: partial(archive.__getitem__, name) for name in archive.files}, False
    if start.startswith(b"CDF"):
        return _classic_netcdf(file, start), False
    if h5py.is_hdf5(file):
        return _hdf5_members(stack.enter_context(h5py.File(file, "r")), 0), start.startswith(b"MATLAB")
    zipped = start.startswith(b"\x1f\x8b")
    if zipped:
        with gzip.open(file) as stream:
            start = stream.read(1024)
    if start.startswith(b"Octave-1-"):
        raise InvalidInput("", f"is in Octave's binary format; {SAVE_AS_V7}")
    if start.startswith(b"#") and b"# name: " in start:
        data = gzip.decompress(file.read_bytes()) if zipped else file.read_bytes()
        return read_octave_text(data.decode(errors="replace")), True
    if zipped:
        raise InvalidInput("", "is compressed with gzip; unpack it first")
    # Version 4 has no signature, but its header holds zero bytes, which text does not.
    if start.startswith(b"MATLAB") or (file.suffix.lower() == ".mat" and b"\0" in start):
        return {name: _mat_node(value) for name, value in load_mat(file).items()}, True
    raise InvalidInput("", "is not a .npy, .npz, .mat, HDF5 or NetCDF file; load it yourself, and pass the array")


def _mat_node(value: Any) -> Node:
    if hasattr(value, "toarray"):
        return partial(value.toarray)
    if not isinstance(value, np.ndarray) or not value.size:
        return None
    if value.dtype.names:
        if value.size == 1:
            return {name: _mat_node(value[name].item()) for name in value.dtype.names}
        return structs({name: _mat_cells(value[name]) for name in value.dtype.names})
    if value.dtype.kind == "O":
        return _mat_cells(value)
    return partial(np.asarray, value) if value.dtype.kind in "iufc" else None


def _mat_cells(values: NDArray[Any]) -> NDArray[np.object_]:
    return cells([_mat_node(value) for value in values.ravel(order="F")], values.shape)


def _hdf5_members(group: Any, depth: int) -> dict[str, Node]:
    # MATLAB's own #refs# and #subsystem# are left out.
    return {name: _hdf5_node(group.get(name), depth + 1) for name in group if not name.startswith("#")}


def _hdf5_node(node: Any, depth: int) -> Node:
    import h5py

    if depth > MAX_NESTING or node is None or "MATLAB_empty" in node.attrs:
        return None
    if "OCTAVE_NEW_FORMAT" in node.attrs:
        raise InvalidInput("", f"is in Octave's own HDF5 layout; {SAVE_AS_V7}")
    if "MATLAB_sparse" in node.attrs:
        return unreadable("holds the array as a sparse matrix; save it as full()")
    if isinstance(node, h5py.Group):
        members: dict[str, Any] = _hdf5_members(node, depth)
        # Each field of an array of structs is stored like cells, but with no class of its own.
        by_field = [
            isinstance(members[name], np.ndarray) and "MATLAB_class" not in node[name].attrs for name in members
        ]
        return structs(members) if "MATLAB_class" in node.attrs and by_field and all(by_field) else members
    if not isinstance(node, h5py.Dataset) or _is_bare_dimension(node):
        return None
    if h5py.check_ref_dtype(node.dtype):
        return cells([_hdf5_node(node.file[each], depth + 1) for each in np.ravel(node[()])], node.shape[::-1])
    if node.dtype.kind not in "iufcV" or node.attrs.get("MATLAB_class") in (b"char", "char"):
        return None
    # MATLAB stores columns first, so HDF5 sees its axes in reverse.
    return lambda: np.transpose(node[()]) if "MATLAB_class" in node.attrs else _unpacked(node[()], node.attrs)


def _is_bare_dimension(dataset: Any) -> bool:
    """NetCDF-4 writes a dataset without values for each axis."""
    return bool(dataset.is_scale) and "but not a netCDF variable" in str(dataset.attrs.get("NAME"))


def _classic_netcdf(file: Path, start: bytes) -> dict[str, Node]:
    from scipy.io import netcdf_file

    if start[3:4] not in (b"\x01", b"\x02"):
        raise InvalidInput("", "is NetCDF with 64-bit data (CDF-5); convert it with nccopy -k nc4")
    with netcdf_file(file, mmap=False) as netcdf:
        return {
            name: partial(_unpacked, each.data, {word: getattr(each, word) for word in _PACKING if hasattr(each, word)})
            for name, each in netcdf.variables.items()
            if each.data.dtype.kind in "iuf"
        }


def _unpacked(stored: Any, attributes: Mapping[str, Any]) -> NDArray[Any]:
    """NetCDF's conventions: value = stored × scale_factor + add_offset, and a fill value marks what is missing."""
    values = numeric(np.asarray(stored))
    marks = [_NETCDF_FILL, complex(_NETCDF_FILL, _NETCDF_FILL)]
    marks += [mark for word in _PACKING[:2] if word in attributes for mark in numeric(np.ravel(attributes[word]))]
    if (missing := np.isin(values, marks)).any():
        values = np.where(missing, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        factor, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        values = values * np.float64(np.ravel(factor)[0]) + np.ravel(offset)[0]
    return values
