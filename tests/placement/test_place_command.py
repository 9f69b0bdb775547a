import json

import pytest
from click.testing import CliRunner

from veilcast import Placement
from veilcast.cli import main


@pytest.fixture
def run(tiny_of, tmp_path):
    tiny = tiny_of("tight")

    def run(*flags, **changes):
        case = {"network": tiny.network.to_dict(), "history": [slot.to_dict() for slot in tiny.history], **changes}
        (tmp_path / "case.json").write_text(json.dumps({key: each for key, each in case.items() if each is not None}))
        return CliRunner().invoke(main, ["place", str(tmp_path / "case.json"), *map(str, flags)])

    return run


def test_standard_output_is_the_result_alone(run, tiny_of):
    tiny, result = tiny_of("tight"), json.loads(run("--work", 5000, expected="ignored").stdout)
    assert result["method"] == "benders"
    assert result["lower_bound_w"] <= result["cost_w"] == pytest.approx(tiny.least_w, rel=3e-3)
    assert tiny.cost_w(Placement(result["placement"])) == pytest.approx(tiny.least_w, rel=3e-3)

    again = json.loads(run("--work", 5000, "--method", "random", current=result["placement"]).stdout)
    assert (again["kept_current"], again["lower_bound_w"]) == (True, None)


def test_an_objective_can_be_named(run):
    result = json.loads(run("--objective", "service", "--work", 5000).stdout)
    assert result["objective"] == "service"
    assert 0 < result["service"]["value"] <= result["service"]["upper_bound"]


def test_a_result_can_go_to_a_file(run, tmp_path):
    done = run("--method", "popular", "-o", tmp_path / "out.csv")
    assert (done.exit_code, done.stdout) == (0, "")
    assert "macro" in (tmp_path / "out.csv").read_text()


def test_a_limit_that_allows_no_solve_gives_a_placement_and_a_warning(run):
    done = run("--time-limit", "1e-6")
    assert json.loads(done.stdout)["placement"]
    assert "upper bound" in done.stderr
    assert "not measured" in done.stderr


@pytest.mark.parametrize(
    ("flags", "changes", "message"),
    [
        ([], {"history": None}, "history: is required"),
        ([], {"history": []}, "history: must have at least one slot"),
        ([], {"history": [{"requests": [{"user": "a"}]}]}, "history[0].requests[0].file: is required"),
        ([], {"network": {}}, "network.bandwidth_hz: is required"),
        ([], {"current": {"cell9": {}}}, "current.cell9: unknown station"),
        (["--time-limit", "-1"], {}, "--time-limit: must be a number above 0"),
        (["--price-w", "inf"], {}, "--price-w: must be a number above 0"),
    ],
)
def test_bad_input_gets_one_line(run, flags, changes, message):
    done = run(*flags, **changes)
    assert (done.exit_code, done.stdout) == (1, "")
    assert done.stderr.startswith(f"Error: {message}")
    assert done.stderr.count("\n") == 1
