"""One numeric array from a ``.npy``, ``.npz``, ``.mat`` (up to v7.3) or HDF5 file. The content decides the format."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import InvalidInput
from ..model.errors import suggestion
from ..model.limits import MAX_NESTING

__all__ = ["read_array"]

_MOST_NAMES_SHOWN = 12
_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))


def read_array(path: str | os.PathLike[str], key: str | None = None) -> NDArray[Any]:
    """The array named `key`, or the file's only array, with the axes in the order in which it was saved.

    An array inside an HDF5 group or a MATLAB struct is named ``outer/inner``, and one in a cell ``outer/1``.
    """
    file = Path(path)
    with _reading(file):
        with file.open("rb") as stream:
            magic = stream.read(6)
        if magic == b"\x93NUMPY":
            array = np.load(file, allow_pickle=False)
        elif magic.startswith(b"PK"):
            with np.load(file, allow_pickle=False) as archive:
                array = archive[_choose(archive.files, key)]
        elif _is_hdf5(file):
            array = _read_hdf5(file, key)
        elif magic == b"MATLAB" or file.suffix.lower() == ".mat":
            arrays = {name: leaf for top, value in load_mat(file).items() for name, leaf in _mat_leaves(top, value)}
            array = arrays[_choose(arrays, key)]
        else:
            raise InvalidInput("", "is not a .npy, .npz, .mat or HDF5 file")
        return _numeric(np.asarray(array))


def is_matlab(path: str | os.PathLike[str]) -> bool:
    """Whether MATLAB's rules shaped the file's arrays: at least two axes, and no trailing axis of length one."""
    with _reading(Path(path)), open(path, "rb") as stream:
        return stream.read(6) == b"MATLAB"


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


def _choose(names: Collection[str], key: str | None) -> str:
    if key is not None and key.strip("/") in names:
        return key.strip("/")
    if not names:
        raise InvalidInput("", "holds no numeric array")
    if key is None and len(names) == 1:
        return next(iter(names))
    listing = ", ".join(sorted(names)[:_MOST_NAMES_SHOWN]) + (", ..." if len(names) > _MOST_NAMES_SHOWN else "")
    if key is None:
        raise InvalidInput("", f"holds {len(names)} arrays ({listing}); say which with key=")
    raise InvalidInput("", f"has no array {key!r}{suggestion(key, names) or f'; it holds {listing}'}")


def _numeric(array: NDArray[Any]) -> NDArray[Any]:
    for real, imaginary in _PART_NAMES:
        if set(array.dtype.names or ()) == {real, imaginary}:
            return np.asarray(array[real] + 1j * array[imaginary])
    if array.dtype.kind not in "iufc":
        raise InvalidInput("", f"holds values of type {array.dtype}, not numbers")
    return array


def _mat_leaves(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for member in value.dtype.names:
            yield from _mat_leaves(f"{name}/{member}", value[member].item())
    elif value.dtype.kind == "O":
        for number, cell in enumerate(value.ravel(order="F"), 1):
            yield from _mat_leaves(f"{name}/{number}", cell)
    elif value.dtype.kind in "iufc" and value.size:
        yield name, value


def _is_hdf5(file: Path) -> bool:
    import h5py

    return bool(h5py.is_hdf5(file))


def _read_hdf5(file: Path, key: str | None) -> Any:
    import h5py

    with h5py.File(file, "r") as root:
        datasets = dict(_hdf5_leaves("", root))
        dataset = datasets[_choose(datasets, key)]
        # MATLAB stores columns first, so HDF5 sees its axes in reverse.
        return np.transpose(dataset[()]) if "MATLAB_class" in dataset.attrs else dataset[()]


def _hdf5_leaves(name: str, node: Any) -> Iterator[tuple[str, Any]]:
    import h5py

    if name.count("/") > MAX_NESTING or node is None or "MATLAB_sparse" in node.attrs:
        return
    if isinstance(node, h5py.Group):
        for member in node:
            if not member.startswith("#"):  # MATLAB's own #refs# and #subsystem#
                yield from _hdf5_leaves(f"{name}/{member}".lstrip("/"), node.get(member))
    elif not isinstance(node, h5py.Dataset) or "MATLAB_empty" in node.attrs:
        return
    elif h5py.check_ref_dtype(node.dtype):
        for number, reference in enumerate(np.ravel(node[()]), 1):
            yield from _hdf5_leaves(f"{name}/{number}", node.file[reference])
    elif node.dtype.kind in "iufcV" and node.attrs.get("MATLAB_class") not in (b"char", "char"):
        yield name, node
