import json

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.evaluation.flip_error import PlannedFlip, is_within, summarise
from chronicle_ryu.lab.dataplane.flips import SeenFlip
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import MILLISECOND


def benchmark(*arguments):
    return CliRunner().invoke(main, ["benchmark", "switches", *arguments], catch_exceptions=False)


def test_an_early_flip_is_as_wrong_as_a_late_one():
    errors = [size * (-1) ** size for size in range(1, 201)]
    summary = summarise([1000] * 200, [SeenFlip(995 + error, 1005 + error) for error in errors])
    assert summary == {
        "flips": 200,
        "median_ns": 100,
        "p99_ns": 198,
        "worst_ns": 200,
        "packet_gap_ns": 10,
        "errors_ns": errors,
    }


def test_a_flip_that_no_packet_showed_is_not_passed_over():
    with pytest.raises(ChronicleError, match="showed 1 flips, not 2"):
        summarise([0, 10], [SeenFlip(0, 1)])


def test_a_flip_is_outside_its_allowance_when_a_packet_shows_it():
    seen = [SeenFlip(80, 89), SeenFlip(80, 90), SeenFlip(110, 120), SeenFlip(111, 120)]
    assert [is_within(PlannedFlip(100, 10), flip) for flip in seen] == [False, True, True, False]


def test_an_unknown_kind_is_refused_before_anything_runs():
    result = benchmark("--only", "builtin,hub")
    assert result.exit_code == 2
    assert '"hub" is no kind of switch' in result.output


@pytest.mark.live
def test_the_benchmark_finds_every_flip_in_the_packets():
    [row] = json.loads(benchmark("--only", "builtin", "--flips", "5", "--json").stdout)["switches"]
    assert (row["switch"], row["detected"], row["flips"]) == ("builtin", "scheduled", 5)
    assert row["median_ns"] < 40 * MILLISECOND
