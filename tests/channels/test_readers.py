"""Channel matrices from files and from other tools' axis orders."""

from pathlib import Path

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io

from veilcast.channels.array_files import read_array
from veilcast.channels.readers import read_channels
from veilcast.model import InvalidInput


def channels(*shape):
    return 1e-6 * (1 + 2j) * np.arange(1, np.prod(shape) + 1).reshape(shape)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_v73(path, arrays):
    hdf5storage.savemat(str(path), arrays, store_python_metadata=False)


SAVERS = {
    "h.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v5.mat": scipy.io.savemat,
    "v73.mat": save_v73,
    "h.h5": save_hdf5,
}


@pytest.mark.parametrize("name", SAVERS)
def test_every_format_keeps_values_and_axes(tmp_path, name):
    SAVERS[name](tmp_path / name, {"H": channels(2, 3, 4), "noise": np.ones((1, 2))})
    assert np.array_equal(read_channels(tmp_path / name, "rx, rx_antenna, tx_antenna", key="H"), channels(2, 3, 4))
    with pytest.raises(InvalidInput, match=r"holds 2 arrays \(H, noise\); say which with key="):
        read_array(tmp_path / name)
    with pytest.raises(InvalidInput, match="did you mean 'H'"):
        read_array(tmp_path / name, "h")


@pytest.mark.parametrize("name", SAVERS)
def test_cut_file_is_refused(tmp_path, name):
    SAVERS[name](tmp_path / name, {"H": channels(20, 30)})
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:700])
    with pytest.raises(InvalidInput, match="cannot be read"):
        read_array(tmp_path / name)


@pytest.mark.parametrize("name", ["v5.mat", "v73.mat"])
def test_matlab_structs_cells_and_dropped_axes(tmp_path, name):
    cells = np.empty((2, 2), object)
    for row, column in np.ndindex(2, 2):
        cells[row, column] = channels(2, 3) * (1 + row + 2 * column)
    SAVERS[name](tmp_path / name, {"data": {"label": "text", "H": cells}})
    found = read_channels(tmp_path / name, "user, antenna, subcarrier", key="data/H/2")
    assert np.array_equal(found[:, 0], 2 * channels(2, 3))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("testcomplex_6.1_SOL2.mat", np.exp(1j * np.pi / 4 * np.arange(9))),
        ("testcomplex_7.4_GLNX86.mat", np.exp(1j * np.pi / 4 * np.arange(9))),
        ("testhdf5_7.4_GLNX86.mat", np.pi / 4 * np.arange(9)),
    ],
)
def test_files_that_matlab_itself_wrote(name, expected):
    file = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data" / name
    if not file.exists():
        pytest.skip("this SciPy ships without its test files")
    assert read_array(file) == pytest.approx(expected[None, :])


def test_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "h.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(InvalidInput, match="cannot be read"):
        read_array(tmp_path / "h.npy")


def test_sionna_stations_are_laid_side_by_side(tmp_path):
    h = channels(2, 3, 2, 4, 2, 1, 5)
    np.save(tmp_path / "h.npy", h.astype(np.complex64))
    expected = np.concatenate([h[1, :, :, station, :, 0, 3] for station in range(4)], axis=2)
    assert read_channels(tmp_path / "h.npy", "sionna", batch=1, subcarrier=3) == pytest.approx(expected, rel=1e-6)
    assert np.array_equal(read_channels(h[1], "sionna-rt", subcarrier=3), expected)


def test_deepmimo_scaling_is_undone_for_each_station():
    macro, cell = channels(3, 1, 8, 1), channels(3, 1, 2, 1)
    found = read_channels([macro / 8, cell / 8], "deepmimo", subcarriers=64)
    assert np.array_equal(found, np.concatenate([macro, cell], axis=2)[..., 0])


def test_named_axes_with_parts_and_scale():
    h = channels(3, 4)
    found = read_channels(1e6 * np.stack([h.real.T, h.imag.T]), "part antenna user", scale=1e-6)
    assert found[:, 0] == pytest.approx(h)


@pytest.mark.parametrize(
    ("array", "axes", "options", "message"),
    [
        (channels(3, 3), None, {}, "^axes: is required"),
        (channels(3, 3), "siona", {}, "^axes: .* name a layout"),
        (channels(3, 3), "sionna", {}, r"^axes: names 7 axes .* shape \(3, 3\)"),
        (channels(3, 3), "users, antenna", {}, "^users: is required: that axis has 3 positions"),
        (channels(3, 1, 2, 4), "deepmimo", {"subcarrier": 0}, "^subcarriers: is required"),
        (channels(3, 1, 2, 4), "deepmimo", {"subcarriers": 4}, "^subcarrier: is required"),
        (channels(3, 1, 2, 4), "deepmimo", {"subcarriers": 4, "subcarrier": 4}, "^subcarrier: must be from 0"),
        (channels(3, 3), "user, antenna", {"symbol": 0}, "^symbol: is not an axis"),
        (abs(channels(3, 3)), "user, antenna", {}, "holds real numbers"),
        (np.ones((3, 3), complex), "user, antenna", {}, "^scale: is required: the mean power gain is 0.0 dB"),
        (channels(2, 2) * [[1], [np.nan]], "user, antenna", {}, "receiver 1 holds NaN"),
        ([channels(3, 2), channels(4, 2)], "user, antenna", {}, "differ in"),
        ("absent.npy", "user, antenna", {}, "^absent.npy: cannot be read"),
    ],
)
def test_nothing_is_guessed(array, axes, options, message):
    with pytest.raises(InvalidInput, match=message):
        read_channels(array, axes, **options)
