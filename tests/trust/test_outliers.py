import numpy as np
import pytest
from support.service import network

from veilcast.model import InvalidInput, Network
from veilcast.trust.outliers import OutlierQuery, score_stations

CELL = {"antennas": 1, "max_power_dbm": 39, "cache_mb": 0, "trusted": True}
NETWORK = Network.from_dict(network(stations=[{"id": f"cell{number}", **CELL} for number in range(10)]))


def scores(records, **options):
    report = score_stations(NETWORK, OutlierQuery(records=records, **options))
    return {entry.station: entry for entry in report.stations}


def ordinary_records(seed, stations=10):
    rng = np.random.default_rng(seed)
    usual = {"power_w": 5.0, "delay_ms": 20.0, "throughput_bps": 2e6}
    return [
        {"station": f"cell{number}", **{name: value * rng.lognormal(0, 0.1) for name, value in usual.items()}}
        for number in range(stations)
        for _ in range(20)
    ]


def test_the_score_is_the_modified_z_score():
    found = scores([{"station": f"cell{n}", "power_w": power} for n, power in enumerate([8, 9, 10, 11, 30])])
    # The median is 10, and the median deviation from it is 1.
    assert found["cell4"].score == pytest.approx(0.6745 * 20, rel=1e-4)
    assert [entry.outlier for entry in found.values()] == [True, False, False, False, False]


@pytest.mark.parametrize("stations", [3, 4, 10])
def test_like_stations_raise_no_alarm(stations):
    assert not any(entry.outlier for seed in range(10) for entry in scores(ordinary_records(seed, stations)).values())


def test_several_outliers_do_not_hide_each_other_and_one_wild_record_makes_none():
    records = ordinary_records(0)
    for record in records:
        if record["station"] in ("cell1", "cell2", "cell3"):
            record["delay_ms"] *= 3
        if record["station"] == "cell3":
            record["throughput_bps"] /= 3
    records.append({"station": "cell9", "power_w": 1e9})
    found = scores(records)
    assert {station for station, entry in found.items() if entry.outlier} == {"cell1", "cell2", "cell3"}
    assert [(reason.split()[0], reason.split()[3]) for reason in found["cell3"].reasons] == [
        ("delay_ms", "above"),
        ("throughput_bps", "below"),
    ]


@pytest.mark.parametrize(("values", "odd"), [([0, 0, 0], False), ([0, 0, 7], True), ([1e-300, 1e-300, 1e18], True)])
def test_peers_without_any_spread_give_finite_scores(values, odd):
    found = scores([{"station": f"cell{number}", "delay_ms": value} for number, value in enumerate(values)])
    assert np.isfinite([entry.score for entry in found.values()]).all()
    assert found["cell2"].outlier is odd


@pytest.mark.parametrize(
    ("records", "message"),
    [
        ([{"station": "cell0", "power_w": 1}, {"station": "cell1", "power_w": 9}], "at least 3 stations"),
        ([{"station": "cel0", "power_w": 1}], r"records\[0\].station: unknown station"),
        ([{"station": "cell0"}], r"records\[0\]: must have at least one"),
        ([{"station": "cell0", "delay_ms": -1}], r"records\[0\].delay_ms"),
    ],
)
def test_bad_records_are_refused(records, message):
    with pytest.raises(InvalidInput, match=message):
        scores(records)
