import json

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.lab import demo, kinds
from chronicle_ryu.model.units import MILLISECOND
from tests.support.lab import EACH_KIND

UNIT = 200 * MILLISECOND


def chronicle_demo(*arguments):
    return CliRunner().invoke(main, ["demo", *arguments], catch_exceptions=False)


@pytest.mark.live
@pytest.mark.parametrize("kind", EACH_KIND)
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
