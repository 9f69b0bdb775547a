"""Users who share an error are stated together, with the result that each has alone."""

import numpy as np
import pytest
from support.large_slots import gaussian

from veilcast import ChannelError, Network, Slot
from veilcast.delivery.problem.links import link_of, links_of, stack

ERRORS = [
    {"radius": 0.1},
    {"relative": 0.01, "shape": np.diag([1.0, 2, 3, 4]) + 0j},
    {"station_relative": 0.02},
    {"variance": [0.01, 0.02, 0.0, 0.04], "outage": 0.1},
    {"station_relative": 0.02, "variance": 0.01, "outage": 0.1},
]


@pytest.mark.parametrize("band", [{}, {"subbands": [2, 1]}, {"subbands": 3, "subcarriers": 36}])
@pytest.mark.parametrize("seed", range(5))
def test_runs_of_any_errors_give_each_users_own_link(band, seed):
    rng, tones = np.random.default_rng(seed), 6 if band else 1
    stations = [{"id": name, "antennas": 2, "max_power_dbm": 40, "cache_mb": None, "trusted": True} for name in "ab"]
    radio = {"bandwidth_hz": 1e6, "noise_dbm_per_hz": -60, "layer_rates_bps": [1e6], "leak_bps": 1e5}
    network = Network(**radio, **band, stations=stations, files=[{"id": "f", "layer_mb": [1]}])
    errors = [ChannelError(**ERRORS[at]) for at in rng.permutation(len(ERRORS))]
    requests = [
        {
            "user": str(k),
            "file": "f",
            "layers": 1,
            "csi": gaussian(rng, tones, 4),
            "error": errors[at],
            "noise_w": 1 + k,
        }
        for k, at in enumerate(np.repeat(range(len(errors)), rng.integers(1, 4, len(errors))))
    ]
    slot = Slot(requests=requests)
    together = links_of(network, slot)
    for k, request in enumerate(slot.requests):
        alone = stack([link_of(request, network, tones)], 1, 4, network.widths)
        balls = alone.spread.shape[2]
        assert together.spread[k, :, :balls] == pytest.approx(alone.spread[0], rel=1e-12)
        assert not together.spread[k, :, balls:].any()
        for name in ("channel", "noise", "ball", "axes"):
            assert getattr(together, name)[k] == pytest.approx(getattr(alone, name)[0], rel=1e-12)
        assert together.root[k] == pytest.approx(alone.root[0] if len(alone.root) else np.eye(4))
