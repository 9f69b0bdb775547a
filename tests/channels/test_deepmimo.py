"""Ray-traced folders."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from veilcast.channels.deepmimo import read_ray_tracing
from veilcast.model import InvalidInput, Slot


def path(phase=0, power_db=-60, arrival=0, departure=0):
    return [phase, 1e-7, power_db, arrival, 90, departure, 90, 1]


def save(file, receivers, first=0):
    cells = np.empty((1, len(receivers)), object)
    cells[0] = [{"p": np.array(paths, float).reshape(-1, 8).T} for paths in receivers]
    locations = np.repeat(np.arange(first, first + len(receivers))[:, None], 5, axis=1)
    savemat(file, {"channels": cells, "rx_locs": locations})


@pytest.fixture
def folder(tmp_path):
    # By name "10-11" sorts before "2-10", which is not the order of the positions.
    save(tmp_path / "BS1_UE_0-2.mat", [[path(90, departure=30)], [path(), path(180, -80)]])
    save(tmp_path / "BS1_UE_2-10.mat", [[]] * 8, first=2)
    save(tmp_path / "BS1_UE_10-11.mat", [[path()]], first=10)
    save(tmp_path / "BS2_UE_0-11.mat", [[path(power_db=-40)]] + [[]] * 10)
    save(tmp_path / "BS1_BS.mat", [[path()], [path(arrival=90, departure=30)]])
    save(tmp_path / "BS2_BS.mat", [[], [path()]])
    return tmp_path


def test_paths_add_up_on_a_line_array(folder):
    scene = read_ray_tracing(folder)
    users = scene.user_channels({2: 1, 1: 3})
    assert users[0] == pytest.approx([1e-2, 1e-3j, -1e-3, -1e-3j])
    assert users[1] == pytest.approx([0, 9e-4, 9e-4, 9e-4])
    assert np.flatnonzero(scene.hears[:, 0]).tolist() == [0, 1, 10]
    assert scene.positions[:, 0].tolist() == list(range(11))


def test_listener_hears_others_but_not_itself(folder):
    channel = read_ray_tracing(folder).station_channel(2, {1: 2, 2: 2})
    assert channel == pytest.approx(1e-3 * np.array([[1, 1j, 0, 0], [-1, -1j, 0, 0]]))


def test_missing_parts_are_named(folder):
    (folder / "BS1_BS.mat").unlink()
    scene = read_ray_tracing(folder)
    with pytest.raises(InvalidInput, match=r"BS1_BS\.mat: is missing"):
        scene.station_channel(2, {1: 2, 2: 2})
    with pytest.raises(InvalidInput, match=r"the scene has \[1, 2\]"):
        scene.user_channels({3: 2})
    (folder / "BS1_UE_2-10.mat").unlink()
    with pytest.raises(InvalidInput, match="starts at position 10, but the files before it end at 2"):
        read_ray_tracing(folder)


def test_published_scene_gives_the_channels_of_the_city_case(shared):
    scene = read_ray_tracing(shared / "data" / "new_york")
    assert np.bincount(scene.hears.sum(axis=1))[[0, 3]].tolist() == [3512, 192]
    case = json.loads((shared / "cases" / "slots" / "city-1.json").read_text())
    antennas = dict(zip((3, 1, 2), (station["antennas"] for station in case["network"]["stations"]), strict=True))
    slot, users = Slot.from_dict(case["slot"]), scene.user_channels(antennas)
    for request in slot.requests:
        assert np.linalg.norm(users - request.csi, axis=1).min() < 1e-5 * np.linalg.norm(request.csi)
    listener = slot.untrusted[0].csi
    assert np.linalg.norm(scene.station_channel(2, antennas) - listener) < 1e-5 * np.linalg.norm(listener)
