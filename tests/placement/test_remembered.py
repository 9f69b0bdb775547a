"""A misspelt `remembered` would count on masking that a listener can cancel."""

import json
import warnings

import pytest
from click.testing import CliRunner

from veilcast import InvalidInput, Placement, deliver, place
from veilcast.cli import main
from veilcast.emulator import paper_case
from veilcast.placement import placement_cost

CASE = paper_case(1, users=1, files=2, antennas=[4, 1], listener_error=0.01)
CALLS = {
    "deliver": lambda remembered: deliver(CASE.network, CASE.slot, remembered=remembered),
    "place": lambda remembered: place(CASE.network, [CASE.slot], method="popular", remembered=remembered),
    "placement_cost": lambda remembered: placement_cost(CASE.network, [CASE.slot], {}, remembered=remembered),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_an_unknown_station_is_refused_and_an_unknown_layer_is_warned_of(call):
    with pytest.raises(InvalidInput, match=r"remembered.cel1: unknown station .*did you mean 'cell1'"):
        call({"cel1": {"film0": [1]}})
    with pytest.warns(UserWarning, match=r"remembered.cell1.flim0: unknown file .*'film0'.*2 remembered layers"):
        call({"cell1": {"flim0": [0, 1], "film1": [1]}})
    with pytest.warns(UserWarning, match="'film0' has no layer 2"):
        call({"cell1": {"film0": [1, 2]}})


def test_one_network_is_warned_of_once_and_another_is_checked_again():
    remembered = Placement({"cell1": {"gone": [1]}})
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(3):
            remembered.check_remembered(CASE.network)
    assert len(caught) == 1
    with pytest.raises(InvalidInput, match="unknown station"):
        remembered.check_remembered(paper_case(1, antennas=[4], untrusted=0).network)


@pytest.mark.parametrize("command", ["solve", "place"])
def test_the_commands_read_it_and_warn_in_one_line(command):
    def run(**more):
        case = {**CASE.to_dict(), "history": [CASE.slot.to_dict()], **more}
        return CliRunner().invoke(main, [command, "-"], input=json.dumps(case))

    done = run(remembered={"cell1": {"flim0": [1]}})
    assert (done.exit_code, done.stderr.count("\n")) == (0, 1)
    assert done.stderr.startswith("Warning: remembered.cell1.flim0: unknown file")
    assert run(remembered={"cel1": {}}).stderr.startswith("Error: remembered.cel1: unknown station")
    assert "'remebered' a misspelling" in run(remebered={}).stderr


def test_solve_counts_what_is_remembered():
    remembered = {"cell1": {CASE.slot.requests[0].file: [0]}}
    done = CliRunner().invoke(main, ["solve", "-"], input=json.dumps({**CASE.to_dict(), "remembered": remembered}))
    expected = deliver(CASE.network, CASE.slot, CASE.placement, remembered=remembered).streams[0].exposed_to
    assert tuple(json.loads(done.stdout)["streams"][0]["exposed_to"]) == expected == ("cell1",)
