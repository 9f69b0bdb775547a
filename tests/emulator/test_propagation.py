import numpy as np
import pytest

from veilcast.channels import advance_fading, doppler_correlation, rayleigh, urban_macro_loss_db
from veilcast.emulator import RadioNetwork, Scenario, paper_case


def gains_db(radio, slots):
    return np.array(
        [[10 * np.log10(np.mean(abs(r.csi) ** 2)) for r in radio.advance().slot.requests] for _ in range(slots)]
    )


def test_path_loss_has_the_standards_values():
    loss_db = urban_macro_loss_db([0, 10, 100, 500, 1000])
    assert loss_db == pytest.approx([58.6517, 58.6517, 97.7381, 125.0583, 136.8245], abs=1e-4)
    assert urban_macro_loss_db(100, 4e9) - loss_db[2] == pytest.approx(6.0206, abs=1e-4)


def test_correlated_fading_stays_circular_with_unit_power():
    rng = np.random.default_rng(0)
    first = rayleigh(rng, (50_000,))
    second = advance_fading(rng, first, 0.8)
    assert np.mean(abs(second) ** 2) == pytest.approx(1, abs=0.02)
    assert np.mean(second**2) == pytest.approx(0, abs=0.02)
    assert np.mean(second * first.conj()) == pytest.approx(0.8, abs=0.02)


def test_doppler_correlation_first_vanishes_at_0_383_wavelengths():
    assert doppler_correlation(0.38274 * 0.149896 / 0.01, 2e9, 0.01) == pytest.approx(0, abs=1e-4)


def test_users_are_uniform_in_the_cell():
    radio = RadioNetwork(Scenario(antennas=[256], untrusted=0, users=100))
    assert np.mean(gains_db(radio, 20) > -urban_macro_loss_db(500)) == pytest.approx(0.25, abs=0.03)


def test_a_listener_hears_each_station_through_its_path_loss_and_never_itself():
    case = paper_case(0, antennas=[64, 64, 64], cell_positions_m=[[300, 100], [300, 0]])
    (link,) = case.slot.untrusted
    power = np.mean(abs(link.csi.reshape(64, 3, 64)) ** 2, axis=(0, 2))
    assert -10 * np.log10(power[:2]) == pytest.approx(urban_macro_loss_db([300, 100]), abs=0.3)
    assert power[2] == 0


@pytest.mark.parametrize(("session_slots", "expected"), [(1, 0.0), (1e9, 0.9566)])
def test_a_user_who_stays_has_the_correlation_of_its_speed(session_slots, expected):
    radio = RadioNetwork(Scenario(antennas=[256], untrusted=0, users=20, session_slots=session_slots, speed_mps=1))
    first, second = (np.array([r.csi / np.linalg.norm(r.csi) for r in radio.advance().slot.requests]) for _ in range(2))
    assert np.mean(np.sum(first * second.conj(), axis=1)).real == pytest.approx(expected, abs=0.03)


def test_users_move_and_stay_in_the_cell():
    scenario = Scenario(antennas=[256], untrusted=0, session_slots=1e9, speed_mps=50, slot_ms=1000)
    gains = gains_db(RadioNetwork(scenario), 100)
    assert np.ptp(gains, axis=0).max() > 10
    assert gains.min() > -urban_macro_loss_db(1000) - 1.5


def test_a_seed_fixes_the_channels_whatever_the_caches_trust_and_errors():
    plain, other = paper_case(3), paper_case(3, untrusted=3, cache_mb=300, listener_error=0.2, cached_share=0.5)
    for ours, theirs in zip(plain.slots(3), other.slots(3), strict=True):
        assert ours.requests == theirs.requests
        assert np.array_equal(ours.untrusted[-1].csi, theirs.untrusted[-1].csi)
    assert paper_case(4).slot != plain.slot


@pytest.mark.parametrize("seed", range(5))
def test_generated_cases_are_valid(seed):
    case = paper_case(seed, untrusted=seed % 4, cached_share=0.7, cache_mb=300 * seed, macro_cache_mb=1000)
    case.slot.check(case.network)
    case.placement.check(case.network)
    assert case.placement.used_mb(case.network, "macro") == 1000


@pytest.mark.parametrize(("draw", "scale"), [("inside", 1), ("edge", 1), ("edge", 2)])
def test_true_channels_lie_where_the_scenario_says(draw, scale):
    scene = RadioNetwork(Scenario(error_draw=draw, true_radius_scale=scale)).advance()
    told = [(request, scene.users[request.user]) for request in scene.slot.requests]
    told += [(link, scene.listeners[link.station]) for link in scene.slot.untrusted]
    for link, truth in told:
        depth = np.linalg.norm(truth.channel - link.csi) / link.error.radius_for(link.csi)
        assert 0.5 < depth < 1 if draw == "inside" else depth == pytest.approx(scale)
