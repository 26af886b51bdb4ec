import contextlib
import json
import re
from collections import defaultdict

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.lab import demo, kinds
from chronicle_ryu.lab.dataplane.traffic import Count
from chronicle_ryu.model.units import MILLISECOND
from tests.support.lab import EACH_KIND, needs_ofsoftswitch, needs_ovs
from tests.support.needs import needs_program

UNIT = 300 * MILLISECOND


def chronicle_demo(*arguments):
    return CliRunner().invoke(main, ["demo", *arguments], catch_exceptions=False)


@pytest.mark.live
@pytest.mark.parametrize(
    "kind",
    [
        *EACH_KIND,
        pytest.param("ovs-plain", marks=needs_ovs),
        pytest.param("ofsoftswitch", marks=needs_ofsoftswitch),
    ],
)
def test_the_timed_reroute_loses_nothing_and_flipping_at_once_does(kind):
    result = chronicle_demo("--switch", kind, "--json")
    assert result.exit_code == 0, result.output
    report = json.loads(result.stdout)
    assert (report["switch"], report["controller_errors"]) == (kind, [])

    assert len(report["links"]) == 14
    for link in report["links"]:
        assert link["measured"]
        assert link["delay_ns"] == pytest.approx(link["true_delay_ns"], abs=UNIT / 10)

    timed, at_once = report["runs"]
    assert (timed["scheme"], timed["lost"]) == ("timed", 0)
    assert timed["sent"] > 500
    assert timed["plan"]["makespan_ns"] == pytest.approx(3 * UNIT, abs=UNIT / 2)
    assert at_once["scheme"] == "at-once"
    assert at_once["lost"] > 0
    assert at_once["drops"] == [{"from": "v4", "to": "v5", "packets": at_once["lost"]}]
    untimed = {switch["name"] for switch in report["switches"] if not switch["keeps_time"]}
    assert set(timed["timed_by_controller"]) == untimed & {"v1", "v2"}
    if kind != "ofsoftswitch":  # which depends on the build
        detected = "bundles" if kind == "ovs-plain" else "scheduled"
        assert {switch["kind"] for switch in report["switches"]} == {detected}


@pytest.mark.live
@pytest.mark.parametrize(
    "kind",
    [
        *EACH_KIND,
        pytest.param("ofsoftswitch", marks=[needs_ofsoftswitch, needs_program("faketime")]),
    ],
)
def test_nothing_is_lost_with_the_flipping_switches_clocks_two_seconds_apart(kind):
    result = chronicle_demo("--switch", kind, "--clock-skew", "2s", "--json")
    assert result.exit_code == 0, result.output
    report = json.loads(result.stdout)
    assert (report["runs"][0]["lost"], report["controller_errors"]) == (0, [])
    switches = {switch["name"]: switch for switch in report["switches"]}
    if not switches["v1"]["keeps_time"]:
        pytest.skip("this build of ofsoftswitch13 has no clock to skew")
    apart = switches["v1"]["clock_offset_ns"] - switches["v2"]["clock_offset_ns"]
    assert apart == pytest.approx(2000 * MILLISECOND, abs=UNIT / 4)


@pytest.mark.live
@needs_ovs
def test_a_mixed_demo_says_each_kind_and_who_timed_each_flip():
    result = chronicle_demo("--switch", "mixed")
    assert result.exit_code == 0, result.output
    assert re.search(r"v\d +ovs-plain +bundles +the controller", result.stdout)
    assert re.search(r"v\d +ovs-of13 +bundles +the controller", result.stdout)
    assert re.search(r"v\d +ovs +scheduled +the switch", result.stdout)
    assert re.search(r"at v\d +controller ", result.stdout)


@pytest.mark.parametrize(
    ("runs", "reported"),
    [
        ([(0, 40), (89, 0)], 1),
        ([(50, 40)], 0),
        ([(0, 0)], 0),
        ([(0, 40), (0, 41), (0, 42)], 2),
    ],
)
def test_flipping_at_once_is_repeated_only_if_a_stall_may_have_hidden_its_loss(runs, reported):
    waiting = [(0, 0), *runs]

    class StallingLab:
        def link_counts(self):
            return {}

        def reroute(self, scheme, back=False):
            return defaultdict(lambda: None, state="done")

        def traffic(self):
            lost, skipped = waiting.pop(0)
            return contextlib.nullcontext({"red": Count(500, 500 - lost, 0, skipped)})

    _, at_once = demo.compare(StallingLab())
    assert (at_once["lost"], at_once["skipped"]) == runs[reported]
    assert not waiting


def test_a_clock_skew_needs_a_unit():
    result = chronicle_demo("--clock-skew", "2")
    assert result.exit_code == 2
    assert "has no unit" in result.output


@pytest.mark.live
def test_without_open_vswitch_the_demo_takes_the_built_in_switch_and_says_why(monkeypatch):
    monkeypatch.setattr(kinds, "why_no_ovs", lambda: "it needs root")
    result = chronicle_demo()
    assert result.exit_code == 0, result.output
    lines = result.stdout.splitlines()
    assert (
        lines[0]
        == "Using the built-in switch, because Open vSwitch cannot run here: it needs root."
    )
    assert "measured delay" in result.stdout
    assert "green at v2" in result.stdout
    scheme, sent, received, lost = lines[-2].split()
    assert (scheme, received, lost) == ("timed", sent, "0")


def test_asking_for_a_switch_that_cannot_run_says_what_to_do(monkeypatch):
    monkeypatch.setattr(kinds.ProxiedBridge, "obstacle", lambda: "it needs root")
    result = chronicle_demo("--switch", "ovs")
    assert result.exit_code == 1
    assert "it needs root" in result.output
    assert "--switch builtin" in result.output


@pytest.mark.parametrize(
    ("run", "failure"),
    [
        ({}, None),
        ({"scheme": "at-once", "lost": 9}, None),
        ({"lost": 1}, "The timed reroute lost 1 of 100 packets."),
        ({"state": "refused", "reason": "why"}, "The timed reroute ended as refused: why"),
    ],
)
def test_the_demo_fails_on_a_timed_loss_or_an_unfinished_reroute(run, failure):
    assert (
        demo.failure([{"scheme": "timed", "state": "done", "sent": 100, "lost": 0, **run}])
        == failure
    )
